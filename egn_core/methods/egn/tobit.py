"""The Tobit model (section 4.1, equation 6): its likelihood, and its forecast (section 4.3).

Transformed amounts follow the Gamma-Normal model, but a value under the censoring point ν is seen
only as dry. Given (Z, ω), the observation is N(a_0 + Z, ω²), so the forecast is the mixture of
these normals over the posterior of (Z, ω). The paper samples that posterior. Here it is integrated.

Write s = 1/ω and v = (Z - m) s, where m is the posterior mean given the wet members alone. Those
members leave s² ~ Γ(α', β') and v ~ N(0, λ') independent. The n dry members of a group multiply
that density by Φ(g s - h v)ⁿ, with g = (ν - a - b m) / c and h = b / c. The product is log-concave
in v and has one mode in t = log s, so each axis gets a Gauss-Legendre rule on either side of its
mode. Unlike a sampler, this has no noise and is as good on an all-dry day as on any other.
"""

import math

import numpy as np
from scipy.special import gammaln

from egn_core.data.arrays import Floats, plain
from egn_core.data.kernels import compiled, subroutine
from egn_core.methods.egn import gamma_normal
from egn_core.methods.egn.gamma_normal import Parameters, Posterior
from egn_core.methods.egn.mixture import invert
from egn_core.methods.egn.special import log_phi
from egn_core.methods.egn.summary import Summary

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_DEPTH = 16.0  # the rules reach down to exp(-16) of the peak
_NEGLIGIBLE = 1e-8  # nodes with less than this share of the weight are left out of a forecast

# One day: α', β', λ', and a row of g, h and n for each group.
Day = tuple[float, float, float, Floats]


@subroutine
def _along_v(day: Day, s: float, v: float) -> tuple[float, float, float]:
    """The part of the log density that depends on v, its gradient, and minus its curvature."""
    lam, groups = day[2], day[3]
    curvature = 1 / lam
    value, gradient = -v * v * curvature / 2, -v * curvature
    for e in range(len(groups)):
        g, h, n = groups[e, 0], groups[e, 1], groups[e, 2]
        if n:
            log, mills, own_curvature = log_phi(g * s - h * v)
            value, gradient, curvature = (
                value + n * log,
                gradient - n * h * mills,
                curvature + n * h * h * own_curvature,
            )
    return value, gradient, curvature


@subroutine
def _conditional_mode(day: Day, s: float, v: float) -> tuple[float, float]:
    """The best v for a given s, by Newton's method from `v`, and the width of the peak there."""
    low, high, curvature = -math.inf, math.inf, 1.0
    for _ in range(200):
        _, gradient, curvature = _along_v(day, s, v)
        if not gradient * gradient > 1e-6 * curvature:
            break
        low, high = (v, high) if gradient > 0 else (low, v)
        v += gradient / curvature
        if not low < v < high:
            v = (low + high) / 2
    return v, 1 / math.sqrt(curvature)


@subroutine
def _log_density(day: Day, t: float, v: float, along_t: bool) -> float:
    """The log density at (t, v), or along t at the best v."""
    s = math.exp(t)
    if along_t:
        v = _conditional_mode(day, s, v)[0]
    return 2 * day[0] * t - day[1] * s * s + _along_v(day, s, v)[0]


@subroutine
def _integration_limit(day: Day, t: float, v: float, step: float, along_t: bool) -> float:
    """The signed distance from a mode at which the density has fallen by `_DEPTH`."""
    floor = _log_density(day, t, v, along_t) - _DEPTH
    dt, dv = (1.0, 0.0) if along_t else (0.0, 1.0)
    inside, outside = 0.0, step
    for _ in range(60):
        if not _log_density(day, t + dt * outside, v + dv * outside, along_t) > floor:
            break
        inside, outside = outside, 2 * outside
    for _ in range(4):
        middle = (inside + outside) / 2
        if _log_density(day, t + dt * middle, v + dv * middle, along_t) > floor:
            inside = middle
        else:
            outside = middle
    return outside


@subroutine
def _mode(day: Day) -> tuple[float, float]:
    """The best t and its log density: a pattern search that starts at the wet members' mode."""
    t, step = 0.5 * math.log(day[0] / day[1]), 0.5
    best = _log_density(day, t, 0.0, True)
    for _ in range(1000):
        trial = _log_density(day, t + step, 0.0, True)
        if trial > best:
            t, best = t + step, trial
        elif abs(step) < 1e-3:
            break
        else:
            step *= -0.5
    return t, best


@subroutine
def _gauss_legendre(day: Day, t: float, v: float, width: float, along_t: bool) -> Floats:
    """Rows: offsets from a mode, and their weights."""
    size = len(_POINTS)
    rule = np.empty((2, 2 * size))
    for side in range(2):
        limit = _integration_limit(day, t, v, (2 * side - 1) * 4 * width, along_t)
        for i in range(size):
            rule[0, side * size + i] = limit * (_POINTS[i] + 1) / 2
            rule[1, side * size + i] = abs(limit) * _WEIGHTS[i] / 2
    return rule


@subroutine
def _nodes(day: Day) -> tuple[Floats, float]:
    """Columns s, v and weight of the nodes that matter, and the log of the integral over (t, v)."""
    size = 2 * len(_POINTS)
    nodes, total = np.empty((size * size, 3)), 0.0
    mode, peak = _mode(day)
    centre = _conditional_mode(day, math.exp(mode), 0.0)[0]
    outer = _gauss_legendre(day, mode, centre, 0.5 / math.sqrt(day[0] + 1), True)
    for i in range(size):
        t = mode + outer[0, i]
        s = math.exp(t)
        centre, width = _conditional_mode(day, s, centre)
        inner, base = (
            _gauss_legendre(day, t, centre, width, False),
            2 * day[0] * t - day[1] * s * s - peak,
        )
        for j in range(size):
            k, v = i * size + j, centre + inner[0, j]
            weight = outer[1, i] * inner[1, j] * math.exp(base + _along_v(day, s, v)[0])
            nodes[k, 0], nodes[k, 1], nodes[k, 2] = s, v, weight
            total += weight
    kept, kept_total = 0, 0.0
    for k in range(len(nodes)):
        if nodes[k, 2] > _NEGLIGIBLE * total:
            nodes[kept, 0], nodes[kept, 1], nodes[kept, 2] = nodes[k, 0], nodes[k, 1], nodes[k, 2]
            kept, kept_total = kept + 1, kept_total + nodes[k, 2]
    for k in range(kept):
        nodes[k, 2] /= kept_total
    return nodes[:kept], peak + math.log(total)


@compiled
def _integrate(
    post: Floats, groups: Floats, starts: Floats, levels: Floats
) -> tuple[Floats, Floats]:
    """Each day's log integral, and the quantiles (day, level) of its departure from a_0 + m."""
    integrals, found = np.empty(len(groups)), np.empty((len(groups), len(levels)))
    for index in range(len(groups)):
        nodes, integrals[index] = _nodes(
            (post[2, index], post[3, index], post[1, index], groups[index])
        )
        row = invert(nodes, starts[index], levels)
        for i in range(len(levels)):
            found[index, i] = row[i] if len(nodes) else math.nan
    return integrals, found


def _dry_groups(p: Parameters, dry: Floats, nu: float, m: Floats) -> Floats:
    """g, h and n, as (day, group, 3)."""
    g = (nu - p.a - p.b * m[:, None]) / p.c
    return plain(np.stack([g, np.broadcast_to(p.b / p.c, g.shape), dry], axis=2))


def _censored_days(
    p: Parameters, dry: Floats, nu: float, post: Posterior, levels: Floats
) -> tuple[Floats, Floats]:
    """`_integrate` for the days that have a dry member, with quantiles of the observation."""
    days = dry.any(axis=1)
    m = post.m[days]
    groups = _dry_groups(p, dry[days], nu, m)
    integrals, found = _integrate(
        plain(post.rows[:, days]), groups, nu - (p.a[0] + m), plain(levels)
    )
    return integrals, (p.a[0] + m)[:, None] + found


def log_likelihood(p: Parameters, data: Summary, nu: float) -> float:
    """The log-likelihood of equation 6, on the transformed scale.

    It is that of the wet values, plus each day's log probability that the others are dry given
    those.
    """
    post = gamma_normal.posterior(p, data)
    constant = (
        np.log(2 / np.pi / post.lam) / 2 + post.alpha * np.log(post.beta) - gammaln(post.alpha)
    )
    censored = (
        _censored_days(p, data.dry, nu, post, np.empty(0))[0] + constant[data.dry.any(axis=1)]
    )
    return gamma_normal.log_likelihood(p, data) + float(censored.sum())


def quantiles(p: Parameters, data: Summary, nu: float, levels: Floats) -> Floats:
    """Forecast quantiles (day, level) on the transformed scale, at ascending levels (section 4.3).

    A day with no dry member has the Student forecast of proposition 1. A dry quantile is -inf.
    """
    wet, result = ~data.dry.any(axis=1), np.empty((len(data.dry), len(levels)))
    if wet.any():
        days = Summary(data.count[wet], data.mean[wet], data.squares[wet], data.dry[wet])
        result[wet] = gamma_normal.quantiles(p, days, levels)
    result[~wet] = _censored_days(p, data.dry, nu, gamma_normal.posterior(p, data), levels)[1]
    return np.where(result <= nu, -np.inf, result)


def location_and_scale(p: Parameters, data: Summary, nu: float) -> Floats:
    """Rows of each day's forecast location and scale before censoring, on the transformed scale.

        location = a_0 + m + v / s,   scale = √(1 + w²) / s

    (s, v) is the posterior's mode, and w its width in v: a Laplace approximation. With no dry
    member these are the location and scale of proposition 1. They serve `adaptive` as predictors.
    """
    post = gamma_normal.posterior(p, data)
    s, v, width = _modes(plain(post.rows), _dry_groups(p, data.dry, nu, post.m))
    return np.array([p.a[0] + post.m + v / s, np.sqrt(1 + width**2) / s])


@compiled
def _modes(post: Floats, groups: Floats) -> Floats:
    found = np.empty((3, len(groups)))
    for index in range(len(groups)):
        day = post[2, index], post[3, index], post[1, index], groups[index]
        found[0, index] = math.exp(_mode(day)[0])
        found[1, index], found[2, index] = _conditional_mode(day, found[0, index], 0.0)
    return found
