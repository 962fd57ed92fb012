"""Apply findings and exclusions to an archive. Nothing is judged here."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from egn_core.data.archive import Archive, Block, Day, as_date
from egn_core.data.arrays import Bools, Dates, Floats
from egn_core.data.inflow import FLOW
from egn_core.data.usable import ALWAYS, Observed, Usable
from egn_core.qc.findings import Finding
from egn_core.qc.rules import Rules, selected
from egn_core.qc.stations import Reports, basin_values, gauges_by_pair, renewals


def usable(archive: Archive, findings: Iterable[Finding], rules: Rules) -> Usable:
    """The archive without what is excluded or set aside, and with stations weighted into basins."""
    about: dict[str | None, dict[tuple[str, str], list[Finding]]]
    about = defaultdict(lambda: defaultdict(list))
    withheld: dict[tuple[str, str], Bools] = {}
    for finding in findings:
        pair = finding.site, finding.variable
        if finding.effect == "withheld":
            runs = withheld.setdefault(pair, np.zeros(len(archive.runs), bool))
            runs[_span(archive.runs, finding)] = True
        elif finding.effect != "kept":
            about[finding.source][pair].append(finding)
    first_run = as_date(archive.runs[0] if len(archive.runs) else ALWAYS)
    observed, versions, unverified = {}, {}, {}
    for pair, gauges in gauges_by_pair(archive, rules).items():
        record = _SiteGauges(*pair, gauges, about[None][pair], rules)
        earliest = (
            as_date(ALWAYS) if pair[1] == FLOW else first_run
        )  # flow is forecast without runs
        observed[pair], versions[pair] = record.to_verify(), record.versions(earliest)
        unverified[pair] = np.setdiff1d(record.weighted(gauges, None)[0], observed[pair][0], True)
    blocks = [_masked(block, about[block.source], rules) for block in archive.blocks]
    return Usable(archive.with_data(blocks, observed), versions, unverified, withheld, rules.lag)


def _masked(block: Block, findings: dict[tuple[str, str], list[Finding]], rules: Rules) -> Block:
    excluding = [one for one in rules.exclude if one.source == block.source]
    if not findings and not excluding:
        return block
    values = block.values.copy()
    for index, (site, variable, lead) in enumerate(block.keys):
        values[index, selected(excluding, block.runs, [site], variable, block.source)] = np.nan
        for f in findings.get((site, variable), ()):
            if f.leads is None or lead in f.leads:
                members = slice(None) if f.members is None else np.isin(block.members, f.members)
                values[index, _span(block.runs, f), members] = np.nan
    return replace(block, values=values)


def _span(days: Dates, finding: Finding) -> slice:
    return slice(*np.searchsorted(days, [Day(finding.start), Day(finding.end) + 1]))


@dataclass(frozen=True)
class _SiteGauges:
    """The gauges of one site and variable, and the findings that change their values."""

    site: str
    variable: str
    gauges: Reports
    findings: list[Finding]
    rules: Rules

    def weighted(self, gauges: Reports, known: Day | None) -> tuple[Dates, Floats]:
        weights = self.rules.stations.get(self.site, {})
        return basin_values(gauges, weights, self.variable == "precip", known)

    def to_verify(self) -> tuple[Dates, Floats]:
        standing = [f for f in self.findings if f.until is None and f.effect != "rebased"]
        rejected = [f.model_copy(update={"effect": "aside"}) for f in standing]
        return self.weighted({name: self._corrected(name, rejected) for name in self.gauges}, None)

    def versions(self, earliest: date) -> list[Observed]:
        """Nothing is forecast before `earliest`, so the version of that day is the first."""
        changes = [as_date(ALWAYS), *self._changes()]
        changes = changes[max(bisect_right(changes, earliest) - 1, 0) :]
        versions: list[Observed] = []
        for since, following in zip(changes, [*changes[1:], date.max], strict=True):
            holding = [f for f in self.findings if f.holds_on(following - timedelta(1))]
            known = Day(since) - self.rules.lag
            gauges = {
                name: self._corrected(name, holding)
                for name in self.gauges
                if name is None or (self._wanted_dates(name)[:1] <= known).any()
            }
            version = Observed(Day(since) if versions else ALWAYS, *self.weighted(gauges, known))
            if versions and self._agree(versions[-1], version):
                version = version._replace(since=versions.pop().since)
            versions.append(version)
        return versions

    def _changes(self) -> list[date]:
        """The issue dates on which days that were already known may change."""
        lag = timedelta(self.rules.lag)
        days = {f.since for f in self.findings if f.since > f.start + lag}
        days |= {f.until for f in self.findings if f.until}
        firsts = {d for name in self.gauges if name for d in self._wanted_dates(name)[:1].tolist()}
        for first in firsts:
            joins = first > min(firsts)
            days |= {
                d + lag for d in (renewals(first, self.variable == "precip") if joins else [first])
            }
        return sorted(days)

    def _excluded(self, name: str | None) -> Bools:
        dates = self.gauges[name][0]
        return selected(self.rules.exclude, dates, [self.site, name], self.variable)

    def _wanted_dates(self, name: str | None) -> Dates:
        return self.gauges[name][0][~self._excluded(name)]

    def _agree(self, old: Observed, new: Observed) -> bool:
        """Whether two versions are the same on the days known before the newer one."""
        first = Day(self.rules.train_start or date.min)
        a, b = (
            slice(*np.searchsorted(version.dates, [first, new.since - self.rules.lag]))
            for version in (old, new)
        )
        same_days = np.array_equal(old.dates[a], new.dates[b])
        return same_days and np.array_equal(old.values[a], new.values[b])

    def _corrected(self, name: str | None, findings: Sequence[Finding]) -> tuple[Dates, Floats]:
        """A gauge's values, with NaN for those that are excluded or set aside."""
        dates, values = self.gauges[name]
        values = np.where(self._excluded(name), np.nan, values)
        own = (f for f in findings if f.station == name)
        for f in sorted(own, key=lambda f: (f.effect == "rebased", f.since, f.start)):
            days = _span(dates, f)
            values[days] = np.nan if f.effect == "aside" else f.factor * values[days] + f.offset
        return dates, values
