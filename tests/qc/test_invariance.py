"""Verdicts depend on no later data, and not on how the archive is divided."""

import numpy as np
import pytest

from egn_core.qc import Finding, screen, usable
from tests.qc.worlds import CLIMATES, FIRST, world

pytestmark = pytest.mark.slow

FOUR_YEARS = 1461
GAUGE_FAULTS = (
    lambda v: 0 * v,
    lambda v: 0 * v + v[0],
    lambda v: 1.8 * v + 32,
    lambda v: v + 8,
    lambda v: v * 10,
    lambda v: np.roll(v, 1),
    lambda v: np.resize(v[:7], len(v)),
    lambda v: np.where(np.arange(len(v)) == 0, 300, v),
    lambda v: v * np.nan,
)
SOURCE_FAULTS = (
    lambda v: 0 * v,
    lambda v: 0 * v + 3,
    lambda v: 0 * v + v[:, :1],
    lambda v: 1.8 * v + 32,
    lambda v: v + 7,
    lambda v: v * 10,
    lambda v: v + 40 * (np.arange(v.shape[2]) == 0),
    lambda v: v * np.nan,
)


def troubled(seed, length=260, lag=2):
    """Three basins, two with a station in common, whose every series has faults and gaps."""
    rng = np.random.default_rng(seed)
    sources = [{"x": 8, "y": 6, "z": 1}, {"x": 8}, {"x": 1, "y": 1}][seed % 3]
    climate = [*CLIMATES][seed % 5]
    made = world(days=length, climate=climate, sites="abc", sources=sources, seed=seed, leads=4)
    made.settings = {
        "model": {"observation_lag_days": lag},
        "stations": {"a": {"p": 2, "q": 1, "r": 1}, "b": {"r": 1, "s": 3}},
        "exclude": [{"site": "q", "end": "2021-01-20"}, {"source": "x", "end": "2021-01-04"}],
        "accept": [{"site": "c", "start": "2021-05-01", "end": "2021-05-05"}],
    }
    for variable in ("tmax", "precip"):
        for basin, stations in (("a", "pqr"), ("b", "s")):
            true = made.observed.pop((basin, variable))
            for station in stations:
                made.observed[station, variable] = (true * rng.uniform(0.9, 1.1, length)).round(1)
    for series, faults in ((made.observed, GAUGE_FAULTS), (made.members, SOURCE_FAULTS)):
        for values in series.values():
            days = values if values.ndim == 1 else values.swapaxes(0, 1)
            for start in rng.integers(0, length, 2 + length // 250):
                spell = np.s_[start : start + rng.choice([3, 20, 40, 120])]
                index = spell if values.ndim == 1 else (slice(None), spell)
                values[index] = faults[rng.integers(len(faults))](values[index])
            days[rng.random(length) < 0.04] = days[: rng.integers(40)] = np.nan
    for key, values in (*made.observed.items(), *made.members.items()):
        if "precip" in key:
            np.abs(values, out=values)
    for variable in ("tmax", "precip"):
        made.observed["r", variable][: length // 3] = np.nan  # a station that joins
    made.members["x", "c", "tmax"][-1, :150] = np.nan  # a lead that comes later
    made.members["x", "c", "precip"][:, :150, 0] = np.nan  # and a member
    return made


def members_of(archive, until):
    return {
        (key, source, number): (series.runs[kept].tolist(), column[kept].tolist())
        for key, series in archive.series.items()
        for source, members in series.sources.items()
        for number, column in zip(members.numbers, members.values.T, strict=True)
        if (kept := ~np.isnan(column) & (series.runs <= FIRST + until)).any()
    }


def withheld(result, until):
    runs = result.usable.archive.runs
    pairs = result.usable.withheld.items()
    return {(pair, run) for pair, own in pairs for run in runs[own & (runs <= FIRST + until)]}


@pytest.mark.parametrize("day", [900, 950, 1000, 1100])
def test_a_small_step_is_learnt_on_the_same_day_however_long_the_record(day):
    made = world(["tmax"], days=FOUR_YEARS, leads=2, seed=1)
    made.observed["a", "tmax"][880:] += 2.8
    assert made.screened(until=day).learnt(day, "tmax").equals(made.screened().learnt(day, "tmax"))


@pytest.mark.parametrize("lag", [1, 7, 30])
def test_the_lag_delays_a_verdict_on_a_gauge_and_does_not_change_it(lag):
    made = world()
    made.observed["a", "tmax"][150:190] += 8
    made.settings = {"model": {"observation_lag_days": lag}}
    result = made.screened()
    assert result.unverified("tmax") == set(range(150, 190))
    assert not result.unverified("precip")
    assert not result.codes(149 + lag)
    assert any(flag.degrades for flag in result.flags(158 + lag))


@pytest.mark.parametrize(("seed", "lag"), [*enumerate([2, 1, 7, 30])])
def test_nothing_in_four_years_depends_on_later_data(seed, lag):
    made = troubled(seed, FOUR_YEARS, lag)
    whole = made.screened()
    assert len({finding.code for finding in whole.findings}) >= 7
    changes = [(np.datetime64(f.until or f.since) - FIRST).astype(int) for f in whole.findings]
    rng = np.random.default_rng(seed)
    for day in np.clip(rng.choice(changes, 4) - [0, 1, 0, 1], 75, FOUR_YEARS - 1).tolist():
        then = made.screened(until=day)
        assert then.flags(day) == whole.flags(day)
        assert then.listing(day) == whole.listing(day)
        assert withheld(then, day) == withheld(whole, day)
        assert members_of(then.usable.archive, day) == members_of(whole.usable.archive, day)
        for (site, variable), versions in then.usable.versions.items():
            assert then.learnt(day, variable, site).equals(whole.learnt(day, variable, site))
            starts = [v.since for v in whole.usable.versions[site, variable]]
            own = [v.since for v in versions]
            assert [s for s in own if s <= FIRST + day] == [s for s in starts if s <= FIRST + day]


@pytest.mark.parametrize("seed", range(3))
def test_nothing_depends_on_the_shards(seed):
    made = troubled(seed)
    whole, rules = made.screened(), made.rules
    shards = [made.archive(sites=sites) for sites in ("cb", "a")]
    findings = [f for shard in shards[::-1] for f in screen(shard, rules)]
    assert [Finding.from_json(f.to_json()) for f in findings] == whole.findings


def test_findings_apply_alike_to_a_part_of_the_archive():
    made = troubled(0)
    whole = made.screened()
    for values in made.members.values():
        values[:2] = values[:, :200] = np.nan
    part = usable(made.archive(sites="b"), whole.findings, made.rules)
    assert set(part.versions) == {("b", "tmax"), ("b", "precip")}
    for key, series in part.archive.series.items():
        full = whole.usable.archive.series[key]
        rows = np.searchsorted(full.runs, series.runs)
        np.testing.assert_array_equal(series.pooled(), full.pooled()[rows])
        np.testing.assert_array_equal(series.observed, full.observed[rows])


def test_the_first_days_of_a_record():
    for day in (1, 2, 3):
        assert world(days=5).screened(until=day).findings == []
