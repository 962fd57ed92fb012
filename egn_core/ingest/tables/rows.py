"""What observations and forecasts share: several files, and duplicates."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from egn_core.config.table_formats import TableFormat
from egn_core.data.errors import EgnError
from egn_core.ingest.tables.context import SHOWN_ROWS, TOLERATED_ROWS, Areas, Context, ReadLog
from egn_core.system.filesystems import require_files

# In a folder, only these are taken for tables.
SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".dly", ".gz", ".xlsx", ".parquet", ".pq"),
    *(".nc", ".nc4", ".zarr", ".grib", ".grib1", ".grib2", ".grb", ".grb2"),
)
# Duplicates that differ by no more than this agree.
SAME_VALUE = 1e-4


def table_paths(paths: list[str]) -> list[str]:
    """Those that are tables by their names, or all if none is."""
    return [path for path in paths if path.lower().endswith(SUFFIXES)] or paths


def table_files(
    patterns: Sequence[str],
    options: TableFormat,
    what: str,
    remarks: ReadLog,
    *,
    whole: bool,
    areas: Areas,
) -> Iterator[Context]:
    """Each file once. `what` is singular."""
    seen = set[str]()
    for pattern in patterns:
        found = require_files(pattern, f"{what}s")
        paths = table_paths(found)
        remarks.notes += [
            f"{path} is skipped, because its name does not end like that of a table"
            for path in found
            if path not in paths
        ]
        for path in (path for path in paths if path not in seen):
            seen.add(path)
            yield Context(
                path, options.for_file(path), f"{what}_format", remarks, whole=whole, areas=areas
            )


def of_file(rows: pd.DataFrame, context: Context) -> pd.DataFrame:
    """With columns `file` and `row` in place of the index."""
    file = pd.Categorical.from_codes(np.zeros(len(rows), np.int8), [context.path])
    return rows.assign(file=file, row=rows.index.to_numpy(np.int32)).reset_index(drop=True)


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """End to end. Names stay categories, in sorted order."""
    kinds = {}
    for name in (name for name in ("file", "site", "source") if name in tables[0]):
        found = {one for table in tables for one in table[name].astype("category").cat.categories}
        kinds[name] = pd.Index(sorted(found), dtype=str)

    def alike(table: pd.DataFrame) -> pd.DataFrame:
        columns = {name: table[name].astype("category").cat for name in kinds}
        return table.assign(**{n: column.set_categories(kinds[n]) for n, column in columns.items()})

    return pd.concat(map(alike, tables), ignore_index=True)


def cite(rows: pd.DataFrame, count: int | None = None) -> str:
    """Such as `a.csv row 4 (1.5), a.csv row 9 (2)`. `rows` may be the first of `count`."""
    shown, more = rows.iloc[:SHOWN_ROWS], (count or len(rows)) - SHOWN_ROWS
    cited = ", ".join(f"{r.file} row {r.row} ({r.value:g})" for r in shown.itertuples())
    return cited + (f" and {more} more rows" if more > 0 else "")


def report_conflicts(
    first: pd.DataFrame, count: int, among: int, keys: list[str], remarks: ReadLog
) -> None:
    """`first` holds the first of `count` conflicting rows. Too many stop the reading."""
    if "end" in keys:  # minutes since 1970
        first, keys = first.assign(time=pd.to_datetime(first["end"], unit="m")), [*keys[:2], "time"]
    place = ", ".join(str(part).removesuffix(" 00:00:00") for part in first.iloc[0][keys])
    text = f"duplicates with conflicting values, first for {place}: {cite(first, count)}"
    if count > max(2 * TOLERATED_ROWS, among / 2) or count == among:
        raise EgnError(f"{text}. Give one value for each {', '.join(keys)}.")
    remarks.problems.append(f"{text}; all left out")


def without_duplicates(
    table: pd.DataFrame, keys: list[str], remarks: ReadLog
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One of equal duplicates with the other rows; and apart, the conflicting ones."""
    if _plainly_distinct(table, keys):
        return table, table.iloc[:0]
    repeated = table[table.duplicated(keys, keep=False)]
    values = repeated.groupby(keys, observed=True)["value"]
    conflicts = repeated[values.transform("max") - values.transform("min") > SAME_VALUE]
    if not conflicts.empty:
        report_conflicts(conflicts.sort_values(keys), len(conflicts), len(table), keys, remarks)
    extra = repeated.index[repeated.duplicated(keys)]
    return table.drop(conflicts.index.union(extra)), conflicts


def _plainly_distinct(table: pd.DataFrame, keys: list[str]) -> bool:
    """A quick proof that no two rows have the same keys. False proves nothing."""
    codes = np.zeros(len(table), np.int64)
    for key in keys:
        column = table[key]
        named = column.dtype == "category"
        own, values = (column.cat.codes, column.cat.categories) if named else pd.factorize(column)
        codes *= len(values) + 1  # an overflow can only make rows look alike
        codes += np.asarray(own)
    codes.sort()
    return bool((codes[1:] != codes[:-1]).all())
