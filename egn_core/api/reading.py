"""Read tables of forecasts and observations, and a store's published forecasts, as datasets."""

import os
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from egn_core.api import datasets
from egn_core.api.arguments import Sites, validated
from egn_core.config.settings import Settings
from egn_core.config.table_formats import FileFormat, TableFormat
from egn_core.data.archive import blocks_from_table
from egn_core.data.errors import EgnError
from egn_core.data.flags import DEGRADED
from egn_core.data.forecast import forecast_from_table, require_sites
from egn_core.ingest.tables import forecast_table, observation_table
from egn_core.ingest.tables.context import ReadLog
from egn_core.pipeline.geography import flow_areas
from egn_core.store import forecasts
from egn_core.store.objects import Store
from egn_core.system.filesystems import redact

Place = str | os.PathLike[str]
DateLike = str | date | np.datetime64


def read_forecasts(
    files: Place | Sequence[Place],
    *,
    day_start_utc: int | None = None,
    sites: Sites = None,
    **settings: Any,
) -> dict[str, xr.Dataset]:
    """One dataset for each source, from files in any layout that `egn import` takes.

    `settings` are the keys of `[forecast_format]`. Rows that are left out raise a warning.
    `sites` gives the areas that a flow in mm a day needs, as `[sites]` does.
    """
    areas = flow_areas(validated(Settings, inflow={}, sites=sites or {}), None)
    patterns, options = _arguments(files, day_start_utc, settings)
    with _remedies_as_arguments("read_forecasts"):
        table, remarks = forecast_table.read_forecasts(
            patterns, options, day_start=day_start_utc, areas=areas
        )
    _warn_of(remarks)
    return {block.source: datasets.dataset_of_blocks([block]) for block in blocks_from_table(table)}


def read_observations(
    files: Place | Sequence[Place], *, day_start_utc: int = 6, sites: Sites = None, **settings: Any
) -> xr.Dataset:
    """Daily values over date and site, from tables in any layout that the pipeline takes.

    `settings` are the keys of `[observation_format]`. Rows that are left out raise a warning.
    `sites` gives the areas that a flow in mm a day needs, as `[sites]` does.
    """
    areas = flow_areas(validated(Settings, inflow={}, sites=sites or {}), None)
    patterns, options = _arguments(files, day_start_utc, settings)
    with _remedies_as_arguments("read_observations"):
        table, remarks = observation_table.read_observations(
            patterns, options, day_start=day_start_utc, areas=areas
        )
    _warn_of(remarks)
    if table.empty:
        raise EgnError(f"{', '.join(patterns)}: there is no observation in it. Check the export.")
    return datasets.dataset_of_observations(table)


def _arguments(
    files: Place | Sequence[Place], day_start_utc: int | None, settings: dict[str, Any]
) -> tuple[list[str], TableFormat]:
    validated(Settings, day_start_utc=day_start_utc or 0)
    named = [files] if isinstance(files, str | os.PathLike) else list(files)
    if not named:
        raise EgnError("The list of files is empty. Name a file, a folder or a pattern.")
    return list(map(_located, named)), TableFormat(**dict(validated(FileFormat, **settings)))


def _located(place: Place) -> str:
    if not isinstance(place, str | os.PathLike):
        raise EgnError(
            f"A {type(place).__name__} does not name a file. Give a path or an s3:// URL."
        )
    try:
        return validated(Settings, store=os.fspath(place)).store or ""
    except EgnError as error:
        raise EgnError(redact(str(error).removeprefix("store = "))) from None


@contextmanager
def _remedies_as_arguments(function: str) -> Iterator[None]:
    """The readers' messages point to a configuration file, which a program does not have."""
    try:
        yield
    except EgnError as error:
        pattern = r"set ((?:(?!set ).)+?) under \[\w+_format\] in the configuration"
        raise type(error)(re.sub(pattern, rf"pass \1 to `{function}`", str(error))) from None


def _warn_of(remarks: ReadLog) -> None:
    for problem in (*remarks.flow_faults, *remarks.problems):
        warnings.warn(problem, stacklevel=3)


def open_forecasts(
    store: Place,
    start: DateLike | None = None,
    end: DateLike | None = None,
    sites: str | Collection[str] | None = None,
) -> xr.Dataset:
    """The latest revision of each forecast that was issued from `start` to `end`, both included.

    `store` is a folder or an s3:// URL, and nothing is written to it. The dataset is in memory,
    over issue_time, lead_days, site and member. The coordinates `method` and `revision` run along
    issue_time, and `degraded` along issue_time and site.
    """
    opened = Store.open(_located(store), create=False)
    wanted = {sites} if isinstance(sites, str) else None if sites is None else set(map(str, sites))
    days, revisions, known = [], [], set[str]()
    for manifest in forecasts.latest_manifests(opened, _date(start, "start"), _date(end, "end")):
        day = forecast_from_table(forecasts.load_scenarios(opened, manifest), manifest.flags)
        known.update(key.site for key in day.keys)
        if (day := day if wanted is None else day.of_sites(wanted)).keys:
            days.append(day)
            revisions.append(manifest.revision)
    require_sites(wanted or (), known)
    if not days:
        raise EgnError("`sites` is empty. Name a site, or leave it out to get them all.")
    dataset = datasets.dataset_of_scenarios(days)
    names, statuses = dataset["site"].to_numpy(), [day.status for day in days]
    return dataset.assign_coords(
        method=("issue_time", [day.method for day in days]),
        revision=("issue_time", revisions),
        degraded=(
            ("issue_time", "site"),
            [[status.get(site, DEGRADED) == DEGRADED for site in names] for status in statuses],
        ),
    )


def _date(given: DateLike | None, name: str) -> date | None:
    """Text must be a whole ISO date, since 03/04 could be either month, and 2026 any day."""
    try:
        if isinstance(given, str):
            return datetime.fromisoformat(given).date()
        if isinstance(given, date | np.datetime64) and not pd.isna(given):
            day: date = pd.Timestamp(given).date()
            return day
    except ValueError:
        pass
    if given is not None:
        raise EgnError(f'{name} = {given!r} is not a date. Write it as "2026-01-31".')
    return None
