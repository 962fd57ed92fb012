"""Past runs from dynamical.org's archive, made into the same daily grids as the live feed's."""

import importlib.util
import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import date
from itertools import product
from typing import Any
from urllib.request import getproxies_environment

import numpy as np
import tenacity

from egn_core.config.source_settings import SourceSettings
from egn_core.data.arrays import Floats
from egn_core.data.basins import Basins
from egn_core.data.daily_grids import DailyGrids, count_member_days
from egn_core.data.errors import EgnError
from egn_core.data.variables import DAILY_VARIABLES
from egn_core.ingest.daily import Window, daily_value, day_window, impossible, made_of
from egn_core.ingest.providers import PROVIDERS
from egn_core.ingest.providers.archive_layout import (
    DATASETS,
    DEGREES,
    LATITUDES,
    LONGITUDES,
    Dataset,
    LayoutChanged,
    checked_axes,
)
from egn_core.ingest.providers.archive_tiles import Tiling, tiling
from egn_core.ingest.providers.provider import Absent, consecutive
from egn_core.ingest.providers.transport import USER_AGENT, Transport, TransportError
from egn_core.ingest.region import Region
from egn_core.system.filesystems import redact

TITLE = "dynamical.org's archive"
CATALOGUE = "https://stac.dynamical.org"
RUNS_AT_A_TIME = 8
# Rounding may put a Tmax this far under its Tmin, in °C.
ROUNDING = 1.0


@dataclass(frozen=True)
class Extract:
    """What is to be taken from the archive for one source."""

    source: str
    settings: SourceSettings
    day_start: int
    leads: int
    basins: Basins
    region: Region

    @property
    def offered(self) -> bool:
        return (
            self.settings.provider_of(self.source) in DATASETS and self.settings.archive != "none"
        )

    @property
    def dataset(self) -> Dataset:
        return DATASETS[self.settings.provider_of(self.source) or ""]

    @property
    def days(self) -> list[Window]:
        return [day_window(lead, self.day_start) for lead in range(1, self.leads + 1)]

    @property
    def hours(self) -> list[int]:
        return [hour for hour in self.dataset.hours if hour <= self.days[-1][1]]

    @property
    def degrees(self) -> float:
        feed = PROVIDERS[self.settings.provider_of(self.source) or ""]
        return feed.degrees_on(date.max, self.settings)

    @property
    def address(self) -> str:
        """The variable is that of dynamical.org's own client, and names the catalogue's file."""
        root = self.settings.archive or os.environ.get("DYNAMICAL_STAC_CATALOG_URL") or CATALOGUE
        root = root.rpartition("/")[0] if root.endswith(".json") else root.rstrip("/")
        return f"{root}/{self.dataset.name}/collection.json"

    def require_possible(self) -> None:
        """Without asking the archive."""
        if importlib.util.find_spec("icechunk") is None or sys.version_info < (3, 12):
            raise EgnError(
                f"{TITLE} needs Python 3.12 or newer and the history extra: "
                "pip install '.[history]'."
            )
        if self.day_start % 6 or self.hours[-1] < self.days[-1][1]:
            raise EgnError(
                f"{TITLE} has 6 h windows up to hour {self.dataset.hours[-1]}. Set day_start_utc "
                "to 0, 6, 12 or 18, or lower leads."
            )
        if self.degrees % DEGREES:
            raise EgnError(
                f"{TITLE} has a {DEGREES}° grid, which cannot stand for the {self.degrees}° grid "
                "of the source's pattern."
            )

    def cost(self) -> tuple[float, int]:
        """The megabytes and requests of one run, from the known sizes of chunks."""
        chunk = self.dataset.chunk
        tiled = self.tiling(LATITUDES, LONGITUDES, (chunk["latitude"], chunk["longitude"]))
        samplings = [tiled.of(variable) for variable in self.dataset.arrays]
        chunks = sum(s.tiles for s in samplings) * math.ceil(len(self.hours) / chunk["lead_time"])
        return chunks * self.dataset.chunk_megabytes, chunks + sum(len(s.blocks) for s in samplings)

    def tiling(self, lat: Floats, lon: Floats, tile: tuple[int, int]) -> Tiling:
        return tiling(lat, lon, tile, self.degrees, self.basins, self.region)


class RemoteArchive:
    """Opening it proves its layout. Safe to use from several threads."""

    def __init__(self, extract: Extract) -> None:
        extract.require_possible()
        self._extract, dataset = extract, extract.dataset
        with self._explained():
            group = _open(self._repository(), extract.settings)
            self._axes = checked_axes(group, dataset, len(extract.hours))
            self._arrays = {variable: group[name] for variable, name in dataset.arrays.items()}
        tile = self._arrays["precip"].chunks[-2:]
        self._tiling = extract.tiling(self._axes.lat, self._axes.lon, tile)
        self.last_run = max(self._axes.runs, default=date.min)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        where = f"{TITLE} {self._extract.dataset.name}"
        try:
            yield
        except LayoutChanged as change:
            raise Absent(
                "refused",
                f"{where} has changed: {change}. Nothing of it was stored. Upgrade egn-pipeline, "
                f'or set archive = "none" under [sources.{self._extract.source}].',
            ) from None
        except EgnError:
            raise
        except Exception as error:  # of the network, or of any of the codecs
            reason = redact(" ".join(str(error).partition("context:")[0].split()))[:400]
            if any(url.startswith("socks") for url in getproxies_environment().values()):
                raise Absent(
                    "refused",
                    f"{where} could not be read ({reason}). Its client cannot use a SOCKS proxy. "
                    "Name an HTTP proxy in HTTPS_PROXY and unset ALL_PROXY, or set "
                    f'archive = "none" under [sources.{self._extract.source}].',
                ) from None
            raise Absent(
                "failed",
                f"{where} could not be read ({reason or type(error).__name__}). Try again later, "
                f"and check archive under [sources.{self._extract.source}].",
            ) from None

    def _repository(self) -> str:
        settings, address = self._extract.settings, self._extract.address
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception(
                lambda e: isinstance(e, TransportError) and e.passing
            ),
            stop=tenacity.stop_after_attempt(settings.attempts),
            wait=tenacity.wait_random_exponential(settings.backoff_seconds),
            reraise=True,
        )
        with closing(Transport(1, settings.timeout_seconds, None)) as transport:
            content = retrying(transport.get, address)
        try:
            found = str(json.loads(content)["assets"]["icechunk-https"]["href"])
        except (ValueError, KeyError, TypeError):
            found = ""
        if not found.startswith(("https://", "http://")):
            raise LayoutChanged(f"{address} gives no address under assets, icechunk-https")
        return found.rstrip("/")

    def run(self, issue: date) -> DailyGrids:
        extract, cells = self._extract, self._tiling.cells
        if issue not in self._axes.runs:
            raise Absent("gone", f"{TITLE} has no such run; its last is of {self.last_run}")
        members = np.arange(extract.settings.on(issue).members or extract.dataset.members)
        shape = len(DAILY_VARIABLES), extract.leads, len(members), len(cells.points)
        values = np.full(shape, np.nan, dtype=np.float32)
        with self._explained():
            for given in self._arrays:
                fields = self._fields(given, self._read(given, issue)[:, : len(members)], issue)
                for variable, (lead, day) in product(made_of(given), enumerate(extract.days)):
                    if (value := daily_value(variable, fields, day)) is None:
                        raise LayoutChanged(
                            f"{variable} of {issue} adds up to more than is possible"
                        )
                    values[DAILY_VARIABLES.index(variable), lead, : len(value)] = value
            if (values[0] < values[1] - ROUNDING).any():
                raise LayoutChanged(f"Tmax is below Tmin in the run of {issue}")
        # A message that the archive could not read is NaN. A mean of the cells left would be wrong.
        held = np.asarray(~np.isnan(values).any(axis=-1))
        values[~held] = np.nan
        if not held.any():
            raise Absent("gone", f"{TITLE} holds no values of that run")
        account = count_member_days(held, members, DAILY_VARIABLES)
        return DailyGrids(extract.source, issue, extract.day_start, cells, members, values, account)

    def _read(self, variable: str, issue: date) -> Floats:
        """(lead time, member, cell)"""
        dataset, count = self._extract.dataset, len(self._extract.hours)
        order = list(dataset.chunk)[1:3]
        inner = [slice(count if name == "lead_time" else None) for name in order]
        sampling = self._tiling.of(variable)
        values = np.empty((count, dataset.members, sampling.size), np.float32)
        for block in sampling.blocks:
            read = self._arrays[variable][self._axes.runs[issue], *inner, *block.window]
            read = np.moveaxis(read, order.index("lead_time"), 0)
            values[..., block.points] = read[..., block.rows, block.columns]
        return np.asarray((values[..., sampling.stencils] * sampling.weights).sum(axis=-1))

    def _fields(self, variable: str, values: Floats, issue: date) -> dict[Window, Floats]:
        """By window, in °C or mm."""
        hours = self._extract.hours
        fields: dict[Window, Floats]
        if variable == "precip":  # mean rates since the previous lead, so every one counts
            rates = zip(consecutive(hours), values[1:], strict=True)
            fields = {window: rate * (window[1] - window[0]) * 3600 for window, rate in rates}
        elif variable == "t2m":
            fields = {(hour, hour): field for hour, field in zip(hours, values, strict=True)}
        else:  # windows restart every 6 h, as in the GRIB files
            fields = {(h - 6, h): values[n] for n, h in enumerate(hours) if h and not h % 6}
        for field in fields.values():
            if fault := impossible(variable, field):
                name = self._extract.dataset.arrays[variable]
                raise LayoutChanged(f"{name} of {issue} {fault}, as if in another unit")
        return fields


def _open(url: str, settings: SourceSettings) -> Any:
    """The Zarr group, as it is at this moment."""
    import icechunk
    import zarr

    icechunk.set_logs_filter("error")
    options = {"timeout": f"{math.ceil(settings.timeout_seconds)}s", "user_agent": USER_AGENT}
    pause = max(round(1000 * settings.backoff_seconds), 1)
    retries = icechunk.StorageRetriesSettings(settings.attempts, pause, 30 * pause)
    repository = icechunk.Repository.open(
        icechunk.http_storage(url, options),
        icechunk.RepositoryConfig(storage=icechunk.StorageSettings(retries=retries)),
    )
    return zarr.open_group(repository.readonly_session("main").store, mode="r")
