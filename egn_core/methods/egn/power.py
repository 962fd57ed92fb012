"""The power transform that makes precipitation a censored Gaussian (the paper's section 4.2)."""

import math
from dataclasses import dataclass

import numpy as np

from egn_core.data.arrays import Bools, Floats, plain
from egn_core.data.kernels import compiled, subroutine
from egn_core.methods.egn.special import log_phi

# Judgement: the range searched.
GAMMA_RANGE = (0.15, 1.5)
# Judgement: in estimating gamma, the largest amount counts as at most this many times the next.
LARGEST_RATIO = 2.0
# Makes a reading of exactly the threshold wet in single precision too.
_MARGIN = 1 - 1e-6


def is_wet(millimetres: Floats, threshold: float) -> Bools:
    return (millimetres > 0) & (millimetres >= threshold * _MARGIN)


@dataclass(frozen=True)
class Power:
    """x ↦ x^gamma, with amounts under `threshold` mm taken as dry."""

    gamma: float
    threshold: float

    @property
    def nu(self) -> float:
        """The censoring point on the transformed scale."""
        return float(self.threshold**self.gamma)

    def forward(self, millimetres: Floats) -> Floats:
        """Dry values become -inf, and NaN stays NaN."""
        amounts = plain(millimetres).ravel()
        powers = _forward(amounts, float(self.gamma), self.threshold * _MARGIN)
        return powers.reshape(np.shape(millimetres))

    def inverse(self, latent: Floats) -> Floats:
        return np.where(latent <= self.nu, 0.0, np.maximum(latent, 0.0) ** (1 / self.gamma))


@compiled
def _forward(amounts: Floats, gamma: float, least: float) -> Floats:
    result = np.empty(len(amounts))
    for i in range(len(amounts)):
        dry = amounts[i] <= 0 or amounts[i] < least
        result[i] = -math.inf if dry else amounts[i] ** gamma
    return result


def fit_power(observed: Floats, threshold: float) -> Power:
    """Estimate γ by maximum likelihood from `observed` (day,) in mm, of which some must be wet.

    y^γ is N(μ, σ²), censored at ν = threshold^γ. A wet day adds log(φ((y^γ − μ)/σ) γ y^(γ−1) / σ)
    to the log-likelihood, and a dry one log Φ((ν − μ)/σ). The paper has ν = 0 and searches γ, μ and
    σ by Nelder-Mead. Here μ and σ are profiled out, and γ is found by golden-section search.
    """
    wet = np.sort(plain(observed[is_wet(observed, threshold)]))
    wet[-1:] = np.minimum(wet[-1:], LARGEST_RATIO * wet[-2:].min())
    amounts, counts = np.unique(wet, return_counts=True)
    sample = np.log(amounts), plain(counts), float(len(observed) - len(wet)), float(threshold)
    return Power(_best_gamma(sample), threshold)


# The logarithms of the distinct wet amounts, their counts, the dry days and the threshold.
Sample = tuple[Floats, Floats, float, float]


@subroutine
def _profile_likelihood(gamma: float, sample: Sample) -> float:
    """The highest log-likelihood at this gamma, up to a constant.

    With the wet values standardised, it is concave in h = 1/σ and d = μ/σ, and Newton's method
    finds its top.
    """
    logs, counts, dry, threshold = sample
    wet = total = square = log_total = 0.0
    for i in range(len(logs)):
        value = math.exp(gamma * logs[i])
        wet, log_total = wet + counts[i], log_total + counts[i] * logs[i]
        total, square = total + counts[i] * value, square + counts[i] * value**2
    spread = math.sqrt(max(square / wet - (total / wet) ** 2, 1e-9))
    nu = (threshold**gamma - total / wet) / spread
    h, d = 1 / math.sqrt(1 + nu**2 * dry / (dry + wet)), 0.0
    for _ in range(100):
        _, slope, curvature = log_phi(h * nu - d)
        by_h, by_d = wet * (1 / h - h) + dry * slope * nu, -wet * d - dry * slope
        hh, hd, dd = (
            wet * (1 / h**2 + 1) + dry * curvature * nu**2,
            -dry * curvature * nu,
            wet + dry * curvature,
        )
        step_h = (dd * by_h - hd * by_d) / (hh * dd - hd**2)
        step_d = (by_d - hd * step_h) / dd
        h, d = max(h + step_h, h / 2), d + step_d
        if step_h * by_h + step_d * by_d < 1e-8 * (wet + dry):
            break
    density = math.log(h * gamma / spread) - (h**2 + d**2) / 2
    return wet * density + gamma * log_total + dry * log_phi(h * nu - d)[0]


@compiled
def _best_gamma(sample: Sample) -> float:
    """By golden section."""
    share = (3 - math.sqrt(5.0)) / 2
    near, far = GAMMA_RANGE
    best = near + share * (far - near)
    log_likelihood = _profile_likelihood(best, sample)
    while abs(far - near) > 1e-5:
        trial = best + share * (far - best)
        reached = _profile_likelihood(trial, sample)
        if reached > log_likelihood:
            near, best, log_likelihood = best, trial, reached
        else:
            near, far = trial, near
    return best
