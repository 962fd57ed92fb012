"""The forecast distribution, which is also the one that is fitted: a logistic in model units.

With location μ and scale σ, the value y has the distribution function F((y − μ)/σ), where
F(z) = 1 / (1 + e^−z). Precipitation is censored at zero, so that F(−μ/σ) is the probability of a
dry day (Messner et al. 2014).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from egn_core.data.arrays import Bools, Floats

# Normal scores end at this many scales, so that no one error dominates a correlation.
_LARGEST_ERROR = 6.0


class Derivatives(NamedTuple):
    """Each case's loss, its gradient (2, …) and its Hessian (2, 2, …) in μ and log σ."""

    loss: Floats
    gradient: Floats
    hessian: Floats


def negative_log_likelihood(
    y: Floats, censored: Bools, location: Floats, log_scale: Floats, outlier_density: Floats
) -> Derivatives:
    """−log(p + ε) for each case, with z = (y − μ)/σ. All arrays have the same shape.

        p = F(z) (1 − F(z)) / σ   for a value that is seen,   p = F(z)   for a `censored` one

    ε is the `outlier_density`, that of a wrong observation that may lie anywhere. The gradient is
    that of −log p times p / (p + ε), the probability that the case is no outlier, so a gross error
    has no influence. The Hessian is the Gauss-Newton approximation, which is never negative.
    """
    inverse_scale, seen = np.exp(-log_scale), ~censored
    z = (y - location) * inverse_scale
    below = expit(z)
    density = below * (1 - below)
    p = np.where(seen, density * inverse_scale, below)
    total = p + outlier_density
    inlier = p / total
    by_z, curvature = inlier * (1 - below - seen * below), inlier * (1 + seen) * density
    mixed = curvature * z * inverse_scale
    return Derivatives(
        -np.log(total),
        np.array([by_z * inverse_scale, by_z * z + inlier * seen]),
        np.array(
            [[curvature * inverse_scale**2, mixed], [mixed, curvature * z**2 + inlier * seen]]
        ),
    )


def quantiles(location: Floats, scale: Floats, levels: Floats) -> Floats:
    """μ + σ log(τ / (1 − τ)) for each run and level τ, before any censoring."""
    return np.asarray(location[:, None] + scale[:, None] * logit(levels))


def normal_scores(y: Floats, censored: Bools, location: Floats, scale: Floats) -> Floats:
    """Each error as s = Φ⁻¹(F(z)), which is standard normal where the forecast is calibrated.

    A censored value could lie anywhere under s, and gets the mean of those scores, −φ(s) / Φ(s).
    """
    level = expit(np.clip((y - location) / scale, -_LARGEST_ERROR, _LARGEST_ERROR))
    score = ndtri(level)
    return np.where(censored, -np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) / level, score)
