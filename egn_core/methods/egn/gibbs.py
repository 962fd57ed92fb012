"""The Gibbs sampler that fills in dry members (section 4.2, algorithm 3).

One sweep draws (Z, ω) given all members with `draw_latent`, and then the dry members given (Z, ω)
with `draw_dry_members`.
"""

import math

import numpy as np

from egn_core.data.arrays import Floats, Ints
from egn_core.data.kernels import compiled
from egn_core.methods.egn.gamma_normal import Theta
from egn_core.methods.egn.special import log_phi
from egn_core.methods.egn.summary import Known
from egn_core.methods.egn.truncated import draw_excesses

# The wet members, the count of dry ones (group, day), and the censoring point ν.
Censored = tuple[Known, Floats, float]


@compiled
def prior_rows(theta: Theta, days: int) -> Floats:
    """The prior of (Z, ω), in the form of a posterior."""
    post = np.empty((4, days))
    for day in range(days):
        post[0, day], post[1, day], post[2, day], post[3, day] = 0.0, theta[5], theta[3], theta[4]
    return post


@compiled
def draw_latent(rng: np.random.Generator, post: Floats) -> Floats:
    """Draw ω⁻² ~ Γ(α′, β′) and Z ~ N(m′, λ′ ω²) for each day. Returns the rows Z and ω."""
    latent = np.empty((2, post.shape[1]))
    for day in range(post.shape[1]):
        omega = math.sqrt(post[3, day] / max(rng.standard_gamma(post[2, day]), 1e-100))
        latent[0, day] = post[0, day] + math.sqrt(post[1, day]) * omega * rng.standard_normal()
        latent[1, day] = omega
    return latent


@compiled
def metropolis_step(
    rng: np.random.Generator, theta: Theta, censored: Censored, days: Ints, latent: Floats
) -> None:
    """Propose a (Z, ω) from the prior for each of `days`, on which all is dry. Not in the paper.

    There the filled-in members and Z hold each other in place, and Gibbs sweeps alone take
    thousands of steps to cross the posterior. This step has the dry members integrated out: the
    acceptance ratio is that of Π_e Φ((ν − a_e − b_e Z) / (c_e ω))^K_e. It updates `latent` in
    place.
    """
    a, b, c = theta[:3]
    _, dry, nu = censored
    proposals = draw_latent(rng, prior_rows(theta, len(days)))
    for i in range(len(days)):
        day, log_ratio = days[i], rng.standard_exponential()
        for e in range(len(a)):
            proposed = log_phi((nu - a[e] - b[e] * proposals[0, i]) / (c[e] * proposals[1, i]))[0]
            current = log_phi((nu - a[e] - b[e] * latent[0, day]) / (c[e] * latent[1, day]))[0]
            log_ratio += dry[e, day] * (proposed - current)
        if log_ratio > 0:
            latent[0, day], latent[1, day] = proposals[0, i], proposals[1, i]


@compiled
def draw_dry_members(
    rng: np.random.Generator,
    theta: Theta,
    latent: Floats,
    censored: Censored,
    filled: Known,
    exact: bool,
) -> None:
    """Draw each dry member from N(a_e + b_e Z, c_e² ω²), truncated above at ν (equation 7).

    `filled` summarises the wet and the dry members together, and gets the new mean and squares.
    """
    a, b, c = theta[:3]
    (count, mean, squares), dry, nu = censored
    groups, days = dry.shape
    z, omega, bounds = latent[0], latent[1], np.empty(days)
    for e in range(groups):
        offset, slope, width = a[e] - nu, b[e], c[e]
        for day in range(days):
            bounds[day] = (offset + slope * z[day]) / (width * omega[day])
        drawn = draw_excesses(rng, dry[e], bounds, exact)
        new_mean, new_squares = filled[1][e], filled[2][e]
        for day in range(days):
            scale, share = width * omega[day], dry[e, day] / max(count[e, day] + dry[e, day], 1.0)
            gap = nu - scale * drawn[0, day] - mean[e, day]
            between = count[e, day] * share * gap**2
            new_mean[day] = mean[e, day] + share * gap
            new_squares[day] = squares[e, day] + scale**2 * drawn[1, day] + between
