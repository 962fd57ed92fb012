import numpy as np
import pytest
from scipy import optimize, stats

from egn_core.methods.egn import em, gamma_normal
from egn_core.methods.egn.gamma_normal import Parameters
from egn_core.methods.egn.summary import summarise
from tests.support.simulated import PAPER, PAPER_SIZES, draw


def one_em_step(p, data, expand):
    posterior = gamma_normal.posterior(p, data)
    return gamma_normal.Parameters(*em.m_step(data.known, posterior.rows, expand))


def joint(p, sizes):
    a, b, c = (np.repeat(x, sizes) for x in (p.a, p.b, p.c))
    shape = p.beta / p.alpha * (p.lam * np.outer(b, b) + np.diag(c**2))
    return a, shape


def sample(days, seed=0, missing=0.0):
    rng = np.random.default_rng(seed)
    y, groups, *_ = draw(PAPER, PAPER_SIZES, days, rng)
    return y, [np.where(rng.random(g.shape) < missing, np.nan, g) for g in groups]


def test_summary_by_hand():
    data = summarise(np.array([7.0]), [np.array([[1.0, 3.0, np.nan, -np.inf, 5.0]])])
    assert [x[0].tolist() for x in vars(data).values()] == [[1, 3], [7, 3], [0, 4 + 0 + 4], [0, 1]]


@pytest.mark.parametrize("missing", [0, 0.4])
def test_likelihood_is_scipys_multivariate_t(missing):
    y, groups = sample(8, missing=missing)
    a, shape = joint(PAPER, PAPER_SIZES)
    expected = 0
    for row in np.column_stack([y, *groups]):
        k = ~np.isnan(row)
        expected += stats.multivariate_t(a[k], shape[np.ix_(k, k)], 2 * PAPER.alpha).logpdf(row[k])
    assert gamma_normal.log_likelihood(PAPER, summarise(y, groups)) == pytest.approx(expected)


def test_forecast_is_the_conditional_of_the_joint_t():
    _, groups = sample(1)
    a, shape = joint(PAPER, PAPER_SIZES)
    x = np.column_stack(groups)[0] - a[1:]
    gain, freedom = np.linalg.solve(shape[1:, 1:], shape[0, 1:]), 2 * PAPER.alpha
    stretch = (freedom + x @ np.linalg.solve(shape[1:, 1:], x)) / (freedom + len(x))
    scale = np.sqrt(stretch * (shape[0, 0] - gain @ shape[0, 1:]))
    levels = np.array([0.01, 0.3, 0.9])
    expected = stats.t(freedom + len(x), a[0] + gain @ x, scale).ppf(levels)
    assert gamma_normal.quantiles(PAPER, summarise(None, groups), levels)[0] == pytest.approx(
        expected
    )


@pytest.mark.parametrize("expand", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_em_never_lowers_the_likelihood(seed, expand):
    data = summarise(*sample(60, seed, missing=0.1 * seed))
    p, path = em.moment_start(data), []
    for _ in range(40):
        path.append(gamma_normal.log_likelihood(p, data))
        p = one_em_step(p, data, expand)
    assert np.diff(path).min() > -1e-8
    assert path[-1] > path[0]


def test_scipy_finds_nothing_better_than_em():
    data = summarise(*sample(150, missing=0.2))
    found = em.fit(data).parameters

    def cost(vector):
        return -gamma_normal.log_likelihood(Parameters.from_vector(vector), data)

    assert optimize.minimize(cost, found.to_vector()).fun > cost(found.to_vector()) - 1e-4


def test_em_converges_quickly_when_the_spread_never_varies():
    steady = Parameters(PAPER.a, PAPER.b, PAPER.c, alpha=1e6, beta=1e6, lam=30.0)
    y, groups, *_ = draw(steady, PAPER_SIZES, 300, np.random.default_rng(0))
    data = summarise(y, groups)
    found, p = em.fit(data), em.moment_start(data)
    for _ in range(1000):
        p = one_em_step(p, data, True)
    assert found.converged
    assert found.iterations < 200
    assert (
        gamma_normal.log_likelihood(found.parameters, data)
        > gamma_normal.log_likelihood(p, data) - 1e-6
    )


def test_em_recovers_known_parameters_with_members_missing():
    found = em.fit(summarise(*sample(8000, missing=0.3)))
    assert found.converged
    assert found.parameters.to_vector() == pytest.approx(PAPER.to_vector(), abs=0.1)


def test_contributions_by_hand():
    weights = np.array([10 * 1.1 / 0.64, 35 / 0.49, 0.9 / 1.21])
    found = gamma_normal.contributions(PAPER, np.array([10, 35, 1]))
    assert found == pytest.approx(weights / weights.sum())
