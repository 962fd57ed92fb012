"""Each fault of a gauge is found, and the weather that resembles it is not."""

import numpy as np
import pytest

from egn_core.config.table_formats import TableFormat
from egn_core.data.archive import Archive
from egn_core.ingest.tables.observation_table import read_observations
from egn_core.qc import screen
from tests.qc.worlds import CLIMATES, World, world

START, STOP = 150, 190
SPELL = slice(START, STOP)
SPELLS = {
    "stuck": ("tmax", lambda v: 0 * v + v[0], "observations_stuck"),
    "flickering": ("tmax", lambda v: v[0] + np.resize([0, 0.1, 0.1], len(v)), "observations_stuck"),
    "stuck rain": ("precip", lambda v: 0 * v + 4.2, "observations_stuck"),
    "fahrenheit": ("tmax", lambda v: 1.8 * v + 32, "observations_unit"),
    "warm step": ("tmax", lambda v: v + 8, "observations_step"),
    "cold step": ("tmax", lambda v: v - 8, "observations_step"),
    "tenths": ("precip", lambda v: v * 10, "observations_unit"),
    "blocked": ("precip", lambda v: 0 * v, "observations_dry"),
}


def stations(variable, count=3, **options):
    made = world([variable], **options)
    true, rng = made.observed.pop(("a", variable)), np.random.default_rng(1)
    for name in "pqr"[:count]:
        noise = rng.standard_normal(len(true))
        noisy = true * np.exp(0.2 * noise) if variable == "precip" else true + 0.4 * noise
        made.observed[name, variable] = np.round(noisy, 1)
    made.settings = {"stations": {"a": dict.fromkeys("pqr"[:count], 1)}}
    return made, true


@pytest.mark.parametrize("fault", SPELLS)
def test_a_spell_is_flagged_set_aside_and_forgotten(fault):
    variable, spoil, code = SPELLS[fault]
    made = world([variable], climate="temperate" if variable == "tmax" else "tropics")
    values = made.observed["a", variable]
    true, values[SPELL] = values.copy(), spoil(values[SPELL])
    result = made.screened()
    assert not result.codes(START + 1)
    assert code in result.codes(START + 10)
    assert code in result.codes(STOP + 14)
    assert not result.codes(STOP + 40)
    wrong = set(np.flatnonzero(np.abs(values - true) > 5).tolist())
    assert wrong <= result.unverified(variable) <= set(range(START - 5, STOP + 5))
    for day in (START + 25, STOP + 20):
        assert not wrong & set(result.learnt(day, variable).index)
    assert len(result.usable.versions["a", variable]) <= 3


@pytest.mark.parametrize("climate", CLIMATES)
@pytest.mark.parametrize("step", [None, (1, 0.254)], ids=["fine", "coarse"])
def test_sound_records_pass_in_every_climate(climate, step):
    made = world(days=1100, climate=climate, sources={"x": 10, "y": 1}, seed=3)
    for key, values in (*made.observed.items(), *made.members.items()) if step else ():
        values[:] = np.round(values / step["precip" in key]) * step["precip" in key]
    result = made.screened()
    assert not [f for f in result.findings if f.effect != "kept"]
    assert np.mean([bool(result.codes(day)) for day in range(1100)]) < 0.03


def test_values_that_repeat_an_earlier_month():
    made = world(["tmax"])
    made.observed["a", "tmax"][150:180] = made.observed["a", "tmax"][120:150]
    result = made.screened()
    assert "observations_repeated" in result.codes(165)
    assert result.unverified("tmax") == set(range(150, 180))


@pytest.mark.parametrize(("variable", "added"), [("tmax", 25), ("tmax", -25), ("precip", 250)])
@pytest.mark.parametrize("day", [2, 200])
def test_a_spike_is_never_learnt_and_needs_no_refit(variable, added, day):
    made = world([variable])
    made.observed["a", variable][day] += added
    result = made.screened()
    assert result.codes(day + 2) == {"observations_spike"}
    assert result.unverified(variable) == {day}
    assert len(result.usable.versions["a", variable]) == 1


@pytest.mark.parametrize(
    ("variable", "observed", "forecast"),
    [("precip", 250, 120), ("precip", 80, 0), ("tmax", -25, -25), ("tmax", -9, 0)],
)
def test_a_real_extreme_passes_even_if_it_was_missed(variable, observed, forecast):
    made = world([variable])
    made.observed["a", variable][200] += observed
    for lead, runs in enumerate(made.members["x", "a", variable]):
        runs[200 - lead] += forecast
    assert not [f for f in made.screened().findings if f.effect == "aside"]


@pytest.mark.parametrize(("variable", "added"), [("precip", [45, 95, 30]), ("tmax", [-9, -10, -9])])
def test_three_days_of_missed_weather_pass(variable, added):
    made = world([variable])
    made.observed["a", variable][200:203] += added
    assert not made.screened().unverified(variable)


def test_a_storm_that_fellow_stations_saw_passes():
    made, _ = stations("precip")
    for name, amount in zip("pqr", (250, 120, 90), strict=True):
        made.observed[name, "precip"][200] = amount
    assert not made.screened().codes(202) & {"observations_spike"}


@pytest.mark.parametrize("booked", [True, False])
def test_the_rain_of_several_days_on_one(booked):
    made = world(["precip"])
    rain = [12, 9, 14, 0.5]
    made.observed["a", "precip"][199:204] = [1, 0, 0, 0, 35.5] if booked else [1, *rain]
    for lead, runs in enumerate(made.members["x", "a", "precip"]):
        runs[200 - lead : 204 - lead] = np.outer(rain, np.linspace(0.7, 1.3, 10))
    assert made.screened().unverified("precip") == ({200, 201, 202, 203} if booked else set())
    assert ("observations_accumulated" in made.screened().codes(206)) == booked


@pytest.mark.parametrize("variable", ["tmax", "precip"])
@pytest.mark.parametrize(("by", "word"), [(1, "late"), (-1, "early")])
def test_days_shifted_by_one(variable, by, word):
    made = world([variable])
    made.observed["a", variable] = np.roll(made.observed["a", variable], by)
    (flag,) = [f for f in made.screened().flags(200) if f.code == "observations_shifted"]
    assert f"one day {word}" in flag.message


def test_a_lasting_step_is_flagged_then_learnt():
    made = world(["tmax"])
    true = made.observed["a", "tmax"].copy()
    made.observed["a", "tmax"][100:] += 8
    result = made.screened()
    assert result.codes(145) == {"observations_step"}
    assert result.learnt(145, "tmax").index.max() == 99
    assert [flag.level for flag in result.flags(145) + result.flags(160)] == ["degraded", "note"]
    assert not result.codes(180)
    np.testing.assert_allclose(result.learnt(160, "tmax"), true[:159] + 8, atol=0.7)
    # Verification keeps what was observed.
    verified = result.usable.archive.observed["a", "tmax"][1]
    np.testing.assert_array_equal(verified, made.observed["a", "tmax"])


def test_a_learnt_step_that_is_undone_is_unlearnt_quickly():
    made = world(["tmax"])
    true = made.observed["a", "tmax"].copy()
    made.observed["a", "tmax"][100:200] += 8
    np.testing.assert_allclose(made.screened().learnt(215, "tmax"), true[:214], atol=1.5)


def test_a_small_step_is_learnt_where_the_record_is_long():
    made = world(["tmax"], days=1800)
    made.members["x", "a", "tmax"][:, np.arange(1800) % 30 > 0] = np.nan  # one run a month
    true = made.observed["a", "tmax"].copy()
    assert not [f for f in made.screened().findings if f.effect != "kept"]
    made.observed["a", "tmax"][1600:] += 3
    learnt = made.screened().learnt(1720, "tmax")
    np.testing.assert_allclose(learnt[:1590], true[:1590] + 3, atol=0.7)


def test_a_lasting_ratio_is_learnt():
    made = world(["precip"], days=500, climate="tropics")
    true = made.observed["a", "precip"].copy()
    made.observed["a", "precip"][300:] *= 3
    result = made.screened()
    assert "observations_step" in result.codes(345)
    assert not result.codes(400)
    assert result.learnt(400, "precip")[:280].sum() / true[:280].sum() == pytest.approx(3, rel=0.25)


@pytest.mark.parametrize("fault", ["fahrenheit", "tenths"])
def test_a_lasting_unit_is_converted_and_stays_flagged(fault):
    variable, spoil, code = SPELLS[fault]
    made = world([variable])
    true = made.observed["a", variable].copy()
    made.observed["a", variable][100:] = spoil(true[100:])
    result = made.screened()
    assert code in result.codes(290)
    learnt = result.learnt(290, variable)
    assert np.isclose(learnt, true[learnt.index]).sum() >= 285


def test_a_record_that_begins_with_a_fault_is_brought_to_the_later_level():
    made = world(["tmax"])
    true = made.observed["a", "tmax"].copy()
    made.observed["a", "tmax"][:30] += 9
    np.testing.assert_allclose(made.screened().learnt(100, "tmax"), true[:99], atol=1.2)


def test_accepted_days_keep_their_level_and_do_not_cancel_a_step():
    made = world(["tmax"])
    true = made.observed["a", "tmax"].copy()
    made.observed["a", "tmax"][100:] += 8
    days = [("2021-01-01", "2021-01-31"), ("2021-04-11", "2021-04-11")]  # the step's first day
    made.settings = {"accept": [{"site": "a", "start": a, "end": b} for a, b in days]}
    learnt = made.screened().learnt(200, "tmax")
    np.testing.assert_array_equal(learnt[:31], true[:31])
    np.testing.assert_allclose(learnt[31:100], true[31:100] + 8, atol=0.7)


def test_a_large_steady_bias_is_no_fault():
    made = world()
    made.observed["a", "tmax"] -= 11
    made.observed["a", "precip"] *= 3
    assert not [f for f in made.screened().findings if f.effect != "kept"]


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("fault", ["warm step", "tenths", "blocked"])
def test_a_faulty_station_leaves_its_basin_to_the_others(fault, count):
    variable, spoil, code = SPELLS[fault]
    made, true = stations(variable, count)
    made.observed["q", variable][SPELL] = spoil(made.observed["q", variable][SPELL])
    result = made.screened()
    assert {(f.site, f.station) for f in result.findings if f.effect == "aside"} == {("a", "q")}
    assert any(flag.code == code and "station q" in flag.message for flag in result.flags(STOP))
    assert result.learnt(250, variable)[SPELL].mean() == pytest.approx(true[SPELL].mean(), abs=0.5)


@pytest.mark.parametrize("weight", [1, 3])
@pytest.mark.parametrize("variable", ["tmax", "precip"])
def test_a_station_that_joins_is_noted_and_the_record_takes_its_level(variable, weight):
    made = world([variable], days=520)
    old = made.observed.pop(("a", variable))
    new = old * 2 if variable == "precip" else old - 6
    made.observed["p", variable] = old
    made.observed["q", variable] = np.where(np.arange(520) >= 400, new, np.nan)
    made.settings = {"stations": {"a": {"p": 1, "q": weight}}}
    result = made.screened()
    assert [(flag.code, flag.level) for flag in result.flags(403)] == [("station_joined", "note")]
    always = (old + weight * new) / (1 + weight)
    np.testing.assert_allclose(result.learnt(430, variable), always[:429], rtol=0.03, atol=0.01)


def test_accepted_days_are_used_unless_they_are_excluded():
    made = world(["tmax"])
    made.observed["a", "tmax"][SPELL] += 8
    made.settings = {"accept": [{"site": "a", "variable": "tmax"}]}
    assert made.screened().findings == []
    made.settings["exclude"] = [{"start": "2021-01-02", "end": "2021-01-03"}]
    assert made.screened().unverified("tmax") == {1, 2}


def test_without_forecasts_the_climate_tells_gross_faults():
    made = World(world(days=1500).observed, {})
    made.observed["a", "tmax"][1200:1230] = 1.8 * made.observed["a", "tmax"][1200:1230] + 32
    made.observed["a", "precip"][1300] = 432
    result = made.screened()
    assert set(range(1200, 1230)) <= result.unverified("tmax") <= set(range(1200, 1231))
    # Being rare is no evidence of a fault, and nothing contradicts this rain.
    (row,) = (row for row in result.listing(1400) if row["example"].startswith("432 mm"))
    assert (row["code"], row["set_aside"]) == ("observations_spike", False)
    assert not result.flags(1302)  # there is no forecast to degrade


@pytest.mark.parametrize("name", ["death_valley", "1163781", "7025251"])
def test_real_stations_pass(real, name):
    (path,) = real.glob(f"observations/*{name}*")
    units = {"temperature_unit": "F", "precipitation_unit": "in"} if name[0] == "d" else {}
    observations, _ = read_observations([str(path)], TableFormat(**units))
    assert len(observations) > 1000
    findings = screen(Archive([], observations), World({}, {}).rules)
    assert not [f for f in findings if f.effect != "kept" or f.degrades]
    assert len(findings) < len(observations) / 200
