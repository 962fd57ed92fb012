"""The background: what a series should read, given one witness, and how far it usually strays.

A witness is another series that tells of the same day, such as a forecast for a gauge. In model
units, with w the witness and φ the day's angle in the year,

    value = w + θ · (1, w, cos φ, sin φ) + scale × (1 + growth × w) × standard logistic error.

Precipitation is censored at the trace: of a dry day we know only that it lies below. The climate is
the same regression with w = 0. θ is learnt day by day with a Kalman filter, in which the bias is a
random walk, so a steady difference between the two series is never a fault.
"""

from math import exp, isnan, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.kernels import subroutine
from egn_core.qc.thresholds import Thresholds
from egn_core.qc.verdicts import Record, Records

TERMS = 4
DAYS_IN_YEAR = 365.25
LOGISTIC_VARIANCE = pi**2 / 3
# The log likelihood of what cannot be. It is finite, so that differences can be taken.
IMPOSSIBLE = -1000.0
# Beyond so many scales the logistic tail holds under 0.04%, and is not worth computing.
NEGLIGIBLE_TAIL = 8.0
# The cosine and sine of the day's angle in the year.
Season = tuple[float, float]

REGRESSION = np.dtype(
    [
        ("coefficients", "f8", TERMS),
        ("covariance", "f8", (TERMS, TERMS)),
        ("scale", "f8"),
        ("days", "f8"),
        # The last standardised residual, and running means of its square and its lag-1 product.
        ("residual", "f8"),
        ("square", "f8"),
        ("product", "f8"),
    ]
)


class Background(NamedTuple):
    """A logistic distribution in model units. All is NaN where there is no witness.

    Errors that persist repeat the same news, so a day counts as `weight` = (1 - r) / (1 + r)
    independent ones, where r is their lag-1 autocorrelation. It is 0 during the warm-up.
    """

    location: float
    scale: float
    weight: float


def new_regressions(shape: tuple[int, ...], limits: Thresholds, *, climate: bool) -> Records:
    widening = limits.climate_widening if climate else 1.0
    season = limits.prior_season_sd
    deviations = widening * np.array([limits.prior_bias_sd, limits.prior_slope_sd, season, season])
    regressions = np.zeros(shape, REGRESSION)
    regressions["covariance"] = np.diag(deviations**2)
    regressions["scale"] = limits.prior_scale * widening
    regressions["square"] = LOGISTIC_VARIANCE
    return regressions


@subroutine
def no_background() -> Background:
    return Background(np.nan, np.nan, np.nan)


@subroutine
def in_model_units(value: float, limits: Thresholds) -> float:
    return sqrt(max(value, 0.0)) if limits.is_precipitation and not isnan(value) else value


@subroutine
def learning_rate(days: float, limits: Thresholds) -> float:
    """The weight of a new day in a running mean, which is a plain mean until its memory is full."""
    return 1 / min(days + limits.prior_days, limits.memory_days)


@subroutine
def predict(regression: Record, witness: float, season: Season, limits: Thresholds) -> Background:
    """`witness` is in °C or mm. The scale includes the uncertainty of the coefficients."""
    if isnan(witness):
        return no_background()
    w = in_model_units(witness, limits)
    terms, location, variance = (1.0, w, season[0], season[1]), w, 0.0
    for i in range(TERMS):
        location += regression.coefficients[i] * terms[i]
        for j in range(TERMS):
            variance += terms[i] * regression.covariance[i, j] * terms[j]
    own = regression.scale * (1 + limits.scale_growth * w)
    correlation = max(regression.product / regression.square, 0.0)
    weight = (1 - correlation) / (1 + correlation) * (regression.days >= limits.warm_up_days)
    return Background(location, sqrt(own**2 + variance / LOGISTIC_VARIANCE), weight)


@subroutine
def learn(
    regression: Record, value: float, witness: float, season: Season, limits: Thresholds
) -> float:
    """Update the regression with one day, and return its standardised residual, or NaN.

    A dry day stands in with its expected residual, as in the EM algorithm, and tells the less the
    surer it was to be dry. The log scale takes a step along the gradient of the log likelihood.
    """
    if isnan(value) or isnan(witness):
        return np.nan
    location, scale, _ = predict(regression, witness, season, limits)
    bound = limits.residual_bound
    z = (in_model_units(max(value, limits.trace), limits) - location) / scale
    if value < limits.trace:
        z = min(max(z, -bound), bound**2)
        dry = 1 / (1 + exp(-z))
        residual, information, gradient = z + log(1 - dry) / dry, 1 - dry**2, -z * (1 - dry)
    else:
        residual = min(max(z, -bound), bound)
        z = min(abs(z), 2 * bound)
        information, gradient = 1.0, z * (2 / (1 + exp(-z)) - 1) - 1

    w = in_model_units(witness, limits)
    covariance, variance = regression.covariance, LOGISTIC_VARIANCE * scale**2
    terms = (1.0, w, season[0], season[1])
    gains = (
        _dot(covariance[0], terms),
        _dot(covariance[1], terms),
        _dot(covariance[2], terms),
        _dot(covariance[3], terms),
    )
    for i in range(TERMS):
        regression.coefficients[i] += gains[i] * residual * scale / variance
        for j in range(TERMS):
            covariance[i, j] -= information * gains[i] * gains[j] / variance
    covariance[0, 0] += LOGISTIC_VARIANCE * (regression.scale / limits.bias_days) ** 2

    rate = learning_rate(regression.days, limits)
    regression.scale = max(regression.scale * (1 + rate * gradient), limits.least_scale)
    regression.square += rate * (residual**2 - regression.square)
    regression.product += rate * (residual * regression.residual - regression.product)
    regression.residual = residual
    regression.days += 1
    return residual


@subroutine
def _dot(row: Floats, terms: tuple[float, float, float, float]) -> float:
    return float(row[0] * terms[0] + row[1] * terms[1] + row[2] * terms[2] + row[3] * terms[3])


@subroutine
def log_likelihood(
    value: float, hypothesis: Record, background: Background, limits: Thresholds
) -> float:
    """Of a value in °C or mm, if it is the truth changed by a hypothesis.

    With z(u) = ((u - offset) / gain - location) / scale for u in model units, it is
    log f(z) - log(gain × scale), where f is the logistic density and F its distribution function.
    A dry day has log F(z) at the trace. A factor above 1 leaves dry days dry, so it changes the
    amounts of the wet days and not their chance.
    """
    if hypothesis.factor == 0:
        return 0.0 if value == 0 else IMPOSSIBLE
    location, scale, _ = background
    u = in_model_units(value, limits)
    z = ((u - hypothesis.offset) / hypothesis.gain - location) / scale
    density = _log_cdf(abs(z)) * 2 - abs(z) - hypothesis.log_gain - log(scale)
    if not limits.is_precipitation:
        return float(density)
    trace = sqrt(limits.trace)
    as_read, as_true = (trace - location) / scale, (trace / hypothesis.gain - location) / scale
    if value < limits.trace:
        return _log_cdf(max(as_read, as_true))
    return float(density + (_log_cdf(-as_read) - _log_cdf(-as_true) if hypothesis.gain > 1 else 0))


@subroutine
def _log_cdf(z: float) -> float:
    return min(z, 0.0) - (log(1 + exp(-abs(z))) if abs(z) < NEGLIGIBLE_TAIL else 0.0)


@subroutine
def expected_value(background: Background, limits: Thresholds) -> float:
    """In °C or mm. For precipitation it is the mean of evenly spaced quantiles."""
    if not limits.is_precipitation:
        return background.location
    total, count = 0.0, 20
    for rank in range(count):
        logit = log((rank + 0.5) / (count - rank - 0.5))
        total += max(background.location + background.scale * logit, 0.0) ** 2
    return total / count
