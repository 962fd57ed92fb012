"""Read a table piece by piece. Its format is told from its content, not its name."""

import gzip
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from egn_core.data.variables import VARIABLES
from egn_core.ingest.tables import limits, netcdf
from egn_core.ingest.tables.cell_values import distinct
from egn_core.ingest.tables.context import Context, ReadLog
from egn_core.ingest.tables.sheet import Sheet
from egn_core.ingest.tables.text import read_text
from egn_core.ingest.tables.workbook import read_workbook
from egn_core.system.filesystems import check_file_size, explained, filesystem, is_s3

PIECE_ROWS = 2**18
PIECE_BYTES = 2**23

NETCDF = b"\x89HDF", b"CDF\x01", b"CDF\x02"
_GZIP, _PARQUET, _ZIP, _OLD_EXCEL = b"\x1f\x8b", b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Reader = Callable[[Context], Iterator[pd.DataFrame]]


def read_sheets(context: Context) -> Iterator[Sheet]:
    """A file's rows, in order. Faults that only the whole file shows are raised at the end.

    The sheets are indexed by the row numbers that a person would see.
    """
    with _on_disk(context) as path:
        reader, rows = _reader(path, context)
        context = replace(context, in_pieces=rows is not None)
        for cells in reader(context):
            sheet = Sheet(context, cells, partial(_all_texts, reader, context) if rows else None)
            if context.whole and rows:
                columns = sum(variable in sheet for variable in VARIABLES)
                limits.check_held(rows() * max(columns, 1), context)
                rows = int
            yield sheet
        context.settle()


@contextmanager
def _on_disk(context: Context) -> Iterator[Path]:
    """A local file. Only text may still be packed."""
    location = context.path
    check_file_size(location, limits.LARGEST_FILE)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "copy") if is_s3(location) else Path(location)
        if is_s3(location):
            with (
                explained("download", location),
                filesystem(location).open(location, block_size=PIECE_BYTES) as remote,
                path.open("wb") as copy,
            ):
                shutil.copyfileobj(remote, copy)
        if _start(path, context).startswith(_GZIP):
            with limits.decoding(context), gzip.open(path) as file:
                binary = file.read(4).startswith((_PARQUET, _ZIP, _OLD_EXCEL, *NETCDF))
            if binary:
                with explained("unpack", location), Path(folder, "unpacked").open("wb") as copy:
                    copy.writelines(_chunks(path, context))
                path = Path(folder, "unpacked")
        yield path


def _start(path: Path, context: Context) -> bytes:
    with explained("read", context.path), path.open("rb") as file:
        return file.read(8)


def _reader(path: Path, context: Context) -> tuple[Reader, Callable[[], int] | None]:
    """The reader, and unless the file is one piece, a quick count of its rows."""
    start = _start(path, context)
    if start.startswith(_PARQUET):
        import pyarrow.parquet

        with limits.decoding(context):
            metadata = pyarrow.parquet.read_metadata(path)
        rows = metadata.num_rows
        limits.check_size(rows, limits.MOST_ROWS, "rows", context)
        return partial(_parquet_pieces, path), (lambda: rows) if rows > _piece_rows(
            metadata
        ) else None
    if start.startswith(_ZIP):
        check_file_size(str(path), limits.largest_whole_file())
        with limits.decoding(context):
            cells = read_workbook(path.read_bytes(), context)
        return lambda _: iter([cells]), None
    if start.startswith(NETCDF):
        return partial(_netcdf_pieces, path), int
    if start.startswith(_OLD_EXCEL):
        raise context.error("this is an old or encrypted Excel file. Save it as xlsx or CSV.")

    def lines() -> int:
        return sum(chunk.count(b"\n") or chunk.count(b"\r") for chunk in _chunks(path, context)) - 1

    def read(context: Context) -> Iterator[pd.DataFrame]:
        return read_text(_chunks(path, context), context)

    return read, lines if len(next(_chunks(path, context), b"")) == PIECE_BYTES else None


def _chunks(path: Path, context: Context) -> Iterator[bytes]:
    packed = _start(path, context).startswith(_GZIP)
    with limits.decoding(context), gzip.open(path) if packed else path.open("rb") as file:
        while chunk := file.read(PIECE_BYTES):
            limits.check_size(file.tell(), limits.LARGEST_FILE, "bytes when unpacked", context)
            yield chunk


def _netcdf_pieces(path: Path, context: Context) -> Iterator[pd.DataFrame]:
    with netcdf.opened(path, context, netcdf.engine_for(path)) as dataset:
        yield from netcdf.series_cells(dataset, context)


def _piece_rows(metadata: Any) -> int:
    return int(max(1, 16 * PIECE_ROWS // max(16, metadata.num_columns)))


def _parquet_pieces(path: Path, context: Context) -> Iterator[pd.DataFrame]:
    import pyarrow.parquet

    with limits.decoding(context):
        schema = pyarrow.parquet.read_schema(path)
    first, names = 1, [field.name for field in schema if "string" in str(field.type)]
    # Without a small buffer of its own, the reader would hold a row group whole.
    with (
        limits.decoding(context),
        pyarrow.parquet.ParquetFile(
            path, buffer_size=2**20, pre_buffer=False, read_dictionary=names
        ) as file,
    ):
        rows = _piece_rows(file.metadata)
        for batch in (
            [file.read()]
            if file.metadata.num_rows <= rows
            else file.iter_batches(rows, use_threads=False)
        ):
            yield _arrow_cells(batch, first)
            first += len(batch)


def _arrow_cells(rows: Any, first: int) -> pd.DataFrame:
    """A unit in a column's metadata joins its header."""
    table = rows.to_pandas(date_as_object=False)
    table = table.reset_index() if any(table.index.names) else table
    units = {field.name: (field.metadata or {}).get(b"units") for field in rows.schema}
    table = table.rename(columns={n: f"{n} ({u.decode()})" for n, u in units.items() if u})
    return table.set_axis(pd.RangeIndex(first, first + len(table)))


def _all_texts(reader: Reader, context: Context, meaning: str) -> list[str]:
    """The distinct cells of a column, from a pass of its own that reports nothing."""
    aside = Context(context.path, context.options, context.section, ReadLog(), in_pieces=True)
    texts: dict[str, None] = {}
    for cells in reader(aside):
        texts |= dict.fromkeys(distinct(Sheet(aside, cells)[meaning])[1])
    return list(texts)
