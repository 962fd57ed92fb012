import numpy as np
import pytest
from scipy import optimize, stats

from egn_core.methods import emos, losses
from egn_core.methods.adaptive import recent, regression
from egn_core.methods.adaptive.lasting_step import find_step
from egn_core.methods.adaptive.passage import passage_of
from egn_core.methods.adaptive.regression import Prior
from egn_core.methods.hyperparameters import DEFAULTS
from egn_core.methods.minimiser import Problem, minimise
from egn_core.verify.scores import crps
from tests.support.second_stage import LEVELS, stack


def test_emos_recovers_a_normal_model():
    rng = np.random.default_rng(0)
    members = rng.normal(rng.normal(0, 4, (9000, 1)), rng.uniform(0.3, 2, (9000, 1)), (9000, 10))
    y = rng.normal(1 + 0.8 * members.mean(axis=1), np.sqrt(0.5 + 1.5 * members.var(axis=1)))
    found = emos.fit_normal(y, [members], DEFAULTS.emos)
    assert [*found.location, *found.scale] == pytest.approx([1, 0.8, 0.5, 1.5], abs=0.1)


def test_emos_recovers_a_censored_logistic_model():
    rng = np.random.default_rng(0)
    roots = np.abs(
        rng.normal(rng.normal(0, 2, (9000, 1)), rng.uniform(0.1, 1, (9000, 1)), (9000, 9))
    )
    latent = rng.logistic(-0.7 + 1.1 * roots.mean(axis=1), np.exp(-0.4) * roots.std(axis=1) ** 0.5)
    found = emos.fit_logistic(np.maximum(latent, 0) ** 2, [roots**2], DEFAULTS.emos)
    assert [*found.location, *found.scale] == pytest.approx([-0.7, 1.1, -0.4, 0.5], abs=0.06)


@pytest.mark.parametrize("seed", range(20))
def test_emos_stays_finite_with_many_sources_and_few_wet_days(seed):
    rng = np.random.default_rng(seed)
    values = np.maximum(rng.normal(rng.normal(0.3, 1.5, 60), 0.7, (10, 60)), 0) ** 2
    sources = values[1:, :, None]
    found = emos.fit_logistic(values[0, :30], sources[:, :30], DEFAULTS.emos)
    assert found.converged
    assert emos.logistic_quantiles(found, sources[:, 30:], np.array([0.99])).max() < 500


def test_emos_with_many_sources_and_a_month_is_near_their_plain_mean():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(20):
        values = np.maximum(rng.normal(rng.normal(0.8, 1.5, 230), 0.7, (10, 230)), 0) ** 2
        y, apart, pooled = values[0], values[1:, :, None], values[1:].T[None]
        scores = [
            crps(
                y[30:],
                emos.logistic_quantiles(
                    emos.fit_logistic(y[:30], x[:, :30], DEFAULTS.emos), x[:, 30:], LEVELS
                ),
            )
            for x in (apart, pooled)
        ]
        ratios.append(scores[0].mean() / scores[1].mean())
    assert max(ratios) < 1.1


def test_a_formula_holds_predictors_to_their_range():
    x = np.linspace(-1, 3, 5)
    priors = {"intercept": Prior(1), "x": Prior(1), "free": Prior(1, reach=None)}
    training = stack(recent.SeriesCases(x, x, x, {"x": x, "free": x}))
    design = regression.design(training, training.predictors, priors)
    formula = design.formula(0, np.array([[3.0, -1, 2]]))
    new = {"x": np.array([1.5, 100, np.nan]), "free": np.array([1, 11.0, 1])}
    assert regression.evaluate(formula, new, 3).tolist() == [4, 3 + 4 - 10, 3]


def test_decayed_sums_by_hand():
    days, values = np.array([0, 2, 3, 4]), np.array([8.0, 4, np.nan, 100])
    total, weight = recent.decayed_sums(days, values, np.array([-1, 0, 3]), 1.0)
    assert total.tolist() == [0, 8, 8 / 8 + 4 / 2]
    assert weight.tolist() == [0, 1, 1 / 8 + 1 / 2]


def test_a_spike_is_cut_and_a_shift_passes():
    values = np.array([0, 9.0, 0, 0, 0, 0, 0, 0, 0, 9, 9, 9, 9, 9])
    assert recent.without_outliers(values, 2.0, 10.0).tolist() == [0, 2, *[0] * 7, 2, 2, 2, 9, 9]
    ignored = np.isnan(recent.without_outliers(values, 2.0, 5.0))
    assert np.flatnonzero(ignored).tolist() == [1, 9, 10, 11]


def test_passage_by_hand():
    passage = passage_of(np.array([-90.0, 10, 12, np.nan, 20, 90]), 0.5, trim=0.2, offset=1.0)
    assert (passage.range, passage.width) == ((10, 20), 5)
    shift = passage.shift(np.full(4, 15.0), np.array([12, 22.5, 0, np.nan]))
    assert shift.tolist() == [0, (23.5 - 15) / 4, 1 - 15, 0]


def crps_of(cdf, y):
    x = np.linspace(-100, 200, 300_001)
    return np.trapezoid((cdf(x) - (x >= y)) ** 2, x)


def test_losses_are_what_scipy_integrates():
    logistic = stats.logistic(1, np.exp(-0.5))
    assert losses.normal_crps(1.0, 4.0, 3.0)[0] == pytest.approx(
        crps_of(stats.norm(1, 2).cdf, 3), abs=1e-3
    )
    assert losses.logistic_crps(1.0, -0.5, 3.0)[0] == pytest.approx(
        crps_of(logistic.cdf, 3), abs=1e-3
    )
    found = [losses.censored_likelihood(1.0, -0.5, y, np.inf)[0] for y in (0.0, 3.0)]
    assert found == pytest.approx([-logistic.logcdf(0), -logistic.logpdf(3)])
    exact = crps_of(lambda x: (x > 0) * logistic.cdf(np.abs(x) ** losses.POWER), 3)
    assert losses.amount_crps(1.0, -0.5, 3**losses.POWER)[0] == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("y", [0.0, 2.0, 30.0])
@pytest.mark.parametrize("kind", range(4))
def test_losses_have_the_right_slopes(kind, y):
    theta = np.array([1.0, 0.4])
    slopes = optimize.approx_fprime(theta, lambda t: losses.day_loss(kind, *t, y, 4.0)[0], 1e-7)
    assert losses.day_loss(kind, *theta, y, 4.0)[1:3] == pytest.approx(slopes, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("kind", range(4))
def test_the_minimiser_ends_where_scipy_does(kind):
    rng = np.random.default_rng(kind)
    x, ones, weights = rng.uniform(0, 2, 80), np.ones(80), rng.uniform(0.5, 1, 80)
    y = np.maximum(rng.logistic(x, 0.3 + 0.3 * x), 0)
    prior, penalty = np.array([0, 1, 0.5, 0.5]), np.array([0, 3.0, 0, 2.0])

    def cost(theta):
        scale = (theta[2:] ** 2 if kind == losses.NORMAL_CRPS else theta[2:]) @ [ones, x]
        days = zip(theta[0] + theta[1] * x, scale, y, strict=True)
        loss = [losses.day_loss(kind, *day, np.inf)[0] for day in days]
        return weights @ loss + penalty @ (theta - prior) ** 2

    problem = Problem(kind, np.array([ones, x, ones, x]), 2, y, weights, prior, penalty)
    found = minimise(problem, prior, 1e-6)
    assert found.converged
    assert found.theta == pytest.approx(optimize.minimize(cost, prior).x, abs=2e-3)


def test_a_loss_that_is_not_a_number_does_not_count_as_converged():
    ones, y = np.ones(3), np.array([1, np.nan, 2])
    problem = Problem(losses.LOGISTIC_CRPS, ones[None], 0, y, ones, np.zeros(1), np.zeros(1))
    assert not minimise(problem, np.zeros(1), 1e-6).converged


@pytest.mark.parametrize("seed", range(10))
def test_a_step_is_told_from_a_season_and_a_spike(seed):
    days = np.arange(500)
    errors = np.random.default_rng(seed).normal(3 * np.cos(days / 58.13), 1.2)
    errors[[100, 200]] = np.nan, 60
    assert find_step(days, errors) is None
    step = find_step(days, errors - 3 * (days >= 400))
    assert step.day == pytest.approx(400, abs=5)
    assert step.size == pytest.approx(-3, abs=0.5)


def test_the_quick_power_is_the_plain_one():
    amounts = [0.0, *np.random.default_rng(0).gamma(0.3, 20, 200)]
    assert [losses.powered(a) for a in amounts] == pytest.approx(np.power(amounts, losses.POWER))
