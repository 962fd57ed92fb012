"""Copies of the user's basins and observations, and the record of the last ones."""

import json
from dataclasses import asdict, dataclass

import pandas as pd
import shapely

from egn_core.data.basins import Basins
from egn_core.store.codecs import from_parquet, to_parquet
from egn_core.store.objects import Store
from egn_core.store.sealed import read_sealed, write_sealed

_RECORD = "inputs/latest.json"
_COPIED_AGAIN = (
    "It is a copy of a file of yours. `egn run` makes it anew if that file has not changed since; "
    "otherwise restore it from a backup"
)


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


@dataclass(frozen=True)
class InputsRecord:
    """What the store last knew of the inputs.

    `observations` is the key of the copy last used, and `absent` that of earlier rows which the
    files no longer hold. `first_day_start_utc` stands for imports that recorded none.
    """

    observations: str | None = None
    absent: str | None = None
    first_day_start_utc: int | None = None


def load_record(store: Store) -> InputsRecord | None:
    data = read_sealed(store, _RECORD)
    return InputsRecord(**data) if data else None


def save_record(store: Store, record: InputsRecord) -> None:
    write_sealed(store, _RECORD, asdict(record))
