"""Shrinkage against the normal equations, and the template against known correlations."""

import numpy as np
import pytest

from egn_core.methods.adaptive import climate, hierarchy
from egn_core.methods.adaptive.borrowing import SHARE, Lenders, Signature
from egn_core.methods.adaptive.regression import Prior, Regression
from egn_core.methods.copula import template
from egn_core.methods.hyperparameters import DEFAULTS


def means(days, observed, prior):
    """A fit of one mean for each lead, from so many `days` with unit variance."""
    days, observed = np.array(days, float)[:, None], np.array(observed, float)[:, None]

    def loss(weights, step):
        return days * (weights - observed), days[:, :, None]

    solution = yield Regression(np.arange(1, len(days) + 1), {"x": prior}, loss, 2)
    return solution.weights[:, 0]


def test_a_prior_as_firm_as_the_data_meets_it_halfway():
    assert hierarchy.alone(means([10], [3], Prior(10, 1)), {}) == pytest.approx([2])
    assert hierarchy.alone(means([10], [3], Prior(10, 1)), {"x": [1]}) == pytest.approx([2.5])
    assert hierarchy.alone(means([1e6], [3], Prior(10, 1)), {}) == pytest.approx([3], abs=1e-4)


def test_a_lead_without_data_follows_its_neighbour():
    found = hierarchy.alone(means([1e9, 0, 0], [2, 0, 0], Prior(5, likeness=0.8)), {})
    assert found == pytest.approx([2, 1.6, 1.28])


@pytest.mark.parametrize("seed", range(5))
def test_the_region_is_the_mean_of_its_sites_by_their_precisions(seed):
    rng, firmness = np.random.default_rng(seed), 4.0
    days, observed = rng.integers(0, 50, 6), rng.normal(2, 1, 6)
    fittings = [means([n], [y], Prior(firmness)) for n, y in zip(days, observed, strict=True)]
    region, sites = hierarchy.together(fittings)
    precision = days * firmness / (days + firmness) / (1 + 5 * hierarchy.SITES_CORRELATION)
    shared = precision @ observed / (precision.sum() + hierarchy.REGION_FIRMNESS * firmness)
    assert region["x"] == pytest.approx([shared])
    own = (observed - shared) * days / (days + firmness)
    assert [site["x"][0] for site in sites] == pytest.approx(own)


def test_a_site_borrows_from_those_that_resemble_it_and_not_from_itself():
    weather = np.random.default_rng(0).normal(0, 3, (2, 2, 120))
    near, far = (Signature.of(np.arange(120), *own) for own in weather)
    sites = ("near", near, {"x": [1.0]}), ("far", far, {"x": [-5.0]}), ("own", near, {"x": [9.0]})
    likeness = (240 / 250) ** 4
    (found,) = Lenders.of({"x": [2.0]}, sites).lend("own", near)["x"]
    assert found == pytest.approx(2 + SHARE * likeness / (likeness + 1), abs=0.01)


def test_a_climate_needs_every_season():
    days = np.arange(3000)
    truth = 8 - 11 * np.cos(2 * np.pi * days / climate.YEAR)
    values = truth + np.random.default_rng(0).normal(0, 3, 3000)
    values[100] = 9999
    fitted = climate.fit_climate(days, values, 1.0)
    assert climate.usual(fitted, days) == pytest.approx(truth, abs=0.5)
    assert climate.fit_climate(days[:300], values[:300], 1.0) is None


def links(errors):
    """Between sites, in a template whose members say nothing."""
    rng = np.random.default_rng(1)
    members, common = rng.standard_normal((3, 1, 4000)), rng.standard_normal((1, 4000))
    weights = rng.standard_normal((template.PAST_DAYS, 4000))
    return np.corrcoef(
        template.with_errors(members, np.eye(1), errors, weights, common, DEFAULTS.copula)[:, 0]
    )


def test_the_template_has_the_correlations_of_past_errors():
    truth = np.array([[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]])
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(3), truth, template.PAST_DAYS)
    assert links(errors.T[:, None]) == pytest.approx(truth, abs=0.17)
    unknown = links(np.full((3, 1, template.PAST_DAYS), np.nan))
    assert unknown[0, 1:] == pytest.approx(DEFAULTS.copula.common_share, abs=0.05)
