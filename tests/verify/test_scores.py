import numpy as np
import pytest
import scoringrules

from egn_core.data.archive import Archive, Key
from egn_core.data.forecast import Forecast
from egn_core.data.usable import Usable
from egn_core.verify import bootstrap, scores
from egn_core.verify.tabulate import verify
from tests.support import simulated

NUMPY = {"backend": "numpy"}


@pytest.fixture
def case():
    rng = np.random.default_rng(0)
    return np.maximum(rng.normal(1, 3, 40), 0), np.maximum(rng.normal(2, 2, (40, 13)), 0)


def test_crps_by_hand():
    # E|X - y| = (1 + 1) / 2, and E|X - X'| / 2 = (0 + 2 + 2 + 0) / 4 / 2
    assert scores.crps(np.array(2.0), np.array([1.0, np.nan, 3.0])) == 1 - 0.5
    assert np.isnan(scores.crps(np.array(np.nan), np.array([1.0, 3.0])))


def test_scores_agree_with_scoringrules(case):
    y, x = case
    assert scores.crps(y, x) == pytest.approx(
        scoringrules.crps_ensemble(y, x, estimator="nrg", **NUMPY)
    )
    tail = scoringrules.twcrps_ensemble(y, x, a=3.0, estimator="nrg", **NUMPY)
    assert scores.tail_crps(y, x, 3.0) == pytest.approx(tail)
    brier = scoringrules.brier_score((y >= 1) * 1.0, (x >= 1).mean(axis=1), **NUMPY)
    assert scores.brier(y, x, 1.0) == pytest.approx(brier)
    assert scores.energy_score(y, x.T) == pytest.approx(scoringrules.es_ensemble(y, x.T, **NUMPY))
    variogram = scoringrules.vs_ensemble(y, x.T, p=0.5, **NUMPY)
    assert scores.variogram_score(y, x.T) == pytest.approx(variogram)


def test_a_tie_is_shared_among_its_ranks():
    found = scores.rank_histogram(np.array([0.0, 9.0]), np.array([[0.0, 0, 5], [0, 0, 5]]), 4)
    assert found == pytest.approx([1 / 3, 1 / 3, 1 / 3, 1])


def test_calibrated_ensembles_are_flat_and_cover():
    values = np.random.default_rng(0).standard_normal((20_000, 52))
    dry = np.maximum(values, 0)
    assert scores.rank_histogram(dry[:, 0], dry[:, 1:], 10) == pytest.approx(2000, rel=0.06)
    assert scores.coverage(values[:, 0], values[:, 1:]).mean() == pytest.approx(0.89, abs=0.02)


def test_block_bootstrap_allows_for_persistent_errors():
    noise = np.random.default_rng(0).standard_normal((404, 300))
    daily = sum(noise[lag : lag + 400] for lag in range(4))
    low, high = bootstrap.interval(bootstrap.resampled_means(daily))
    assert 0.87 < np.mean((low < 0) & (high > 0)) < 0.98


def test_all_forecasts_are_scored_on_the_same_days():
    forecasts, observations = simulated.tables(60)
    gap = (forecasts.source == "y") & (forecasts.issue_time.dt.day == 20)
    archive = Archive.from_tables(forecasts[~gap], observations)
    key = Key("a", "tmax", 1)
    truth = archive.series[key].observed

    def made(error, runs):
        return [
            Forecast(archive.runs[r], "m", [key], np.array([[truth[r] + error]]), []) for r in runs
        ]

    both = {"warm": made(2, range(10, 60)), "cold": made(-1, range(10, 55))}
    found = verify([(Usable(archive, {}, {}, {}, 2), both)], lag_days=2, thresholds=[])
    rows = found.scores.set_index("method")
    assert set(rows.index) == {"warm", "cold", "raw", "raw:x", "climatology"}
    assert set(rows.days) == {45}
    assert rows.loc[["warm", "cold"], ["crps", "bias"]].to_numpy() == pytest.approx(
        np.array([[2, 2], [1, -1]]), abs=1e-5
    )
    assert rows.skill["cold"] == pytest.approx(1 - 1 / rows.crps["raw"], abs=1e-5)
    assert "raw:y" in set(found.source_scores.method)
    assert set(found.source_scores.days) == {43}
