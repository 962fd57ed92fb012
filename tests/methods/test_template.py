"""The template of `adaptive`, against known correlations."""

import numpy as np
import pytest

from egn_core.methods.copula import template
from egn_core.methods.hyperparameters import DEFAULTS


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
