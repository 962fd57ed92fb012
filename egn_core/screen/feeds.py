"""One source's runs for one site and variable, reduced to a few numbers for each field."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from egn_core.data.archive import Archive, Block
from egn_core.data.arrays import Bools, Floats, Ints, compiled
from egn_core.screen.rules import Rules, selected


class RunsFlag(NamedTuple):
    """A verdict on some of a feed's runs, given by a mask."""

    code: str
    reason: str
    runs: Bools
    aside: bool = True
    leads: tuple[int, ...] | None = None
    members: tuple[int, ...] | None = None


@dataclass(frozen=True)
class EnsembleStatistics:
    """`days` are the issue dates of the runs that have a value, in days since 1970.

    The statistics are (run, lead - 1), and NaN where a field has no member. `second` is the second
    highest member, `changes` counts the members that differ from the one before, and `checksum`
    tells fields apart. They are stored lead by lead, which makes sums over the leads quick.
    """

    source: str
    rain: bool
    days: Ints
    count: Floats
    mean: Floats
    low: Floats
    high: Floats
    second: Floats
    changes: Floats
    checksum: Floats

    @cached_property
    def size(self) -> Floats:
        """The number of members of each run."""
        return np.asarray(np.fmax.reduce(self.count, axis=1, initial=0))

    @cached_property
    def present(self) -> Bools:
        return ~np.isnan(self.count)

    def without(self, marks: Sequence[RunsFlag]) -> "EnsembleStatistics":
        """Without the fields that are set aside, and without the runs that have no other."""
        gone = np.zeros(self.count.shape, bool)
        for mark in marks:
            if mark.aside and mark.members is None:
                leads = (
                    np.isin(np.arange(self.count.shape[1]) + 1, mark.leads) if mark.leads else True
                )
                gone |= mark.runs[:, None] & leads
        if not gone.any():
            return self
        left = (self.present & ~gone).any(axis=1)
        masked = (np.where(gone, np.nan, getattr(self, name)) for name in _NAMES)
        statistics = (np.asfortranarray(statistic[left]) for statistic in masked)
        return EnsembleStatistics(self.source, self.rain, self.days[left], *statistics)

    def before(self, statistic: Floats) -> Floats:
        """What each run's predecessor gave for the same valid days."""
        earlier, gaps = np.full_like(statistic, np.nan), np.diff(self.days)
        for gap in np.flatnonzero(np.bincount(gaps)[: statistic.shape[1]]):
            np.copyto(earlier[1:, :-gap], statistic[:-1, gap:], where=(gaps == gap)[:, None])
        return earlier

    @cached_property
    def earlier(self) -> Floats:
        return self.before(self.mean)

    def shortest(self, statistic: Floats) -> Floats:
        """Each run's value at the shortest lead that it has."""
        return np.asarray(statistic[np.arange(len(self.days)), self.first_lead])

    @cached_property
    def first_lead(self) -> Ints:
        return np.asarray(np.argmax(self.present, axis=1))

    def means_of(self, feeds: Sequence["EnsembleStatistics"]) -> Floats:
        """Other feeds' means on this one's runs: (feed, run, lead - 1)."""
        means = np.full((len(feeds), *self.mean.T.shape), np.nan).swapaxes(1, 2)
        for laid, feed in zip(means, feeds, strict=True):
            if np.array_equal(self.days, feed.days):
                laid[:] = feed.mean
            else:
                _, here, there = np.intersect1d(self.days, feed.days, True, True)
                laid[here] = feed.mean[there]
        return means


_NAMES = ("count", "mean", "low", "high", "second", "changes", "checksum")


class Runs(NamedTuple):
    """One source's members (lead, run, member) for a site and variable, as the archive has them."""

    source: str
    rain: bool
    days: Ints
    leads: Ints
    numbers: Ints
    values: Floats
    wanted: Bools

    def feed(self) -> EnsembleStatistics:
        statistics = _statistics(self.values, self.leads, self.numbers, self.wanted)
        left = ~np.isnan(statistics[0]).all(axis=0)
        statistics = statistics if left.all() else statistics.compress(left, axis=2)
        return EnsembleStatistics(
            self.source, self.rain, self.days[left], *statistics.swapaxes(1, 2)
        )


def runs_by_pair(archive: Archive, rules: Rules) -> dict[tuple[str, str], list[Runs]]:
    """Views of the archive's members. Runs that the operator excludes are not `wanted`."""
    rows: dict[tuple[str, str], list[int]] = {}
    for index, key in enumerate(archive.keys):
        rows.setdefault(key[:2], []).append(index)
    return {
        pair: [_runs(block, slice(own[0], own[-1] + 1), rules) for block in archive.blocks]
        for pair, own in rows.items()
    }


def _runs(block: Block, rows: slice, rules: Rules) -> Runs:
    site, variable, _ = block.keys[rows.start]
    return Runs(
        block.source,
        variable == "precip",
        block.runs.astype(np.int64),
        np.array([key.lead_days for key in block.keys[rows]], np.int64),
        block.members.astype(np.int64),
        np.ascontiguousarray(block.values[rows], np.float32),
        ~selected(rules.exclude, block.runs, [site], variable, block.source),
    )


@compiled
def _statistics(values: Floats, leads: Ints, numbers: Ints, wanted: Bools) -> Floats:
    result = np.full((7, leads[-1], values.shape[1]), np.nan)
    weights = np.sqrt(np.abs(numbers) + 2.0)
    for row, lead in enumerate(leads):
        for run in range(values.shape[1]):
            count, changes, total, checksum = 0, -1, 0.0, 0.0
            low, high, second, last = np.inf, -np.inf, -np.inf, np.nan
            for member in range(values.shape[2] if wanted[run] else 0):
                value = float(values[row, run, member])
                if not np.isnan(value):
                    count, changes, last = count + 1, changes + (value != last), value
                    total, checksum = total + value, checksum + weights[member] * value
                    low, second = min(low, value), max(second, min(high, value))
                    high = max(high, value)
            if count:
                found = float(count), total / count, low, high, second, float(changes), checksum
                for index in range(7):
                    result[index, lead - 1, run] = found[index]
    return result
