"""The method `emos`, the usual baseline: ensemble model output statistics, for each series alone.

With x̄_s the mean of source s, and S the standard deviation of all members together:

    temperature ~ N(a + Σ_s b_s x̄_s, c + d S²), by minimum CRPS (Gneiting et al. 2005)
    √precipitation ~ logistic(a + Σ_s b_s x̄_s, exp(c + d log S)), censored at zero, by maximum
    likelihood, with x̄_s and S taken of the members' square roots (Messner et al. 2014)

Each source is an array (day, member), in °C or mm, in which NaN is missing.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import helmert
from scipy.optimize import Bounds, OptimizeResult, minimize
from scipy.special import erf, expit, log_expit, logit, ndtri

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Series
from egn_core.data.arrays import Floats, plain
from egn_core.methods.base import Attribution, FittedModel, ForecastInput, Marginals
from egn_core.methods.egn.summary import moments
from egn_core.methods.hyperparameters import EmosHyperparameters, Hyperparameters
from egn_core.methods.training import CannotFit

# In √mm. It keeps log S finite on a day on which all members are dry.
SPREAD_FLOOR = 0.01

# From each day's location and scale term to its loss, and the loss's derivatives in those two.
Loss = Callable[[Floats, Floats, Floats], tuple[Floats, Floats, Floats]]


class Emos(FittedModel):
    """`location` is a and then b for each of `sources`, and `scale` is c and d."""

    sources: tuple[str, ...] = ()
    location: tuple[float, ...]
    scale: tuple[float, ...]

    def predict(self, now: ForecastInput, levels: Floats) -> Marginals:
        quantiles = logistic_quantiles if now.key.variable == "precip" else normal_quantiles
        raw = now.runs.sources
        return Marginals(
            quantiles(self, [raw[n].values.astype(float) for n in self.sources], levels)
        )

    def attribute(self, now: ForecastInput, levels: Floats) -> Attribution:
        slopes = dict(zip(self.sources, self.location[1:], strict=True))
        return Attribution(slopes, {"bias": float(self.predict(now, levels).quantiles.mean())})


def fit_emos(
    series: Series,
    climate: Floats,
    split: tuple[str, ...],
    settings: ModelSettings,
    hyper: Hyperparameters,
    rng: np.random.Generator,
) -> Emos:
    """On the training days on which all sources came."""
    complete = np.all([members.present for members in series.sources.values()], axis=0)
    if complete.sum() < settings.enough_days:
        raise CannotFit(
            f"EMOS needs {settings.enough_days} past days on which all sources came, "
            f"and has {complete.sum()}"
        )
    series = series if complete.all() else series.take(complete)
    fit = fit_logistic if series.key.variable == "precip" else fit_normal
    sources = [members.values.astype(float) for members in series.sources.values()]
    model = fit(series.observed, sources, hyper.emos)
    return model.model_copy(update={"sources": tuple(series.sources)})


def fit_normal(observed: Floats, sources: Sequence[Floats], hyper: EmosHyperparameters) -> Emos:
    means, spread = _predictors(sources)
    design, to_sources = _design(means)
    start, error = _least_squares(design, observed)
    # c and d are fitted in units that make them about ½. Without spread, d has no effect and is 0.
    units = error**2 * np.array([1, 1 / np.mean(spread**2) if spread.mean() > 1e-6 else 0.0])
    scale_design = units[:, None] * [np.ones(len(spread)), spread**2]
    # The factor turns a penalty on the log-likelihood into one on the CRPS.
    precision = np.append(_slope_precision(len(means), hyper) * error / np.sqrt(np.pi), [0, 0])
    start = np.append(start, [0.5, 0.5])
    found = _minimise(normal_crps, observed, design, scale_design, precision, start, 0.0)
    return _model(found, to_sources, units * found.x[-2:])


def normal_quantiles(model: Emos, sources: Sequence[Floats], levels: Floats) -> Floats:
    """(day, level)"""
    means, spread = _predictors(sources)
    sigma = np.sqrt(model.scale[0] + model.scale[1] * spread**2)
    return _location(model, means)[:, None] + sigma[:, None] * ndtri(levels)


def normal_crps(y: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
    """σ { z (2Φ(z) − 1) + 2φ(z) − 1/√π } with z = (y − μ)/σ, and its derivatives in μ and σ²."""
    sigma = np.sqrt(variance + 1e-12)
    z = (y - mean) / sigma
    by_mean = -erf(z / np.sqrt(2))
    by_sigma = np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi)
    return sigma * (by_sigma - z * by_mean), by_mean, by_sigma / (2 * sigma)


def fit_logistic(observed: Floats, sources: Sequence[Floats], hyper: EmosHyperparameters) -> Emos:
    """d is not negative, or the model would forecast a deluge whenever all members are dry."""
    (means, spread), root = _predictors(_roots(sources)), np.sqrt(observed)
    design, to_sources = _design(means)
    start, error = _least_squares(design, root)
    log_spread = np.log(np.maximum(spread, SPREAD_FLOOR))
    centre = log_spread.mean()
    scale_design = np.array([np.ones(len(root)), log_spread - centre])
    precision = np.append(_slope_precision(len(means), hyper), [0, hyper.spread_slope_sd**-2])
    start = np.append(start, [np.log(error), 0.0])
    found = _minimise(censored_logistic_loss, root, design, scale_design, precision, start, -20.0)
    c, d = found.x[-2:]
    return _model(found, to_sources, np.array([c - d * centre, d]))


def logistic_quantiles(model: Emos, sources: Sequence[Floats], levels: Floats) -> Floats:
    """(day, level), in mm."""
    means, spread = _predictors(_roots(sources))
    scale = np.exp(model.scale[0] + model.scale[1] * np.log(np.maximum(spread, SPREAD_FLOOR)))
    return np.maximum(_location(model, means)[:, None] + scale[:, None] * logit(levels), 0) ** 2


def censored_logistic_loss(
    y: Floats, location: Floats, log_scale: Floats
) -> tuple[Floats, Floats, Floats]:
    """−log F(z) on a dry day, and −log(F(z) F(−z) / σ) on a wet one, with z = (y − μ)/σ.

    F is the logistic function. The derivatives are in μ and log σ.
    """
    inverse_scale, wet = np.exp(-log_scale), y > 0
    z = (y - location) * inverse_scale
    log_below, by_z = log_expit(z), 1 - (1 + wet) * expit(z)
    return -log_below - wet * (log_below - z - log_scale), by_z * inverse_scale, by_z * z + wet


def _predictors(sources: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The means (source, day), and the spread of all members."""
    count, mean, squares, _ = np.stack([moments(plain(members)) for members in sources], axis=1)
    with np.errstate(invalid="ignore"):
        pooled = sum(count * mean) / sum(count)
        spread = np.sqrt(sum(squares + count * (mean - pooled) ** 2) / sum(count))
    return np.where(count > 0, mean, np.nan), spread


def _roots(sources: Sequence[Floats]) -> list[Floats]:
    return [np.sqrt(np.maximum(members, 0), dtype=float) for members in sources]


def _location(model: Emos, means: Floats) -> Floats:
    return np.asarray(model.location[0] + sum(np.array(model.location)[1:, None] * means))


def _design(means: Floats) -> tuple[Floats, Floats]:
    """Predictors (term, day), and the matrix that turns their coefficients into a and b.

    They are 1, the standardised mean of the sources, and orthonormal contrasts between the sources.
    """
    count, centre = len(means), means.mean(axis=1)
    common = np.full(count, 1 / count / (means.mean(axis=0).std() + 1e-9))
    rotation = np.vstack([common, helmert(count)]).T
    back = np.eye(count + 1)
    back[0, 1:], back[1:, 1:] = -centre @ rotation, rotation
    return np.vstack([np.ones(means.shape[1]), rotation.T @ (means - centre[:, None])]), back


def _slope_precision(sources: int, hyper: EmosHyperparameters) -> Floats:
    """The prior precision of each term of `_design`. Only the contrasts have a prior."""
    return np.array([0, 0, *[(sources / hyper.source_slope_sd) ** 2] * (sources - 1)])


def _least_squares(design: Floats, observed: Floats) -> tuple[Floats, float]:
    """The coefficients with all sources alike, and the standard deviation of the residuals."""
    coefficients = np.pad(design[:2] @ observed / len(observed), (0, len(design) - 2))
    return coefficients, float(np.std(observed - coefficients @ design)) + 1e-3


def _minimise(
    loss: Loss,
    observed: Floats,
    design: Floats,
    scale_design: Floats,
    precision: Floats,
    start: Floats,
    lowest_c: float,
) -> OptimizeResult:
    """Minimise (Σ loss + ½ Σ precision θ²) / days. The last two of θ are c and d ≥ 0."""

    def objective(theta: Floats) -> tuple[float, Floats]:
        losses, by_location, by_scale = loss(
            observed, theta[:-2] @ design, theta[-2:] @ scale_design
        )
        gradient = np.append(design @ by_location, scale_design @ by_scale) + precision * theta
        return (losses.sum() + precision @ theta**2 / 2) / len(observed), gradient / len(observed)

    bounds = Bounds([*[-np.inf] * len(design), lowest_c, 0.0], np.inf)
    return minimize(objective, start, method="L-BFGS-B", jac=True, bounds=bounds, tol=1e-10)


def _model(found: OptimizeResult, to_sources: Floats, scale: Floats) -> Emos:
    return Emos(
        location=(to_sources @ found.x[:-2]).tolist(),
        scale=scale.tolist(),
        iterations=found.nit,
        converged=found.success,
    )
