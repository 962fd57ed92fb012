"""Screen one shard: the sources of each site and variable first, then its gauges against them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from egn_core.data.archive import Archive, Day
from egn_core.data.arrays import Bools, Floats, Ints
from egn_core.screen.assessment import Verdict
from egn_core.screen.disagreement import STEP_DAYS
from egn_core.screen.feeds import Runs, RunsFlag, runs_by_pair
from egn_core.screen.findings import Finding
from egn_core.screen.guides import References, forecast_guides, site_errors
from egn_core.screen.neighbours import RegionalErrors, combine
from egn_core.screen.rain_gauges import RainGauge
from egn_core.screen.repeats import repeat_verdicts
from egn_core.screen.rules import Rules, selected
from egn_core.screen.running import median
from egn_core.screen.source_checks import DatedRunsFlag, SourceChecks
from egn_core.screen.spells import CusumDetector
from egn_core.screen.stations import Gauges, gauges_by_pair
from egn_core.screen.thermometers import Thermometer

EPOCH = date(1970, 1, 1)


def summarise(archive: Archive, rules: Rules) -> RegionalErrors:
    """What a shard's sites tell the others."""
    return combine(
        RegionalErrors.of_site(pair.variable, pair.first, pair.errors())
        for pair in _pairs(archive, rules)
        if pair.gauges and pair.sources
    )


def screen(archive: Archive, region: RegionalErrors, rules: Rules) -> list[Finding]:
    """Every verdict on a shard's history, each with the issue dates on which it holds.

    `region` must include this shard's own summary.
    """
    return [finding for pair in _pairs(archive, rules) for finding in pair.findings(region)]


def _pairs(archive: Archive, rules: Rules) -> Iterator["_Pair"]:
    runs, gauges = runs_by_pair(archive, rules), gauges_by_pair(archive, rules)
    for site, variable in sorted({*runs, *gauges}):
        wanted: Gauges = {}
        for name, (dates, values) in gauges.get((site, variable), {}).items():
            kept = ~selected(rules.exclude, dates, [site, name], variable)
            kept &= dates >= Day(rules.train_start or date.min)
            if kept.any():
                wanted[name] = dates[kept], values[kept]
        yield _Pair(site, variable, runs.get((site, variable), []), wanted, rules)


@dataclass(frozen=True)
class _Pair:
    """One site and variable. Days are counted from 1970, or on a gauge's calendar."""

    site: str
    variable: str
    sources: Sequence[Runs]
    gauges: Gauges
    rules: Rules

    @cached_property
    def first(self) -> int:
        return min((int(dates[0].astype(int)) for dates, _ in self.gauges.values()), default=0)

    @cached_property
    def observed(self) -> Floats:
        """A daily row for each gauge, from `first` to the day after the last observation."""
        last = max((int(dates[-1].astype(int)) for dates, _ in self.gauges.values()), default=0)
        rows = np.full((len(self.gauges), last + 2 - self.first), np.nan)
        for row, (dates, values) in zip(rows, self.gauges.values(), strict=True):
            row[dates.astype(int) - self.first] = values
        return rows

    def errors(self) -> Floats:
        return site_errors(self.sources, self.observed, self.first)

    def findings(self, region: RegionalErrors) -> list[Finding]:
        checks = SourceChecks(self.sources, self._accepted, self._latest_observed)
        found = [finding for judged in checks.judged for finding in self._of_source(judged)]
        if self.gauges:
            guides = forecast_guides(checks.feeds, checks.jumps, self.first, self.observed.shape[1])
            guides = replace(guides, region=region.others(self.variable, self.first, self.errors()))
            for index, station in enumerate(self.gauges):
                fellows = replace(guides, fellows=np.delete(self.observed, index, axis=0))
                found += self._of_gauge(station, self.observed[index], fellows)
        if checks.first_run is None:
            return found
        first_run = {"first_run": _date(checks.first_run)}
        return [finding.model_copy(update=first_run) for finding in found]

    def _accepted(self, source: str | None, days: Ints, station: str | None = None) -> Bools:
        dates, names = days.astype("datetime64[D]"), [self.site, station]
        return selected(self.rules.accept, dates, names, self.variable, source)

    def _latest_observed(self, issues: Ints) -> Floats:
        days = issues - self.rules.lag - self.first
        # The calendar's last day has no observation.
        return median(self.observed)[
            np.where((days < 0) | (days >= self.observed.shape[1]), -1, days)
        ]

    def _of_source(self, judged: DatedRunsFlag) -> Iterator[Finding]:
        mark = judged.mark
        for start, end in _stretches(judged.days):
            yield Finding(
                code=mark.code,
                reason=mark.reason,
                site=self.site,
                variable=self.variable,
                source=judged.source,
                start=_date(start),
                end=_date(end),
                since=_date(start),
                effect="aside" if mark.aside else "kept",
                leads=mark.leads,
                members=mark.members,
            )

    def _of_blamed(self, source: str, verdict: Verdict, days: Ints) -> Iterator[Finding]:
        """The runs that follow the days on which a gauge showed its source to be at fault."""
        issues = np.unique(days[:, None] + self.rules.lag + np.arange(STEP_DAYS))
        issues = issues[~self._accepted(source, issues)]
        mark = RunsFlag(verdict.code, verdict.reason, np.ones(len(issues), bool), aside=False)
        return self._of_source(DatedRunsFlag(source, issues, mark))

    def _of_gauge(self, station: str | None, row: Floats, guides: References) -> Iterator[Finding]:
        reported = np.flatnonzero(~np.isnan(row))
        own, origin = slice(reported[0], reported[-1] + 2), self.first + int(reported[0])
        verdicts = _gauge_verdicts(row[own], guides.during(own), self.variable == "precip")
        days = self.first + reported
        days = days[~self._accepted(None, days, station)]
        for verdict in verdicts:
            made = origin + verdict.made + self.rules.lag
            span = np.searchsorted(days, [origin + verdict.start, origin + verdict.end + 1])
            if verdict.source:
                yield from self._of_blamed(verdict.source, verdict, days[slice(*span)])
                continue
            lifted = None if verdict.lifted is None else origin + verdict.lifted + self.rules.lag
            for start, end in _stretches(days[slice(*span)]):
                yield Finding(
                    code=verdict.code,
                    reason=verdict.reason,
                    site=self.site,
                    variable=self.variable,
                    station=station,
                    start=_date(start),
                    end=_date(end),
                    since=_date(max(made, start + self.rules.lag)),
                    until=None if lifted is None else _date(lifted),
                    effect=verdict.effect,
                    factor=verdict.factor,
                    offset=verdict.offset,
                )


def _gauge_verdicts(values: Floats, guides: References, rain: bool) -> list[Verdict]:
    repeats = repeat_verdicts(values, median(guides.forecasts), rain)
    left = values.copy()
    for verdict in repeats:  # from when it was known, or earlier verdicts would look ahead
        left[verdict.made : verdict.end + 1] = np.nan
    return repeats + CusumDetector(RainGauge if rain else Thermometer, left, guides).verdicts


def _stretches(days: Ints) -> list[tuple[int, int]]:
    """The first and last of each stretch of consecutive days."""
    parts = np.split(days, np.flatnonzero(np.diff(days) > 1) + 1)
    return [(int(part[0]), int(part[-1])) for part in parts if len(part)]


def _date(day: int) -> date:
    return EPOCH + timedelta(int(day))
