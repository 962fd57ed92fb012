"""EMOS, the usual baseline. Each source is an array (day, member) in which NaN is missing.

Temperature is normal, with a mean linear in the source means and variance c + d S², fitted by
minimum CRPS. Precipitation is logistic on square roots and censored at zero, with a log scale
rising linearly with log S, fitted by maximum likelihood. S is the spread of all members pooled.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert
from scipy.special import logit, ndtri

from egn_core.data.arrays import Floats, plain
from egn_core.methods.egn.summary import moments
from egn_core.methods.hyperparameters import EmosHyperparameters
from egn_core.methods.losses import CENSORED_LIKELIHOOD, NORMAL_CRPS
from egn_core.methods.minimiser import Minimum, Problem, minimise

# Keeps log S finite on all-dry days, in square roots of mm.
SPREAD_FLOOR = 0.01


@dataclass(frozen=True)
class Coefficients:
    """`location` is an intercept and one slope per source; `scale` an intercept and a slope."""

    location: Floats
    scale: Floats
    iterations: int
    converged: bool


def _predictors(sources: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The means (source, day), and the spread of all members."""
    count, mean, squares, _ = np.stack([moments(plain(members)) for members in sources], axis=1)
    with np.errstate(invalid="ignore"):
        pooled = sum(count * mean) / sum(count)
        spread = np.sqrt(sum(squares + count * (mean - pooled) ** 2) / sum(count))
    return np.where(count > 0, mean, np.nan), spread


def _roots(sources: Sequence[Floats]) -> list[Floats]:
    return [np.sqrt(np.maximum(members, 0), dtype=float) for members in sources]


def _design(means: Floats) -> tuple[Floats, Floats]:
    """Predictors, and the matrix that maps their weights back to the sources.

    They are 1, the standardised mean of the sources, and contrasts between those.
    """
    count, centre = len(means), means.mean(axis=1)
    common = np.full(count, 1 / count / (means.mean(axis=0).std() + 1e-9))
    rotation = np.vstack([common, helmert(count)]).T
    back = np.eye(count + 1)
    back[0, 1:], back[1:, 1:] = -centre @ rotation, rotation
    return np.vstack([np.ones(means.shape[1]), rotation.T @ (means - centre[:, None])]), back


def _least_squares(design: Floats, observed: Floats) -> tuple[Floats, float]:
    """The weights and the error, with all sources alike."""
    weights = np.pad(design[:2] @ observed / len(observed), (0, len(design) - 2))
    return weights, float(np.std(observed - weights @ design)) + 1e-3


def _solve(
    loss: int,
    design: Floats,
    spread: Floats,
    observed: Floats,
    start: Floats,
    hyper: EmosHyperparameters,
) -> Minimum:
    ones, prior, penalty = np.ones(len(observed)), np.zeros(len(start)), np.zeros(len(start))
    penalty[2:-2] = ((len(design) - 1) / hyper.source_slope_sd) ** 2 / 2
    if loss == CENSORED_LIKELIHOOD:
        penalty[-1] = 0.5 / hyper.spread_slope_sd**2
    else:  # from the units of a log-likelihood to those of the CRPS
        penalty *= _least_squares(design, observed)[1] / np.sqrt(np.pi)
    matrix = np.vstack([design, ones, spread])
    return minimise(Problem(loss, matrix, len(design), observed, ones, prior, penalty), start, 1e-6)


def _location(fit: Coefficients, means: Floats) -> Floats:
    return np.asarray(fit.location[0] + sum(fit.location[1:, None] * means))


def fit_normal(
    observed: Floats, sources: Sequence[Floats], hyper: EmosHyperparameters
) -> Coefficients:
    means, spread = _predictors(sources)
    design, back = _design(means)
    weights, error = _least_squares(design, observed)
    # With no spread in training, d must stay 0 and not at an arbitrary starting value.
    slope = 0.7 * error / spread.mean() if spread.mean() > 1e-6 else 0.0
    start = np.append(weights, [0.7 * error, slope])
    theta, iterations, converged = _solve(NORMAL_CRPS, design, spread**2, observed, start, hyper)
    return Coefficients(back @ theta[:-2], theta[-2:] ** 2, iterations, converged)


def normal_quantiles(fit: Coefficients, sources: Sequence[Floats], levels: Floats) -> Floats:
    means, spread = _predictors(sources)
    sigma = np.sqrt(fit.scale[0] + fit.scale[1] * spread**2)
    return _location(fit, means)[:, None] + sigma[:, None] * ndtri(levels)


def fit_logistic(
    observed: Floats, sources: Sequence[Floats], hyper: EmosHyperparameters
) -> Coefficients:
    means, spread = _predictors(_roots(sources))
    design, back = _design(means)
    log_spread = np.log(np.maximum(spread, SPREAD_FLOOR))
    root = np.sqrt(observed)
    weights, error = _least_squares(design, root)
    # About its centre, a log spread that never varies leaves its slope at 0.
    centre, start = log_spread.mean(), np.append(weights, [np.log(error), 0.0])
    theta, iterations, converged = _solve(
        CENSORED_LIKELIHOOD, design, log_spread - centre, root, start, hyper
    )
    if theta[-1] < 0:  # it would forecast a deluge whenever all members are dry
        theta, iterations, converged = _solve(
            CENSORED_LIKELIHOOD, design, 0 * root, root, start, hyper
        )
    scale = np.array([theta[-2] - theta[-1] * centre, theta[-1]])
    return Coefficients(back @ theta[:-2], scale, iterations, converged)


def logistic_quantiles(fit: Coefficients, sources: Sequence[Floats], levels: Floats) -> Floats:
    means, spread = _predictors(_roots(sources))
    location = _location(fit, means)
    scale = np.exp(fit.scale[0] + fit.scale[1] * np.log(np.maximum(spread, SPREAD_FLOOR)))
    return np.maximum(location[:, None] + scale[:, None] * logit(levels), 0) ** 2
