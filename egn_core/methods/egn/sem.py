"""Stochastic EM for the Tobit model (section 4.2, algorithm 2).

Each step draws the dry members by Gibbs sampling (the S-step), and then takes the E-step and the
M-step of the Gamma-Normal model on the completed data.
"""

from dataclasses import dataclass

import numpy as np

from egn_core.data.arrays import Floats, Ints, plain
from egn_core.data.kernels import compiled
from egn_core.methods.egn import em
from egn_core.methods.egn.em import m_step
from egn_core.methods.egn.gamma_normal import Parameters, Theta, as_vector, posterior_rows
from egn_core.methods.egn.gibbs import (
    Censored,
    draw_dry_members,
    draw_latent,
    metropolis_step,
    prior_rows,
)
from egn_core.methods.egn.summary import Known, Summary

# Judgement: the largest `_drift`, a ratio, at which the chain counts as stationary.
DRIFT_LIMIT = 0.15
# Judgement: from this many days on, the iterates are steady enough for half the steps to do.
LONG_HISTORY = 500


@dataclass(frozen=True)
class Schedule:
    """`steps` of `sweeps` Gibbs sweeps each, doubled up to `doublings` times while drifting.

    `exact` keeps to the paper's Gibbs sampler and to `steps`. Otherwise a group's dry members are
    drawn together, all-dry days get a Metropolis step, and a long history takes half the steps.
    """

    steps: int
    sweeps: int
    restart: bool
    expand: bool
    doublings: int
    exact: bool = False


SCHEDULES = {
    "fast": Schedule(steps=200, sweeps=1, restart=False, expand=True, doublings=3),
    "paper": Schedule(steps=1000, sweeps=4, restart=True, expand=False, doublings=0, exact=True),
}


def fit(data: Summary, nu: float, rng: np.random.Generator, schedule: Schedule) -> em.Estimate:
    """Estimate the parameters from values censored at `nu`.

    SEM never stands still, so the paper's stopping rule cannot fire. The first half of the steps
    is a burn-in, and the estimate is the mean of the second half.
    """
    if not data.dry.any():
        return em.fit(data)
    imputed, censored = _impute_dry(data, nu), (data.known, plain(data.dry.T), float(nu))
    theta, filled = em.moment_start(imputed).theta, imputed.known
    all_dry_days = np.flatnonzero(~data.count.any(axis=1) & (not schedule.exact))
    options = schedule.sweeps, schedule.restart, schedule.expand, schedule.exact
    path = np.empty((0, 3 * data.count.shape[1] + 3))
    halved = len(data.count) >= LONG_HISTORY and not schedule.exact
    steps = schedule.steps // 2 if halved else schedule.steps
    for doubling in range(schedule.doublings + 1):
        more = np.empty((steps * 2**doubling - len(path), path.shape[1]))
        theta = _advance(rng, theta, censored, all_dry_days, filled, options, more)
        path = np.vstack([path, more])
        kept = path[len(path) // 2 :]
        drift = _drift(kept)
        if not drift > DRIFT_LIMIT:
            break
    estimate = Parameters.from_vector(kept.mean(axis=0))
    return em.Estimate(estimate, len(path), drift, converged=drift <= DRIFT_LIMIT)


@compiled
def _advance(
    rng: np.random.Generator,
    theta: Theta,
    censored: Censored,
    all_dry_days: Ints,
    filled: Known,
    options: tuple[int, bool, bool, bool],
    path: Floats,
) -> Theta:
    """Write the next iterates to `path` (step, parameter), and the chain's state to `filled`.

    `all_dry_days` lists the days that get a Metropolis step.
    """
    sweeps, restart, expand, exact = options
    for step in range(len(path)):
        post = prior_rows(theta, filled[0].shape[1]) if restart else posterior_rows(theta, filled)
        for _ in range(sweeps):
            latent = draw_latent(rng, post)
            metropolis_step(rng, theta, censored, all_dry_days, latent)
            draw_dry_members(rng, theta, latent, censored, filled, exact)
            post = posterior_rows(theta, filled)
        theta = m_step(filled, post, expand)
        vector = as_vector(theta)
        for i in range(len(vector)):
            path[step, i] = vector[i]
    return theta


def _impute_dry(data: Summary, nu: float) -> Summary:
    """Put dry members a typical member spread under `nu`, so that moments can be taken."""
    freedom = np.maximum(data.count - 1, 0).sum()
    if freedom and data.squares.any():
        depth = np.sqrt(data.squares.sum() / freedom)
    else:
        depth = data.mean[data.count > 0].std() / 2
    count = data.count + data.dry
    share = data.dry / np.maximum(count, 1)
    gap = nu - depth * (1 + share) - data.mean
    squares = (
        data.squares + np.maximum(data.dry - 1, 0) * depth**2 / 2 + data.count * share * gap**2
    )
    return Summary(count, data.mean + share * gap, squares, np.zeros_like(count))


def _drift(path: Floats) -> float:
    """The largest gap between the two halves of a path, among what the forecast depends on.

    Intercepts count in units of the observation's climatological scale, and the rest as ratios.
    Each c_e enters as sqrt(c_e² + λ b_e² / 100): a c that is negligible beside its group's signal
    wanders on the log scale without touching the forecast.
    """
    first, second = (Parameters.from_vector(half.mean(axis=0)) for half in np.array_split(path, 2))
    unit = np.sqrt(second.beta / second.alpha * (second.lam * second.b**2 + second.c**2))

    def summaries(p: Parameters) -> Floats:
        scale = np.sqrt(p.beta / p.alpha)
        signal = scale * np.sqrt(p.lam) * p.b
        noise = np.hypot(scale * p.c, signal / 10)
        return np.concatenate([p.a / unit, signal / unit, np.log(noise), [np.log1p(1 / p.alpha)]])

    return float(np.abs(summaries(first) - summaries(second)).max())
