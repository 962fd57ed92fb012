"""What each shard must know of all the others. It is small, and adds up in any order."""

from collections.abc import Iterable
from datetime import date
from functools import reduce

import numpy as np

from egn_core.data.archive import Archive, Day, as_date, has_members
from egn_core.data.arrays import Dates, Digests
from egn_core.data.frozen import Frozen
from egn_core.data.seeds import label, scramble

# What came on any of this many past days is expected again.
MEMORY_DAYS = 30
# The rank tests take this many sites, the first by name.
SAMPLE_SITES = 8

# By source.
MemberNumbers = dict[str, tuple[int, ...]]


class Availability(Frozen):
    """One issue date, over all sites.

    `members` are the usable ones by source, and `series` counts the series that have some.
    `arrived` names the sources that sent anything, and `recent` those that did on earlier days.
    `flow_members` are those of the sources' flow forecasts, which the weather takes no account of.
    `digest` covers the runs and observations known on that date. Later data leave it alone.
    """

    members: MemberNumbers = {}
    series: int = 0
    arrived: tuple[str, ...] = ()
    recent: tuple[str, ...] = ()
    flow_members: MemberNumbers = {}
    digest: int = 0

    @property
    def size(self) -> int:
        """The number of weather members, or on a day without any, of flow members."""
        return sum(map(len, (self.members or self.flow_members).values()))

    def __add__(self, other: "Availability") -> "Availability":
        return Availability(
            members=_union(self.members, other.members),
            flow_members=_union(self.flow_members, other.flow_members),
            series=self.series + other.series,
            arrived=tuple(sorted({*self.arrived, *other.arrived})),
            recent=tuple(sorted({*self.recent, *other.recent})),
            digest=(self.digest + other.digest) % 2**64,
        )


def _union(one: MemberNumbers, other: MemberNumbers) -> MemberNumbers:
    return {
        name: tuple(sorted({*one.get(name, ()), *other.get(name, ())}))
        for name in sorted({*one, *other})
    }


class Inventory(Frozen):
    """`first_runs` dates the first usable run, by variable, source and site."""

    availability: dict[date, Availability]
    first_runs: dict[str, dict[str, dict[str, date]]]

    def available(self, issue: Day) -> Availability:
        return self.availability[as_date(issue)]

    def of_days(self, issues: Dates) -> "Inventory":
        return self.model_copy(
            update={"availability": {day: self.availability[day] for day in issues.tolist()}}
        )

    def samples(self, on: Day) -> dict[tuple[str, str], list[str]]:
        """For each variable and source, the sites whose ranks are tested on a date."""
        day = as_date(on)
        return {
            (variable, source): sorted(site for site in sites if sites[site] < day)[:SAMPLE_SITES]
            for variable, sources in sorted(self.first_runs.items())
            for source, sites in sorted(sources.items())
        }

    def __add__(self, other: "Inventory") -> "Inventory":
        first_runs = {variable: dict(sources) for variable, sources in self.first_runs.items()}
        for variable, sources in other.first_runs.items():
            for source, sites in sources.items():
                known = first_runs.setdefault(variable, {})
                known[source] = known.get(source, {}) | sites
        availability = {
            issue: available + other.availability[issue]
            for issue, available in self.availability.items()
        }
        return self.model_copy(update={"availability": availability, "first_runs": first_runs})


def add_inventories(inventories: Iterable[Inventory], issues: Dates) -> Inventory:
    nothing = Inventory(availability=dict.fromkeys(issues.tolist(), Availability()), first_runs={})
    return reduce(Inventory.__add__, inventories, nothing)


def shard_inventory(raw: Archive, usable: Archive, issues: Dates, lag_days: int) -> Inventory:
    """`raw` and `usable` are one shard before and after screening."""
    digests = {block.source: block.digests() for block in raw.blocks}
    sent = {source: raw.runs[found.any(axis=0)] for source, found in digests.items()}
    known = _runs_digest(raw, digests, issues) + _observed_digest(raw, issues - lag_days)
    availability = {}
    for issue, digest in zip(issues, known.tolist(), strict=True):
        held = {b.source: ~np.isnan(b.values[:, usable.runs == issue]) for b in usable.blocks}
        numbers = {b.source: b.members[held[b.source].any(axis=(0, 1))] for b in usable.blocks}
        availability[issue.item()] = Availability(
            members={name: found.tolist() for name, found in numbers.items() if len(found)},
            series=int(np.any([found.any(axis=2) for found in held.values()], axis=0).sum()),
            arrived=tuple(name for name, runs in sent.items() if issue in runs),
            recent=tuple(
                name
                for name, runs in sent.items()
                if ((runs < issue) & (runs >= issue - MEMORY_DAYS)).any()
            ),
            digest=digest,
        )
    return Inventory(availability=availability, first_runs=_first_runs(usable))


def flow_inventory(raw: Archive, usable: Archive, issues: Dates, lag_days: int) -> Inventory:
    """The same for a shard's flow, to be added to that of its weather."""
    availability = {
        day: own.model_copy(update={"members": {}, "series": 0, "flow_members": own.members})
        for day, own in shard_inventory(raw, usable, issues, lag_days).availability.items()
    }
    return Inventory(availability=availability, first_runs={})


def _first_runs(archive: Archive) -> dict[str, dict[str, dict[str, date]]]:
    found: dict[str, dict[str, dict[str, date]]] = {}
    for block in archive.blocks:
        for key, came in zip(archive.keys, has_members(block.values), strict=True):
            if came.any():
                sites = found.setdefault(key.variable, {}).setdefault(block.source, {})
                first = archive.runs[came.argmax()].item()
                sites[key.site] = min(first, sites.get(key.site, first))
    return found


def _runs_digest(archive: Archive, digests: dict[str, Digests], until: Dates) -> Digests:
    daily = np.zeros(len(archive.runs), np.uint64)
    for source, found in digests.items():
        names = np.array([label(source, *key) for key in archive.keys], np.uint64)
        mixed = scramble(scramble(found ^ names[:, None]) ^ archive.runs.view(np.uint64))
        daily += (mixed * (found > 0)).sum(axis=0)
    return _sums_until(archive.runs, daily, until)


def _observed_digest(archive: Archive, until: Dates) -> Digests:
    """A station that serves several shards counts in each."""
    total = np.zeros(len(until), np.uint64)
    for pair, (dates, values) in archive.observed.items():
        named = values.astype(float).view(np.uint64) ^ np.uint64(label(*pair))
        total += _sums_until(dates, scramble(scramble(named) ^ dates.view(np.uint64)), until)
    return total


def _sums_until(dates: Dates, daily: Digests, until: Dates) -> Digests:
    sums: Digests = np.append(np.uint64(0), daily.cumsum())
    return sums[np.searchsorted(dates, until, side="right")]
