import numpy as np
import pytest

from egn_core.data.seeds import tie_breakers
from egn_core.methods.copula import ecc
from egn_core.methods.egn import rank_tests

DAY = np.datetime64("2021-01-01")

ODD = np.arange(1, 21) % 2 == 1


def parity_p(members, rng):
    blocks = [rank_tests.rank_products(block) for block in np.array_split(members, 3)]
    return rank_tests.parity_p_value(blocks, ODD, rng)


@pytest.mark.parametrize("dry", [False, True])
def test_both_tests_hold_their_level(dry):
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((400, 150, 20)) + rng.standard_normal((400, 150, 1))
    samples = np.maximum(samples, 0) if dry else samples
    for test in (rank_tests.occupancy_p_value, parity_p):
        assert 0.02 < np.mean([test(members, rng) < 0.05 for members in samples]) < 0.08


def test_parity_is_found_even_when_its_sign_changes_daily():
    rng = np.random.default_rng(0)
    members = rng.standard_normal((200, 20)) + 0.6 * ODD * rng.standard_normal((200, 1))
    assert parity_p(members, rng) < 0.001


def test_one_biased_member_fails_occupancy_but_not_parity():
    rng = np.random.default_rng(0)
    members = rng.standard_normal((300, 20)) + 1.5 * (np.arange(20) == 3)
    assert rank_tests.occupancy_p_value(members, rng) < 1e-6
    assert parity_p(members, rng) > 0.01


def test_members_that_always_tie_are_not_tested():
    assert rank_tests.occupancy_p_value(np.zeros((50, 6)), np.random.default_rng(0)) is None


def test_reorder_by_hand():
    found = ecc.reorder(
        np.array([[1.0, 2, 3]]), np.array([[50.0, 70, 10]]), tie_breakers([0], DAY, 3)
    )
    assert found.tolist() == [[2, 3, 1]]


def test_ties_do_not_favour_a_member():
    quantiles = np.tile(np.arange(5.0), (2000, 1))
    draws = ecc.reorder(quantiles, 0 * quantiles, tie_breakers(range(2000), DAY, 5))
    assert draws.mean(axis=0) == pytest.approx(2, abs=0.15)
    assert np.abs(np.corrcoef(draws[::2, 0], draws[1::2, 0])[0, 1]) < 0.1


def test_a_missing_member_stands_beside_one_that_is_present():
    members, turn = np.array([[30, np.nan, 10, np.nan]]), np.array([3, 0, 1, 2])
    (ranks,) = ecc.member_ranks(members, turn, tie_breakers([0], DAY, 4), tie_breakers([1], DAY, 4))
    assert (set(ranks[[1, 2]]), set(ranks[[0, 3]])) == ({0, 1}, {2, 3})


@pytest.mark.parametrize(("members", "scenarios"), [(21, 21), (21, 100), (103, 10), (1, 4)])
def test_every_member_serves_equally_often(members, scenarios):
    followed = ecc.template_members(members, scenarios, np.random.default_rng(0))
    assert len(followed) == scenarios
    assert np.ptp(np.bincount(followed, minlength=members)) <= 1


@pytest.mark.parametrize("seed", range(40))
def test_tmin_ends_under_tmax_and_no_value_is_invented(seed):
    rng = np.random.default_rng(seed)
    tmin, tmax = rng.normal(0, 2, 30).round(1), rng.normal(seed / 10, 2, 30).round(1)
    low, high = ecc.order_extremes(tmin, tmax)
    assert (low <= high).all()
    assert sorted([*low, *high]) == sorted([*tmin, *tmax])
    if (np.sort(tmin) <= np.sort(tmax)).all():
        assert sorted(low) == sorted(tmin)
