"""One NetCDF file of time series, following CF-1.8."""

from datetime import datetime
from importlib.metadata import version
from typing import Any

import numpy as np

from egn_core.data.variables import VARIABLES
from egn_core.publish.product import Product

_TIME = {"units": "hours since 1970-01-01 00:00:00", "calendar": "standard"}
_FILL = np.float32(-999.0)
# Name, standard name, unit and cell methods. Daily values are made in each cell, then averaged.
_VARIABLES = {
    "tmax": ("tasmax", "air_temperature", "degC", "time: maximum area: mean"),
    "tmin": ("tasmin", "air_temperature", "degC", "time: minimum area: mean"),
    "t2m": ("tas", "air_temperature", "degC", "area: mean"),
    "precip": ("pr", "lwe_thickness_of_precipitation_amount", "mm", "time: sum area: mean"),
    "flow": ("flow", "water_volume_transport_in_river_channel", "m3 s-1", "time: mean"),
}


def _hours(moment: datetime) -> float:
    return (moment - datetime(1970, 1, 1)).total_seconds() / 3600


def _described(standard_name: str, long_name: str, **more: str) -> dict[str, str]:
    return {"standard_name": standard_name, "long_name": long_name, **more}


def global_attributes(product: Product) -> dict[str, str]:
    return {
        "title": product.title,
        "history": f"Written by egn-pipeline {version('egn-pipeline')}",
        "forecast_status": product.status,
    } | ({"acknowledgement": product.credit} if product.credit else {})


def write(product: Product, out: str) -> bytes:
    import xarray as xr

    starts = np.array([_hours(start) for start in product.day_starts])
    lon, lat = np.array([product.places.get(site, (np.nan, np.nan)) for site in product.sites]).T
    members = np.arange(1, product.forecast.values.shape[1] + 1, dtype=np.int32)
    issued = _hours(product.issued)
    coordinates: dict[str, Any] = {
        "time": (
            "time",
            starts,
            _described("time", "start of the day", axis="T", bounds="time_bnds", **_TIME),
        ),
        "realization": ("realization", members, _described("realization", "scenario", units="1")),
        "forecast_reference_time": (
            (),
            issued,
            _described("forecast_reference_time", "run", **_TIME),
        ),
        "forecast_period": (
            "time",
            starts - issued,
            _described("forecast_period", "lead", units="hours"),
        ),
        "station_id": (
            "station",
            np.array(product.sites, dtype=object),
            {"cf_role": "timeseries_id", "long_name": "site"},
        ),
        "lat": (
            "station",
            lat,
            _described("latitude", "latitude of the centroid", units="degrees_north"),
        ),
        "lon": (
            "station",
            lon,
            _described("longitude", "longitude of the centroid", units="degrees_east"),
        ),
    }
    dataset = xr.Dataset(
        {"time_bnds": (("time", "bounds"), np.column_stack([starts, starts + 24]))},
        coordinates,
        {"Conventions": "CF-1.8", "featureType": "timeSeries", **global_attributes(product)},
    )
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in dataset.variables}
    encoding |= {
        "station_id": {"dtype": "S1"},
        "lat": {"_FillValue": -999.0},
        "lon": {"_FillValue": -999.0},
    }
    dataset["time_bnds"].encoding["coordinates"] = None
    for variable, values in product.arrays.items():
        name, standard_name, units, methods = _VARIABLES[variable]
        about = _described(
            standard_name, VARIABLES[variable].label, units=units, cell_methods=methods
        )
        dataset[name] = ("realization", "station", "time"), values, about
        encoding[name] = {"_FillValue": _FILL}
    return bytes(dataset.to_netcdf(engine="scipy", format="NETCDF3_64BIT", encoding=encoding))
