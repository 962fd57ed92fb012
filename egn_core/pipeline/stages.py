"""The work of each stage of the chain on one shard, with no store."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from egn_core.config.model_settings import ModelSettings
from egn_core.data.forecast import Forecast
from egn_core.data.inventory import Inventory
from egn_core.methods.adaptive.region import RegionalPrior
from egn_core.methods.adaptive.second_stage import fit_second_stage
from egn_core.methods.copula.scenarios import reorder
from egn_core.methods.egn.splits import Split
from egn_core.methods.fits import Fit
from egn_core.methods.fitting import CachedFits, fit_first_stage
from egn_core.methods.hyperparameters import DEFAULTS, Hyperparameters
from egn_core.methods.periods import Period
from egn_core.methods.prediction import Prediction, predict
from egn_core.methods.screened_archive import ScreenedArchive
from egn_core.methods.table import first_stages
from egn_core.methods.training import FitJob, plan

# By method, the fit of each job. It also holds first stages that are not forecast themselves.
Fits = Mapping[str, list[Fit]]
# By method, one for each day of the period.
Predictions = Mapping[str, list[Prediction]]


@dataclass(frozen=True)
class ShardStages:
    """A fit is taken from `cached` where one has the same fingerprint."""

    screened: ScreenedArchive
    period: Period
    methods: Sequence[str]
    inventory: Inventory
    settings: ModelSettings
    cached: CachedFits = field(default_factory=dict)
    hyper: Hyperparameters = DEFAULTS

    @cached_property
    def jobs(self) -> list[FitJob]:
        return plan(self.screened, self.period, self.settings)

    def fit_first_stage(self, splits: Sequence[Split]) -> Fits:
        return {
            method: fit_first_stage(
                self.screened, self.jobs, method, splits, self.settings, self.hyper, self.cached
            )
            for method in first_stages(self.methods)
        }

    def fit_second_stage(self, regional_priors: Sequence[RegionalPrior], fits: Fits) -> Fits:
        given = self.screened, self.jobs, fits["egn"], regional_priors
        return {
            **fits,
            "adaptive": fit_second_stage(*given, self.settings, self.hyper, self.cached),
        }

    def predict(self, fits: Fits) -> Predictions:
        given = self.screened, self.period, self.jobs
        return {
            method: predict(
                *given, fits.get(method), method, self.inventory, self.settings, self.hyper
            )
            for method in self.methods
        }


def scenarios_of(
    quantiles: Predictions, settings: ModelSettings, hyper: Hyperparameters = DEFAULTS
) -> dict[str, list[Forecast]]:
    """ECC-Q. It needs no history, so a daily run does not open the shard for it."""
    return {
        method: [reorder(day, settings.seed, hyper.copula) for day in days]
        for method, days in quantiles.items()
    }
