"""Tables as Parquet and arrays as NetCDF, to and from bytes."""

import io
import json
import math
import threading
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from egn_core.data.arrays import Floats

if TYPE_CHECKING:
    import xarray as xr

_HDF5 = threading.Lock()


def to_parquet(table: pd.DataFrame, about: Any = None) -> bytes:
    """Names become plain strings. `about` goes into the file's metadata as JSON, under `egn`."""
    arrow, sink = _arrow(table, pa.string()), pa.BufferOutputStream()
    metadata = None if about is None else {"egn": json.dumps(about)}
    pq.write_table(arrow.replace_schema_metadata(metadata), sink, compression="zstd")
    return bytes(sink.getvalue())


def large_to_parquet(pieces: Iterable[pd.DataFrame | pa.Table]) -> bytes:
    """The same for a table in pieces, whose repeated names are never spelt out in memory."""
    names = pa.dictionary(pa.int32(), pa.string())
    arrows = (piece if isinstance(piece, pa.Table) else _arrow(piece, names) for piece in pieces)
    first, sink = next(arrows), pa.BufferOutputStream()
    # Without Arrow's own schema in the file, readers see plain strings.
    with pq.ParquetWriter(sink, first.schema, compression="zstd", store_schema=False) as writer:
        for arrow in chain([first], arrows):
            writer.write_table(arrow)
    return bytes(sink.getvalue())


def write_parquet(file: BinaryIO, pieces: Iterable[pd.DataFrame], about: Any) -> None:
    """As `to_parquet`, for a table of any size. There must be at least one piece."""
    arrows = (_arrow(piece, pa.string()) for piece in pieces)
    first = next(arrows)
    schema = first.schema.with_metadata({"egn": json.dumps(about)})
    with pq.ParquetWriter(file, schema, compression="zstd") as writer:
        for arrow in chain([first], arrows):
            writer.write_table(arrow)


def _arrow(table: pd.DataFrame, names: pa.DataType) -> pa.Table:
    arrow = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
    textual = (pa.types.is_dictionary, pa.types.is_large_string, pa.types.is_null)
    fields = [(f.name, names if any(t(f.type) for t in textual) else f.type) for f in arrow.schema]
    return arrow.cast(pa.schema(fields))


def to_arrays(arrays: Sequence[Floats], about: Any) -> bytes:
    """Parquet with one column: the arrays one after the other, in single precision and C order.

    Its metadata holds their `shapes`, and `about`.
    """
    parts = pa.chunked_array([np.ravel(array).astype(np.float32, copy=False) for array in arrays])
    metadata = {"egn": json.dumps({"shapes": [array.shape for array in arrays], "about": about})}
    schema = pa.schema([pa.field("value", pa.float32(), nullable=False)], metadata)
    sink = pa.BufferOutputStream()
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    with pq.ParquetWriter(sink, schema, store_schema=False, **plain) as writer:
        writer.write_table(pa.table([parts], schema=schema), row_group_size=2**26)
        writer.add_key_value_metadata(metadata)
    return bytes(sink.getvalue())


def from_arrays(content: bytes) -> tuple[list[Floats], Any]:
    file = pq.ParquetFile(pa.BufferReader(content))
    described = json.loads(file.metadata.metadata[b"egn"])
    shapes, values = described["shapes"], file.read(use_threads=False)["value"].to_numpy()
    parts = np.split(values, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
    return [p.reshape(shape) for p, shape in zip(parts, shapes, strict=True)], described["about"]


def from_parquet(content: bytes, columns: list[str] | None = None) -> pd.DataFrame:
    names = pq.read_schema(pa.BufferReader(content)).names
    repeated = [name for name in ("site", "variable", "source") if name in names]
    file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=repeated)
    return file.read(columns).to_pandas()


def parquet_about(content: bytes) -> Any:
    return json.loads(pq.read_metadata(pa.BufferReader(content)).metadata[b"egn"])


def to_netcdf(dataset: "xr.Dataset", *, compress: bool) -> bytes:
    from xarray.backends import H5NetCDFStore

    packed = {"zlib": True, "complevel": 1, "shuffle": True} if compress else {}
    encoding = {
        name: packed for name, array in dataset.data_vars.items() if array.dtype.kind == "f"
    }
    buffer = io.BytesIO()
    # On a Dask worker, `to_netcdf` asks the scheduler for a lock on the buffer, and fails.
    with _HDF5, H5NetCDFStore.open(buffer, mode="w", lock=False) as file:
        dataset.dump_to_store(file, encoding=encoding)
    return buffer.getvalue()


def from_netcdf(content: bytes) -> "xr.Dataset":
    import xarray as xr

    with _HDF5:
        return xr.load_dataset(io.BytesIO(content), engine="h5netcdf", decode_timedelta=False)
