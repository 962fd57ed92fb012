"""The stages of `adaptive` that stay for a guarantee: it holds with them, and fails without."""

import numpy as np
import pandas as pd
import pytest

from egn_core.data.archive import Archive, Key
from egn_core.methods.adaptive.extrapolation import Extrapolation, training_range
from egn_core.methods.hyperparameters import DEFAULTS
from egn_core.methods.periods import Period
from egn_core.pipeline.replay import ReplayInputs
from tests.benchmarks.ablation import STAGES
from tests.benchmarks.folds import Fold
from tests.support import extremes, simulated
from tests.support.forecasting import issue, observations_of, settings_for

RAIN = {"variables": ["precip"], "sources": {"x": (10, 0.0)}}


def quantiles(tables, without=None, days=1):
    """(day, level) for the first series on the last days, from a fit on the first of them."""
    archive = Archive.from_tables(*tables)
    issues, hyper = archive.runs[-days:], STAGES[without](DEFAULTS) if without else DEFAULTS
    inputs = ReplayInputs.of(
        archive.blocks, observations_of(archive), issues, settings_for(archive)
    )
    fold = Fold(inputs, Period(issues, issues[0], once=True), archive.keys[0].variable)
    return np.array([day.quantiles[0] for ((day, _),) in fold.days(hyper=hyper)])


def test_the_outlier_density_keeps_one_wrong_observation_from_moving_the_forecast():
    def moved(without):
        forecasts, observations = simulated.tables(45, **RAIN)
        right = quantiles((forecasts, observations), without, 9).mean()
        observations.loc[30, "value"] = 100
        return abs(quantiles((forecasts, observations), without, 9).mean() / right - 1)

    assert moved(None) < 0.05 < moved("outlier density")


def test_weights_by_age_forget_a_model_that_was_replaced():
    """After six years the raw model's rain doubles. Four years later the volume is right again."""
    forecasts, observations = simulated.tables(3650, **RAIN)
    steady = quantiles((forecasts, observations), None, 60).mean()
    forecasts["value"] *= 1 + (forecasts.issue_time >= simulated.FIRST_RUN + 2190)
    aged, flat = (
        quantiles((forecasts, observations), without, 60).mean() / steady
        for without in (None, "weights by age")
    )
    assert aged < 1.2 < flat


def test_extrapolation_lets_through_a_storm_that_one_source_of_three_sees(real):
    forecasts, observations = extremes.one_site(real, "falling_creek_gefs", "precip")
    forecasts, record = forecasts[forecasts.issue_time <= "2020-03-11"].copy(), 83
    forecasts["source"] = "centre" + (forecasts.member % 3).astype(str)
    stormy = (forecasts.issue_time == "2020-03-11") & (forecasts.source == "centre0")
    forecasts.loc[stormy & (forecasts.lead_days == 1), "value"] = 2 * record
    blended, plain = (
        np.mean(quantiles((forecasts, observations), without) >= record)
        for without in (None, "extrapolation")
    )
    assert plain < 0.1 <= blended


def test_the_tobit_model_is_a_predictor_even_with_one_source():
    tables = simulated.tables(120, **RAIN)
    with_it, without = quantiles(tables, None, 9), quantiles(tables, "paper's model", 9)
    assert np.abs(with_it - without).max() > 0.02
    (fit,) = issue(Archive.from_tables(*tables), "adaptive")[1].fits.values()
    assert fit.model.location.terms["egn_location"].weight > 0
    assert "egn_scale" in fit.model.scale.terms


def test_the_blend_by_hand():
    """The members are 1 °C too cold. The range ends at 20 °C, and the blend at 24 °C."""
    extrapolation = Extrapolation(lowest=0, highest=20, width=4, bias=1)
    members = np.array([[9.0, 10, 11], [20, 21, 29], [-9, -9, -9]])
    location = np.array([10.0, 18, -5])
    fitted, levels = location[:, None] + [-2, 0, 2], np.array([1, 3, 5]) / 6
    found = extrapolation.blend(Key("a", "tmax", 1), fitted, location, [members], levels)
    assert found.tolist() == [
        [8, 10, 12],
        [16 + (20 - 16) / 16, 18 + (22 - 18) / 4, 30],
        [-10, -8, -6],
    ]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_blend_stops_short_of_a_source_that_the_regression_follows(sign):
    """Three members say 30 °C and an expert says 36 °C, where the range ends at 20 °C."""
    extrapolation = Extrapolation(lowest=-20, highest=20, width=4)
    sources = [np.full((3, 3), 30.0 * sign), np.full((3, 1), 36.0 * sign)]
    location = sign * np.array([25.0, 34, 40])
    found = extrapolation.blend(
        Key("a", "tmax", 1), location[:, None], location, sources, np.array([0.5])
    )
    assert (sign * found).ravel().tolist() == [30, 34, 36]


@pytest.mark.parametrize(
    ("variable", "members_add", "call"),
    [("precip", 0, 90), ("precip", 100, 250), ("tmax", 0, 22), ("tmax", 6, 46)],
)
def test_the_bold_call_of_a_proven_expert_comes_through(real, variable, members_add, call):
    """On 2019-10-02 the members have no rain and 32 °C. The records are 83 mm and 35 °C."""
    forecasts, observations = extremes.one_site(real, "falling_creek_gefs", variable)
    forecasts = forecasts[(forecasts.issue_time <= "2019-10-02") & (forecasts.lead_days <= 3)]
    forecasts = pd.concat([forecasts, extremes.expert(forecasts, observations)], ignore_index=True)
    today = (forecasts.issue_time == "2019-10-02") & (forecasts.lead_days == 2)
    forecasts.loc[today, "value"] += members_add
    forecasts.loc[today & (forecasts.source == "met"), "value"] = call
    members = forecasts.value[today & (forecasts.source != "met")].mean()
    made, _ = issue(Archive.from_tables(forecasts, observations), "adaptive", screening=True)
    assert 0.6 < (made.values[1].mean() - members) / (call - members) < 1.1


def test_the_training_range_leaves_out_a_wrong_value_and_allows_for_a_short_record():
    observed = np.array([-90.0, *np.linspace(10, 20, 18), 90])
    assert DEFAULTS.regression.range_margin_days == len(observed)
    assert training_range(observed, 0.0, 4.0, DEFAULTS) == (8, 22)
    assert training_range(observed[:0], 15.0, 4.0, DEFAULTS) == (11, 19)


@pytest.mark.parametrize("day", ["2020-03-08", "2020-03-09"], ids=["eve of a refit", "refit day"])
def test_twice_the_record_at_falling_creek(real, day):
    tables, day = extremes.one_site(real, "falling_creek_gefs", "precip"), np.datetime64(day)
    assert extremes.kept_of_storm(tables, day) == pytest.approx(1, abs=0.15)
    assert extremes.reach_of_storm(tables, day).min() >= 0.1


@pytest.mark.parametrize("beyond", [-8, 8])
def test_heat_and_cold_beyond_the_record_at_falling_creek(real, beyond):
    tables = extremes.one_site(real, "falling_creek_gefs", "tmax")
    kept = extremes.kept_of_anomaly(tables, np.datetime64("2020-03-09"), beyond)
    assert kept == pytest.approx(1, abs=0.11)


def test_a_record_storm_does_not_drag_the_temperature_along(real):
    day, means = np.datetime64("2020-03-09"), []
    tables = [extremes.one_site(real, "falling_creek_gefs", name) for name in ("precip", "tmin")]
    forecasts, observations = map(pd.concat, zip(*tables, strict=True))
    forecasts = forecasts[forecasts.issue_time <= day].reset_index(drop=True)
    for amount in (20, 330):
        today = (forecasts.issue_time == day) & (forecasts.variable == "precip")
        forecasts.loc[today, "value"] = amount
        forecast, _ = issue(Archive.from_tables(forecasts, observations), "adaptive", day)
        means.append(forecast.values[9:].mean(axis=1))
    assert means[1] == pytest.approx(means[0], abs=1)
