"""The table of forecasting methods. `raw` fits nothing, and has no entry."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Series
from egn_core.data.arrays import Floats
from egn_core.methods.adaptive.model import Adaptive
from egn_core.methods.base import FittedModel
from egn_core.methods.egn.model import GammaNormal, Tobit, fit_egn
from egn_core.methods.emos import Emos, fit_emos
from egn_core.methods.hyperparameters import Hyperparameters

# From the training runs, all known observations, and the sources to split.
Fitter = Callable[
    [Series, Floats, tuple[str, ...], ModelSettings, Hyperparameters, np.random.Generator],
    FittedModel,
]


class Method(NamedTuple):
    """Its classes of model. `first_stage` names the entry of `FIRST_STAGES` that it starts from."""

    temperature: type[FittedModel]
    precipitation: type[FittedModel]
    first_stage: str
    uses_groups: bool

    def model_class(self, variable: str) -> type[FittedModel]:
        return self.precipitation if variable == "precip" else self.temperature


# These fit each series by itself, so that leads can be fitted apart.
FIRST_STAGES: dict[str, Fitter] = {"egn": fit_egn, "emos": fit_emos}
METHODS = {
    "adaptive": Method(Adaptive, Adaptive, "egn", uses_groups=True),
    "egn": Method(GammaNormal, Tobit, "egn", uses_groups=True),
    "emos": Method(Emos, Emos, "emos", uses_groups=False),
}


def first_stages(methods: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(METHODS[name].first_stage for name in methods if name in METHODS))
