"""What the adaptive method promises, on synthetic data and at Falling Creek."""

import numpy as np
import pandas as pd
import pytest

from egn_core.data.archive import Archive
from egn_core.verify.scores import coverage, crps
from tests.support import simulated
from tests.support.forecasting import codes, forecasts_from, issue, replayed

ONE = {"x": (10, 1.0)}


def after(forecasts, run):
    return forecasts.issue_time >= simulated.FIRST_RUN + run


def score(tables, method, first, **options):
    return crps(*replayed(Archive.from_tables(*tables), method, first, **options))


def test_it_follows_a_seasonal_bias_that_emos_misses():
    forecasts, observations = simulated.tables(560, sources=ONE)
    forecasts["value"] += 2 * np.sin(2 * np.pi * forecasts.issue_time.dt.day_of_year / 365)
    adaptive, emos = (score((forecasts, observations), m, 400).mean() for m in ("adaptive", "emos"))
    assert adaptive < 0.8 * emos


@pytest.mark.parametrize("shift", [-2.0, 6.0])
def test_it_recovers_from_a_temperature_shift_within_weeks(shift):
    forecasts, observations = simulated.tables(560, sources=ONE)
    steady = replayed(Archive.from_tables(forecasts, observations), "adaptive", 400)[1]
    forecasts["value"] += shift * after(forecasts, 400)
    shifted = replayed(Archive.from_tables(forecasts, observations), "adaptive", 400)[1]
    left = (shifted - steady).mean(axis=1) / shift
    assert left[0] > 0.9
    assert np.abs(left[28:]).max() < 0.3
    assert abs(left[45:].mean()) < 0.15


@pytest.mark.parametrize("variable", ["tmin", "precip"])
def test_two_months_of_history_are_enough(variable):
    cases = [simulated.archive(90, variables=[variable], seed=seed) for seed in range(8)]
    adaptive, raw = (
        [
            np.concatenate(x)
            for x in zip(*(replayed(a, m, 60, fit_once=True) for a in cases), strict=True)
        ]
        for m in ("adaptive", "raw")
    )
    assert crps(*adaptive).mean() < 0.85 * crps(*raw).mean()
    observed, scenarios = adaptive
    # The built-in prior comes from real rain, whose tail is heavier than this one's.
    fewest = 0.005 if variable == "precip" else 0.015
    assert fewest < np.mean(observed > np.quantile(scenarios, 0.95, axis=1)) < 0.085
    assert coverage(observed, scenarios).mean() > 0.85


def test_a_new_source_is_taken_in():
    forecasts, observations = simulated.tables(460, sources={"new": (20, -2.0), "old": (10, 1.0)})
    noise = np.random.default_rng(7).normal(0, 2, 460)
    run = (forecasts.issue_time - forecasts.issue_time.min()).dt.days
    forecasts["value"] += noise[run] * (forecasts.source == "old")
    old = forecasts.source == "old"
    both, alone = (
        score((forecasts[rows], observations), "adaptive", 360).mean()
        for rows in (old | after(forecasts, 300), old)
    )
    assert both < 0.85 * alone


@pytest.mark.parametrize("trouble", ["observations stop", "members missing", "twice a week"])
def test_it_stays_calibrated(trouble):
    inside = []
    for seed in range(3):
        forecasts, observations = simulated.tables(520, sources={"x": (20, 1.0)}, seed=seed)
        truth = observations.set_index("date").value
        if trouble == "observations stop":
            observations = observations[:370]
        elif trouble == "members missing":
            forecasts = forecasts[~after(forecasts, 370) | (forecasts.member <= 3)]
        else:
            forecasts = forecasts[forecasts.issue_time.dt.day_of_week.isin([0, 3])]
        archive = Archive.from_tables(forecasts, observations)
        first = int(0.72 * len(archive.runs))
        scenarios = replayed(archive, "adaptive", first)[1]
        inside += [*coverage(truth[archive.runs[first:]].to_numpy(), scenarios)]
    assert np.mean(inside) == pytest.approx(0.9, abs=0.05)


def test_weather_beyond_all_training_passes_through():
    forecasts, observations = simulated.tables(
        300, variables=["precip", "tmax"], leads=2, sources=ONE
    )
    today, rain = after(forecasts, 299), forecasts.variable == "precip"
    assert forecasts.value[rain].max() < 45
    forecasts.loc[today & rain, "value"] = 130 + 4 * forecasts.member
    forecasts.loc[today & ~rain, "value"] = 46 + 0.2 * forecasts.member
    forecast, _ = issue(Archive.from_tables(forecasts, observations), "adaptive")
    medians = np.median(forecast.values, axis=1)
    assert medians[:2] == pytest.approx(152, rel=0.35)
    assert medians[2:] == pytest.approx(46, abs=2.5)
    assert not codes(forecast)


def test_one_wrong_observation_barely_moves_it():
    forecasts, observations = simulated.tables(200, sources=ONE)
    right = issue(Archive.from_tables(forecasts, observations), "adaptive")[0].values
    observations.loc[197, "value"] += 25
    wrong = issue(Archive.from_tables(forecasts, observations), "adaptive")[0].values
    assert np.abs(np.sort(wrong) - np.sort(right)).max() < 0.7


ISSUE = np.datetime64("2019-08-30")
HISTORIES = {"60 days": {"train_start": "2019-06-30"}, "16 months": {}}


def falling_creek(real, variable):
    folder = real / "tables/falling_creek_gefs"
    forecasts = pd.read_parquet(folder / "forecasts.parquet", filters=[("variable", "=", variable)])
    forecasts["issue_time"] = forecasts.issue_time.dt.tz_localize(None)
    observations = pd.read_csv(folder / "observations.csv", parse_dates=["date"])
    return forecasts, observations[observations.variable == variable].copy()


def means(tables, **settings):
    """By lead, from a fit on the day of the forecast."""
    archive = Archive.from_tables(*tables)
    forecast, _ = issue(archive, "adaptive", ISSUE, refit_days=1, scenarios=100, **settings)
    return forecast.values.mean(axis=1)


@pytest.mark.parametrize("history", HISTORIES)
@pytest.mark.parametrize(
    ("variable", "error"), [("precip", 432), ("precip", 250), ("tmin", 25), ("tmax", -25)]
)
def test_one_wrong_observation_at_falling_creek(real, history, variable, error):
    forecasts, observations = falling_creek(real, variable)
    right = means((forecasts, observations), **HISTORIES[history])
    observations.loc[observations.date == ISSUE - 2, "value"] += error
    wrong = means((forecasts, observations), **HISTORIES[history])
    assert (wrong != right).any()
    if variable == "precip":
        assert wrong.sum() == pytest.approx(right.sum(), rel=0.05)
    else:
        assert wrong == pytest.approx(right, abs=0.6)


@pytest.mark.parametrize("change", [-15, 15])
def test_a_summer_at_falling_creek_lets_other_weather_through(real, change):
    forecasts, observations = falling_creek(real, "tmin")
    forecasts.loc[forecasts.issue_time == ISSUE, "value"] += change
    raw = forecasts.groupby(["issue_time", "lead_days"]).value.mean().unstack()
    summer = slice("2019-06-01", ISSUE - 2)
    bias = (observations.set_index("date").value - raw[1])[summer].mean()
    off = means((forecasts, observations), train_start="2019-06-01") - raw.loc[ISSUE] - bias
    assert abs(off.mean()) < 1
    assert np.abs(off).max() < 2


@pytest.mark.parametrize(("variable", "step"), [("tmin", 3), ("tmax", -3)])
def test_a_lasting_step_at_falling_creek_is_learnt_in_three_months(real, variable, step):
    forecasts, observations = falling_creek(real, variable)
    forecasts, scores = forecasts[forecasts.issue_time < ISSUE + 150], []
    for size in (0, step):
        observations.loc[observations.date >= ISSUE, "value"] += size
        archive = Archive.from_tables(forecasts, observations)
        made = forecasts_from(archive, "adaptive", ISSUE + 91, scenarios=100)
        found = [
            crps(archive.observed_on(key, np.array([f.issue + key.lead_days - 1])), values[None])
            for f in made
            for key, values in zip(f.keys, f.values, strict=True)
        ]
        scores.append(np.nanmean(found))
    assert scores[1] < 1.1 * scores[0]
