"""Apply findings and exclusions to an archive. Nothing is judged here."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from egn_core.data.archive import Archive, Block, Day
from egn_core.data.arrays import Bools, Dates, Floats
from egn_core.data.usable import ALWAYS, Observed, Usable
from egn_core.screen.findings import Finding
from egn_core.screen.rules import Rules, selected
from egn_core.screen.stations import Gauges, basin_values, gauges_by_pair


def usable(archive: Archive, findings: Iterable[Finding], rules: Rules) -> Usable:
    """The archive without what is excluded or set aside, and with stations weighted into basins."""
    about: dict[str | None, dict[tuple[str, str], list[Finding]]]
    about = defaultdict(lambda: defaultdict(list))
    for finding in findings:
        if finding.effect != "kept":
            about[finding.source][finding.site, finding.variable].append(finding)
    observed, versions, unverified = {}, {}, {}
    for pair, gauges in gauges_by_pair(archive, rules).items():
        record = _SiteGauges(*pair, gauges, about[None][pair], rules)
        observed[pair], versions[pair] = record.to_verify(), record.versions()
        unverified[pair] = np.setdiff1d(record.weighted(gauges)[0], observed[pair][0], True)
    blocks = [_masked(block, about[block.source], rules) for block in archive.blocks]
    screened = archive.with_data(blocks, observed)
    return Usable(screened, versions, unverified)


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
    gauges: Gauges
    findings: list[Finding]
    rules: Rules

    def weighted(self, gauges: Gauges) -> tuple[Dates, Floats]:
        weights = self.rules.stations.get(self.site, {})
        return basin_values(gauges, weights, self.variable == "precip")

    def to_verify(self) -> tuple[Dates, Floats]:
        standing = [f for f in self.findings if f.until is None and f.effect != "rebased"]
        return self._values([f.model_copy(update={"effect": "aside"}) for f in standing], date.max)

    def versions(self) -> list[Observed]:
        changes = self._changes()
        versions: list[Observed] = []
        for since, following in zip([ALWAYS, *changes], [*changes, date.max], strict=True):
            last = following - timedelta(1)
            holding = [f for f in self.findings if f.holds_on(last)]
            version = Observed(Day(str(since)), *self._values(holding, last))
            if versions and self._agree(versions[-1], version):
                version = version._replace(since=versions.pop().since)
            versions.append(version)
        return versions

    def _changes(self) -> list[date]:
        """The issue dates on which days that were already known may change."""
        lag = timedelta(self.rules.lag)
        days = {f.since for f in self.findings if f.since > f.start + lag or f.effect == "rebased"}
        days |= {f.until for f in self.findings if f.until}
        # A station that reports for the first time adds to the weight that must report.
        for name, (dates, _) in self.gauges.items():
            if name is not None:
                days |= {day + lag for day in dates[~self._excluded(name)][:1].tolist()}
        return sorted(days)

    def _excluded(self, name: str | None) -> Bools:
        dates = self.gauges[name][0]
        return selected(self.rules.exclude, dates, [self.site, name], self.variable)

    def _agree(self, old: Observed, new: Observed) -> bool:
        """Whether two versions are the same on the days known before the newer one."""
        first = Day(self.rules.train_start or date.min)
        a, b = (
            slice(*np.searchsorted(version.dates, [first, new.since - self.rules.lag]))
            for version in (old, new)
        )
        same_days = np.array_equal(old.dates[a], new.dates[b])
        return same_days and np.array_equal(old.values[a], new.values[b])

    def _values(self, findings: Sequence[Finding], issue: date) -> tuple[Dates, Floats]:
        gauges = {}
        for name, (dates, values) in self.gauges.items():
            excluded = self._excluded(name)
            # A station counts towards the basin's weight once it has a value that is not excluded.
            if name is None or (dates[~excluded][:1] + self.rules.lag <= Day(issue)).any():
                own = [f for f in findings if f.station == name]
                gauges[name] = dates, _corrected(dates, np.where(excluded, np.nan, values), own)
        return self.weighted(gauges)


def _corrected(dates: Dates, values: Floats, findings: Sequence[Finding]) -> Floats:
    for f in sorted(findings, key=lambda f: (f.effect == "rebased", f.since, f.start)):
        days = slice(_span(dates, f).start) if f.effect == "rebased" else _span(dates, f)
        values[days] = np.nan if f.effect == "aside" else f.factor * values[days] + f.offset
    return values
