"""Ordinary troubles give a forecast, and grave ones a flag or a refusal. The river is synthetic."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from egn_core.data.forecast import scenarios_table
from egn_core.inflow import calibration, runoff
from tests.support.rivers import LAST_RUN, TRUTH, River

RIVER = River.synthetic()
LAST_KNOWN = pd.Timestamp(LAST_RUN - 2)


@pytest.fixture(autouse=True)
def _calibrated_at_once():
    """The search has its own test."""
    with mock.patch.object(calibration, "calibrate", return_value=TRUTH):
        yield


def last_day(river, **options):
    """The flows (lead, scenario) and, by code, their flags. The weather must be there too."""
    last = replace(river, period=(str(LAST_RUN), str(LAST_RUN)))
    made = last.replay(method="emos", **options).forecasts[-1]
    assert any(key.variable != "flow" for key in made.keys) or "own" in set(river.forecasts.source)
    flows = made.values[[key.variable == "flow" for key in made.keys]]
    return flows, {flag.code: flag for flag in made.flags if flag.variable == "flow"}


def without(share):
    return lambda rows: rows.value.mask(np.random.default_rng(0).random(len(rows)) < share)


def runs_with(condition):
    return replace(RIVER, forecasts=RIVER.forecasts.query(condition))


def observing(rows):
    return replace(RIVER, observations=RIVER.observations[rows])


def since(days):
    return lambda rows: rows.date > LAST_KNOWN - pd.Timedelta(days=days)


def with_earlier_t2m():
    table = RIVER.observations
    old = table.variable.isin(["tmax", "tmin"]) & (table.date < "2022-06-01")
    means = table[old].groupby(["date", "site"], as_index=False).value.mean().assign(variable="t2m")
    return replace(RIVER, observations=pd.concat([table[~old], means]))


ORDINARY = {
    "none": (RIVER, set()),
    "gaps in the rain": (RIVER.changed("precip", without(0.15)), {"inflow_weather_filled"}),
    "gaps in a temperature": (RIVER.changed("tmin", without(0.3)), set()),
    "a year without weather": (
        observing(
            (RIVER.observations.date.dt.year != 2021) | (RIVER.observations.variable == "flow")
        ),
        set(),
    ),
    "ice in every winter": (
        RIVER.changed("flow", lambda rows: rows.value.mask(rows.date.dt.month <= 4)),
        {"inflow_old_start"},
    ),
    "no lead 1": (runs_with("lead_days > 1"), set()),
    "no lead 2": (runs_with("lead_days != 2"), set()),
    "one member": (runs_with("member == 1"), set()),
    "no temperature forecast": (runs_with("variable == 'precip'"), {"inflow_climate_temperature"}),
    "weekly runs": (
        replace(RIVER, forecasts=RIVER.forecasts[RIVER.forecasts.issue_time.dt.day_of_week == 5]),
        {"inflow_weather_filled"},
    ),
    "t2m until two years ago": (with_earlier_t2m(), set()),
    "only t2m": (River.synthetic(variables=("t2m", "precip")), set()),
}


@pytest.mark.parametrize("trouble", ORDINARY)
def test_an_ordinary_trouble_still_gives_a_sound_forecast(trouble):
    river, codes = ORDINARY[trouble]
    flows, flags = last_day(river)
    whole = river if trouble == "only t2m" else RIVER
    truth = whole.observations.query("variable == 'flow'").value.iloc[-1]
    assert set(flags) == codes
    assert flows.shape == (river.forecasts.lead_days.nunique(), 50)
    assert flows[-1].min() < truth < flows[-1].max()
    assert np.median(flows[-1]) == pytest.approx(truth, rel=0.3)


def test_a_river_that_has_dried_up_is_forecast_dry():
    flows, flags = last_day(
        RIVER.changed("flow", lambda rows: rows.value.mask(since(3)(rows) | (rows.value < 3), 0))
    )
    assert flows.min() == 0
    assert "inflow_missing" not in flags


def area(km2):
    return replace(RIVER, sites={"a": {"area_km2": km2, "latitude": 50.0}})


@pytest.mark.parametrize(
    ("river", "said"),
    [
        (RIVER.changed("flow", lambda rows: rows.value.where(since(200)(rows))), "too short"),
        (RIVER.changed("flow", lambda rows: rows.value * 35.3), "runoff ratio"),
        (RIVER.changed("flow", lambda rows: rows.value * 0), "runoff ratio"),
        (area(86_400), "Check the area of 86,400 km²"),
        (replace(RIVER, sites={}), 'area_km2 and latitude under [sites."a"]'),
        (observing(RIVER.observations.variable != "tmin"), "either tmax and tmin or t2m"),
        (runs_with("variable != 'precip'"), "no precipitation is forecast"),
    ],
)
def test_a_basin_that_cannot_have_inflow_is_refused_with_the_cause(river, said):
    flows, flags = last_day(river)
    assert not len(flows)
    assert flags["inflow_missing"].degrades
    assert said in flags["inflow_missing"].message


@pytest.mark.parametrize(
    ("river", "code"),
    [
        (area(130), "inflow_water_balance"),
        (RIVER.changed("flow", lambda rows: np.roll(rows.value, 150)), "inflow_poor_fit"),
        (River.synthetic(years=3), "inflow_short_record"),
    ],
)
def test_a_doubtful_model_forecasts_and_is_degraded(river, code):
    flows, flags = last_day(river)
    assert len(flows) == 3
    assert flags[code].degrades


def test_noisy_inflow_gets_a_note_and_no_negative_scenario():
    noise = 1.5 * np.diff(np.random.default_rng(0).standard_normal(1463))
    flows, flags = last_day(RIVER.changed("flow", lambda rows: rows.value + noise))
    assert flows.min() >= 0
    assert not flags["inflow_noisy"].degrades


@pytest.mark.parametrize("days", [1, 5])
def test_a_change_of_unit_on_the_last_days_is_not_started_from(days):
    river = RIVER.changed(
        "flow", lambda rows: rows.value.mask(since(days)(rows), rows.value * 35.3)
    )
    flows, flags = last_day(river)
    assert flags["inflow_outlier"].degrades
    assert np.median(flows) == pytest.approx(np.median(last_day(RIVER)[0]), rel=0.2)


def test_a_basin_without_flow_gets_neither_inflow_nor_a_flag():
    flows, flags = last_day(observing(RIVER.observations.variable != "flow"))
    assert (len(flows), flags) == (0, {})


def test_a_defect_in_the_stage_costs_only_the_inflow():
    with mock.patch.object(runoff, "gr4j", side_effect=IndexError("no such day")):
        flows, flags = last_day(RIVER)
    assert not len(flows)
    assert "IndexError: no such day" in flags["inflow_missing"].message


def test_flow_member_k_comes_from_weather_member_k():
    made = scenarios_table(RIVER.replay(method="raw", scenarios=None).forecasts[-1:])
    wet = RIVER.forecasts.assign(
        value=lambda t: t.value.mask(
            (t.issue_time == LAST_RUN) & (t.variable == "precip") & (t.member == 4), t.value + 30
        )
    )
    wetter = scenarios_table(
        replace(RIVER, forecasts=wet).replay(method="raw", scenarios=None).forecasts[-1:]
    )
    rise = (wetter.value - made.value).groupby([made.variable, made.member], observed=True).sum()
    assert rise["precip"].idxmax() == rise["flow"].idxmax()
    assert rise["flow"].nlargest(2).iloc[1] < 0.1 * rise["flow"].max()


@pytest.mark.parametrize("members", [1, 10])
def test_a_utilitys_own_flows_lose_their_bias_and_get_an_honest_spread(members):
    river = River.synthetic(runs=1000)
    own = replace(river, forecasts=river.own_flows(members), sites={})
    own = replace(own, period=(str(LAST_RUN - 365), str(LAST_RUN)))
    found = own.scores(own.replay()).loc["a"]
    assert 0.82 < found.coverage < 0.97
    assert found.volume_ratio == pytest.approx(1, abs=0.05)
    assert found.raw < 0.3


def test_own_flows_in_another_unit_today_are_flagged():
    own = RIVER.own_flows()
    assert "suspect_units" not in last_day(replace(RIVER, forecasts=own))[1]
    own.loc[own.issue_time >= LAST_RUN - 1, "value"] *= 35.3
    assert last_day(replace(RIVER, forecasts=own))[1]["suspect_units"].degrades


def test_a_past_run_in_another_unit_spoils_no_later_scenario():
    own = River.synthetic(runs=300).own_flows()
    sound = last_day(replace(RIVER, forecasts=own), scenarios=1000)[0]
    own.loc[own.issue_time == LAST_RUN - 35, "value"] /= 35.3
    assert last_day(replace(RIVER, forecasts=own), scenarios=1000)[0].max() < 1.1 * sound.max()


def test_a_storm_beyond_the_record_gives_a_flood_beyond_the_record():
    runs, record = RIVER.forecasts, RIVER.observations.query("variable == 'flow'").value.max()
    storm = (runs.issue_time == LAST_RUN) & (runs.variable == "precip") & (runs.lead_days == 1)
    river = replace(RIVER, forecasts=runs.assign(value=runs.value.mask(storm, runs.value + 120)))
    assert np.median(last_day(river)[0], axis=1).max() > 2 * record


def test_own_flows_with_too_little_history_are_passed_on_with_a_flag():
    own = River.synthetic(runs=10).own_flows(50)
    flows, flags = last_day(replace(RIVER, forecasts=own))
    assert flows.ravel() == pytest.approx(own[own.issue_time == LAST_RUN].value.to_numpy())
    assert flags["raw_fallback"].degrades
