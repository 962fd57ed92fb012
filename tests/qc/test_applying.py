"""Exclusions, the weighting of stations, and the versions that verdicts start."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from egn_core.config.settings import Settings
from egn_core.data.archive import Archive, Day, Key
from egn_core.qc import Finding, Rules, flags, listing, usable
from tests.support import simulated

NAN = np.nan
FIRST = Day("2021-01-01")


def rules(**keys):
    return Rules.of(Settings(**keys))


def gauges(variable="tmax", **values):
    rows = [
        pd.DataFrame({"date": FIRST + np.arange(len(v)), "site": name, "value": v})
        for name, v in values.items()
    ]
    return Archive([], pd.concat(rows).assign(variable=variable).dropna())


def january(start, end, since, until=None, **keys):
    days = {"start": start, "end": end, "since": since, "until": until}
    days = {name: day and date(2021, 1, day) for name, day in days.items()}
    about = {"code": "observations_step", "reason": "why", "site": "a", "variable": "tmax"}
    return Finding(**about | days | keys, first_run=date(2021, 1, 1))


def test_a_missing_station_is_replaced_with_its_usual_offset():
    archive = gauges(x=[10, 4, NAN, 1], y=[20, NAN, 9, 2], basin=[NAN, NAN, NAN, 7])
    made = usable(archive, [], rules(stations={"basin": {"x": 3, "y": 1}}))
    dates, values = made.archive.observed["basin", "tmax"]
    # A quarter of the weight is too little on the third day, and the basin's own row wins.
    assert (dates - FIRST).astype(int).tolist() == [0, 1, 3]
    assert values.tolist() == [12.5, (3 * 4 + 14) / 4, 7]
    assert list(made.versions) == [("basin", "tmax")]


def test_a_missing_gauge_is_replaced_with_its_usual_ratio():
    archive = gauges("precip", x=[98, 10], y=[198, NAN])  # with the prior's 2 mm, a ratio of 2
    made = usable(archive, [], rules(stations={"basin": {"x": 1, "y": 1, "no_gauge": 9}}))
    assert made.archive.observed["basin", "precip"][1].tolist() == [148, (10 + 20) / 2]


def test_a_new_station_brings_the_earlier_days_to_its_level():
    archive = gauges(x=[1, 2, 3], y=[NAN, NAN, 7])
    made = usable(archive, [], rules(stations={"basin": {"x": 1, "y": 3}}))
    before, after = made.versions["basin", "tmax"]
    assert before.values[:2].tolist() == [1, 2]
    assert (after.since, after.values.tolist()) == (FIRST + 4, [4, 5, 6])
    # Each day is verified against the stations that existed then.
    assert made.archive.observed["basin", "tmax"][1].tolist() == [1, 2, 6]


@pytest.mark.parametrize(("site", "left"), [("basin", [2]), ("x", [2, 4]), ("other", [2, 7])])
def test_an_exclusion_names_a_basin_or_a_station(site, left):
    chosen = rules(
        stations={"basin": {"x": 1, "y": 1}}, exclude=[{"site": site, "start": "2021-01-02"}]
    )
    made = usable(gauges(x=[1, 9], y=[3, 5]), [], chosen)
    assert made.archive.observed["basin", "tmax"][1].tolist() == left
    assert len(made.unverified["basin", "tmax"]) == 2 - len(left)


def test_an_excluded_source_is_listed_and_not_flagged():
    archive = simulated.archive(10, leads=2)
    chosen = rules(exclude=[{"source": "x", "start": "2021-01-03", "end": "2021-01-04"}])
    series = usable(archive, [], chosen).archive.series[Key("a", "tmax", 2)]
    assert np.flatnonzero(~series.sources["x"].present).tolist() == [2, 3]
    assert series.sources["y"].present.all()
    assert not np.isnan(series.observed).any()
    assert archive.series[Key("a", "tmax", 2)].sources["x"].present.all()
    (row,) = listing([], FIRST + 5, chosen)
    assert (row["code"], row["source"], row["end"]) == ("excluded", "x", "2021-01-04")
    assert not flags([], FIRST + 3, chosen)


def test_only_a_change_of_known_days_starts_a_version():
    findings = [
        january(1, 1, since=3),
        january(3, 4, since=6, until=9),
        january(1, 2, since=9, effect="rebased", offset=10),
    ]
    made = usable(gauges(a=[1, 2, 13, 14, 15]), findings, rules())
    versions = made.versions["a", "tmax"]
    assert [v.since for v in versions[1:]] == [FIRST + 5, FIRST + 8]
    assert [v.values.tolist() for v in versions] == [[2, 13, 14, 15], [2, 15], [12, 13, 14, 15]]
    assert made.archive.observed["a", "tmax"][1].tolist() == [2, 13, 14, 15]
    assert made.unverified["a", "tmax"].tolist() == [date(2021, 1, 1)]


def test_a_fault_is_flagged_for_three_weeks_and_listed_for_good():
    findings = [january(1, 2, since=4), january(4, 6, since=6)]
    flagged = [day for day in range(60) if flags(findings, FIRST + day, rules())]
    assert flagged == list(range(3, 5 + 2 + 21 + 1))
    for day, end in ((6, "2021-01-05"), (400, "2021-01-06")):
        (row,) = listing(findings, FIRST + day, rules())
        assert (row["start"], row["end"], row["set_aside"]) == ("2021-01-01", end, True)


def test_a_fault_degrades_only_while_it_goes_on():
    findings = [january(1, 6, since=4)]
    levels = [flag.level for day in range(10) for flag in flags(findings, FIRST + day, rules())]
    assert levels == ["degraded"] * 5 + ["note"] * 2  # 6 January is known on the 8th
    (mild,) = flags([january(1, 6, since=4, degrades=False)], FIRST + 4, rules())
    assert mild.level == "note"
