"""Fitting and forecasting."""

import sys
import time
from datetime import date

import numpy as np

from egn_core.config.settings import Settings
from egn_core.data.archive import Key, blocks_from_table
from egn_core.demo import weather
from egn_core.methods.egn import em, gamma_normal, sem, tobit
from egn_core.methods.egn.power import fit_power
from egn_core.methods.egn.summary import summarise
from egn_core.pipeline.replay import ReplayInputs, issue_all
from tests.benchmarks.measuring import fastest, measured, places
from tests.support import simulated
from tests.support.environment import REAL_DATA, ROOT
from tests.support.real_tables import real_archive


def _series(table, key, rows):
    series = real_archive(REAL_DATA, table).series[key]
    series = series.take(
        series.sources[next(iter(series.sources))].present & ~np.isnan(series.observed)
    ).take(rows)
    return series.observed, [members.values for members in series.sources.values()]


def _plain_em(data):
    """The paper's EM, until no parameter moves by 1e-6."""
    p, before = em.moment_start(data), np.inf
    while np.abs(p.to_vector() - before).max() >= 1e-6:
        before, posterior = p.to_vector(), gamma_normal.posterior(p, data)
        p = gamma_normal.Parameters(*em.m_step(data.known, posterior.rows, False))
    return p


def gaussian():
    data = summarise(*_series("toulouse_tigge_t2m", Key("toulouse", "t2m", 2), slice(363)))
    (ours, p), (plain, q) = (
        fastest(lambda: em.fit(data).parameters),
        fastest(lambda: _plain_em(data), 1),
    )
    likelihoods = " and ".join(f"{gamma_normal.log_likelihood(x, data):.3f}" for x in (p, q))
    yield (
        f"{1000 * ours:.1f} ms against {plain:.1f} s: {plain / ours:.0f} times as fast; "
        f"log-likelihoods {likelihoods}"
    )


def censored():
    for lead in (1, 3, 5):
        observed, groups = _series("frankfurt_precip", Key("frankfurt", "precip", lead), slice(365))
        power = fit_power(observed, 0.1)
        data = summarise(power.forward(observed), [*map(power.forward, groups)])

        def fit(schedule, data=data, nu=power.nu):
            return sem.fit(data, nu, np.random.default_rng(0), schedule).parameters

        (ours, p), (paper, q) = (
            fastest(lambda s=s: fit(sem.SCHEDULES[s])) for s in ("fast", "paper")
        )
        long = fit(sem.Schedule(steps=10_000, sweeps=2, restart=False, expand=True, doublings=0))
        found = np.array([tobit.log_likelihood(x, data, power.nu) for x in (p, q, long)])
        yield (
            f"lead {lead}: {ours:.3f} s against {paper:.2f} s: {paper / ours:.0f} times as fast; "
            f"{found.max() - found[0]:.2f} under the highest log-likelihood (the "
            f"paper's: {found.max() - found[1]:.1f})"
        )


def one_refit(basins, runs):
    """Seconds to screen, fit and forecast by the default methods, from history in memory."""
    world, where, settings = weather.simulate(date(2026, 7, 2), runs), places(basins), Settings()
    blocks = [
        block
        for site, place in where.items()
        for block in blocks_from_table(weather.forecasts_table(world, {site: place}, slice(None)))
    ]

    def issue(blocks, observations):
        last = blocks[0].runs[-1:]
        inputs = ReplayInputs.of(blocks, observations, last, settings)
        issue_all(inputs, settings.methods, settings, fitted_once=last[0])

    forecasts, observations = simulated.tables(60, variables=("tmax", "tmin", "precip"))
    issue([*blocks_from_table(forecasts)], observations)  # loads the compiled kernels
    observations, start = weather.observations_table(world, where), time.perf_counter()
    issue(blocks, observations)
    return time.perf_counter() - start


def _alone(basins, runs):
    code = (
        f"from tests.benchmarks.speed_fitting import one_refit; print(one_refit({basins}, {runs}))"
    )
    usage = measured(sys.executable, "-c", code, cwd=ROOT)
    return np.array([float(usage.output), usage.megabytes])


def refit():
    yield "5 basins, two years: {:.1f} s, {:.0f} MB".format(*_alone(5, 730))


def scaling():
    base = _alone(5, 365)
    yield "5 basins, one year: {:.1f} s, {:.0f} MB".format(*base)
    for name, size in (("basins", (50, 365)), ("history", (5, 3650))):
        yield "ten times the {}: {:.1f} times the time, {:.1f} times the memory".format(
            name, *_alone(*size) / base
        )


PARTS = (gaussian, censored, refit, scaling)
