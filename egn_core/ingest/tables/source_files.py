"""The files of a source that reads tables: which there are, and the runs in each."""

import re
from collections.abc import Collection, Iterator, Sequence
from datetime import date
from itertools import takewhile
from typing import NamedTuple

import pandas as pd

from egn_core.config.table_formats import TableFormat
from egn_core.data.archive import as_days
from egn_core.data.errors import EgnError
from egn_core.data.flags import some
from egn_core.ingest.tables.context import Areas, ReadLog
from egn_core.ingest.tables.forecast_partitions import forecasts_by_site
from egn_core.ingest.tables.rows import joined, table_paths
from egn_core.system.filesystems import Version, file_versions
from egn_core.system.spill import Spill

# A large file is divided into runs this many rows at a time.
BATCH_ROWS = 2**20


class SourceFile(NamedTuple):
    """`name` leaves out the folder that all files share, so it lasts when a project is moved."""

    name: str
    path: str
    stamp: str


def source_files(patterns: Sequence[str]) -> list[SourceFile]:
    """The oldest comes first."""
    folders = [re.split(r"[*?\[]", pattern)[0].split("/")[:-1] for pattern in patterns]
    common = takewhile(lambda parts: len(set(parts)) == 1, zip(*folders, strict=False))
    shared, versions = "".join(f"{parts[0]}/" for parts in common), dict[str, Version]()
    for pattern in patterns:
        found = file_versions(pattern)
        versions |= {path: found[path] for path in table_paths(list(found))}
    return [
        SourceFile(path.removeprefix(shared), path, versions[path].stamp)
        for path in sorted(versions, key=lambda path: (versions[path].modified, path))
    ]


def runs_in_file(
    path: str,
    source: str,
    other_sources: Collection[str],
    options: TableFormat,
    remarks: ReadLog,
    *,
    sites: Collection[str],
    day_start: int,
    areas: Areas,
) -> Iterator[tuple[date, pd.DataFrame]]:
    """Each issue date with its forecasts table. Any fault is raised before the first of them."""
    options = options.model_copy(update={"source": source})
    tables = forecasts_by_site(
        [path], options, remarks, sites=sites, day_start=day_start, areas=areas
    )
    with Spill() as spill:
        for batch in _batches(tables):
            for label, rows in batch.groupby(["source", as_days(batch["issue_time"])]):
                spill.add(label, rows)
        labels = spill.labels()
        names = {name for name, _ in labels}
        own = _own_name(path, source, names, other_sources)
        if unused := sorted(names - {own, *other_sources}):
            remarks.notes.append(
                f"rows of {some(unused)} are not used. To use them, add a source such as "
                f"[sources.{unused[0]}] with the same table"
            )
        for day in sorted(day for name, day in labels if name == own):
            yield day.date(), joined(list(spill.read((own, day)))).assign(source=source)


def _batches(tables: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    batch, rows = [], 0
    for table in tables:
        batch.append(table)
        if (rows := rows + len(table)) >= BATCH_ROWS:
            yield joined(batch)
            batch, rows = [], 0
    if batch:
        yield joined(batch)


def _own_name(path: str, source: str, found: set[str], other_sources: Collection[str]) -> str:
    """Which of the names `found` in a file's source column stands for `source`.

    A vendor's file may call it something else, and one file may serve several sources.
    """
    unclaimed = sorted(found - set(other_sources))
    if source in found or not unclaimed:
        return source
    if len(unclaimed) > 1:
        raise EgnError(
            f"{path}: its source column names {some(unclaimed)}, and none of them is {source}. "
            f"Give each a table of its own in the configuration, such as [sources.{unclaimed[0]}]."
        )
    return unclaimed[0]
