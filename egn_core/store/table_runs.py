"""The runs of the sources that read tables: one object for each run, and an index for each source.

A run stays when its file is overwritten or removed, so the store is its only lasting copy.
"""

import re
from collections.abc import Iterable
from datetime import date

import pandas as pd

from egn_core.data.frozen import Frozen
from egn_core.store.codecs import from_parquet, to_parquet
from egn_core.store.objects import DamagedObject, Store, checksum
from egn_core.store.sealed import read_sealed, write_sealed
from egn_core.system.threads import in_threads

FOLDER = "tables"
_NAME = re.compile(r"(\d{4}-\d\d-\d\d)\.r\d{4}\.[0-9a-f]{16}\.parquet")
_IDENTIFYING = ["lead_days", "site", "variable", "member"]


class FileRecord(Frozen):
    """What was last read of one of the user's files.

    `stamp` changes when the file does. `runs` has a digest of the file's rows for each issue date.
    `problems` describe rows that were left out, and `notes` are for interest. With a `fault` the
    file could not be read, and `runs` are those that it held before.
    """

    stamp: str = ""
    runs: dict[date, int] = {}
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    fault: str | None = None


class TableIndex(Frozen):
    """`runs` has the key of each run. `reading` is a digest of the settings that `files` were
    read under. The index is written last, so a run is used only once it is named here.
    """

    runs: dict[date, str] = {}
    sites: tuple[str, ...] = ()
    files: dict[str, FileRecord] = {}
    reading: str = ""


def _folder(day_start: int, source: str) -> str:
    return f"{FOLDER}/{day_start:02d}z/{source}"


def is_table_run(key: str) -> bool:
    return key.startswith(f"{FOLDER}/")


def day_starts(store: Store) -> list[int]:
    return [int(name[:2]) for name in store.names(FOLDER) if re.fullmatch(r"\d\dz", name)]


def load_index(store: Store, day_start: int, source: str) -> TableIndex:
    """An index that is lost or damaged is made again from the latest revision of each run."""
    folder = _folder(day_start, source)
    if data := read_sealed(store, f"{folder}/index.json"):
        return TableIndex.from_json(data)
    names = filter(None, map(_NAME.fullmatch, store.names(folder)))
    runs = {date.fromisoformat(name[1]): f"{folder}/{name[0]}" for name in names}
    return TableIndex(runs=runs, sites=sites_in(store, runs.values()))


def save_index(store: Store, day_start: int, source: str, index: TableIndex) -> None:
    write_sealed(store, f"{_folder(day_start, source)}/index.json", index.to_json())


def sites_in(store: Store, keys: Iterable[str]) -> tuple[str, ...]:
    """A damaged run is passed over here, and reported when a forecast needs it."""

    def sites(key: str) -> set[str]:
        try:
            return set(load_rows(store, key)["site"].unique())
        except DamagedObject:
            return set()

    return tuple(sorted(set().union(*in_threads(sites, keys, 8))))


def save_rows(
    store: Store, day_start: int, source: str, issue: date, rows: pd.DataFrame, previous: str | None
) -> str:
    """`rows` is a forecasts table with a `file` column. Of equal rows, the last one counts."""
    content, revision = to_parquet(rows), 1
    if previous:
        _, number, digest, _ = previous.rsplit(".", 3)
        revision = int(number[1:]) + (digest != checksum(content))
    stem = f"{_folder(day_start, source)}/{issue}.r{min(revision, 9999):04d}."
    return store.put(stem, "parquet", content)


def load_rows(store: Store, key: str) -> pd.DataFrame:
    issue = key.rpartition("/")[2][:10]
    remedy = (
        f"Restore it from a backup, or run `egn backfill --start {issue} --end {issue} --redo "
        "ingest`, which reads the source's files again"
    )
    return from_parquet(store.get(key, remedy))


def load_run(store: Store, key: str) -> pd.DataFrame:
    """The run as a forecasts table. Where two files give a value, the later one's is taken."""
    rows = load_rows(store, key).drop(columns="file")
    return rows.drop_duplicates(_IDENTIFYING, keep="last")
