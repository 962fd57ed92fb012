"""The Gibbs sampler that fills in dry members (the paper's algorithm 3)."""

import math

import numpy as np

from egn_core.model.arrays import Floats, compiled
from egn_core.model.gamma_normal import Parameters, Posterior, posterior
from egn_core.model.summary import Summary


@compiled
def normal_excess(rng: np.random.Generator, bound: float) -> float:
    """Draw X - bound, where X is a standard normal conditioned on X > bound.

    Rejection from an exponential is exact however far into the tail the bound lies.
    """
    if bound < 0.7:
        while True:
            x = rng.standard_normal()
            x = abs(x) if bound > 0 else x
            if x > bound:
                return x - bound
    if not bound < math.inf:
        return math.nan
    lead = 2 / (bound + math.hypot(bound, 2.0))  # the best rate is bound + lead
    while True:
        excess = rng.standard_exponential() / (bound + lead)
        if (excess - lead) ** 2 <= 2 * rng.standard_exponential():
            return excess


@compiled
def _draw_dry(rng: np.random.Generator, dry: Floats, bound: Floats) -> tuple[Floats, Floats]:
    """For each day and group, the sum and the sum of squares of `dry` excesses over `bound`."""
    sums, squares = np.zeros(dry.shape), np.zeros(dry.shape)
    for day in range(dry.shape[0]):
        for group in range(dry.shape[1]):
            total = square = 0.0
            for _ in range(int(dry[day, group])):
                excess = normal_excess(rng, bound[day, group])
                total += excess
                square += excess * excess
            sums[day, group], squares[day, group] = total, square
    return sums, squares


def draw_latent(post: Posterior, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw (Z, ω) for each day."""
    omega = np.sqrt(post.beta / np.maximum(rng.standard_gamma(post.alpha), 1e-100))
    return post.m + np.sqrt(post.lam) * omega * rng.standard_normal(len(omega)), omega


def prior(p: Parameters, days: int) -> Posterior:
    return Posterior(*(np.full(days, value) for value in (0.0, p.lam, p.alpha, p.beta)))


def complete(
    p: Parameters, data: Summary, nu: float, latent: tuple[Floats, Floats], rng: np.random.Generator
) -> Summary:
    """Draw the dry members under `nu` given (Z, ω), and summarise them with the wet ones."""
    z, omega = latent
    scale = p.c * omega[:, None]
    sums, squares = _draw_dry(rng, data.dry, (p.a + p.b * z[:, None] - nu) / scale)
    mean_excess = sums / np.maximum(data.dry, 1)
    count = data.count + data.dry
    share = data.dry / np.maximum(count, 1)
    gap = nu - scale * mean_excess - data.mean
    within = data.squares + scale**2 * np.maximum(squares - sums * mean_excess, 0)
    between = data.count * share * gap**2
    return Summary(count, data.mean + share * gap, within + between, np.zeros_like(count))


def sample_latent(
    p: Parameters, data: Summary, nu: float, rng: np.random.Generator, *, draws: int, burn_in: int
) -> tuple[Floats, Floats]:
    """Chains of Z and ω given the censored data, each of shape (day, draw).

    This is the paper's forecasting sampler. Published forecasts use `tobit.quantiles` instead.
    """
    latent = draw_latent(prior(p, len(data.count)), rng)
    chain = []
    for _ in range(burn_in + draws):
        latent = draw_latent(posterior(p, complete(p, data, nu, latent, rng)), rng)
        chain.append(latent)
    z, omega = np.moveaxis(np.array(chain[burn_in:]), 0, -1)
    return z, omega
