"""Draws from a truncated normal (equation 7), reduced to their mean and sum of squares."""

import math

import numpy as np
from scipy.special import erfcx

from egn_core.data.arrays import Floats
from egn_core.data.kernels import compiled, subroutine

# Judgement: from this many draws on, their mean and variance may be drawn in their place.
FEWEST_TOGETHER = 4
# Under the first bound the cut is not felt. Beyond the second, draws are made one by one.
_LOW, _HIGH, _PER_UNIT = -6.0, 10.0, 32


def _moments() -> Floats:
    """Columns: the mean, standard deviation, skewness and kurtosis of X - bound, by bound."""
    bound = np.arange(_LOW * _PER_UNIT, _HIGH * _PER_UNIT + 2) / _PER_UNIT
    m1 = np.sqrt(2 / np.pi) / erfcx(bound / np.sqrt(2)) - bound
    m2 = 1 - bound * m1
    m3 = 2 * m1 - bound * m2
    m4 = 3 * m2 - bound * m3
    sd = np.sqrt(m2 - m1**2)
    third, fourth = m3 - 3 * m1 * m2 + 2 * m1**3, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    return np.column_stack([m1, sd, third / sd**3, fourth / sd**4])


_MOMENTS = _moments()


@subroutine
def _draw_summary(n: float, bound: float, first: float, second: float) -> tuple[float, float]:
    """The mean and the squares about it of `n` draws, made from two standard normals.

    The mean is normal, and the variance is the square of a normal. Both have the expectation,
    variance and covariance of the real ones, which is what the posterior of (Z, ω) feels.
    """
    place = (max(bound, _LOW) - _LOW) * _PER_UNIT
    row = int(place)
    up, down = place - row, row + 1 - place
    mean = down * _MOMENTS[row, 0] + up * _MOMENTS[row + 1, 0] + max(_LOW - bound, 0.0)
    sd = down * _MOMENTS[row, 1] + up * _MOMENTS[row + 1, 1]
    skewness = down * _MOMENTS[row, 2] + up * _MOMENTS[row + 1, 2]
    kurtosis = down * _MOMENTS[row, 3] + up * _MOMENTS[row + 1, 3]
    root = math.sqrt(1 / n)
    variance = (kurtosis - (n - 3) / (n - 1)) * root**2  # of the sample variance over sd²
    mean_square = math.sqrt(max(1 - variance / 2, 0.1))
    centre = math.sqrt(mean_square)
    shared = skewness * root / (2 * centre)
    own = 1 - mean_square - shared**2
    if own < 0:
        shared, own = math.sqrt(1 - mean_square), 0.0
    spread = sd * (centre + shared * first + math.sqrt(own) * second)
    return mean + sd * root * first, (n - 1) * spread**2


@compiled
def draw_excesses(rng: np.random.Generator, counts: Floats, bounds: Floats, exact: bool) -> Floats:
    """Rows: the mean and the squares about it of `counts` draws of X - bound, given X > bound.

    Rejection from an exponential (Robert 1995) is exact however far into the tail the bound lies.
    It is all one loop because passing `rng` to a function costs more than a draw.
    """
    result = np.zeros((2, len(counts)))
    for index in range(len(counts)):
        n, bound = counts[index], bounds[index]
        if not n:
            continue
        if not abs(bound) < math.inf:
            result[0, index] = result[1, index] = math.nan
            continue
        if n >= FEWEST_TOGETHER and bound < _HIGH and not exact:
            first, second = rng.standard_normal(), rng.standard_normal()
            result[0, index], result[1, index] = _draw_summary(n, bound, first, second)
            continue
        left, total, square = int(n), 0.0, 0.0
        # The best rate of the exponential, less the bound.
        rate_excess = 0.0 if bound < 0.7 else 2 / (bound + math.sqrt(bound * bound + 4))
        while left:
            if bound < 0.7:
                x = rng.standard_normal()
                excess = (abs(x) if bound > 0 else x) - bound
                accepted = excess > 0
            else:
                excess = rng.standard_exponential() / (bound + rate_excess)
                accepted = (excess - rate_excess) ** 2 <= 2 * rng.standard_exponential()
            total += accepted * excess
            square += accepted * excess * excess
            left -= accepted
        result[0, index], result[1, index] = total / n, max(square - total * (total / n), 0.0)
    return result
