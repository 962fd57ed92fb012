"""Special functions for the kernels. Those of the normal are Taylor steps from a table."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr

from egn_core.data.kernels import compiled

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_LOW, _HIGH, _PER_UNIT = -30.0, 8.0, 64
_X = np.arange(_LOW * _PER_UNIT, _HIGH * _PER_UNIT + 1) / _PER_UNIT
_LOG_DENSITY = -(_X**2) / 2 - _LOG_ROOT_2PI
# Columns: x, Φ, φ, log Φ and φ/Φ.
_TABLE = np.column_stack(
    [_X, ndtr(_X), np.exp(_LOG_DENSITY), log_ndtr(_X), np.exp(_LOG_DENSITY - log_ndtr(_X))]
)


@compiled
def normal(x: float) -> tuple[float, float]:
    """Φ(x) and φ(x), to 1e-7."""
    if not _LOW < x < _HIGH:
        return (1.0 if x > 0 else 0.0 if x < 0 else x), 0.0
    row = int((x - _LOW) * _PER_UNIT + 0.5)
    near, density = _TABLE[row, 0], _TABLE[row, 2]
    d = x - near
    first, second = -near * d, (near * near - 1) * d * d / 2
    cdf = _TABLE[row, 1] + density * d * (1 + first / 2 + second * (1 / 3))
    return cdf, density * (1 + first + second)


@compiled
def log_phi(x: float) -> tuple[float, float, float]:
    """log Φ(x) to 1e-7, its slope to 1e-5, and minus its curvature to 1e-2."""
    if x >= _HIGH:
        return 0.0, 0.0, 0.0
    if not x > _LOW:
        r = 1 / (x * x)
        slope = -x * (1 + r * (1 - r * (2 - 10 * r)))
        return -x * x / 2 - _LOG_ROOT_2PI - math.log(slope), slope, 1 - r
    row = int((x - _LOW) * _PER_UNIT + 0.5)
    near, slope = _TABLE[row, 0], _TABLE[row, 4]
    d, curvature = x - near, slope * (near + slope)
    return _TABLE[row, 3] + d * (slope - curvature * d / 2), slope - curvature * d, curvature


@compiled
def digamma(x: float) -> tuple[float, float]:
    """ψ(x) and ψ'(x) for x > 0, by recurrence and the asymptotic series."""
    value = slope = 0.0
    while 0 < x < 12:
        value, slope, x = value - 1 / x, slope + 1 / (x * x), x + 1
    r = 1 / (x * x)
    value -= 0.5 / x + r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    slope += r / 2 + (1 + r * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r / 30)))) / x
    return value + math.log(x), slope
