"""Maximum likelihood for the Gamma-Normal model by EM (section 3.2, algorithm 1, appendix A)."""

import math
from dataclasses import dataclass

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.kernels import compiled, subroutine
from egn_core.methods.egn.gamma_normal import (
    Parameters,
    Theta,
    as_theta,
    as_vector,
    posterior_rows,
    total_log_likelihood,
)
from egn_core.methods.egn.special import digamma
from egn_core.methods.egn.summary import Known, Summary

# The likelihood has no maximum when one group copies another. This bound on c_e / c_0, and on
# its inverse, keeps such a fit finite.
SMALLEST_C = 1e-3
# Beyond this, ω is constant for all practical purposes and α is no longer identified.
LARGEST_ALPHA = 1e3


@dataclass(frozen=True)
class Estimate:
    """`change` is how far the estimate was still moving when the iteration ended."""

    parameters: Parameters
    iterations: int
    change: float
    converged: bool


def moment_start(data: Summary) -> Parameters:
    """Starting values by the method of moments, which algorithm 1 leaves open.

    The mean of all members stands in for Z. Each group's regression on it gives a, b and c, and the
    kurtosis of the residuals gives α. The floors only keep a degenerate start finite.
    """
    present = data.count > 0
    a = (data.mean * present).sum(axis=0) / present.sum(axis=0)
    departure = np.where(present, data.mean - a, 0.0)
    members = data.count[:, 1:]
    proxy = (members * departure[:, 1:]).sum(axis=1) / np.maximum(members.sum(axis=1), 1)
    slope = (departure * proxy[:, None]).sum(axis=0) / (present * proxy[:, None] ** 2).sum(axis=0)
    spread = np.sqrt(np.mean(departure[:, 0] ** 2))
    # With no skill at all, b = slope / slope[0] would divide by zero.
    slope[0] = np.copysign(max(abs(slope[0]), 0.05 * spread / proxy.std()), slope[0])
    residual = data.squares + data.count * (departure - slope * proxy[:, None]) ** 2
    # A lone member is its own proxy and leaves no residual.
    noise = np.maximum(
        residual.sum(axis=0) / data.count.sum(axis=0), 0.01 * (slope * proxy.std()) ** 2
    )
    noise = np.maximum(noise, noise[0] * SMALLEST_C**2)
    alpha = _moment_alpha((residual / noise).sum(axis=1), data.count.sum(axis=1))
    lam = float(slope[0] ** 2 * proxy.var() / noise[0])
    beta = float(noise[0] * (alpha - 1))
    return Parameters(a, slope / slope[0], np.sqrt(noise / noise[0]), alpha, beta, lam)


def _moment_alpha(squares: Floats, count: Floats) -> float:
    """Solve E ω⁴ / (E ω²)² = (α - 1) / (α - 2), given sums of `count` squared errors."""
    ratio = np.mean(squares**2 / (count * (count + 2))) / max(np.mean(squares / count) ** 2, 1e-300)
    return float(2 + 1 / max(ratio - 1, 0.05))


@subroutine
def _regression(
    known: Known, e: int, w: Floats, post: Floats, fit_slope: bool
) -> tuple[float, float, float]:
    """The updates of a_e, b_e and c_e (appendix A, M-step), written as a weighted regression on m′.

    With w_t = α′/β′_t, and m̄ and x̄ the means over days with weights K_et w_t:

        b_e  = Σ_t K_et w_t (m′_t − m̄)(x̄_et − x̄) / Σ_t K_et { w_t (m′_t − m̄)² + λ′ }
        a_e  = x̄ − b_e m̄
        c_e² = Σ_t { K_et b_e² λ′ + w_t Σ_k (x_ekt − a_e − b_e m′_t)² } / Σ_t K_et

    With constant K_e, a_e and b_e are the paper's. Its printed c_e² divides by the n days and not
    by n K_e, which is K_e times too large. Without `fit_slope`, b = c = 1, as for the observation.
    """
    count, mean, squares = known[0][e], known[1][e], known[2][e]
    members = uncertainty = total = m_bar = x_bar = cross = spread = residual = 0.0
    for day in range(len(w)):
        weight = count[day] * w[day]
        members += count[day]
        uncertainty += count[day] * post[1, day]
        total += weight
        m_bar += weight * post[0, day]
        x_bar += weight * mean[day]
    m_bar, x_bar = m_bar / total, x_bar / total
    for day in range(len(w)):
        weight, m, x = count[day] * w[day], post[0, day] - m_bar, mean[day] - x_bar
        cross += weight * m * x
        spread += weight * m * m
        residual += weight * x * x + w[day] * squares[day]
    if not fit_slope:
        return x_bar - m_bar, 1.0, 1.0
    b = cross / (spread + uncertainty)
    return x_bar - b * m_bar, b, math.sqrt(max(residual - b * cross, 1e-15 * residual) / members)


@subroutine
def _solve_alpha(gap: float) -> float:
    """Solve log α − ψ(α) = gap, the last equation of appendix A. ψ is the digamma function.

    Newton's method works on 1/α, in which the equation is nearly linear. The start is that of Minka
    (2002), "Estimating a Gamma distribution".
    """
    if gap < 0.5 / LARGEST_ALPHA:
        return LARGEST_ALPHA
    alpha = (3 - gap + math.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(3):
        psi, slope = digamma(alpha)
        alpha = 1 / (1 / alpha + (math.log(alpha) - psi - gap) / (alpha - alpha**2 * slope))
    return alpha


@compiled
def m_step(known: Known, post: Floats, expand: bool) -> Theta:
    """The M-step of appendix A, from the E-step's `post`. With w_t = α′/β′_t and n days:

        λ = Σ_t (λ′ + w_t m′_t²) / n
        log α − ψ(α) = log(Σ_t w_t / n) − Σ_t (ψ(α′) − log β′_t) / n
        β = n α / Σ_t w_t

    `_regression` gives a, b and c. `expand` departs from the paper: b_0, c_0 and the mean of Z are
    estimated too and then scaled away (parameter expansion; Liu, Rubin and Wu 1998). The maximum is
    the same, and it is reached in tens of steps, not tens of thousands.
    """
    groups, days = known[0].shape
    w = np.empty(days)  # E ω⁻²
    total = weighted_m = logs = psi = prior_lam = 0.0
    for day in range(days):
        if day == 0 or post[2, day] != post[2, day - 1]:
            psi = digamma(post[2, day])[0]
        w[day] = post[2, day] / post[3, day]
        total += w[day]
        weighted_m += w[day] * post[0, day]
        logs += psi - math.log(post[3, day])
    centre = weighted_m / total if expand else 0.0
    for day in range(days):
        prior_lam += w[day] * (post[0, day] - centre) ** 2 + post[1, day]
    a, b, c = np.empty(groups), np.empty(groups), np.empty(groups)
    for e in range(groups):
        a[e], b[e], c[e] = _regression(known, e, w, post, expand or e > 0)
    b0, c0 = b[0], c[0]
    for e in range(groups):
        a[e], b[e] = a[e] + b[e] * centre, b[e] / b0
        c[e] = min(max(c[e] / c0, SMALLEST_C), 1 / SMALLEST_C)
    alpha = _solve_alpha(math.log(total / days) - logs / days)
    return a, b, c, alpha, alpha * days / total * c0**2, prior_lam / days * (b0 / c0) ** 2


@subroutine
def _step(vector: Floats, known: Known, expand: bool) -> tuple[Floats, float]:
    """One E-step and M-step. Returns the next iterate, and the mean log-likelihood of this one."""
    theta = as_theta(vector)
    post = posterior_rows(theta, known)
    log_likelihood = total_log_likelihood(theta, known[0], post) / post.shape[1]
    return as_vector(m_step(known, post, expand)), log_likelihood


@subroutine
def _extrapolate(
    start: Floats, first: Floats, second: Floats, longest: float
) -> tuple[Floats, float]:
    """Squared extrapolation from three iterates (SQUAREM; Varadhan and Roland 2008).

        θ = θ₀ + 2 s r + s² v,   r = θ₁ − θ₀,   v = θ₂ − 2 θ₁ + θ₀,   s = |r| / |v|

    Returns θ, held within the bounds on c and α, and the step length s. With s = 1, θ is θ₂.
    """
    first_difference = second_difference = 0.0
    for i in range(len(start)):
        first_difference += (first[i] - start[i]) ** 2
        second_difference += (second[i] - 2 * first[i] + start[i]) ** 2
    length = min(max(math.sqrt(first_difference / (second_difference + 1e-300)), 1.0), longest)
    extrapolated, widest = np.empty(len(start)), -math.log(SMALLEST_C)
    for i in range(len(start)):
        change = second[i] - 2 * first[i] + start[i]
        extrapolated[i] = start[i] + 2 * length * (first[i] - start[i]) + length**2 * change
    for i in range(2 * (len(start) // 3 - 1), len(start) - 3):
        extrapolated[i] = min(max(extrapolated[i], -widest), widest)
    excess = max(extrapolated[-3] - math.log(LARGEST_ALPHA), 0.0)
    extrapolated[-3], extrapolated[-2] = extrapolated[-3] - excess, extrapolated[-2] - excess
    return extrapolated, length


@compiled
def _iterate(start: Floats, known: Known, expand: bool, most: int) -> tuple[Floats, int, float]:
    """The last iterate, the steps taken, and the last gain in mean log-likelihood."""
    steps, gain, longest = 0, math.inf, 4.0
    while steps + 2 <= most:
        first, before = _step(start, known, expand)
        second, log_likelihood = _step(first, known, expand)
        steps, gain, moving = steps + 2, abs(log_likelihood - before), False
        for i in range(len(start)):
            moving |= abs(second[i] - first[i]) >= 1e-7
        if not (moving and gain >= 1e-13) or steps == most:
            return second, steps, gain
        extrapolated, length = _extrapolate(start, first, second, longest)
        stabilised, reached = _step(extrapolated, known, expand)
        steps += 1
        if reached >= log_likelihood:
            start, longest = stabilised, max(longest, 2 * length)
        else:
            start, longest = second, max(length / 4, 1.0)
    return start, steps, gain


def fit(data: Summary, *, expand: bool = True, max_iterations: int = 1000) -> Estimate:
    """Algorithm 1. EM runs until no parameter moves by 1e-7, or the log-likelihood stands still.

    Every third step starts from an extrapolation, which is kept if it raises the likelihood.
    With few members some parameters trade off against each other and creep along a ridge that
    leaves the forecast unchanged. So a fit that runs out of iterations still counts as converged
    when a step gains under 1e-5 a day.
    """
    vector, steps, gain = _iterate(
        moment_start(data).to_vector(), data.known, expand, max_iterations
    )
    return Estimate(Parameters.from_vector(vector), steps, gain, converged=gain < 1e-5)
