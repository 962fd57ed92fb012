"""`adaptive` from the first week: new users, new sites and new sources. All data is synthetic."""

import numpy as np
import pytest
from scipy.stats import spearmanr

from egn_core.data.archive import Archive
from egn_core.methods.adaptive import region
from egn_core.verify.scores import coverage, crps
from tests.support import simulated
from tests.support.forecasting import codes, issue, replayed

FIRST = simulated.FIRST_RUN


@pytest.mark.parametrize("variable", ["tmax", "precip"])
def test_ten_days_remove_much_of_the_error(variable):
    cases = [
        simulated.archive(22, variables=[variable], sources={"x": (10, 3.0)}, seed=seed)
        for seed in range(10)
    ]
    adaptive, raw = (
        [
            *map(
                np.concatenate,
                zip(*(replayed(a, m, 11, fit_once=True) for a in cases), strict=True),
            )
        ]
        for m in ("adaptive", "raw")
    )
    assert crps(*adaptive).mean() < 0.7 * crps(*raw).mean()
    assert coverage(*adaptive).mean() > 0.85


def test_with_no_history_the_ensemble_is_widened_and_says_so():
    archive = simulated.archive(1, sources={"x": (20, 0.0)})
    (forecast, _), (raw, _) = issue(archive, "adaptive"), issue(archive, "raw")
    assert [(flag.code, flag.site) for flag in forecast.flags] == [("short_history", "a")]
    assert forecast.values.mean() == pytest.approx(raw.values.mean(), abs=1)
    assert forecast.values.std() > 2 * raw.values.std()


@pytest.mark.parametrize(("days", "flags"), [(31, {"short_history"}), (32, set())])
def test_the_flag_goes_with_thirty_days(days, flags):
    assert codes(issue(simulated.archive(days), "adaptive")[0]) == flags


def test_min_training_days_still_keeps_a_young_series_raw():
    archive = simulated.archive(20)
    forecast, _ = issue(archive, "adaptive", min_training_days=25)
    assert codes(forecast) == {"raw_fallback"}
    assert np.array_equal(forecast.values, issue(archive, "raw")[0].values)
    assert not codes(issue(archive, "adaptive", min_training_days=15)[0])


def test_a_site_without_observations_borrows_the_bias_of_the_others():
    forecasts, observations = simulated.tables(90, sites="abcdefgh", sources={"x": (10, 3.0)})
    archive = Archive.from_tables(forecasts, observations[observations.site != "a"])
    (forecast, _), (raw, _) = issue(archive, "adaptive"), issue(archive, "raw")
    assert [(flag.code, flag.site) for flag in forecast.flags] == [("short_history", "a")]
    assert raw.values[0].mean() - forecast.values[0].mean() == pytest.approx(3, abs=1)


def test_a_new_source_with_a_bias_does_no_harm_on_its_first_days():
    forecasts, observations = simulated.tables(200, sources={"new": (50, -4.0), "old": (10, 1.0)})
    old = forecasts.source == "old"
    both, alone = (
        Archive.from_tables(forecasts[rows], observations)
        for rows in (old | (forecasts.issue_time >= FIRST + 180), old)
    )
    scores = [crps(*replayed(archive, "adaptive", 180)).mean() for archive in (both, alone)]
    assert scores[0] < 1.05 * scores[1]
    flags = issue(both, "adaptive")[0].flags
    assert [(flag.code, flag.source) for flag in flags] == [("short_history", "new")]


@pytest.mark.parametrize("members", [1, 20])
def test_scenarios_go_together_as_the_errors_did(members):
    """Two sites share most of their error, and the third none. The members do not show it."""
    forecasts, observations = simulated.tables(300, sites="abc", sources={"x": (members, 0.0)})
    shared = np.random.default_rng(3).normal(0, 2.5, 300)
    observations["value"] += np.tile(shared, 3) * (observations.site != "c")
    forecast, _ = issue(Archive.from_tables(forecasts, observations), "adaptive", scenarios=500)
    links = spearmanr(forecast.values.T).statistic
    assert links[0, 1] > 0.6
    assert abs(links[0, 2]) < 0.2


@pytest.mark.parametrize("variable", ["t2m", "precip"])
def test_members_that_are_calibrated_are_not_spoilt(variable):
    archive = simulated.calibrated(variable, 730, 50)
    ours, raw = (replayed(archive, method, 365) for method in ("adaptive", "raw"))
    assert crps(*ours).mean() < 1.03 * crps(*raw).mean()
    assert ours[1].mean() == pytest.approx(ours[0].mean(), rel=0.1)


@pytest.mark.parametrize("variable", ["tmax", "precip"])
def test_the_names_of_the_sources_change_no_quantile(variable):
    """GEFS v12, an upgrade of the source `ncep`, began on 2020-09-24."""
    sources, first = {"a": (10, 0.0), "b": (5, 2.0), "c": (7, -1.0)}, np.datetime64("2020-07-01")
    forecasts, observations = simulated.tables(
        150, variables=[variable], sources=sources, first=first
    )
    forecasts = forecasts[forecasts.issue_time.dt.day % 30 != forecasts.source.map(ord) - 90]
    found = []
    for names in (["one", "three", "two"], ["ncep", "ecmwf", "cmc"]):
        renamed = forecasts.assign(
            source=forecasts.source.map(dict(zip("abc", names, strict=True)))
        )
        found.append(
            np.sort(issue(Archive.from_tables(renamed, observations), "adaptive")[0].values)
        )
    # The Tobit model's random draws follow the order of the sources.
    assert found[0] == pytest.approx(found[1], abs=0.02 if variable == "precip" else 1e-4)


def test_a_failed_regional_fit_is_flagged(monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError("singular matrix")

    monkeypatch.setattr(region, "regional_departure", singular)
    forecast, calibration = issue(simulated.archive(60, sites="ab"), "adaptive")
    assert [(f.code, f.site) for f in forecast.flags] == [("no_regional_prior", s) for s in "ab"]
    assert "singular matrix" in forecast.flags[0].message
    assert all(fit.model for fit in calibration.fits.values())
