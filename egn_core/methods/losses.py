"""One day's loss under each distributional regression, given its location and its scale term."""

import math

import numpy as np
from scipy.special import logit

from egn_core.data.arrays import Floats, compiled

NORMAL_CRPS, LOGISTIC_CRPS, CENSORED_LIKELIHOOD, RAIN = range(4)

# The power of the amount that the rain loss takes to be logistic.
POWER = 0.625
LIKELIHOOD_SHARE = 0.35
_LEVELS = (np.arange(40) + 0.5) / 40
_LOGITS = logit(_LEVELS)

# The loss; its slopes in the location and the scale term; and positive stand-ins for its
# curvatures in the location, in both, and in the scale term.
Loss = tuple[float, float, float, float, float, float]


@compiled
def powered(amount: float) -> float:
    """`amount ** POWER`, by square roots, which are several times faster."""
    root = math.sqrt(amount)
    return root * math.sqrt(math.sqrt(root))


@compiled
def normal_crps(location: float, variance: float, y: float) -> Loss:
    sigma = math.sqrt(variance + 1e-12)
    z, half = (y - location) / sigma, 0.5 / sigma
    twice_density = math.sqrt(2 / math.pi) * math.exp(-z * z / 2)
    by_mean, by_sigma = -math.erf(z / math.sqrt(2.0)), twice_density - 1 / math.sqrt(math.pi)
    bend, lever = twice_density / sigma, z * half
    crps = sigma * (by_sigma - z * by_mean)
    return crps, by_mean, by_sigma * half, bend, bend * lever, bend * lever**2


@compiled
def _logistic(z: float) -> tuple[float, float]:
    """F(z) and log F(z)."""
    tail = math.exp(-abs(z))
    return (1.0 if z > 0 else tail) / (1 + tail), min(z, 0.0) - math.log(1 + tail)


@compiled
def logistic_crps(location: float, log_scale: float, y: float) -> Loss:
    scale = math.exp(min(max(log_scale, -20.0), 20.0))
    error = y - location
    cdf, log_cdf = _logistic(error / scale)
    crps, bend = error - scale * (2 * log_cdf + 1), 2 * cdf * (1 - cdf) / scale
    return crps, 1 - 2 * cdf, crps - error * (2 * cdf - 1), bend, bend * error, bend * error**2


@compiled
def censored_likelihood(location: float, log_scale: float, y: float, limit: float) -> Loss:
    """Minus the log-likelihood of a logistic that is censored at zero.

    Beyond `limit` scales an error counts by its logarithm, which bounds its pull on the scale.
    """
    log_scale = min(max(log_scale, -20.0), 20.0)
    sharpness, wet = math.exp(-log_scale), 1.0 if y > 0 else 0.0
    z = held = (y - location) * sharpness
    give = 1.0
    if abs(z) > limit:
        held, give = math.copysign(limit * (1 + math.log(abs(z) / limit)), z), limit / abs(z)
    cdf, log_cdf = _logistic(held)
    loss = -log_cdf - wet * (log_cdf - held - log_scale)
    by_z, bend = (1 - cdf - wet * cdf) * give, (1 + wet) * cdf * (1 - cdf)
    mixed = bend * z * sharpness
    return loss, by_z * sharpness, by_z * z + wet, bend * sharpness**2, mixed, bend * z * z + wet


@compiled
def amount_crps(location: float, log_scale: float, y: float) -> Loss:
    """The CRPS of the amounts, of which `y` and the censored logistic are the power.

    It is the mean of the quantile scores, whose kink is rounded, as the optimiser needs.
    """
    scale, observed = math.exp(min(max(log_scale, -10.0), 10.0)), y ** (1 / POWER)
    rounding, dry = (0.1 * observed) ** 2, math.sqrt(1.01) * observed
    crps = by_location = by_scale = bend = mixed = wide = 0.0
    for i in range(len(_LEVELS)):
        reach, tilt = scale * _LOGITS[i], 1 - 2 * _LEVELS[i]
        latent = location + reach
        if not latent > 1e-12:
            crps += dry - tilt * observed
            continue
        ratio = math.exp((1 / POWER - 1) * math.log(latent))
        error, rise = ratio * latent - observed, ratio * (1 / POWER)
        size = math.sqrt(error * error + rounding)
        share = 1 / size
        slope = (error * share + tilt) * rise
        curve = rounding * share**3 * rise**2 + max(slope, 0.0) * (1 / POWER - 1) / latent
        crps += size + tilt * error
        by_location, by_scale = by_location + slope, by_scale + slope * reach
        bend, mixed, wide = bend + curve, mixed + curve * reach, wide + curve * reach**2
    n = len(_LEVELS)
    return crps / n, by_location / n, by_scale / n, bend / n, mixed / n, wide / n


@compiled
def day_loss(kind: int, location: float, scale_term: float, y: float, limit: float) -> Loss:
    """The scale term is the variance for `NORMAL_CRPS`, and otherwise the log scale."""
    if kind == NORMAL_CRPS:
        return normal_crps(location, scale_term, y)
    if kind == LOGISTIC_CRPS:
        return logistic_crps(location, scale_term, y)
    b = censored_likelihood(location, scale_term, y, limit)
    if kind == CENSORED_LIKELIHOOD:
        return b
    a, k = amount_crps(location, scale_term, y), LIKELIHOOD_SHARE
    slopes = a[0] + k * b[0], a[1] + k * b[1], a[2] + k * b[2]
    return slopes[0], slopes[1], slopes[2], a[3] + k * b[3], a[4] + k * b[4], a[5] + k * b[5]


@compiled
def each_day(
    kind: int, location: Floats, scale_term: Floats, y: Floats, weights: Floats, limit: float
) -> Floats:
    """The weighted parts of `day_loss`: (part, lead, day)."""
    result = np.zeros((6, len(y), y.shape[1]))
    for lead in range(len(y)):
        for day in range(y.shape[1]):
            if weights[lead, day] > 0:
                at = lead, day
                loss = day_loss(kind, location[at], scale_term[at], y[at], limit)
                for part in range(6):
                    result[part, lead, day] = weights[at] * loss[part]
    return result
