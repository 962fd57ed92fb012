import numpy as np
import pytest
from scipy import optimize, stats

from egn_core.data.quantiles import quantile_levels
from egn_core.methods import emos
from egn_core.methods.hyperparameters import DEFAULTS
from egn_core.verify.scores import crps

LEVELS = quantile_levels(100)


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


def test_the_losses_are_what_scipy_gives():
    x, logistic = np.linspace(-30, 30, 60_001), stats.logistic(1, np.exp(-0.5))
    integral = np.trapezoid((stats.norm(1, 2).cdf(x) - (x >= 3)) ** 2, x)
    assert emos.normal_crps(3.0, 1.0, 4.0)[0] == pytest.approx(integral, abs=1e-3)
    found = emos.censored_logistic_loss(np.array([0.0, 3.0]), 1.0, -0.5)[0]
    assert found == pytest.approx([-logistic.logcdf(0), -logistic.logpdf(3)])


@pytest.mark.parametrize("y", [0.0, 2.0, 30.0])
@pytest.mark.parametrize("loss", [emos.normal_crps, emos.censored_logistic_loss])
def test_the_losses_have_the_right_gradients(loss, y):
    numerical = optimize.approx_fprime([1.0, 0.4], lambda theta: loss(y, *theta)[0], 1e-7)
    assert loss(y, 1.0, 0.4)[1:] == pytest.approx(numerical, rel=1e-4, abs=1e-5)


def test_a_scale_that_falls_with_the_spread_is_fitted_as_constant():
    rng = np.random.default_rng(0)
    roots = np.abs(rng.normal(2, rng.uniform(0.1, 1, (500, 1)), (500, 9)))
    observed = np.maximum(rng.logistic(2, 0.1 / roots.std(axis=1)), 0) ** 2
    assert emos.fit_logistic(observed, [roots**2], DEFAULTS.emos).scale[1] == 0
