"""The xarray datasets that the Python API returns, and the way back to the library's arrays."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from egn_core.data.archive import Block, all_runs
from egn_core.data.forecast import Forecast
from egn_core.data.variables import VARIABLES

FORECAST_DIMS = ("issue_time", "lead_days", "site", "member")
OBSERVATION_DIMS = ("date", "site")


def valid_dates(dataset: xr.Dataset) -> xr.DataArray:
    return dataset["issue_time"] + (dataset["lead_days"] - 1) * np.timedelta64(1, "D")


def labelled(dataset: xr.Dataset) -> xr.Dataset:
    """With `units` and, if it is over issue time and lead, a `valid_date` coordinate."""
    for name in dataset.data_vars:
        dataset[name].attrs = {"units": VARIABLES[str(name)].unit}
    if "lead_days" not in dataset.dims:
        return dataset
    valid = valid_dates(dataset)
    return dataset.assign_coords(valid_date=(valid.dims, valid.to_numpy()))


def dataset_of_blocks(blocks: Sequence[Block]) -> xr.Dataset:
    """Over `FORECAST_DIMS`, with NaN where no block has a value."""
    keys, runs = {key for block in blocks for key in block.keys}, all_runs(blocks)
    leads, sites = (pd.Index(sorted({key[n] for key in keys})) for n in (2, 0))
    members = np.unique(np.concatenate([block.members for block in blocks]))
    shape = len(runs), len(leads), len(sites), len(members)
    arrays = {v: np.full(shape, np.nan, np.float32) for v in sorted({k.variable for k in keys})}
    for block in blocks:
        rows, columns = np.searchsorted(runs, block.runs), np.searchsorted(members, block.members)
        for key, values in zip(block.keys, block.values, strict=True):
            series = arrays[key.variable][:, leads.get_loc(key.lead_days), sites.get_loc(key.site)]
            series[np.ix_(rows, columns)] = values
    labels = runs.astype("M8[us]"), leads.to_numpy(), sites.to_numpy(object), members
    variables = {name: (FORECAST_DIMS, array) for name, array in arrays.items()}
    return labelled(xr.Dataset(variables, dict(zip(FORECAST_DIMS, labels, strict=True))))


def dataset_of_scenarios(forecasts: Sequence[Forecast]) -> xr.Dataset:
    """Members count from 1. A day without any series is left out."""
    return dataset_of_blocks(
        [
            Block(
                day.method,
                day.keys,
                np.array([day.issue], "M8[D]"),
                np.arange(1, day.values.shape[1] + 1),
                day.values[:, None],
            )
            for day in forecasts
            if day.keys
        ]
    )


def dataset_of_observations(table: pd.DataFrame) -> xr.Dataset:
    names = table.astype({"site": str, "variable": str})
    values = names.set_index(["variable", *OBSERVATION_DIMS])["value"]
    return labelled(values.to_xarray().to_dataset("variable"))


def table_of(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each value that is not NaN, with a column for each dimension."""
    values = dataset.to_dataarray("variable").to_series().dropna()
    return values.rename("value").reset_index()
