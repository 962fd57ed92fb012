"""Calibrated weather scenarios from ensembles. docs/python-api.md describes this interface.

The names in `__all__` are public. Everything in the submodules may change.
"""

from typing import TYPE_CHECKING, Any

from egn_core.data.errors import EgnError

if TYPE_CHECKING:
    from egn_core.api.functions import crps, fit, predict, rank_histogram
    from egn_core.api.model import Model
    from egn_core.api.reading import open_forecasts, read_forecasts, read_observations

__all__ = [
    "EgnError",
    "Model",
    "crps",
    "fit",
    "open_forecasts",
    "predict",
    "rank_histogram",
    "read_forecasts",
    "read_observations",
]


def __getattr__(name: str) -> Any:
    """Import on first use, which keeps the command line quick to start."""
    if name not in __all__:
        raise AttributeError(f"module 'egn_core' has no attribute {name!r}")
    from egn_core.api import functions, reading

    return getattr(reading, name, None) or getattr(functions, name)
