"""Normals and the Extreme Forecast Index, against its integral and hand arithmetic."""

import numpy as np
import pytest
from scipy import integrate, stats

from egn_core.data.quantiles import quantile_levels
from egn_core.publish.normals import Normal, extreme_forecast_index, index_class, normal_ranks
from egn_core.publish.outlook import quantiles
from egn_core.publish.report.series import known_quantiles

DAYS = np.datetime64("2024-03-01") + np.arange(9)


def index(scenarios, sample, *, precipitation=False):
    ranks = normal_ranks(np.array(scenarios, float), np.sort(sample), precipitation=precipitation)
    return extreme_forecast_index(ranks)


@pytest.mark.parametrize(("mean", "sd"), [(0, 1), (1, 0.5), (-2, 0.3), (0.5, 2)])
def test_the_index_is_ecmwfs_integral(mean, sd):
    def integrand(p):
        return (p - stats.norm.cdf(stats.norm.ppf(p), mean, sd)) / np.sqrt(p * (1 - p))

    normal = stats.norm.ppf(quantile_levels(20_000))
    expected = 2 / np.pi * integrate.quad(integrand, 0, 1)[0]
    assert index(mean + sd * normal[::20], normal) == pytest.approx(expected, abs=0.005)


def test_a_dry_day_is_unusual_only_where_dry_days_are_rare():
    desert, forest = [0] * 90 + [5] * 10, [0] * 5 + [20] * 95
    assert index([0, 0.4], desert, precipitation=True) == pytest.approx(0)
    assert index_class(index([0, 0.4], forest, precipitation=True)) == -2
    assert index([6, 60], desert, precipitation=True) == pytest.approx(1)
    assert [*map(index_class, (-0.9, -0.29, 0.3, 0.5, 0.8))] == [-3, 0, 1, 2, 3]


def test_a_normal_is_of_the_same_season_in_earlier_years_only():
    """Each value is its year. The present year and the later ones are never used."""
    dates = np.arange(np.datetime64("1980-01-01"), np.datetime64("2026-01-01"))
    years = dates.astype("M8[Y]").astype(int) + 1970.0
    normal = Normal.of(dates, years, DAYS)
    assert sorted(set(normal.paths.ravel())) == [*range(1994, 2024)]
    assert normal.paths.shape == (30 * 31, 9)
    day_of_year = (dates - dates.astype("M8[Y]")).astype(float)
    first = Normal.of(dates, day_of_year, DAYS).paths[:, 0]
    assert (first.min(), first.max()) == pytest.approx((60 - 15, 60 + 15), abs=1)


@pytest.mark.parametrize(
    ("start", "step", "has_normal"),
    [("2021-01-01", 1, True), ("2021-06-01", 1, False), ("1990-01-01", 3, False)],
)
def test_a_short_or_sparse_record_has_no_normal(start, step, has_normal):
    dates = np.arange(np.datetime64(start), DAYS[0], step)
    normal = Normal.of(dates, np.ones(len(dates)), DAYS)
    assert (normal.sample(normal.paths[:, 0]) is not None) == has_normal


@pytest.mark.parametrize("size", [1, 2, 5, 21, 103])
def test_normals_and_raw_members_get_the_quantiles_of_the_scenarios(size):
    values = np.random.default_rng(size).gamma(0.5, 8, size)
    assert known_quantiles(np.append(values, np.nan)) == pytest.approx(quantiles(values))
