"""Cut a forecasts table into Parquet parts of bounded size, by its content alone."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

PART_ROWS = 2**19
PART_SITES = 8
ORDER = ["site", "variable", "lead_days", "source", "issue_time", "member"]
SCHEMA = pa.schema(
    {
        "issue_time": pa.timestamp("us", "UTC"),
        "lead_days": pa.int16(),
        **dict.fromkeys(("site", "variable", "source"), pa.string()),
        "member": pa.int32(),
        "value": pa.float32(),
    }
)


@dataclass(frozen=True)
class ImportCoverage:
    """The sites and the ISO issue dates that imports hold of one source.

    `day_start_utc` is the setting under which they were imported, if it was recorded.
    """

    source: str
    sites: list[str]
    runs: list[str]
    day_start_utc: int | None = None


@dataclass(frozen=True)
class Part:
    content: bytes
    rows: int
    coverages: list[ImportCoverage]


def merged(coverages: Iterable[ImportCoverage]) -> list[ImportCoverage]:
    """One for each source and day start."""
    found: dict[tuple[str, int | None], tuple[set[str], set[str]]] = {}
    for coverage in coverages:
        sites, runs = found.setdefault((coverage.source, coverage.day_start_utc), (set(), set()))
        sites.update(coverage.sites)
        runs.update(coverage.runs)
    return [
        ImportCoverage(source, sorted(sites), sorted(runs), hour)
        for (source, hour), (sites, runs) in sorted(found.items(), key=lambda item: str(item[0]))
    ]


def coverage_of(rows: pa.Table) -> Iterator[ImportCoverage]:
    for source in pc.unique(rows["source"]).to_pylist():
        own = rows.select(["site", "issue_time"]).filter(pc.equal(rows["source"], source))
        days = pc.unique(own["issue_time"]).to_numpy().astype("M8[D]")
        yield ImportCoverage(source, pc.unique(own["site"]).to_pylist(), days.astype(str).tolist())


def in_order(table: pd.DataFrame) -> pd.DataFrame:
    """Names are sorted as categories, which is many times quicker than as text."""
    names = {name: table[name].astype("category") for name in ("site", "variable", "source")}
    ordered = {
        n: own.cat.reorder_categories(sorted(own.cat.categories)) for n, own in names.items()
    }
    return table.assign(**ordered).sort_values(ORDER)


def cut_parts(tables: Iterable[pd.DataFrame]) -> Iterator[Part]:
    """`tables` follow each other in `ORDER`. Neither they nor the parts divide a series."""
    waiting: list[pa.Table] = []
    sites, rows = set[str](), 0
    for series in (series for table in tables for series in _series(table)):
        site = series["site"][0].as_py()
        full = site not in sites and (len(sites) == PART_SITES or rows >= PART_ROWS // 2)
        if full or rows >= PART_ROWS:
            yield _part(waiting)
            waiting, sites, rows = [], set(), 0
        waiting.append(series)
        sites.add(site)
        rows += len(series)
    if waiting:
        yield _part(waiting)


def _series(table: pd.DataFrame) -> Iterator[pa.Table]:
    """The rows of each site, variable and lead."""
    changes = [np.diff(pd.factorize(table[name])[0], prepend=-1) for name in ORDER[:3]]
    starts = np.flatnonzero(np.any(changes, axis=0)).tolist()
    columns = [pa.array(table[field.name]).cast(field.type) for field in SCHEMA]
    rows = pa.table(columns, schema=SCHEMA)
    return (rows[start:stop] for start, stop in pairwise([*starts, len(rows)]))


def _part(series: list[pa.Table]) -> Part:
    rows, sink = pa.concat_tables(series).combine_chunks(), pa.BufferOutputStream()
    pq.write_table(rows, sink, compression="zstd")
    return Part(bytes(sink.getvalue()), len(rows), list(coverage_of(rows)))
