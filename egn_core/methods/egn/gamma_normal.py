"""The Exchangeable Gamma-Normal model (section 3.1, equation 4): posterior, likelihood, forecast.

    X_ekt = a_e + b_e Z_t + c_e ε_ekt,   ε ~ N(0, ω_t²),   Z_t ~ N(0, λ ω_t²),   ω_t⁻² ~ Γ(α, β)

X_ekt is member k of group e on day t. Z_t is the day's latent weather, and ω_t how uncertain that
is. Group e = 0 is the observation, with one member and b_0 = c_0 = 1. X, a, Z and ω are in °C or in
transformed mm, β is in their square, and b, c, α and λ have no unit.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from egn_core.data.arrays import Floats, plain
from egn_core.data.kernels import compiled
from egn_core.methods.egn.summary import Known, Summary

# For the kernels: a, b, c, α, β and λ.
Theta = tuple[Floats, Floats, Floats, float, float, float]


@dataclass(frozen=True)
class Parameters:
    """`a`, `b` and `c` have one entry per group, the observation first."""

    a: Floats
    b: Floats
    c: Floats
    alpha: float
    beta: float
    lam: float

    @property
    def theta(self) -> Theta:
        a, b, c = plain(self.a), plain(self.b), plain(self.c)
        return a, b, c, float(self.alpha), float(self.beta), float(self.lam)

    def to_vector(self) -> Floats:
        return as_vector(self.theta)

    @classmethod
    def from_vector(cls, vector: Floats) -> "Parameters":
        return cls(*as_theta(plain(vector)))


@compiled
def as_vector(theta: Theta) -> Floats:
    """The parameters on an unbounded scale, on which they can be averaged and compared."""
    a, b, c, alpha, beta, lam = theta
    vector = np.empty(3 * len(a) + 3)
    for e in range(len(a)):
        vector[e], vector[len(a) + e], vector[2 * len(a) + e] = a[e], b[e], math.log(c[e])
    vector[-3], vector[-2], vector[-1] = math.log(alpha), math.log(beta), math.log(lam)
    return vector


@compiled
def as_theta(vector: Floats) -> Theta:
    groups = len(vector) // 3 - 1
    a, b, c = np.empty(groups), np.empty(groups), np.empty(groups)
    for e in range(groups):
        a[e], b[e], c[e] = vector[e], vector[groups + e], math.exp(vector[2 * groups + e])
    return a, b, c, math.exp(vector[-3]), math.exp(vector[-2]), math.exp(vector[-1])


@dataclass(frozen=True)
class Posterior:
    """For each day, Z | ω ~ N(m, lam ω²) and ω⁻² ~ Γ(alpha, beta). Each field has shape (day,).

    These are the paper's m′, λ′, α′ and β′ with the observation, and m″, λ″, α″ and β″ without it.
    """

    m: Floats
    lam: Floats
    alpha: Floats
    beta: Floats

    @property
    def rows(self) -> Floats:
        """For the kernels."""
        return np.stack([self.m, self.lam, self.alpha, self.beta])


def posterior(p: Parameters, data: Summary) -> Posterior:
    """The latent variables given the members whose value is known."""
    return Posterior(*posterior_rows(p.theta, data.known))


@compiled
def posterior_rows(theta: Theta, known: Known) -> Floats:
    """The posterior of (Z, ω): the E-step of appendix A, and the formulas of proposition 1.

        1/λ′ = 1/λ + Σ_e K_e b_e² / c_e²
        m′   = λ′ Σ_e K_e b_e (x̄_e − a_e) / c_e²
        α′   = α + Σ_e K_e / 2
        β′   = β + ½ { Σ_e Σ_k (x_ek − a_e)² / c_e² − m′² / λ′ }

    K_e is the number of members that group e has on the day, which here may vary. K_0 is 1 in
    training and 0 in a forecast. Returns the rows m′, λ′, α′ and β′, of shape (4, day).
    """
    a, b, c, alpha, beta, lam = theta
    count, mean, squares = known
    days = count.shape[1]
    post = np.empty((4, days))
    m, variance, shape, rate = post[0], post[1], post[2], post[3]
    for day in range(days):
        m[day], variance[day], shape[day] = 0.0, 1 / lam, alpha
    for e in range(len(a)):
        offset, slope, gain = a[e], b[e], b[e] / c[e] ** 2
        for day in range(days):
            m[day] += count[e, day] * gain * (mean[e, day] - offset)
            variance[day] += count[e, day] * gain * slope
            shape[day] += count[e, day] / 2
    for day in range(days):  # so far these were the precision, and m times it
        variance[day] = 1 / variance[day]
        m[day] *= variance[day]
        rate[day] = beta + m[day] ** 2 * (0.5 / lam)
    # The paper's β', rearranged as a sum of squares so that rounding cannot make it negative.
    for e in range(len(a)):
        offset, slope, weight = a[e], b[e], 0.5 / c[e] ** 2
        for day in range(days):
            gap = mean[e, day] - offset - slope * m[day]
            rate[day] += weight * (squares[e, day] + count[e, day] * gap**2)
    return post


@compiled
def total_log_likelihood(theta: Theta, count: Floats, post: Floats) -> float:
    """The log density of the known values of all days, with Z and ω integrated out of equation 4.

        log p(x_t) = log(β^α Γ(α′) / (β′^α′ Γ(α))) + ½ log(λ′ / λ) − Σ_e K_e log(√(2π) c_e)

    `count` holds K_e as (group, day), and `post` comes from `posterior_rows`.
    """
    _, _, c, alpha, beta, lam = theta
    prior = alpha * math.log(beta) - math.lgamma(alpha) - math.log(lam) / 2
    total = sizes = 0.0
    for day in range(count.shape[1]):
        # λ' and α' change only with the member counts.
        if day == 0 or post[1, day] != post[1, day - 1] or post[2, day] != post[2, day - 1]:
            sizes = prior + math.log(post[1, day]) / 2 + math.lgamma(post[2, day])
            for e in range(len(c)):
                sizes -= count[e, day] * math.log(math.sqrt(2 * math.pi) * c[e])
        total += sizes - post[2, day] * math.log(post[3, day])
    return total


def log_likelihood(p: Parameters, data: Summary) -> float:
    return total_log_likelihood(p.theta, data.known[0], posterior_rows(p.theta, data.known))


def student(p: Parameters, data: Summary) -> tuple[Floats, Floats, Floats]:
    """Each day's forecast, a Student distribution (proposition 1). Each array has shape (day,).

    Returns the degrees of freedom 2α″, the location a_0 + m″ and the scale √((λ″ + 1) β″ / α″).
    """
    post = posterior(p, data)
    return 2 * post.alpha, p.a[0] + post.m, np.sqrt((post.lam + 1) * post.beta / post.alpha)


def quantiles(p: Parameters, data: Summary, levels: Floats) -> Floats:
    """Forecast quantiles, of shape (day, level)."""
    freedom, location, scale = student(p, data)
    distinct, which = np.unique(freedom, return_inverse=True)
    return location[:, None] + scale[:, None] * stdtrit(distinct[:, None], levels)[which]


def contributions(p: Parameters, sizes: Floats) -> Floats:
    """Each forecast group's share in the predictive mean, K_e contrib_e (below equation 5).

        K_e contrib_e = (K_e b_e / c_e²) / Σ_f (K_f b_f / c_f²)

    `sizes` holds K_e for the groups from e = 1 on.
    """
    weights = sizes * p.b[1:] / p.c[1:] ** 2
    return weights / weights.sum()
