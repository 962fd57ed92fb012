import json
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Archive, Key
from egn_core.data.inventory import Availability
from egn_core.methods.fits import Fit
from egn_core.methods.periods import in_window
from egn_core.pipeline import advice
from egn_core.pipeline.checks import Refused, check_forecast
from tests.support import simulated
from tests.support.forecasting import codes, forecasts_from, issue

METHODS = ["adaptive", "egn", "emos"]
ALL = ("tmax", "tmin", "precip")


def constant_source(f, o):
    f.loc[f.source == "y", "value"] = 3.0


def zero_spread(f, o):
    f["value"] = f.groupby(["issue_time", "site", "variable", "source"]).value.transform("mean")


def zero_spread_today(f, o):
    f.loc[f.issue_time == f.issue_time.max(), "value"] = 0.0


def copied_source(f, o):
    f.loc[f.source == "y", "value"] = f.value[(f.source == "x") & (f.member <= 5)].to_numpy()


def always_dry(f, o):
    o.loc[o.variable == "precip", "value"] = 0.0


def forecasts_always_dry(f, o):
    f.loc[f.variable == "precip", "value"] = 0.0


def never_dry(f, o):
    for table in (f, o):
        table.loc[table.variable == "precip", "value"] += 0.5


def perfect_forecast(f, o):
    truth = o.set_index(["date", "site", "variable"]).value
    f["value"] = truth[pd.MultiIndex.from_frame(f[["issue_time", "site", "variable"]])].to_numpy()


def no_skill(f, o):
    o["value"] = o.groupby("variable").value.transform(np.random.default_rng(0).permutation)


def holes(f, o):
    f.loc[np.random.default_rng(0).random(len(f)) < 0.5, "value"] = np.nan


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("spoil", "flag"),
    [
        (constant_source, "source_left_out"),
        (always_dry, "raw_fallback"),
        (forecasts_always_dry, "raw_fallback"),
        *((s, None) for s in (zero_spread, zero_spread_today, copied_source, never_dry)),
        *((s, None) for s in (perfect_forecast, no_skill, holes)),
    ],
)
def test_degenerate_history_gives_a_sound_forecast_or_says_so(method, spoil, flag):
    forecasts, observations = simulated.tables(100, variables=ALL)
    spoil(forecasts, observations)
    forecast, _ = issue(Archive.from_tables(forecasts.dropna(), observations), method)
    assert len(forecast.keys) == 3
    assert np.abs(forecast.values).max() < 60
    if method == "adaptive" and flag == "raw_fallback":
        flag = "short_history"
    assert flag in codes(forecast) if flag else "raw_fallback" not in codes(forecast)


@pytest.mark.parametrize("method", METHODS)
def test_a_site_with_little_history_stays_raw_and_spares_the_others(method):
    forecasts, observations = simulated.tables(80, sites=("new", "old"))
    recent = (observations.site == "old") | (observations.date > "2021-03-05")
    archive = Archive.from_tables(forecasts, observations[recent])
    forecast, _ = issue(archive, method, min_training_days=30)
    (flag,) = forecast.flags
    assert (flag.code, flag.site) == ("raw_fallback", "new")
    assert "needs 30 past days" in flag.message
    assert "has 14" in flag.message
    raw = [series.pooled()[-1] for series in archive.series.values()]
    assert forecast.values[0].tolist() == raw[0].tolist()
    assert sorted(forecast.values[1]) != sorted(raw[1])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lag", [2, 5])
def test_no_forecast_sees_an_observation_before_it_is_available(method, lag):
    forecasts, observations = simulated.tables(70, variables=("tmax", "precip"), leads=2)
    day, settings = np.datetime64("2021-03-02"), {"refit_days": 3, "observation_lag_days": lag}
    changed = observations.assign(value=observations.value + 4 * (observations.date >= day))
    before, after = (
        forecasts_from(Archive.from_tables(forecasts, table), method, day, **settings)
        for table in (observations, changed)
    )
    moved = [a.issue for a, b in zip(before, after, strict=True) if (a.values != b.values).any()]
    assert day + lag <= moved[0] < day + lag + (1 if method == "adaptive" else 3)


@pytest.mark.parametrize("method", METHODS)
def test_later_runs_sources_and_members_change_nothing(method):
    sources = {"x": (30, 1.0), "y": (5, 0.0), "z": (3, 0.0)}
    forecasts, observations = simulated.tables(90, variables=ALL, leads=3, sources=sources)
    day = np.datetime64("2021-03-20")
    newcomers = (forecasts.source == "z") | (forecasts.member % 3 == 0) | (forecasts.lead_days == 3)
    forecasts = forecasts[~newcomers | (forecasts.issue_time > day)]
    whole = Archive.from_tables(forecasts, observations)
    known = forecasts[forecasts.issue_time <= day].sample(frac=1, random_state=0)
    then = Archive.from_tables(known, observations[observations.date <= day - 2])
    assert np.array_equal(issue(whole, method, day)[0].values, issue(then, method)[0].values)


@pytest.mark.parametrize("method", [*METHODS, "raw"])
@pytest.mark.parametrize("scenarios", [1, 7, 200])
def test_any_number_of_scenarios_is_physical(method, scenarios):
    forecasts, observations = simulated.tables(50, variables=ALL, leads=2)
    for table in (forecasts, observations):
        table.loc[table.variable == "tmin", "value"] += 15  # the two distributions overlap
    archive = Archive.from_tables(forecasts, observations)
    precip, tmax, tmin = issue(archive, method, scenarios=scenarios)[0].values.reshape(
        3, 2, scenarios
    )
    assert (tmin <= tmax).all()
    assert (precip >= 0).all()


def test_egn_scenarios_have_the_ranks_of_the_raw_members():
    archive = simulated.archive(60, leads=2, sites=("a", "b"))
    forecast, _ = issue(archive, "egn")
    for values, series in zip(forecast.values, archive.series.values(), strict=True):
        assert (np.diff(series.pooled()[-1][np.argsort(values)]) >= 0).all()


@pytest.mark.parametrize("scenarios", [None, 200])
def test_adaptive_scenarios_keep_strong_links_between_leads_and_sites(scenarios):
    """Where no past errors say otherwise."""
    forecasts, observations = simulated.tables(1, leads=3, sites="ab", sources={"x": (20, 0)})
    forecasts["value"] += 0.6 * forecasts.member
    forecast, _ = issue(
        Archive.from_tables(forecasts, observations), "adaptive", scenarios=scenarios
    )
    assert spearmanr(forecast.values.T).statistic.min() > 0.85


def test_a_cold_centre_does_not_tie_the_leads_together():
    archive = simulated.archive(90, leads=6, sources={"cold": (25, -6.0), "warm": (25, 0.0)})
    links = {m: np.median(spearmanr(issue(archive, m)[0].values.T).statistic) for m in METHODS}
    assert links["egn"] > 0.6
    assert links["adaptive"] < 0.4


def test_parity_is_split_stored_and_can_be_forced():
    forecasts, observations = simulated.tables(90, sources={"cmc": (20, 0), "other": (20, 0)})
    forecasts["value"] += 0.5 * (forecasts.source == "cmc") * (forecasts.member % 2)
    archive = Archive.from_tables(forecasts, observations)
    _, calibration = issue(archive, "egn")
    cmc, other = calibration.splits
    assert (cmc.split, other.split) == (True, False)
    assert cmc.whole_p < 0.001 < min(cmc.odd_p, cmc.even_p)
    model = calibration.fits[Key("a", "tmax", 1)].model
    assert model.groups == ("observation", "cmc/odd", "cmc/even", "other")
    assert model.a[1] - model.a[2] == pytest.approx(0.5, abs=0.1)
    _, forced = issue(archive, "egn", split={"cmc": "never", "other": "always"})
    assert [(s.split, s.forced) for s in forced.splits] == [(False, True), (True, True)]


@pytest.mark.parametrize("method", METHODS)
def test_a_missing_source_gets_a_fit_without_it(method):
    forecasts, observations = simulated.tables(80)
    today = forecasts.issue_time == forecasts.issue_time.max()
    archive = Archive.from_tables(forecasts[(forecasts.source == "x") | ~today], observations)
    alone = Archive.from_tables(forecasts[forecasts.source == "x"], observations)
    pooled = 0.05 if method == "adaptive" else 0  # what is borrowed was learnt with both
    expected = pytest.approx(issue(alone, method)[0].values, abs=pooled)
    assert issue(archive, method)[0].values == expected
    assert [flag.message for flag in issue(archive, method)[0].flags] == ["nothing came from y"]


def test_training_windows_by_hand():
    on = np.datetime64("2023-07-01")
    valid = np.arange(np.datetime64("2022-01-01"), on + 9)

    model = ModelSettings(window_days=20, min_training_days=10)

    def days(**settings):
        return valid[
            in_window(valid, valid == valid, on, model.model_copy(update=settings))
        ].astype(str)

    assert days()[[0, -1]].tolist() == ["2022-01-01", "2023-06-29"]
    assert days(training="moving")[[0, -1]].tolist() == ["2023-06-10", "2023-06-29"]
    assert days(training="seasonal")[[0, -1]].tolist() == ["2022-07-06", "2022-07-25"]


@pytest.mark.parametrize("method", METHODS)
def test_a_calibration_survives_json(method):
    _, calibration = issue(simulated.archive(60, variables=ALL, leads=2), method)
    stored = json.loads(json.dumps(calibration.to_json()))["fits"]
    assert [Fit.from_json(fit) for fit in stored] == [*calibration.fits.values()]


@pytest.mark.parametrize("wrong", [np.nan, -1.0, 5000.0])
def test_an_impossible_scenario_is_refused(wrong):
    archive = simulated.archive(5, variables=["precip"])
    forecast, _ = issue(archive, "raw")
    forecast.values[0, 3] = wrong
    with pytest.raises(Refused, match="a precip at lead 1"):
        check_forecast(forecast, Availability(series=1))


@pytest.mark.parametrize("method", ["adaptive", "egn", "emos"])
def test_a_lone_member_gives_fifty_scenarios_that_differ(method):
    archive = simulated.archive(60, sources={"x": (1, 1.0)})
    forecast, _ = issue(archive, method)
    assert len(np.unique(forecast.values)) == forecast.values.size == 50
    assert not forecast.flags
    assert issue(archive, "raw")[0].values.size == 1


@pytest.mark.parametrize(
    ("members", "asked", "scenarios", "advised"),
    [(2, None, 2, True), (9, None, 9, True), (10, None, 10, False), (20, 5, 5, True)],
)
def test_few_scenarios_come_with_advice(members, asked, scenarios, advised):
    archive = simulated.archive(60, sources={"x": (members, 1.0)})
    with mock.patch.object(advice, "log") as log:
        forecast, _ = issue(archive, "adaptive", scenarios=asked)
    assert forecast.values.size == scenarios
    assert str(log.mock_calls).count(f"only {scenarios} scenarios understates") == advised
    assert not forecast.flags
