"""The parts of the adaptive regression, against SciPy, hand arithmetic and known parameters."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from egn_core.methods.adaptive import climate, likelihood, pooling
from egn_core.methods.adaptive.bias_filter import Errors, exponential_mean, filter_predictors
from egn_core.methods.adaptive.built_in_prior import Prior
from egn_core.methods.adaptive.regression import Design, Formula, Regression, Term
from egn_core.methods.adaptive.sources import relative_biases, source_weights
from egn_core.methods.hyperparameters import DEFAULTS

LOGISTIC = stats.logistic(1, np.exp(-0.5))
WIDE = [Prior("intercept", 10.0), Prior("mean", 10.0, centre=None)]


def loss(y, theta, outlier_density):
    return likelihood.negative_log_likelihood(y, np.equal(y, 0), *theta, outlier_density)


def test_the_likelihood_and_the_quantiles_are_of_one_logistic():
    found = loss(np.array([0.0, 3.0]), (1.0, -0.5), 0.01).loss
    assert np.exp(-found) == pytest.approx([LOGISTIC.cdf(0) + 0.01, LOGISTIC.pdf(3) + 0.01])
    levels = np.array([0.01, 0.5, 0.9])
    (quantiles,) = likelihood.quantiles(np.ones(1), np.exp([-0.5]), levels)
    assert quantiles == pytest.approx(LOGISTIC.ppf(levels))


@pytest.mark.parametrize("y", [0.0, 2.0, 9.0, 60.0])
def test_the_gradient_is_that_of_the_loss(y):
    numerical = optimize.approx_fprime([1.0, 0.4], lambda theta: loss(y, theta, 1e-3).loss, 1e-7)
    assert loss(y, (1.0, 0.4), 1e-3).gradient == pytest.approx(numerical, rel=1e-4, abs=1e-5)


def test_the_normal_scores_of_a_right_forecast_have_mean_zero():
    y = np.maximum(LOGISTIC.rvs(20_000, random_state=0), 0)
    scores = likelihood.normal_scores(y, y == 0, 1.0, np.exp(-0.5))
    assert scores.mean() == pytest.approx(0, abs=0.02)


def test_a_formula_by_hand():
    terms = {
        "mean": Term(weight=2, centre=1),
        "x": Term(weight=-1, centre=0),
        "absent": Term(weight=9, centre=9),
    }
    predictors = {"mean": np.array([1.0, 11, 1]), "x": np.array([0.5, 4, np.nan])}
    assert Formula(intercept=3, terms=terms)(predictors).tolist() == [2.5, 3 + 20 - 4, 3]


def regression(observed, mean, location=WIDE, scale=WIDE[:1], censored=False):
    trains = ~np.isnan(observed)
    designs = (
        Design.of({"mean": mean}, own, np.ones(mean.shape, bool)) for own in (location, scale)
    )
    leads, y = np.arange(1, len(mean) + 1), np.nan_to_num(observed)
    return Regression(leads, *designs, mean, y, censored & (y == 0), 1.0 * trains, 1e-12)


def fitted(problem, region=None):
    mean = pooling.prior_mean(problem.priors, problem.leads, region or {})
    found = pooling.posterior(problem, mean, mean)
    assert found.converged
    return found


@pytest.mark.parametrize("censored", [False, True])
def test_known_coefficients_are_recovered(censored):
    rng = np.random.default_rng(0)
    mean = rng.uniform(0, 3, (1, 20_000))
    latent = rng.logistic(-0.6 + 0.8 * mean, np.exp(-1 + 0.3 * mean))
    problem = regression(np.maximum(latent, 0) if censored else latent, mean, WIDE, WIDE, censored)
    location, scale = problem.formulas(0, fitted(problem).mode)
    ends = {"mean": np.array([0.0, 3.0])}
    assert [*location(ends), *scale(ends)] == pytest.approx([-0.6, 1.8, -1, -0.1], abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_the_mode_is_that_of_the_posterior_as_scipy_writes_it(seed):
    y = np.random.default_rng(seed).logistic(2, 1.5, (3, 12))
    priors = [Prior("intercept", 0.7, 1.0, 1.8, lead_correlation=0.6)], [Prior("intercept", 0.3)]
    apart = np.abs(np.subtract.outer(range(3), range(3)))

    def minus_log_posterior(theta):
        location, log_scale = theta.reshape(3, 2).T
        return -(
            stats.logistic(location, np.exp(log_scale)).logpdf(y.T).sum()
            + stats.multivariate_normal([1.0, 1.1, 1.2], 0.49 * 0.6**apart).logpdf(location)
            + stats.multivariate_normal(np.zeros(3), 0.09 * 0.9**apart).logpdf(log_scale)
        )

    expected = optimize.minimize(minus_log_posterior, np.zeros(6)).x
    assert fitted(regression(y, 0 * y, *priors)).mode.ravel() == pytest.approx(expected, abs=0.01)


def test_a_lead_without_data_follows_its_neighbour_and_the_region():
    y = np.full((3, 5000), np.nan)
    y[0] = np.random.default_rng(0).logistic(2, 0.3, 5000)
    problem = regression(y, np.zeros(y.shape), [Prior("intercept", 1.0, lead_correlation=0.8)])
    assert fitted(problem).mode[:, 0] == pytest.approx([2, 1.6, 1.28], abs=0.03)
    with_region = fitted(problem, {"location/intercept": [1.0]}).mode[:, 0]
    assert with_region == pytest.approx([2, 1.8, 1.64], abs=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_the_region_is_the_mean_of_its_sites_by_their_precisions(seed):
    """Each site observes its coefficient on some days, with unit variance."""
    rng, hyper, prior = np.random.default_rng(seed), DEFAULTS.region, 4.0
    days, means, priors = rng.integers(0, 50, 6), rng.normal(2, 1, 6), {"x": Prior("x", 0.5)}
    sites = [
        pooling.PosteriorMode(
            np.array([1]), priors, np.array([[n * y / (n + prior)]]), np.array([[n]]), 1, True
        )
        for n, y in zip(days, means, strict=True)
    ]
    precisions = days * prior / (days + prior) / (1 + 5 * hyper.site_correlation)
    expected = precisions @ means / (precisions.sum() + hyper.relative_precision * prior)
    assert pooling.regional_departure(sites, hyper)["x"] == pytest.approx([expected])


def test_the_exponential_mean_by_hand():
    days, values = np.array([0, 2, 3, 4]), np.array([8.0, 4, np.nan, 100])
    mean, weight = exponential_mean(days, values, np.array([-1, 0, 3]), 1.0, np.inf)
    assert weight.tolist() == [0, 1, 1 / 8 + 1 / 2]
    assert mean == pytest.approx([0, 8, (8 / 4 + 4) / (1 / 4 + 1)])


def test_the_filter_resists_an_outlier_follows_a_shift_and_fades():
    days, hyper = np.arange(200), DEFAULTS.bias_filter
    errors = Errors(days, np.select([days == 50, days >= 100], [1000.0, 6.0]))
    found = filter_predictors(errors, errors, np.array([50, 140, 300]), hyper)
    gain = 1 - 0.5 ** (1 / hyper.half_life)
    faded = hyper.prior_days / (1 / gain + hyper.prior_days)
    assert found["recent_error"] == pytest.approx(
        [gain * hyper.largest_innovation, 6, 0], rel=0.16, abs=0.01
    )
    assert found["unobserved"] == pytest.approx([faded, faded, 1], abs=0.01)


def test_biases_between_sources_are_found_where_they_overlap():
    """The first and the last source never meet, and the weather warms from run to run."""
    means = np.arange(30.0) + np.array([[[0.0], [2], [-3]]] * 2)
    means[:, 0, 10:], means[:, 2, :20] = np.nan, np.nan
    found = relative_biases(means, DEFAULTS.sources)
    assert found - found[:, :1] == pytest.approx(np.array([[0, 2, -3]] * 2))


def test_source_weights_by_hand():
    moments = [{"a": np.array([[10.0], [5]]), "b": np.array([[30.0], [10]])}]
    hyper = replace(DEFAULTS.sources, half_weight_members=10.0)
    (found,) = source_weights(moments, np.ones((1, 1), bool), hyper, biased=True)
    assert [(s.weight, s.bias) for s in found.values()] == [
        pytest.approx((0.4, -3)),
        pytest.approx((0.6, 2)),
    ]


def test_a_climate_needs_every_season():
    days = np.arange(3000)
    truth = 8 - 11 * np.cos(2 * np.pi * days / climate.YEAR)
    values = truth + np.random.default_rng(0).normal(0, 3, 3000)
    values[100] = 9999
    fitted = climate.fit_climate(days, values, 1.0)
    assert climate.usual(fitted, days) == pytest.approx(truth, abs=0.5)
    assert climate.fit_climate(days[:300], values[:300], 1.0) is None
