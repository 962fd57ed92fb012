"""Quantiles of a mixture of normals, Σ weight Φ(y s - v), from a few values of it.

Between two knots the distribution function is taken as the quintic that has its value, slope and
curvature at both. An interval is halved until the cubic with the same values and slopes would do
nearly as well. The quintic is then good to about 1e-5.
"""

import math

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.kernels import compiled, subroutine
from egn_core.methods.egn.special import normal

# The cubic may be off by this much in probability, and by this share of the nearer tail.
TOLERANCE, TAIL_TOLERANCE = 5e-5, 2e-3
_MOST_HALVINGS = 60

# y, and there the distribution function, the density and its slope.
Knot = tuple[float, float, float, float]
Quintic = tuple[float, float, float, float, float]


@subroutine
def _knot(parts: Floats, y: float) -> Knot:
    cdf = density = slope = 0.0
    for k in range(len(parts)):
        s, weight = parts[k, 0], parts[k, 2]
        x = y * s - parts[k, 1]
        below, pdf = normal(x)
        cdf += weight * below
        density += weight * s * pdf
        slope -= weight * s * pdf * s * x
    return y, cdf, density, slope


@subroutine
def _quintic(left: Knot, right: Knot) -> tuple[Quintic, float]:
    """The weights of u to u⁵, where u goes from 0 to 1, and how far the cubic lies from that."""
    width = right[0] - left[0]
    c1, c2 = left[2] * width, left[3] * width**2 / 2
    rise = right[1] - left[1] - c1 - c2
    slope, curvature = right[2] * width - c1 - 2 * c2, right[3] * width**2 - 2 * c2
    c3 = 10 * rise - 4 * slope + curvature / 2
    c4 = -15 * rise + 7 * slope - curvature
    c5 = 6 * rise - 3 * slope + curvature / 2
    return (c1, c2, c3, c4, c5), abs(c4 + 2.5 * c5) / 16 + abs(c5) / 100


@subroutine
def _root(quintic: Quintic, rise: float) -> float:
    """The u at which the quintic has risen so far. Bisection keeps the roots in order."""
    c1, c2, c3, c4, c5 = quintic
    u, step = 0.5, 0.25
    for _ in range(24):
        u += math.copysign(step, rise - u * (c1 + u * (c2 + u * (c3 + u * (c4 + u * c5)))))
        step /= 2
    return u


@compiled
def invert(parts: Floats, start: float, levels: Floats) -> Floats:
    """Quantiles at ascending levels; -inf for those at or under `start`, and NaN on failure.

    `parts` has columns s, v and weight, and the weights add up to 1.
    """
    result, mean_precision = np.empty(len(levels)), 0.0
    for k in range(len(parts)):
        mean_precision += parts[k, 2] * parts[k, 0]
    left = right = _knot(parts, start)
    dry, width = left[1], 0.5 / mean_precision
    quintic, accurate = (0.0, 0.0, 0.0, 0.0, 0.0), False
    for i in range(len(levels)):
        if levels[i] <= dry:
            result[i] = -math.inf
            continue
        tolerance = min(TOLERANCE, TAIL_TOLERANCE * min(levels[i], 1 - levels[i]))
        halvings = 0
        while right[1] < levels[i] or not accurate:
            if right[1] < levels[i]:
                left, width = right, width * 1.5
            else:
                width, halvings = width / 2, halvings + 1
            if halvings > _MOST_HALVINGS or not width < 1e100:
                break
            right = _knot(parts, left[0] + width)
            quintic, error = _quintic(left, right)
            accurate = error < tolerance and right[1] - left[1] < 0.4
        found = accurate and right[1] >= levels[i]
        result[i] = left[0] + width * _root(quintic, levels[i] - left[1]) if found else math.nan
    return result
