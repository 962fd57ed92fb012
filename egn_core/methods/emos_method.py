"""The method `emos`: the usual baseline."""

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Series
from egn_core.data.arrays import Floats
from egn_core.methods import emos
from egn_core.methods.base import FittedModel, ForecastInput, Marginals
from egn_core.methods.hyperparameters import Hyperparameters
from egn_core.methods.training import CannotFit


class Emos(FittedModel):
    """`location` is an intercept and one slope for each of `sources`."""

    sources: tuple[str, ...]
    location: tuple[float, ...]
    scale: tuple[float, ...]

    def predict(self, now: ForecastInput, levels: Floats) -> Marginals:
        location, scale, runs = np.array(self.location), np.array(self.scale), now.runs
        found = emos.Coefficients(location, scale, self.iterations, self.converged)
        predict = emos.logistic_quantiles if now.key.variable == "precip" else emos.normal_quantiles
        members = [runs.sources[name].values.astype(float) for name in self.sources]
        return Marginals(predict(found, members, levels))


def fit_emos(
    series: Series,
    climate: Floats,
    split: tuple[str, ...],
    settings: ModelSettings,
    hyper: Hyperparameters,
    rng: np.random.Generator,
) -> Emos:
    complete = np.all([members.present for members in series.sources.values()], axis=0)
    if complete.sum() < settings.enough_days:
        raise CannotFit(
            f"EMOS needs {settings.enough_days} past days on which all sources came, "
            f"and has {complete.sum()}"
        )
    series = series if complete.all() else series.take(complete)
    fit = emos.fit_logistic if series.key.variable == "precip" else emos.fit_normal
    found = fit(
        series.observed, [m.values.astype(float) for m in series.sources.values()], hyper.emos
    )
    return Emos(
        sources=tuple(series.sources),
        location=found.location.tolist(),
        scale=found.scale.tolist(),
        iterations=found.iterations,
        converged=found.converged,
    )
