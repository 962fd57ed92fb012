"""Imported forecast tables: an index and its parts, or in format 1 a single Parquet file."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from egn_core.data.archive import Block, blocks_from_table
from egn_core.data.seeds import fingerprint
from egn_core.store import forecasts, import_parts
from egn_core.store.codecs import from_parquet, to_parquet
from egn_core.store.import_parts import ImportCoverage, Part, merged
from egn_core.store.keys import is_ours
from egn_core.store.objects import DamagedObject, Store, checksum, to_json
from egn_core.store.sealed import read_sealed, write_sealed

_SUMMARY = "inputs/imports.json"
_REMEDY = "Run `egn import` on the same table again, or restore the object from a backup"


@dataclass(frozen=True)
class ImportIndex:
    """`parts` gives each part's key and its sites."""

    rows: int
    parts: dict[str, list[str]]
    holdings: list[ImportCoverage]


def import_keys(store: Store) -> list[str]:
    """From first to last. A later import replaces the runs that it repeats."""
    return [key for name in store.names("imports") if is_ours(key := f"imports/{name}")]


def _number(key: str) -> int:
    return int(key.removeprefix("imports/")[:6])


def _expected(store: Store, keys: list[str], summary: dict[str, Any] | None) -> list[str]:
    """`keys`, and those of the imports that are lost, in order.

    The summary names the imports that there have been, and failing that the newest manifest does.
    Imports are numbered from 1, so a gap is a loss too, whose key is a pattern.
    """
    known = {*keys, *(summary or {}).get("keys", ())}
    if summary is None or "keys" not in summary:
        with suppress(DamagedObject):
            newest = forecasts.newest_manifest(store)
            known.update(newest.inputs["imports"] if newest else ())
    numbers = set(map(_number, known))
    last = max([*numbers, summary["count"] if summary and "keys" not in summary else 0])
    return sorted([*known, *(f"imports/{n:06d}.*" for n in range(1, last + 1) if n not in numbers)])


def _expected_now(store: Store) -> list[str]:
    return _expected(store, import_keys(store), read_sealed(store, _SUMMARY))


def forget_lost(store: Store) -> list[str]:
    """Go on without the lost imports, which are returned. Empty imports take their places."""
    lost = survey(store).lost
    for key in lost:
        store.put(f"imports/{_number(key):06d}.", "json", to_json(asdict(ImportIndex(0, {}, []))))
    keys = import_keys(store)
    _remember(store, keys, keys, survey(store).holdings)
    return lost


def save_import(store: Store, table: pd.DataFrame, day_start: int | None = None) -> str:
    parts = import_parts.cut_parts([import_parts.in_order(table)])
    return save_parts(store, parts, day_start)


def save_parts(store: Store, parts: Iterable[Part], day_start: int | None) -> str:
    """The index is written last, so the import is there whole or not at all."""
    rows, keys, holdings = 0, {}, list[ImportCoverage]()
    for part in parts:
        key = store.put("imports/parts/", "parquet", part.content)
        keys[key] = sorted({site for coverage in part.coverages for site in coverage.sites})
        rows, holdings = rows + part.rows, merged([*holdings, *part.coverages])
    holdings = [replace(coverage, day_start_utc=day_start) for coverage in holdings]
    content, earlier = to_json(asdict(ImportIndex(rows, keys, holdings))), _expected_now(store)
    if _mend(store, earlier, content):
        return earlier[-1]
    key = store.put(f"imports/{_number(earlier[-1]) + 1 if earlier else 1:06d}.", "json", content)
    with suppress(DamagedObject):  # another import is damaged, which every run will say
        survey(store, remember=True)
    return key


def _mend(store: Store, keys: list[str], content: bytes) -> bool:
    """Write anew the imports that had this content. True if the last one is among them."""
    same = [key for key in keys if key.split(".")[1] == checksum(content)]
    for key in same:
        store.write(key, content)
    return bool(same) and same[-1] == keys[-1]


def may_repeat_single_file(store: Store, rows: int) -> bool:
    """Whether a table of this size may be a damaged import of format 1, or the last import."""
    keys = _expected_now(store)
    try:
        sizes = {key: _single_file(store, key).metadata.num_rows for key in keys if _is_single(key)}
    except DamagedObject:
        return True
    return bool(keys) and sizes.get(keys[-1]) == rows


def mend_single_file(store: Store, table: pd.DataFrame) -> bool:
    """Write anew the imports of format 1 that held `table`. True if the last import is one."""
    content = to_parquet(table.sort_values(list(table.columns[:-1])))
    return _mend(store, _expected_now(store), content)


def _is_single(key: str) -> bool:
    return key.endswith(".parquet")


def _single_file(store: Store, key: str, names: list[str] | None = None) -> pq.ParquetFile:
    content = pa.BufferReader(store.get(key, _REMEDY))
    return pq.ParquetFile(content, read_dictionary=names, pre_buffer=False)


def load_index(store: Store, key: str) -> ImportIndex:
    if _is_single(key):
        file = _single_file(store, key)
        batches = file.iter_batches(
            import_parts.PART_ROWS, columns=["issue_time", "site", "source"]
        )
        holdings = merged(h for rows in batches for h in import_parts.coverage_of(rows))
        sites = sorted({site for coverage in holdings for site in coverage.sites})
        return ImportIndex(file.metadata.num_rows, {key: sites}, holdings)
    data = json.loads(store.get(key, _REMEDY))
    return ImportIndex(
        data["rows"], data["parts"], [ImportCoverage(**one) for one in data["holdings"]]
    )


def import_blocks(store: Store, key: str) -> Iterator[Block]:
    """An import in pieces of bounded size, none of which divides the members of a key's run."""
    if _is_single(key):
        tables = _single_file_pieces(store, key)
    else:
        tables = (from_parquet(store.get(part, _REMEDY)) for part in load_index(store, key).parts)
    for table in tables:
        yield from blocks_from_table(table)


def _single_file_pieces(store: Store, key: str) -> Iterator[pd.DataFrame]:
    """The file is sorted by run, then key, so only a batch's last rows can go on in the next."""
    file = _single_file(store, key, ["site", "variable", "source"])
    rest: list[pa.RecordBatch] = []
    for batch in file.iter_batches(import_parts.PART_ROWS):
        rows = pa.Table.from_batches([*rest, batch])
        table = rows.to_pandas()
        place = table[["issue_time", "lead_days", "site", "variable"]]
        whole = int(np.argmax((place == place.iloc[-1]).all(axis=1)))
        rest = rows[whole:].to_batches()
        yield table.iloc[:whole]
    if rest:
        yield pa.Table.from_batches(rest).to_pandas()


def check_imports(store: Store) -> None:
    """Read every object, which raises DamagedObject for the first that is not whole."""
    for key in import_keys(store):
        for part in [key] if _is_single(key) else load_index(store, key).parts:
            store.get(part, _REMEDY)


class Survey(NamedTuple):
    """What all imports hold, and the keys of those that the store has had and lacks now."""

    holdings: list[ImportCoverage]
    lost: list[str]


def survey(store: Store, *, remember: bool = False) -> Survey:
    """With `remember`, the next call need not open these imports again, and notices their loss."""
    keys, summary = import_keys(store), read_sealed(store, _SUMMARY)
    count, holdings = 0, []
    if summary and summary["fingerprint"] == fingerprint(*keys[: summary["count"]]):
        count, holdings = summary["count"], [ImportCoverage(**one) for one in summary["holdings"]]
    for key in keys[count:]:
        holdings = merged([*holdings, *load_index(store, key).holdings])
    expected = _expected(store, keys, summary)
    if remember and (count < len(keys) or "keys" not in (summary or {})):
        _remember(store, keys, expected, holdings)
    return Survey(holdings, sorted(set(expected) - set(keys)))


def _remember(
    store: Store, keys: list[str], expected: list[str], holdings: list[ImportCoverage]
) -> None:
    covered = {"count": len(keys), "fingerprint": fingerprint(*keys)}
    named = [key for key in expected if is_ours(key)]
    write_sealed(
        store, _SUMMARY, covered | {"keys": named, "holdings": list(map(asdict, holdings))}
    )


def imported_sites(store: Store) -> set[str]:
    return {site for coverage in survey(store).holdings for site in coverage.sites}
