"""What both kinds of model are given for one basin, and what they give back."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from egn_core.data.archive import Day
from egn_core.data.arrays import Floats
from egn_core.data.flags import Flag
from egn_core.data.inflow import Geography, InflowModel
from egn_core.inflow.diagnosis import efficiencies, model_flags
from egn_core.inflow.error_model import OLDEST_START, ErrorModel
from egn_core.inflow.record import Record
from egn_core.inflow.regression import MEAN_ERROR_DAYS, TrainingSet

# The error model looks at this many days before the issue date.
PAST_DAYS = OLDEST_START + MEAN_ERROR_DAYS


@dataclass(frozen=True)
class Basin:
    """One site during one refit period. With `once`, no date but `refit` may be fitted on."""

    site: str
    geography: Geography
    weather: Record
    flow: Record
    refit: Day
    once: bool = False


class Fitted(NamedTuple):
    """A model with its error model, and the `flags` that hold for as long as it serves."""

    model: InflowModel
    errors: ErrorModel
    flags: list[Flag]

    @classmethod
    def of(cls, site: str, training: TrainingSet, **about: Any) -> "Fitted":
        errors = ErrorModel(training)
        observed, simulated = errors.training.observed, training.simulated
        nse, kge = efficiencies(observed, simulated)
        days = np.count_nonzero(~np.isnan(observed + simulated))
        model = InflowModel(site=site, training_days=days, nse=nse, kge=kge, **about)
        return cls(model, errors, list(model_flags(model, errors)))


class Flows(NamedTuple):
    """A model's flows for one issue date, in m³/s, before the error model.

    `members` is (scenario, lead). `past` is (scenario, day), on the `PAST_DAYS` before the issue
    date. Without `fitted`, there is too little history for an error model.
    """

    leads: list[int]
    members: Floats
    past: Floats
    fitted: Fitted | None
    flags: list[Flag]
