"""Daily grids in the store, one NetCDF object for each source, run and revision."""

import json
import re
from dataclasses import asdict
from datetime import date

import numpy as np

from egn_core.data.daily_grids import Cells, DailyGrids, IngestReport
from egn_core.data.variables import DAILY_VARIABLES, VARIABLES
from egn_core.store.codecs import from_netcdf, to_netcdf
from egn_core.store.objects import Store

_NAME = re.compile(r"(\d{4}-\d\d-\d\d)\.r(\d{4})\.[0-9a-f]{16}\.nc")


def _folder(day_start: int) -> str:
    return f"grids/{day_start:02d}z"


def day_starts(store: Store) -> list[int]:
    return [int(name[:2]) for name in store.names("grids") if re.fullmatch(r"\d\dz", name)]


def grid_sources(store: Store, day_start: int) -> list[str]:
    return store.names(_folder(day_start))


def latest_grids(store: Store, day_start: int, source: str, prefix: str = "") -> dict[date, str]:
    """The key of the latest revision of each run whose ISO date starts with `prefix`."""
    folder = f"{_folder(day_start)}/{source}"
    names = filter(None, map(_NAME.fullmatch, store.names(folder, prefix)))
    return {date.fromisoformat(name[1]): f"{folder}/{name[0]}" for name in names}


def save_grids(store: Store, grids: DailyGrids, previous: str | None) -> str:
    import xarray as xr

    revision = int(previous.rsplit(".", 3)[1][1:]) + 1 if previous else 1
    variables = {
        name: (("lead_days", "member", "cell"), values, {"units": VARIABLES[name].unit})
        for name, values in zip(DAILY_VARIABLES, grids.values, strict=True)
    }
    dataset = xr.Dataset(
        variables
        | {
            "corner_lon": (("cell", "corner"), grids.cells.lon, {"units": "degrees_east"}),
            "corner_lat": (("cell", "corner"), grids.cells.lat, {"units": "degrees_north"}),
        },
        {"lead_days": np.arange(1, grids.values.shape[1] + 1), "member": grids.members},
        {
            "source": grids.source,
            "issue_date": grids.issue.isoformat(),
            "day_start_utc": grids.day_start,
            "account": json.dumps(asdict(grids.account)),
        }
        | ({"files": json.dumps(grids.files)} if grids.files else {}),
    )
    stem = f"{_folder(grids.day_start)}/{grids.source}/{grids.issue}.r{revision:04d}."
    return store.put(stem, "nc", to_netcdf(dataset, compress=True))


def load_grids(store: Store, key: str) -> DailyGrids:
    day = key.rsplit("/", 1)[1][:10]
    remedy = (
        f"Restore it from a backup, run `egn backfill --start {day} --end {day} --redo ingest` "
        "if the source still has that run, or delete it to go on without that run"
    )
    dataset = from_netcdf(store.get(key, remedy))
    lon, lat = dataset["corner_lon"].to_numpy(), dataset["corner_lat"].to_numpy()
    return DailyGrids(
        dataset.attrs["source"],
        date.fromisoformat(dataset.attrs["issue_date"]),
        int(dataset.attrs["day_start_utc"]),
        Cells(np.arange(len(lon)), lon, lat),
        dataset["member"].to_numpy(),
        np.stack([dataset[name].to_numpy() for name in DAILY_VARIABLES]),
        IngestReport(**json.loads(dataset.attrs["account"])),
        json.loads(dataset.attrs.get("files", "{}")),
    )
