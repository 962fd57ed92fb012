"""Check a caller's datasets, and bring them to our names, dimensions and units."""

import logging
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from egn_core.api.datasets import FORECAST_DIMS, OBSERVATION_DIMS, table_of
from egn_core.api.reading import read_forecasts
from egn_core.api.units import StaleUnits, in_our_unit, without_depths, without_stale_unit
from egn_core.data.archive import Block, blocks_from_table
from egn_core.data.errors import EgnError
from egn_core.data.inflow import FLOW
from egn_core.data.variables import VARIABLES
from egn_core.ingest.tables.context import Areas
from egn_core.ingest.tables.headers import understand
from egn_core.store.codecs import to_netcdf

log = logging.getLogger(__name__)


def blocks_of(forecasts: Mapping[str, xr.Dataset], stale: StaleUnits, areas: Areas) -> list[Block]:
    if isinstance(forecasts, xr.Dataset | xr.DataArray):
        raise EgnError('Give the forecasts by source, as in {"gefs": dataset}.')
    blocks: list[Block] = []
    for source, dataset in forecasts.items():
        dataset = _numbered(checked_forecasts(dataset, f"forecasts[{source!r}]", stale, areas))
        blocks += blocks_from_table(table_of(dataset).assign(source=source))
    if not blocks:
        raise EgnError("The forecasts hold no value. Check the selection.")
    return blocks


def _numbered(dataset: xr.Dataset) -> xr.Dataset:
    if "member" not in dataset.dims or dataset["member"].dtype.kind in "iu":
        return dataset
    return dataset.assign_coords(member=np.arange(1, dataset.sizes["member"] + 1))


def checked_forecasts(
    dataset: xr.Dataset, what: str, stale: StaleUnits, areas: Areas
) -> xr.Dataset:
    """Over exactly `FORECAST_DIMS`, in our units. Flow is taken only with `areas`."""
    dataset = _renamed(dataset, FORECAST_DIMS, what, stale, areas)
    lead = understand(_axes(dataset), {}).get("lead_days")
    if lead and "lead_days" not in _axes(dataset):
        dataset = _as_a_file_is_read(_with_lead_unit(dataset, lead[0].header, what), what)
    dataset = _checked(dataset, FORECAST_DIMS, what)
    if dataset["lead_days"].dtype.kind not in "iu" or (dataset["lead_days"] < 1).any():
        raise EgnError(f"{what}: lead_days must be whole numbers, with 1 for the issue date.")
    return dataset


def checked_observations(dataset: xr.Dataset, stale: StaleUnits, areas: Areas) -> xr.Dataset:
    """Over exactly `OBSERVATION_DIMS`, in our units. Flow is taken only with `areas`."""
    what = "observations"
    dataset = _renamed(dataset, OBSERVATION_DIMS, what, stale, areas)
    bounds = dataset.coords.get("time_bnds", dataset.coords.get("time_bounds"))
    dated = bounds is not None and bounds.dtype.kind == "M" and "date" in bounds.coords
    if dated and (bounds <= dataset["date"]).all():
        raise EgnError(
            f"{what}: the bounds of its times say that each day is dated by its end. Date it by "
            "its start, or read the file with `read_observations`."
        )
    return _checked(dataset, OBSERVATION_DIMS, what)


def _axes(dataset: xr.Dataset) -> list[str]:
    """The dimensions, and the coordinates that `.sel` has reduced to one value."""
    single = (name for name, coordinate in dataset.coords.items() if not coordinate.ndim)
    return [str(name) for name in (*dataset.dims, *single)]


def _renamed(
    dataset: xr.Dataset, dims: tuple[str, ...], what: str, stale: StaleUnits, areas: Areas
) -> xr.Dataset:
    """Only the variables that we know. A lead keeps its name, which says how it is counted."""
    names = list(map(str, dataset.data_vars)) if isinstance(dataset, xr.Dataset) else []
    found = {meaning: own[0] for meaning, own in understand(names, {}).items()}
    wanted = [variable for variable in VARIABLES if variable != FLOW or areas is not None]
    if not found.keys() & wanted:
        advice = " For flow, give `fit` the argument inflow=True." * (FLOW in found)
        raise EgnError(
            f"{what} must be an xarray Dataset with some of {', '.join(wanted)}.{advice}"
        )
    # In a dataset that is laid out our way, a variable such as `temp` may serve another purpose.
    our_way = bool(set(wanted) & set(names)) and set(dims[:2]) <= set(_axes(dataset))
    arrays = {}
    for variable in (variable for variable in wanted if variable in found):
        position, header, unit = found[variable]
        ours = variable in names
        array = dataset[variable if ours else names[position]]
        array = array.assign_attrs(({"units": unit} if unit and not ours else {}) | array.attrs)
        try:
            array = without_stale_unit(_numeric(array, what), variable, what, stale)
            if our_way and not ours:
                alone = xr.Dataset({variable: array})
                _checked(alone.rename(_axis_names(alone, dims)), dims, what)
        except EgnError as error:
            if ours or not our_way:
                raise
            warnings.warn(f"{header} is not used as {variable}. {error}", stacklevel=2)
        else:
            arrays[variable] = array
    bounds = {name: dataset[name].variable for name in names if name.endswith(("_bnds", "_bounds"))}
    dataset = xr.Dataset(arrays, attrs=dataset.attrs).assign_coords(bounds)
    dataset = dataset.rename(_axis_names(dataset, dims))
    if FLOW in dataset:
        dataset[FLOW] = without_depths(dataset[FLOW], areas or {}, what)
    return dataset


def _numeric(array: xr.DataArray, what: str) -> xr.DataArray:
    try:
        return array if array.dtype.kind in "iuf" else array.astype(float)
    except (TypeError, ValueError):
        raise EgnError(f"{what}: {array.name} does not hold numbers. Convert it.") from None


def _axis_names(dataset: xr.Dataset, dims: tuple[str, ...]) -> dict[str, str]:
    """Our name for each axis that has a usual one. Beside a lead, `time` is the issue time."""
    names = _axes(dataset)
    found = {meaning: columns[0].header for meaning, columns in understand(names, {}).items()}
    if "issue_time" in dims and "lead_days" in found and "time" in names:
        found.setdefault("issue_time", "time")
    wanted = set(dims) - {"lead_days", *names, *dataset.coords}
    return {found[dim]: dim for dim in wanted if dim in found}


def _with_lead_unit(dataset: xr.Dataset, name: str, what: str) -> xr.Dataset:
    """Bare numbers under 24 are days, since so few hours would not make up a day.

    Higher ones are hours if they go in steps of 3, as the centres' do. The reader refuses the rest.
    """
    lead = dataset[name]
    bare = lead.dtype.kind in "iuf" and "units" not in lead.attrs and "hour" not in name
    if bare and (lead.max() < 24 or not (lead % 3).any()):
        unit = "days" if lead.max() < 24 else "hours"
        log.warning("%s: %s has no `units`, and is taken to be in %s.", what, name, unit)
        dataset = dataset.assign_coords({name: lead.assign_attrs(units=unit)})
    if "valid_date" in dataset.coords and "issue_time" in dataset.coords:
        # The coordinate of our own datasets names the day that a lead closes, not its end.
        days = lead / np.timedelta64(1, "D") if lead.dtype.kind == "m" else lead
        elapsed = (dataset["valid_date"] - dataset["issue_time"]) / np.timedelta64(1, "D")
        dataset = dataset.drop_vars("valid_date") if (elapsed == days - 1).all() else dataset
    return dataset


def _as_a_file_is_read(dataset: xr.Dataset, what: str) -> xr.Dataset:
    """For leads such as `step`, which count the time since the run began.

    Whether they are hours, how they make up days and whether totals are running is for the NetCDF
    reader to say, so the dataset goes through a temporary file.
    """
    dataset = _numbered(dataset).drop_encoding().copy()
    dataset.attrs = _storable(dataset.attrs)
    for variable in dataset.variables.values():
        variable.attrs = _storable(variable.attrs)
    if isinstance(times := dataset.indexes.get("issue_time"), pd.DatetimeIndex) and times.tz:
        dataset = dataset.assign_coords(issue_time=times.tz_convert(None))
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "dataset.nc")).write_bytes(to_netcdf(dataset, compress=False))
        try:
            first, *others = read_forecasts(file, source="given").values()
        except EgnError as error:
            raise EgnError(
                f"{str(error).replace(str(file), what)} A dataset with `lead_days`, where 1 is the "
                "issue date, is taken as it is."
            ) from None
    if others:
        raise EgnError(f"{what} holds several models. Give each as a source of its own.")
    return first


def _storable(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    return {name: value for name, value in attributes.items() if type(value) in (str, int, float)}


def _checked(dataset: xr.Dataset, dims: tuple[str, ...], what: str) -> xr.Dataset:
    for dim in dims:  # `.sel` leaves a scalar
        if dim not in dataset.dims and (dim in dataset.coords or dim == "member"):
            dataset = dataset.expand_dims(dim)
    if any(set(array.dims) != set(dims) for array in dataset.data_vars.values()):
        found = ", ".join(map(str, dataset.dims))
        raise EgnError(f"{what} has dimensions {found}. Rename them to {', '.join(dims)}.")
    times = dataset.indexes.get(dims[0])
    if not isinstance(times, pd.DatetimeIndex) or (times != times.normalize()).any():
        advice = " `read_observations` makes days of a file with shorter steps." * ("date" in dims)
        raise EgnError(f"{what}: {dims[0]} must hold dates, as datetime64 at 00 UTC.{advice}")
    if repeated := [dim for dim, index in dataset.indexes.items() if not index.is_unique]:
        raise EgnError(f"{what}: {repeated[0]} has a label twice. Drop the duplicates.")
    labels = {dims[0]: times.tz_localize(None), "site": dataset["site"].astype(str).to_numpy()}
    arrays = {name: in_our_unit(array, str(name), what) for name, array in dataset.items()}
    return xr.Dataset(arrays).assign_coords(labels).reset_coords(drop=True).transpose(*dims)
