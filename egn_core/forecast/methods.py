"""The forecasting methods behind one interface. A fitted model is plain JSON data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from egn_core.forecast.adaptive import adaptive_quantiles, fit_adaptive
from egn_core.forecast.egn import egn_quantiles, fit_egn
from egn_core.forecast.emos import emos_quantiles, fit_emos
from egn_core.forecast.settings import ModelSettings
from egn_core.forecast.training import Model, Situation, Training
from egn_core.model.arrays import Floats


class Method(NamedTuple):
    """`fit` takes the sources to split. `builds_on` names a method that is fitted first."""

    fit: Callable[[Training, tuple[str, ...], ModelSettings, np.random.Generator], Model]
    quantiles: Callable[[Model, Situation, Floats], Floats]
    uses_groups: bool
    builds_on: str | None = None


def raw_quantiles(members: Floats, levels: Floats) -> Floats:
    """Quantiles of one run's members. With one level for each, they are the members."""
    ordered = np.sort(members[~np.isnan(members)])
    return ordered[(levels * len(ordered)).astype(int)]


METHODS = {
    "adaptive": Method(fit_adaptive, adaptive_quantiles, uses_groups=True, builds_on="egn"),
    "egn": Method(fit_egn, egn_quantiles, uses_groups=True),
    "emos": Method(fit_emos, emos_quantiles, uses_groups=False),
}
