"""A corrupt source is set aside. One that merely disagrees is flagged and kept."""

import numpy as np
import pytest

from egn_core.data.archive import Key
from egn_core.data.flags import summarise_flags
from tests.qc.worlds import world

START, STOP = 150, 170
SPELL = np.s_[:, START:STOP]
THREE, TWO, ONE = {"x": 10, "y": 10, "z": 10}, {"x": 10, "y": 10}, {"x": 10}
CORRUPTIONS = {
    "no rain": ("precip", lambda v: 0 * v, "source_zeros"),
    "zero degrees": ("tmax", lambda v: 0 * v, "source_constant"),
    "constant rain": ("precip", lambda v: 0 * v + 5, "source_constant"),
    "fahrenheit": ("tmax", lambda v: 1.8 * v + 32, "source_unit"),
    "metres": ("precip", lambda v: v / 1000, "source_unit"),
}


def set_aside(result):
    return {f.source for f in result.findings if f.effect == "aside"}


@pytest.mark.parametrize("sources", [THREE, TWO, ONE], ids=len)
@pytest.mark.parametrize("fault", CORRUPTIONS)
def test_a_corrupt_source_goes_and_the_gauge_stays(fault, sources):
    variable, spoil, code = CORRUPTIONS[fault]
    made = world(
        [variable], sources=sources, climate="temperate" if variable == "tmax" else "tropics"
    )
    values = made.members["x", "a", variable]
    values[SPELL] = spoil(values[SPELL])
    result = made.screened()
    assert result.lost_runs("x", variable) == set(range(START, STOP))
    assert set_aside(result) == {"x"}
    assert [(flag.code, flag.source) for flag in result.flags(START)] == [(code, "x")]
    assert not [flag for flag in result.flags(STOP + 25) if flag.source]


def too_wet(sources):
    made = world(["precip"], sources=sources, climate="tropics", seed=1)
    made.members["x", "a", "precip"][SPELL] *= 10
    return made.screened()


@pytest.mark.parametrize("sources", [THREE, TWO], ids=len)
def test_too_much_rain_goes_once_the_gauge_contradicts_it_and_until_it_agrees(sources):
    result = too_wet(sources)
    assert [(f.code, f.level) for f in result.flags(START)] == [("source_unit", "degraded")]
    lost = result.lost_runs("x", "precip")
    assert set(range(START + 5, STOP)) <= lost <= set(range(START + 2, STOP))
    assert set_aside(result) == {"x"}


def test_an_only_source_with_too_much_rain_is_published_but_not_trained_on():
    result = too_wet(ONE)
    assert not set_aside(result)
    for day in range(START, STOP):
        assert [(f.code, f.level) for f in result.flags(day)] == [("source_unit", "degraded")]
    assert np.flatnonzero(result.usable.withheld["a", "precip"]).tolist() == [*range(START, STOP)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("climate", ["tropics", "temperate"])
def test_a_gauge_that_one_source_agrees_with_is_not_blamed_for_the_other(climate, seed):
    made = world(["precip"], sources=TWO, climate=climate, seed=seed)
    made.members["x", "a", "precip"][SPELL] *= 10
    result = made.screened()
    assert set_aside(result) <= {"x"}
    assert any(f.degrades and f.source == "x" for d in range(START, STOP) for f in result.flags(d))


def test_copies_of_one_centre_do_not_outvote_another_that_the_gauge_agrees_with():
    made = world(["precip"], sources=TWO, climate="tropics", miss=3)
    one_centre = made.members["y", "a", "precip"]
    one_centre[SPELL] /= 6
    for name, member in (("control", 0), ("deterministic", 1)):
        made.members[name, "a", "precip"] = one_centre[:, :, [member]]
    assert not set_aside(made.screened()) & {"x", None}


@pytest.mark.parametrize("variable", ["tmax", "precip"])
@pytest.mark.parametrize("members", [1, 10])
def test_a_copy_of_the_previous_run(variable, members):
    made = world([variable], sources={"x": members}, climate="temperate", leads=9)
    values = made.members["x", "a", variable]
    day = START + np.argmax((values[:, START:, 0] != 0).sum(axis=0) >= 7)
    values[:, day + 1 : day + 4] = values[:, [day]]
    result = made.screened()
    assert result.lost_runs("x", variable) == {day + 1, day + 2, day + 3}
    assert "source_copied" in result.codes(day + 1)


def test_some_leads_of_zeros_go_alone():
    made = world(["tmax"])
    made.members["x", "a", "tmax"][5:, START] = 0
    series = made.screened().usable.archive.series
    present = [series[Key("a", "tmax", lead)].sources["x"].present[START] for lead in range(1, 8)]
    assert present == [True] * 5 + [False] * 2


@pytest.mark.parametrize(
    ("variable", "leads", "added", "wild"),
    [
        ("tmax", 2, 30, True),
        ("tmax", 2, 6, False),
        ("precip", 2, 900, True),
        ("precip", slice(None), 90, True),
        ("precip", 2, 200, False),
    ],
)
def test_a_wild_member_goes_and_a_stormy_one_stays(variable, leads, added, wild):
    made = world([variable])
    made.members["x", "a", variable][leads, START, 3] += added
    result = made.screened()
    members = result.usable.archive.series[Key("a", variable, 3)].sources["x"].values
    assert np.argwhere(np.isnan(members)).tolist() == ([[START, 3]] if wild else [])
    assert ("source_wild_member" in result.codes(START)) == wild


@pytest.mark.parametrize("sources", [THREE, TWO, ONE], ids=len)
@pytest.mark.parametrize("variable", ["tmax", "precip"])
def test_the_source_that_alone_sees_the_storm_is_kept(variable, sources):
    made = world([variable], sources=sources)
    storm = np.linspace(50, 110, 10) if variable == "precip" else -15
    for lead, runs in enumerate(made.members["x", "a", variable]):
        runs[START - lead : START - lead + 3] += storm
    result = made.screened()
    assert not set_aside(result)
    doubted = {flag.source for flag in result.flags(START) if flag.code == "source_disagrees"}
    both = variable == "tmax" and len(sources) == 2  # rain is an outlier only for being high
    assert doubted == ({"x", "y"} if both else set() if sources is ONE else {"x"})
    assert not any(flag.degrades for flag in result.flags(START))
    assert "source_disagrees" not in result.codes(START + 3)


@pytest.mark.parametrize(("sources", "leads"), [(THREE, 7), (ONE, 7), (THREE, 1), (ONE, 1)])
def test_an_upgrade_is_flagged_and_kept_and_not_blamed_on_the_gauge(sources, leads):
    made = world(["tmax"], days=700, sources=sources, leads=leads, climate="monsoon")
    made.members["x", "a", "tmax"][:, 500:] += 7
    result = made.screened()
    assert not set_aside(result)
    assert {flag.source for flag in result.flags(508)} == {"x"}
    assert "source_step" in result.codes(508)
    assert not result.codes(620)


def test_a_factor_between_a_gauge_and_an_only_source_of_one_lead_degrades_the_site():
    made = world(["precip"], days=700, leads=1)
    made.members["x", "a", "precip"][:, 500:] /= 10
    result = made.screened()
    assert "x" not in set_aside(result)
    assert sum(any(f.degrades for f in result.flags(day)) for day in range(500, 530)) > 10


@pytest.mark.parametrize("sources", [THREE, ONE, {"x": 1, "y": 1}], ids=len)
@pytest.mark.parametrize("climate", ["monsoon", "desert"])
def test_a_truly_dry_ensemble_passes(climate, sources):
    made = world(["precip"], days=800, climate=climate, sources=sources)
    assert (made.members["x", "a", "precip"] == 0).all(axis=(0, 2)).sum() > 100
    assert not set_aside(made.screened())


def test_a_majority_tells_a_factor_without_a_jump():
    made = world(["precip"], sources=dict.fromkeys("xyzw", 1), leads=1, climate="tropics")
    made.members["x", "a", "precip"][:, 150:200] *= 25.4
    result = made.screened()
    assert set(range(165, 200)) <= result.lost_runs("x", "precip") <= set(range(150, 205))


def test_one_fault_of_many_basins_is_one_line():
    made = world(["precip"], sites="abc", sources=TWO, climate="tropics")
    for site in "abc":
        made.members["x", site, "precip"][SPELL] = 0
    (line,) = summarise_flags(flag for flag in made.screened().flags(START + 5) if flag.source)
    assert line.endswith("(a precip and 2 more series)")


def test_an_accepted_source_is_used():
    made = world(["tmax"])
    made.members["x", "a", "tmax"][:, START : START + 2] = 4
    made.settings = {"accept": [{"source": "x", "end": "2021-05-31"}]}
    assert made.screened().lost_runs("x", "tmax") == {START + 1}


@pytest.mark.parametrize("sources", [THREE, ONE], ids=len)
def test_a_sudden_thaw_is_no_change_of_unit(sources):
    """-20 °C is -4 in °F, so a thaw of 16 °C looks just like one."""
    made = world(["tmax"], sources=sources, climate="tropics")
    for values in (*made.observed.values(), *made.members.values()):
        values -= 47
    made.observed["a", "tmax"][START + 2 : START + 7] += 16
    for runs in made.members.values():
        for lead in range(7):
            runs[lead, max(START, START + 2 - lead) : START + 7 - lead] += 16
    assert not set_aside(made.screened())


def test_every_centre_in_fahrenheit_at_once_is_set_aside():
    made = world(["tmax"], sources=THREE)
    for source in "xyz":
        runs = made.members[source, "a", "tmax"]
        runs[SPELL] = 1.8 * runs[SPELL] + 32
    assert set_aside(made.screened()) == set("xyz")


def test_an_only_source_that_turns_wet_overnight_is_kept():
    made = world(["precip"], leads=9)
    runs = made.members["x", "a", "precip"]
    runs[:, START - 1], runs[:, START] = runs[:, START - 1] / 100 + 0.3, runs[:, START] / 10 + 3.2
    assert not set_aside(made.screened())
