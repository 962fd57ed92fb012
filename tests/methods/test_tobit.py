import numpy as np
import pytest
from scipy import optimize, special, stats

from egn_core.methods.egn import gamma_normal, gibbs, mixture, sem, tobit, truncated
from egn_core.methods.egn.gamma_normal import Parameters
from egn_core.methods.egn.power import Power, fit_power
from egn_core.methods.egn.summary import summarise
from tests.benchmarks import simulation
from tests.support import simulated
from tests.support.gibbs_forecast import sample_latent
from tests.support.simulated import PAPER, PAPER_SIZES, censor, draw

HEAVY = Parameters(PAPER.a, PAPER.b, PAPER.c, alpha=0.46, beta=0.1, lam=9.0)


def on_a_grid(p, groups):
    """Z, ω and their joint mass with one day's values, straight from the model's definition."""
    u, t = np.meshgrid(np.linspace(-8, 8, 801), np.linspace(-7, 7, 281))
    omega = np.exp(t)
    z = np.sqrt(p.lam) * omega * u
    log = stats.norm.logpdf(u) + stats.gamma.logpdf(omega**-2, p.alpha, scale=1 / p.beta)
    log += np.log(2 * omega**-2 * 0.02 * 0.05)
    for e, values in groups.items():
        mean, sd = p.a[e] + p.b[e] * z, p.c[e] * omega
        log += np.isneginf(values).sum() * special.log_ndtr(-mean / sd)
        for value in values[np.isfinite(values)]:
            log -= ((value - mean) / sd) ** 2 / 2 + np.log(sd * np.sqrt(2 * np.pi))
    return z, omega, np.exp(log)


def day(kind):
    if kind == "all dry":
        return [np.full((1, size), -np.inf) for size in PAPER_SIZES[1:]]
    rng = np.random.default_rng(3)
    shift = {"mostly dry": -1.2, "mostly wet": 1.0}[kind]
    return [censor(shift + rng.standard_normal((1, size))) for size in PAPER_SIZES[1:]]


@pytest.mark.parametrize("p", [PAPER, HEAVY], ids=["paper", "alpha under 1"])
@pytest.mark.parametrize("kind", ["all dry", "mostly dry", "mostly wet"])
def test_forecast_and_likelihood_agree_with_brute_force(p, kind):
    groups = day(kind)
    z, omega, mass = on_a_grid(p, dict(enumerate(groups, start=1)))
    data, levels = summarise(None, groups), np.array([0.05, 0.5, 0.9, 0.99, 0.999])
    assert tobit.log_likelihood(p, data, 0.0) == pytest.approx(np.log(mass.sum()), abs=5e-3)
    for level, y in zip(levels, tobit.quantiles(p, data, 0.0, levels)[0], strict=True):
        cdf = np.average(special.ndtr((max(y, 0) - p.a[0] - z) / omega), weights=mass)
        assert cdf >= level - 1e-4 if np.isneginf(y) else cdf == pytest.approx(level, abs=1e-4)


def test_gibbs_sampler_agrees_with_brute_force():
    groups = day("mostly dry")
    z, omega, mass = on_a_grid(PAPER, dict(enumerate(groups, start=1)))
    data = summarise(None, [np.repeat(g, 300, axis=0) for g in groups])
    chains = sample_latent(PAPER, data, 0.0, np.random.default_rng(0), draws=300, burn_in=300)
    for chain, exact in zip(chains, (z, omega), strict=True):
        assert chain.mean() == pytest.approx(np.average(exact, weights=mass), abs=0.03)


@pytest.mark.parametrize("bound", [-3.0, 0.0, 0.5, 2.0, 40.0])
def test_truncated_normal_holds_far_into_the_tail(bound):
    rng = np.random.default_rng(1)
    draws = bound + truncated.draw_excesses(rng, np.ones(3000), np.full(3000, bound), True)[0]
    assert stats.kstest(draws, stats.truncnorm(bound, np.inf).cdf).pvalue > 0.001


@pytest.mark.parametrize("count", [6, 50])
@pytest.mark.parametrize("bound", [-8.0, -1.0, 0.5, 3.0])
def test_members_drawn_together_have_the_moments_of_those_drawn_singly(bound, count):
    rng, counts, bounds = (
        np.random.default_rng(0),
        np.full(40_000, 1.0 * count),
        np.full(40_000, bound),
    )
    singly, together = (truncated.draw_excesses(rng, counts, bounds, e) for e in (True, False))
    mean, variance = stats.truncnorm(bound, np.inf).stats()
    assert together.mean(axis=1) == pytest.approx([mean - bound, (count - 1) * variance], rel=0.02)
    assert together.std(axis=1) == pytest.approx(singly.std(axis=1), rel=0.04)
    assert np.corrcoef(together)[0, 1] == pytest.approx(np.corrcoef(singly)[0, 1], abs=0.03)


def test_the_metropolis_step_agrees_with_brute_force():
    groups, rng = day("all dry"), np.random.default_rng(0)
    z, omega, mass = on_a_grid(PAPER, dict(enumerate(groups, start=1)))
    data = summarise(None, [np.repeat(g, 4000, axis=0) for g in groups])
    censored, latent = (data.known, data.dry.T, 0.0), np.array([[-3.0], [1.0]]).repeat(4000, axis=1)
    for _ in range(1500):
        gibbs.metropolis_step(rng, PAPER.theta, censored, np.arange(4000), latent)
    exact = [np.average(x, weights=mass) for x in (z, omega)]
    assert latent.mean(axis=1) == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("seed", range(10))
def test_quantiles_of_a_heavy_tailed_mixture(seed):
    rng = np.random.default_rng(seed)
    s, v, weight = np.exp(rng.normal(0, seed / 3, 30)), rng.normal(seed, 1, 30), np.full(30, 1 / 30)
    levels = (np.arange(1000) + 0.5) / 1000
    found = mixture.invert(np.column_stack([s, v, weight]), -1.0, levels)
    cdf, wet = special.ndtr(np.maximum(found, -1)[:, None] * s - v) @ weight, found > -1
    assert cdf[wet] == pytest.approx(levels[wet], abs=1e-4)
    assert (cdf[~wet] >= levels[~wet] - 1e-6).all()
    assert (np.diff(found[wet]) > 0).all()


@pytest.mark.parametrize("seed", range(3))
def test_sem_ends_at_the_maximum_that_quadrature_finds(seed):
    p = Parameters(np.array([0, -0.3]), np.array([1, 1.2]), np.array([1, 0.7]), 2.5, 3.0, 4.0)
    y, groups, *_ = draw(p, (1, 6), 80, np.random.default_rng(0))
    data = summarise(censor(y), [censor(g) for g in groups])
    assert (data.count.sum(axis=1) == 0).sum() > 10  # all-dry days
    found = sem.fit(data, 0.0, np.random.default_rng(seed), sem.SCHEDULES["fast"]).parameters

    def cost(vector):
        return -tobit.log_likelihood(Parameters.from_vector(vector), data, 0.0)

    best = optimize.minimize(cost, found.to_vector(), method="L-BFGS-B", options={"maxiter": 12})
    assert cost(found.to_vector()) - best.fun < 0.3


@pytest.mark.parametrize("schedule", sem.SCHEDULES)
def test_sem_recovers_known_parameters(schedule):
    y, groups, *_ = draw(PAPER, PAPER_SIZES, 1500, np.random.default_rng(0))
    data = summarise(censor(y), [censor(g) for g in groups])
    found = sem.fit(data, 0.0, np.random.default_rng(0), sem.SCHEDULES[schedule])
    assert found.converged
    assert found.parameters.to_vector() == pytest.approx(PAPER.to_vector(), abs=0.25)


@pytest.mark.parametrize("gamma", [0.35, 0.6])
def test_gamma_is_recovered(gamma):
    latent = 0.3 + 1.5 * np.random.default_rng(0).standard_normal(200_000)
    assert fit_power(np.maximum(latent, 0) ** (1 / gamma), 0.1).gamma == pytest.approx(
        gamma, abs=0.02
    )


@pytest.mark.parametrize(("shift", "threshold"), [(0.3, 0.1), (-1.5, 0.0), (6.0, 0.1)])
def test_gamma_is_what_scipy_finds(shift, threshold):
    amounts = np.maximum(np.random.default_rng(0).normal(shift, 1.5, 400), 0).round(1) ** 2
    wet = amounts[(amounts > 0) & (amounts >= threshold)]

    def cost(theta):
        gamma, latent = theta[0], stats.norm(theta[1], np.exp(theta[2]))
        density = latent.logpdf(wet**gamma) + np.log(gamma * wet ** (gamma - 1))
        return -density.sum() - (400 - len(wet)) * latent.logcdf(threshold**gamma)

    best = optimize.minimize(cost, [0.5, shift, 0.4]).x[0]
    assert fit_power(amounts, threshold).gamma == pytest.approx(best, abs=1e-3)


def test_one_wild_amount_counts_as_twice_the_next():
    amounts = np.maximum(np.random.default_rng(0).normal(0.5, 2, 60), 0) ** 2
    large = (2 * amounts.max(), 250, 432)
    credible, wild, wilder = (fit_power(np.append(amounts, x), 0.1).gamma for x in large)
    assert wild == wilder == credible


def test_power_by_hand():
    power = Power(0.5, 0.1)
    assert power.forward(np.array([0, 0.09, 4.0])).tolist() == [-np.inf, -np.inf, 2.0]
    assert power.inverse(np.array([-np.inf, 0.3, 3.0])).tolist() == [0, 0, 9]


def test_small_simulation_study():
    found = simulation.study(sets=8)
    assert np.abs(found["estimates"].mean(axis=0) / found["spread"]).max() < 1.5
    assert found["crps"]["fitted"] < found["crps"]["raw, pooled"]
    assert found["crps"]["fitted"] < 1.05 * found["crps"]["true parameters"]
    assert found["coverage"]["Z, true parameters"] == pytest.approx(0.88, abs=0.05)
    assert found["coverage"]["ω², true parameters"] == pytest.approx(0.88, abs=0.05)


def test_location_and_scale_describe_the_forecast_before_censoring():
    _, groups, *_ = simulated.draw(PAPER, PAPER_SIZES, 200, np.random.default_rng(0))
    data = summarise(None, [*map(simulated.censor, groups)])
    location, scale = tobit.location_and_scale(PAPER, data, 0.0)
    wet, student = ~data.dry.any(axis=1), gamma_normal.student(PAPER, data)
    assert 10 < wet.sum() < 190
    assert location[wet] == pytest.approx(student[1][wet])
    assert scale[wet] == pytest.approx(student[2][wet], rel=0.005)
    # With fewer wet members, the mode of the posterior is a rough guide only.
    (upper,), mixed = (
        tobit.quantiles(PAPER, data, 0.0, np.array([0.84])).T,
        data.count.sum(axis=1) > 5,
    )
    assert (location + scale)[mixed & (upper > 0)] == pytest.approx(
        upper[mixed & (upper > 0)], abs=0.1
    )
