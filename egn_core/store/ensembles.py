"""Basin ensembles in the store. Each is derived from one grids object and one set of basins."""

import re
from dataclasses import asdict, dataclass
from datetime import date

import pandas as pd

from egn_core.data.daily_grids import IngestReport
from egn_core.store.codecs import from_parquet, parquet_about, to_parquet
from egn_core.store.objects import Store

_NAME = re.compile(r"(\d{4}-\d\d-\d\d\.r\d{4}\.[0-9a-f]{16})\.[0-9a-f]{16}\.parquet")


@dataclass(frozen=True)
class Ensemble:
    """A forecasts table, with what its grids' account and its basins' coverage left to say."""

    table: pd.DataFrame
    account: IngestReport
    off_grid: dict[str, str]


def _stem(basins: str, grids_key: str) -> str:
    return f"ensembles/{basins}/{grids_key.removeprefix('grids/').removesuffix('.nc')}"


def averaged_sources(store: Store, basins: str, day_start: int) -> list[str]:
    return store.names(f"ensembles/{basins}/{day_start:02d}z")


def stored_ensembles(
    store: Store, basins: str, day_start: int, source: str, prefix: str = ""
) -> dict[str, str]:
    """For each grids key that has been averaged over these basins, the key of the result.

    Only the runs whose ISO date starts with `prefix` are listed.
    """
    place = f"{day_start:02d}z/{source}"
    names = filter(None, map(_NAME.fullmatch, store.names(f"ensembles/{basins}/{place}", prefix)))
    return {f"grids/{place}/{n[1]}.nc": f"ensembles/{basins}/{place}/{n[0]}" for n in names}


def grids_key_of(key: str) -> str:
    return f"grids/{key.split('/', 2)[2].rsplit('.', 2)[0]}.nc"


def source_and_date(key: str) -> tuple[str, date]:
    *_, source, name = key.split("/")
    return source, date.fromisoformat(name[:10])


def save_ensemble(store: Store, basins: str, grids_key: str, ensemble: Ensemble) -> str:
    about = {"account": asdict(ensemble.account), "off_grid": ensemble.off_grid}
    return store.put(f"{_stem(basins, grids_key)}.", "parquet", to_parquet(ensemble.table, about))


def load_ensemble(store: Store, key: str) -> Ensemble:
    content = store.get(key, "Delete it; the next run makes it again from the stored grids")
    about = parquet_about(content)
    return Ensemble(from_parquet(content), IngestReport(**about["account"]), about["off_grid"])
