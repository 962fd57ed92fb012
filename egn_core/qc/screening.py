"""Screen an archive: judge each site and variable, and gather the daily verdicts into findings."""

from collections.abc import Callable, Iterator
from math import exp
from typing import Any, get_args

import numpy as np

from egn_core.data.archive import Archive
from egn_core.data.arrays import Ints
from egn_core.data.variables import VARIABLES
from egn_core.qc.calendar import SiteCalendar, lay_out, pairs
from egn_core.qc.descriptions import JOINED, WILD_MEMBER, Description, describe
from egn_core.qc.episodes import episodes
from egn_core.qc.faults import Fault, faults_of
from egn_core.qc.findings import Effect, Finding
from egn_core.qc.fold import Verdicts, judge
from egn_core.qc.rules import Rules
from egn_core.qc.thresholds import Thresholds, thresholds_of
from egn_core.qc.verdicts import Action, Record

EFFECTS: tuple[Effect, ...] = get_args(Effect)


def screen(
    archive: Archive, rules: Rules, thresholds: Callable[[str], Thresholds] = thresholds_of
) -> list[Finding]:
    """Every finding on an archive's history, each with the issue dates on which it holds."""
    found: list[Finding] = []
    for site, variable, blocks, reports in pairs(archive, rules):
        limits = thresholds(variable)
        if calendar := lay_out(site, variable, blocks, reports, rules, limits):
            verdicts = judge(calendar.inputs, limits)
            found += _of_sources(calendar, verdicts, limits)
            found += _of_wild_members(calendar)
            found += _of_gauges(calendar, verdicts, limits)
            found += _of_joining_stations(calendar)
    return found


def _finding(calendar: SiteCalendar, described: Description, **fields: Any) -> Finding:
    about = {"site": calendar.site, "variable": calendar.variable, "first_run": calendar.first_run}
    return Finding(**about | described._asdict() | fields)


def _stretches(rows: Ints) -> list[tuple[int, int]]:
    """The first and last of each stretch of consecutive rows."""
    parts = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    return [(int(part[0]), int(part[-1])) for part in parts if len(part)]


def _of_sources(
    calendar: SiteCalendar, verdicts: Verdicts, limits: Thresholds
) -> Iterator[Finding]:
    """One finding for each stretch of runs with the same verdict on the same leads."""
    unit = VARIABLES[calendar.variable].unit
    for index, source in enumerate(calendar.sources):
        own, fields = verdicts.runs[:, index], calendar.inputs.runs[:, index]
        alike: dict[tuple[bytes, tuple[int, ...] | None], list[tuple[int, int]]] = {}
        for row in np.flatnonzero(own["kind"].any(axis=1)).tolist():
            by_verdict: dict[bytes, list[int]] = {}
            for lead in np.flatnonzero(own[row]["kind"]).tolist():
                by_verdict.setdefault(own[row, lead].tobytes(), []).append(lead + 1)
            for verdict, leads in by_verdict.items():
                whole = len(leads) == np.count_nonzero(fields[row]["members"])
                largest = leads[np.argmax(np.abs(fields[row]["mean"][np.array(leads) - 1]))]
                cases = alike.setdefault((verdict, None if whole else tuple(leads)), [])
                cases.append((row, largest))
        for (_, some_leads), cases in alike.items():
            example_leads = dict(cases)
            for start, end in _stretches(np.array(list(example_leads))):
                lead = example_leads[start]
                mean = fields[start, lead - 1]["mean"]
                yield _finding(
                    calendar,
                    describe(own[start, lead - 1], limits, gauge=False),
                    source=source,
                    start=calendar.issue(start),
                    end=calendar.issue(end),
                    since=calendar.issue(start),
                    effect=EFFECTS[own[start, lead - 1]["action"]],
                    leads=some_leads,
                    example=f"a mean of {mean:.3g} {unit} at lead {lead}",
                )


def _of_wild_members(calendar: SiteCalendar) -> Iterator[Finding]:
    rows: dict[tuple[int, int], list[int]] = {}
    for row, source, number in calendar.wild:
        rows.setdefault((source, number), []).append(row)
    for (source, number), own in rows.items():
        for start, end in _stretches(np.array(own)):
            yield _finding(
                calendar,
                WILD_MEMBER,
                source=calendar.sources[source],
                start=calendar.issue(start),
                end=calendar.issue(end),
                since=calendar.issue(start),
                members=(number,),
                example=f"member {number}",
            )


def _of_joining_stations(calendar: SiteCalendar) -> Iterator[Finding]:
    firsts = np.argmax(~np.isnan(calendar.inputs.observed), axis=0).tolist()
    stations = {name: row for name, row in zip(calendar.stations, firsts, strict=True) if name}
    for station, row in stations.items():
        if row > min(stations.values()):
            day = calendar.observed_day(row)
            days = {"start": day, "end": day, "since": calendar.issue(row)}
            yield _finding(calendar, JOINED, station=station, effect="kept", **days)


def _of_gauges(calendar: SiteCalendar, verdicts: Verdicts, limits: Thresholds) -> Iterator[Finding]:
    """One finding for each episode, or for each part of it between days that are accepted."""
    inputs, unit = calendar.inputs, VARIABLES[calendar.variable].unit
    for index, station in enumerate(calendar.stations):
        values, expected = inputs.observed[:, index], verdicts.expected[:, index]
        for test in verdicts.gauges[:, index].T:
            for episode in episodes(test, ~np.isnan(values)):
                verdict, rows = episode.verdict, np.arange(episode.start, episode.end + 1)
                fault = faults_of(limits, gauge=True)[verdict["fault"]]
                for start, end in _stretches(rows[~inputs.accepted_observations[rows, index]]):
                    yield _finding(
                        calendar,
                        describe(verdict, limits, gauge=True),
                        station=station,
                        start=calendar.observed_day(start),
                        end=calendar.observed_day(end),
                        since=calendar.issue(max(episode.since, start)),
                        until=None if episode.until is None else calendar.issue(episode.until),
                        effect=EFFECTS[verdict["action"]],
                        example=""
                        if verdict["action"] == Action.REBASED
                        else _example(values[start], expected[start], unit),
                        **_correction(verdict, fault, limits),
                    )


def _example(value: float, expected: float, unit: str) -> str:
    if np.isnan(value):
        return ""
    return f"{value:g} {unit}" + (
        "" if np.isnan(expected) else f" where {expected:.1f} was expected"
    )


def _correction(verdict: Record, fault: Fault, limits: Thresholds) -> dict[str, Any]:
    """The fields of a finding that changes values."""
    if verdict["action"] == Action.CONVERTED:
        return {"factor": 1 / fault.factor, "offset": -fault.offset / fault.factor}
    if verdict["action"] != Action.REBASED:
        return {}
    size = round(exp(verdict["size"]), 3) if limits.is_precipitation else round(verdict["size"], 1)
    step = f"by a factor of {size:g}" if limits.is_precipitation else f"by {size:+g} °C"
    return {
        "code": "observations_step",
        "reason": f"from before a lasting change of level {step}",
        "degrades": False,
        "factor" if limits.is_precipitation else "offset": size,
    }
