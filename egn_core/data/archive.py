"""Ensembles and observations in memory, arranged for fitting one series at a time."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from egn_core.data.arrays import Bools, Dates, Digests, Floats, Ints
from egn_core.data.kernels import compiled

Day = np.datetime64
_ODD = 0x9E3779B97F4A7C15


class Key(NamedTuple):
    """What one model is fitted for."""

    site: str
    variable: str
    lead_days: int


class Members(NamedTuple):
    """One source's member numbers, and their values (run, member), in which NaN is missing."""

    numbers: Ints
    values: Floats

    @property
    def present(self) -> Bools:
        """The runs that have at least one member."""
        return has_members(self.values)


def has_members(values: Floats) -> Bools:
    """Whether any value along the last axis is present. The first one mostly settles it."""
    present = np.asarray(~np.isnan(values[..., :1]).all(axis=-1))
    present[~present] = ~np.isnan(values[~present]).all(axis=-1)
    return present


def highest_of(values: Floats) -> Floats:
    """Of each run's members, or NaN. NumPy is several times faster across rows than along them."""
    return np.asarray(np.fmax.reduce(np.ascontiguousarray(values.T), axis=0, initial=np.nan))


@dataclass(frozen=True)
class Block:
    """Some runs of one source. `values` is (key, run, member), in single precision."""

    source: str
    keys: Sequence[Key]
    runs: Dates
    members: Ints
    values: Floats

    def digests(self) -> Digests:
        """(key, run): 64 bits that change with any member's value, and are 0 without members."""
        return _digests(np.ascontiguousarray(self.values), self.members.astype(np.uint64))

    def take(self, keys: Bools | Ints | slice, runs: Bools | slice = slice(None)) -> "Block":
        kept = [self.keys[row] for row in np.arange(len(self.keys))[keys]]
        return Block(self.source, kept, self.runs[runs], self.members, self.values[keys][:, runs])

    def of_sites(self, sites: Collection[str]) -> "Block":
        return self.take(np.array([key.site in sites for key in self.keys], bool))


@compiled
def _digests(values: Floats, members: Digests) -> Digests:
    result = np.zeros(values.shape[:2], np.uint64)
    for key in range(values.shape[0]):
        bits, totals = values[key].view(np.uint32), result[key]
        for column in range(len(members)):  # so that no step waits for the one before
            number = (members[column] + np.uint64(1)) << np.uint64(32)
            for run in range(len(totals)):
                if not np.isnan(values[key, run, column]):
                    total = (totals[run] ^ (number | bits[run, column])) * np.uint64(_ODD)
                    totals[run] = total ^ (total >> np.uint64(29))
    return result


@dataclass(frozen=True)
class Series:
    """The runs of one key. `observed` is the observation of each run's valid day, or NaN."""

    key: Key
    runs: Dates
    sources: dict[str, Members]
    observed: Floats

    @property
    def valid(self) -> Dates:
        return self.runs + (self.key.lead_days - 1)

    def take(self, rows: Bools | slice, sources: Sequence[str] | None = None) -> "Series":
        """Some runs, without the members and sources that are absent from all of them.

        The result therefore does not depend on what the archive holds at other dates.
        """
        kept = {}
        for name in self.sources if sources is None else sources:
            numbers, values = self.sources[name]
            values = values[rows]
            if (used := has_members(values.T)).any():
                kept[name] = Members(numbers[used], values.compress(used, axis=1))
        return Series(self.key, self.runs[rows], kept, self.observed[rows])

    def rows(self, rows: Ints) -> "Series":
        """Some runs, with every source and member."""
        sources = {name: Members(m.numbers, m.values[rows]) for name, m in self.sources.items()}
        return Series(self.key, self.runs[rows], sources, self.observed[rows])

    def pooled(self) -> Floats:
        return np.concatenate([members.values for members in self.sources.values()], axis=1)


def as_date(day: Day) -> date:
    return date.fromisoformat(str(day))


def as_days(column: pd.Series) -> Dates:
    """The UTC dates of a column of times."""
    times = column.dt.tz_convert(None) if column.dt.tz else column
    days: Dates = times.to_numpy().astype("datetime64[D]")
    return days


def blocks_from_table(table: pd.DataFrame) -> Iterator[Block]:
    """Arrange a clean forecasts table."""
    codes, sources = _coded(table["source"])
    for code, source in enumerate(sources):
        rows = table if len(sources) == 1 else table[codes == code]
        key, keys = _series(rows, Key._fields)
        run, runs = pd.factorize(as_days(rows["issue_time"]).astype(np.int64), sort=True)
        member, members = pd.factorize(rows["member"].to_numpy(np.int64), sort=True)
        values = np.full((len(keys), len(runs), len(members)), np.nan, dtype=np.float32)
        values[key, run, member] = rows["value"].to_numpy()
        yield Block(source, [Key(*k) for k in keys], runs.astype("M8[D]"), members, values)


def _coded(column: pd.Series) -> tuple[Ints, list[Any]]:
    """Each row's place among the sorted values, and those values."""
    codes, values = pd.factorize(column)
    plain = values.tolist()
    order = sorted(range(len(plain)), key=plain.__getitem__)
    return np.argsort(order)[codes], [plain[index] for index in order]


def _series(table: pd.DataFrame, columns: Sequence[str]) -> tuple[Ints, list[tuple[Any, ...]]]:
    """Each row's place among the sorted combinations of `columns`, and those combinations."""
    codes, names = zip(*(_coded(table[column]) for column in columns), strict=True)
    shape = [max(len(own), 1) for own in names]
    places, held = pd.factorize(np.ravel_multi_index(codes, shape), sort=True)
    parts = zip(names, np.unravel_index(held, shape), strict=True)
    return places, list(zip(*([own[i] for i in index] for own, index in parts), strict=True))


def _by_pair(observations: pd.DataFrame) -> dict[tuple[str, str], tuple[Dates, Floats]]:
    if observations.empty:
        return {}
    places, pairs = _series(observations, ["site", "variable"])
    dates, values = as_days(observations["date"]), observations["value"].to_numpy(float)
    groups = np.split(np.lexsort((dates, places)), np.cumsum(np.bincount(places))[:-1])
    return {pair: (dates[rows], values[rows]) for pair, rows in zip(pairs, groups, strict=True)}


def merge_blocks(blocks: Sequence[Block], keys: Sequence[Key], runs: Dates) -> Block:
    """Lay blocks of one source on common axes. A later block replaces a key's run as a whole."""
    position = {key: index for index, key in enumerate(keys)}
    members = np.unique(np.concatenate([block.members for block in blocks]))
    values = np.full((len(keys), len(runs), len(members)), np.nan, dtype=np.float32)
    for block in blocks:
        rows = np.array([position[key] for key in block.keys], dtype=int)
        places = rows, np.searchsorted(runs, block.runs), np.searchsorted(members, block.members)
        given = np.ascontiguousarray(block.values, dtype=np.float32).view()
        given.flags.writeable = False  # as those from the store are, so that one kernel serves
        _lay(given, *places, values)
    return Block(blocks[0].source, keys, runs, members, values)


@compiled
def _lay(given: Floats, keys: Ints, runs: Ints, members: Ints, values: Floats) -> None:
    ordered = (members[1:] > members[:-1]).all()
    for key in range(len(keys)):
        for run in range(len(runs)):
            row, target, first = given[key, run], values[keys[key], runs[run]], 0
            while first < len(row) and np.isnan(row[first]):
                first += 1
            if first < len(row):
                if len(row) == len(target) and ordered:
                    for member in range(len(row)):
                        target[member] = row[member]
                else:
                    target[:] = np.nan
                    for member in range(len(row)):
                        target[members[member]] = row[member]


def all_runs(blocks: Sequence[Block]) -> Dates:
    return np.unique(np.concatenate([np.empty(0, "M8[D]"), *(block.runs for block in blocks)]))


def merged(blocks: Sequence[Block]) -> list[Block]:
    """One block for each source, all on the same keys and runs."""
    keys = sorted({key for block in blocks for key in block.keys})
    runs = all_runs(blocks)
    return [
        merge_blocks([block for block in blocks if block.source == name], keys, runs)
        for name in sorted({block.source for block in blocks})
    ]


def values_on(dates: Dates, values: Floats, days: Dates) -> Floats:
    """The values of ascending `dates` on other days, and NaN where there is none."""
    if not len(dates):
        return np.full(len(days), np.nan)
    index = np.minimum(np.searchsorted(dates, days), len(dates) - 1)
    return np.where(dates[index] == days, values[index], np.nan)


class Archive:
    """Every run of every source at some sites, and their observations."""

    def __init__(self, blocks: Sequence[Block], observations: pd.DataFrame | None = None) -> None:
        self.blocks = merged([block for block in blocks if len(block.keys)])
        self.keys = list(self.blocks[0].keys) if self.blocks else []
        self.runs = self.blocks[0].runs if self.blocks else np.empty(0, "M8[D]")
        self.observed = {} if observations is None else _by_pair(observations)
        self.series = self._arranged()

    def _arranged(self) -> dict[Key, Series]:
        return {
            key: Series(
                key,
                self.runs,
                {
                    block.source: Members(block.members, block.values[index])
                    for block in self.blocks
                },
                self.observed_on(key, self.runs + (key.lead_days - 1)),
            )
            for index, key in enumerate(self.keys)
        }

    def with_data(
        self, blocks: Sequence[Block], observed: Mapping[tuple[str, str], tuple[Dates, Floats]]
    ) -> "Archive":
        """The same keys and runs with other values. `blocks` lie on this archive's axes."""
        changed = copy(self)
        changed.blocks, changed.observed = list(blocks), dict(observed)
        changed.series = changed._arranged()
        return changed

    def of_variables(self, variables: Collection[str]) -> "Archive":
        """Without the other variables, or the sources that have only those."""
        rows = np.array([key.variable in variables for key in self.keys], bool)
        observed = {pair: own for pair, own in self.observed.items() if pair[1] in variables}
        if rows.all():
            return (
                self
                if len(observed) == len(self.observed)
                else self.with_data(self.blocks, observed)
            )
        blocks = [block.take(rows) for block in self.blocks]
        part = Archive([block for block in blocks if not np.isnan(block.values).all()])
        return part.with_data(part.blocks, observed)

    def __getstate__(self) -> dict[str, Any]:
        """`series` only views the blocks, and would be pickled as a second copy."""
        return {name: value for name, value in vars(self).items() if name != "series"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.series = self._arranged()

    @classmethod
    def from_tables(cls, forecasts: pd.DataFrame, observations: pd.DataFrame) -> "Archive":
        return cls(list(blocks_from_table(forecasts)), observations)

    def observations(self, key: Key) -> tuple[Dates, Floats]:
        """All observations of a key's site and variable, by date."""
        nothing = np.empty(0, "M8[D]"), np.empty(0)
        return self.observed.get((key.site, key.variable), nothing)

    def observed_on(self, key: Key, days: Dates) -> Floats:
        return values_on(*self.observations(key), days)
