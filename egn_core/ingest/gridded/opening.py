"""Open a file of observations, gridded or not. An unchanged grid is averaged only once."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

import pandas as pd

from egn_core.data.basins import Basins
from egn_core.data.seeds import fingerprint
from egn_core.ingest.tables import netcdf
from egn_core.ingest.tables.context import Context, ReadLog
from egn_core.ingest.tables.layouts import LAYOUTS, PLAIN
from egn_core.ingest.tables.limits import decoding
from egn_core.ingest.tables.pieces import NETCDF, PIECE_ROWS, read_sheets
from egn_core.ingest.tables.sheet import Sheet
from egn_core.system.filesystems import explained, filesystem, is_s3, is_zarr

# Raise this when a change of the code changes the means of the same file.
EDITION = 2
# A bulletin's heading may stand before the first GRIB message.
_HEAD_BYTES = 256
_KEPT = "preamble", "described", "stamp", "accumulated", "gridded"


class MeansCache(Protocol):
    """Keeps a file's means, and what is known about them, until its `stamp` changes."""

    def recall(self, path: str, stamp: str) -> tuple[pd.DataFrame, dict[str, Any]] | None: ...

    def keep(self, path: str, stamp: str, means: pd.DataFrame, about: dict[str, Any]) -> None: ...


def open_observations(
    outlines: Callable[[], Basins | None], memory: MeansCache | None, context: Context
) -> Iterator[Sheet]:
    head = b"" if is_zarr(context.path) else _head(context.path)
    at = head.find(b"GRIB")
    grib = at >= 0 and head[at + 7 : at + 8] in (b"\1", b"\2")
    if not (is_zarr(context.path) or grib or head.startswith(NETCDF)):
        yield from read_sheets(context)
        return
    basins = outlines()
    stamp = _stamp(context, basins) if memory and basins else ""
    found = memory.recall(context.path, stamp) if memory and stamp else None
    if found is None:
        with ExitStack() as stack:
            dataset = None if grib else stack.enter_context(_opened(context, head, stack))
            if dataset is not None and not _is_gridded(dataset, context):
                context = replace(context, in_pieces=True)
                yield from (Sheet(context, c) for c in netcdf.series_cells(dataset, context))
                context.settle()
                return
            found = _averaged(dataset, basins, context)
        if memory:
            memory.keep(context.path, stamp, *found)
    yield from _sheets(*found, context)


def _head(path: str) -> bytes:
    with explained("read", path), filesystem(path).open(path, block_size=2**12) as file:
        return bytes(file.read(_HEAD_BYTES))


def _stamp(context: Context, basins: Basins) -> str:
    fs, path = filesystem(context.path), context.path
    with explained("list", path):
        files = fs.find(path, detail=True) if is_zarr(path) else {path: fs.info(path)}
    changes = [
        (name, info["size"], info.get("ETag") or (info.get("mtime"), info.get("created")))
        for name, info in sorted(files.items())
    ]
    names = "columns", "missing_values", "zero_values", "usable_flags"
    options = [getattr(context.options, name) for name in names]
    return fingerprint(repr((EDITION, changes, options)), basins.fingerprint)[:16]


def _opened(context: Context, head: bytes, stack: ExitStack) -> Any:
    path, engine = context.path, "scipy" if head.startswith(b"CDF") else "h5netcdf"
    if is_zarr(path):
        access = {"storage_options": filesystem(path).storage_options} if is_s3(path) else {}
        return netcdf.opened(path, context, "zarr", **access)
    if not is_s3(path):
        return netcdf.opened(Path(path), context, engine)
    with explained("read", path):
        if engine == "scipy":  # that library would read a stream whole, but maps a file
            copy = Path(stack.enter_context(TemporaryDirectory()), "copy")
            filesystem(path).get_file(path, str(copy))
            return netcdf.opened(copy, context, engine)
        file = filesystem(path).open(path, block_size=2**20, cache_type="blockcache")
    return netcdf.opened(stack.enter_context(file), context, engine)


def _is_gridded(dataset: Any, context: Context) -> bool:
    from egn_core.ingest.gridded.grid_means import is_gridded

    return is_gridded(dataset, context)


def _averaged(
    dataset: Any, basins: Basins | None, context: Context
) -> tuple[pd.DataFrame, dict[str, Any]]:
    from egn_core.ingest.gridded.grid_means import dataset_means, grib_means

    if basins is None:
        raise context.error(
            'it is a grid, to be averaged over basins. Add basins = "basins.geojson" to the '
            "configuration."
        )
    context = replace(context, remarks=ReadLog())
    with decoding(context):
        tables = (
            grib_means(basins, context)
            if dataset is None
            else [dataset_means(dataset, basins, context)]
        )
    stated = context.stated
    about = {
        "stated": {name: getattr(stated, name) for name in _KEPT},
        "layout": stated.layout.name,
        "problems": context.remarks.problems,
        "readings": context.remarks.readings.get(context.path, {}),
    }
    return pd.concat(tables, ignore_index=True).astype({"variable": "category"}), about


def _sheets(means: pd.DataFrame, about: dict[str, Any], context: Context) -> Iterator[Sheet]:
    layout = next((one for one in LAYOUTS if one.name == about["layout"]), PLAIN)
    vars(context.stated).update(about["stated"], layout=layout, resolved=True, units={})
    context.remarks.problems += about["problems"]
    context = replace(context.with_options(columns={}, site=None), in_pieces=True)
    for topic, text in about["readings"].items():
        context.assume(topic, text)
    means = means.set_axis(pd.RangeIndex(1, len(means) + 1))
    bounded = means.reindex(columns=["period_end"])["period_end"].notna()
    for _, rows in means.groupby(bounded):
        rows = rows.drop(
            columns=[name for name in rows if name != "value" and rows[name].isna().all()]
        )
        for start in range(0, len(rows), PIECE_ROWS):
            yield Sheet(context, rows.iloc[start : start + PIECE_ROWS])
    context.settle()
