"""What every fitted model can do, whatever its method."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Key, Series
from egn_core.data.arrays import Dates, Floats
from egn_core.data.frozen import Frozen
from egn_core.methods.hyperparameters import Hyperparameters
from egn_core.methods.screened_archive import ScreenedArchive


@dataclass(frozen=True)
class ForecastInput:
    """The runs of one series to forecast from, and the history that they belong to."""

    screened: ScreenedArchive
    key: Key
    issues: Dates
    settings: ModelSettings
    hyperparameters: Hyperparameters

    @property
    def runs(self) -> Series:
        archive = self.screened.archive
        return archive.series[self.key].rows(np.searchsorted(archive.runs, self.issues))


class Marginals(NamedTuple):
    """`quantiles` are (issue, level). Without the rest, scenarios come from plain ECC-Q.

    `offsets` are taken from each source's members before they are ranked. `errors` are the normal
    scores (issue, day) of the runs of the `template.PAST_DAYS` before each issue date, or NaN.
    """

    quantiles: Floats
    offsets: dict[str, Floats] | None = None
    errors: Floats | None = None


class Attribution(NamedTuple):
    """How one forecast came about.

    `slopes` says how far the forecast follows each source's members, in any common unit. `means`
    has the forecast's mean after each of the model's corrections, in their order, in °C or mm.
    """

    slopes: dict[str, float]
    means: dict[str, float]


class FittedModel(Frozen):
    iterations: int
    converged: bool

    @abstractmethod
    def predict(self, now: ForecastInput, levels: Floats) -> Marginals:
        """Each row draws only on what was known on its own issue date."""

    @abstractmethod
    def attribute(self, now: ForecastInput, levels: Floats) -> Attribution | None:
        """For one issue date. None if the model cannot say."""
