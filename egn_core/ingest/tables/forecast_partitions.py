"""Read forecast tables of any size: sort the rows into partitions on disk, and clean each."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from egn_core.config.table_formats import TableFormat
from egn_core.data.arrays import Bools, Ints
from egn_core.data.variables import VARIABLES
from egn_core.ingest.site_names import spellings
from egn_core.ingest.tables.context import SHOWN_ROWS, Areas, Context, ReadLog
from egn_core.ingest.tables.forecast_table import COLUMNS, forecast_rows, no_values
from egn_core.ingest.tables.rows import SAME_VALUE, report_conflicts, table_files
from egn_core.system.spill import Spill

# A site with more rows than this is taken up one variable and lead at a time.
LARGEST_PARTITION = 2**19

_VARIABLES = sorted(VARIABLES)
_RECORD = np.dtype(
    [
        *[("day", "i4"), ("lead", "u1"), ("variable", "u1"), ("source", "i4"), ("member", "i4")],
        *[("file", "i4"), ("row", "i4"), ("value", "f8")],
    ]
)
Records = NDArray[np.void]


def forecasts_by_site(
    patterns: Sequence[str],
    options: TableFormat,
    remarks: ReadLog,
    *,
    sites: Collection[str] = (),
    day_start: int | None = None,
    areas: Areas = None,
) -> Iterator[pd.DataFrame]:
    """The table of `read_forecasts` in pieces, none of which divides a site's variable and lead.

    The rows are sorted by site, variable, lead, source, issue time and member. The last faults are
    raised after the last piece, so nothing may be kept before then.
    """
    with Spill() as spill:
        partitions = _Partitions(spill)
        for context in table_files(
            patterns, options, "forecast", remarks, whole=False, areas=areas
        ):
            partitions.add_file(context, day_start)
        if not partitions.counts.total():
            raise no_values(patterns, remarks)
        spelling = spellings(pd.Series(partitions.counts), sites, partitions.values, remarks.notes)
        yield from partitions.cleaned(spelling, remarks)


@dataclass
class _Partitions:
    """One partition for each spelling of a site. Files and sources are numbered as they come."""

    spill: Spill
    counts: Counter[str] = field(default_factory=Counter)
    files: list[str] = field(default_factory=list)
    sources: dict[str, int] = field(default_factory=dict)

    def add_file(self, context: Context, day_start: int | None) -> None:
        self.files.append(context.path)
        for rows in forecast_rows(context, day_start):
            self._add(rows)

    def _add(self, rows: pd.DataFrame) -> None:
        site, variable, source = (rows[name].astype("category").cat for name in COLUMNS[2:5])
        numbers = [self.sources.setdefault(name, len(self.sources)) for name in source.categories]
        records = np.empty(len(rows), _RECORD)
        records["day"] = rows["issue_time"].to_numpy().astype("M8[D]").astype(int)
        records["lead"], records["member"] = rows["lead_days"], rows["member"]
        records["variable"] = np.searchsorted(_VARIABLES, list(variable.categories))[variable.codes]
        records["source"] = np.array(numbers)[source.codes]
        records["file"], records["row"] = len(self.files) - 1, rows["row"]
        records["value"] = rows["value"]
        for code, some in _grouped(records, site.codes.to_numpy()):
            self.spill.add(site.categories[code], some)
            self.counts[site.categories[code]] += len(some)

    def values(self, name: str) -> pd.Series:
        records = pd.DataFrame(np.concatenate(list(self.spill.read(name))))
        return records.set_index(["day", "lead", "variable", "source", "member"])["value"]

    def cleaned(self, spelling: dict[str, str], remarks: ReadLog) -> Iterator[pd.DataFrame]:
        names: dict[str, list[str]] = {}
        for name in self.counts:
            names.setdefault(spelling[name], []).append(name)
        sources = sorted(self.sources)
        rank = np.array([sources.index(name) for name in self.sources])
        cited, conflicts = [], 0
        for site in sorted(names):
            for partition in self._of_site(names[site]):
                kept, conflicting = _without_duplicates(partition, rank)
                if len(conflicting):
                    conflicts += len(conflicting)
                    cited.append(self._first_rows(conflicting, site, sorted(names)))
                if len(kept):
                    yield _table(kept, site, rank, sources)
        if conflicts:
            first = pd.concat(cited).sort_values(COLUMNS[:-1], kind="stable")
            report_conflicts(first, conflicts, self.counts.total(), COLUMNS[:-1], remarks)

    def _of_site(self, names: list[str]) -> Iterator[Records]:
        items = (item for name in names for item in self.spill.read(name))
        if sum(self.counts[name] for name in names) <= LARGEST_PARTITION:
            yield np.concatenate(list(items))
            return
        with Spill() as series:
            for item in items:
                for label, some in _grouped(
                    item, 256 * item["variable"].astype(int) + item["lead"]
                ):
                    series.add(label, some)
            for label in sorted(series.labels()):
                yield np.concatenate(list(series.read(label)))

    def _first_rows(self, records: Records, site: str, sites: list[str]) -> pd.DataFrame:
        order = ("row", "file", "member", "source", "variable", "lead", "day")
        first = records[np.lexsort([records[name] for name in order])[:SHOWN_ROWS]]
        table = _table(first, site, np.arange(len(self.sources)), list(self.sources))
        return table.assign(
            issue_time=table["issue_time"].dt.tz_localize(None),
            site=pd.Categorical([site] * len(first), sites),
            value=first["value"],
            file=[self.files[number] for number in first["file"]],
            row=first["row"],
        )


def _grouped(records: Records, labels: Ints) -> Iterator[tuple[int, Records]]:
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order])) + 1
    for rows in np.split(order, starts):
        yield int(labels[rows[0]]), records.take(rows)


def _without_duplicates(records: Records, source_rank: Ints) -> tuple[Records, Records]:
    """In sorted order, the first of equal duplicates; and all conflicting ones."""
    day = records["day"] - records["day"].min()
    source = source_rank[records["source"]]
    axes = records["variable"], records["lead"], source, day, records["member"]
    cell = np.ravel_multi_index(axes, [int(axis.max()) + 1 for axis in axes])
    order = np.argsort(cell)
    first: Bools = np.diff(cell[order], prepend=-1) != 0
    if first.all():
        return records.take(order), records[:0]
    records = records.take(np.lexsort([records["row"], records["file"], cell]))
    starts, values = np.flatnonzero(first), records["value"]
    spread = np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)
    conflicting = (spread > SAME_VALUE)[np.cumsum(first) - 1]
    return records[first & ~conflicting], records[conflicting]


def _table(records: Records, site: str, source_rank: Ints, sources: list[str]) -> pd.DataFrame:
    times = pd.DatetimeIndex(records["day"].astype("M8[D]").astype("M8[us]"), tz="UTC")
    return pd.DataFrame(
        {
            "issue_time": times,
            "lead_days": records["lead"].astype(np.int16),
            "site": pd.Categorical.from_codes(np.zeros(len(records), np.int8), [site]),
            "variable": pd.Categorical.from_codes(records["variable"], _VARIABLES),
            "source": pd.Categorical.from_codes(source_rank[records["source"]], sources),
            "member": records["member"],
            "value": records["value"].astype(np.float32),
        }
    )
