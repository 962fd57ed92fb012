"""One NetCDF file for each basin, as Raven and RavenPy read it: (member, time)."""

import numpy as np
import pandas as pd

from egn_core.publish.escaping import file_stems, to_csv
from egn_core.publish.exports.cf import global_attributes
from egn_core.publish.exports.folders import INDEX, MARKER
from egn_core.publish.product import Product
from egn_core.store.codecs import to_netcdf

_VARIABLES = {"tmax": ("tasmax", "degC"), "tmin": ("tasmin", "degC"), "precip": ("pr", "mm/d")}


def _characters(attributes: dict[str, str]) -> dict[str, np.bytes_]:
    """Raven stops on attributes of NetCDF-4's string type."""
    return {name: np.bytes_(text) for name, text in attributes.items()}


def write(product: Product, out: str) -> dict[str, bytes]:
    import xarray as xr

    sites, stems, files = product.whole_sites("Raven"), file_stems(product.sites), {}
    size = product.forecast.values.shape[1]
    for site, values in sites.items():
        days = values["precip"].shape[1]
        # A day is stamped at 00:00 of its date. From any other hour, Raven keeps the first day's
        # Tmin and Tmax for the whole run.
        since = f"days since {product.day_starts[-days]:%Y-%m-%d} 00:00:00"
        time = np.arange(days, dtype=float), _characters({"units": since, "calendar": "standard"})
        dataset = xr.Dataset(
            {
                name: (("member", "time"), values[variable], _characters({"units": units}))
                for variable, (name, units) in _VARIABLES.items()
            },
            {"member": np.arange(1, size + 1, dtype=np.int32), "time": ("time", *time)},
            global_attributes(product) | {"site": site, "day_start_utc": product.day_start},
        )
        # RavenPy finds them through cf-xarray, among the coordinates, and indexes them by member.
        for name, degrees in zip(("lon", "lat"), product.places.get(site, ()), strict=False):
            units = "degrees_east" if name == "lon" else "degrees_north"
            about = {"units": units, "standard_name": "longitude" if name == "lon" else "latitude"}
            dataset.coords[name] = "member", np.full(size, degrees), _characters(about)
        files[f"{stems[site]}.nc"] = to_netcdf(dataset, compress=False)
    index = pd.DataFrame({"site": list(sites), "file": list(files)})
    return files | {
        INDEX: to_csv(index),
        MARKER: product.summary,
    }
