"""Tables as Parquet and arrays as NetCDF, to and from bytes."""

import io
import json
import threading
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

if TYPE_CHECKING:
    import xarray as xr

_HDF5 = threading.Lock()


def to_parquet(table: pd.DataFrame, about: Any = None) -> bytes:
    """Names become plain strings. `about` goes into the file's metadata as JSON, under `egn`."""
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    textual = (pa.types.is_dictionary, pa.types.is_large_string, pa.types.is_null)
    fields = [
        (f.name, pa.string() if any(t(f.type) for t in textual) else f.type) for f in arrow.schema
    ]
    arrow = arrow.cast(pa.schema(fields))
    sink = pa.BufferOutputStream()
    metadata = None if about is None else {"egn": json.dumps(about)}
    pq.write_table(arrow.replace_schema_metadata(metadata), sink, compression="zstd")
    return bytes(sink.getvalue())


def from_parquet(content: bytes, columns: list[str] | None = None) -> pd.DataFrame:
    names = pq.read_schema(pa.BufferReader(content)).names
    repeated = [name for name in ("site", "variable", "source") if name in names]
    file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=repeated)
    return file.read(columns).to_pandas()


def parquet_about(content: bytes) -> Any:
    return json.loads(pq.read_schema(pa.BufferReader(content)).metadata[b"egn"])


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
