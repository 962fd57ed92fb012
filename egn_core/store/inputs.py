"""Copies of the user's basins, observations and imported forecasts."""

import json
import re

import pandas as pd
import shapely

from egn_core.ingest.basins import Basins
from egn_core.store.codecs import from_parquet, to_parquet
from egn_core.store.objects import Store, checksum

_COPIED_AGAIN = "Run the command again, which copies it anew from your file"


def save_basins(store: Store, basins: Basins) -> str:
    features = [
        {"type": "Feature", "properties": {"site": name}, "geometry": shape.__geo_interface__}
        for name, shape in basins.shapes.items()
    ]
    content = json.dumps({"type": "FeatureCollection", "features": features}).encode()
    return store.put("basins/", "geojson", content)


def load_basins(store: Store, key: str) -> Basins:
    features = json.loads(store.get(key, _COPIED_AGAIN))["features"]
    shapes = {f["properties"]["site"]: shapely.geometry.shape(f["geometry"]) for f in features}
    return Basins(shapes, [])


def save_observations(store: Store, table: pd.DataFrame) -> str:
    return store.put("observations/", "parquet", to_parquet(table))


def load_observations(store: Store, key: str) -> pd.DataFrame:
    return from_parquet(store.get(key, _COPIED_AGAIN))


def import_keys(store: Store) -> list[str]:
    """From first to last. A later import replaces the runs that it repeats."""
    names = store.names("imports")
    return [f"imports/{n}" for n in names if re.fullmatch(r"\d{6}\.[0-9a-f]{16}\.parquet", n)]


def save_import(store: Store, table: pd.DataFrame) -> str:
    content = to_parquet(table.sort_values(list(table.columns[:-1])))
    earlier = import_keys(store)
    for key in (key for key in earlier if checksum(content) in key):
        store.write(key, content)  # mends a damaged copy
    if earlier and checksum(content) in earlier[-1]:
        return earlier[-1]
    number = int(earlier[-1].split("/")[1][:6]) + 1 if earlier else 1
    return store.put(f"imports/{number:06d}.", "parquet", content)


def load_import(store: Store, key: str, columns: list[str] | None = None) -> pd.DataFrame:
    remedy = "Run `egn import` on the same table again, or restore the object from a backup"
    return from_parquet(store.get(key, remedy), columns)


def imported_sites(store: Store) -> set[str]:
    tables = (load_import(store, key, ["site"]) for key in import_keys(store))
    return {site for table in tables for site in table["site"].unique()}
