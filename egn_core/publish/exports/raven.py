"""One NetCDF file for each basin, as Raven and RavenPy read it: (member, time), stamped at the start."""

import numpy as np
import pandas as pd

from egn_core.publish.exports.cf import global_attributes
from egn_core.publish.exports.product import Product
from egn_core.publish.names import file_stems, to_csv
from egn_core.store.codecs import to_netcdf

_VARIABLES = {"tmax": ("tasmax", "degC"), "tmin": ("tasmin", "degC"), "precip": ("pr", "mm/d")}


def write(product: Product, out: str) -> dict[str, bytes]:
    import xarray as xr

    sites, stems, files = product.whole_sites("Raven"), file_stems(product.sites), {}
    size = product.forecast.values.shape[1]
    # Raven cannot start a daily step from forcing stamped off midnight, so a day carries its date.
    since = f"days since {product.day_starts[0]:%Y-%m-%d} 00:00:00"
    time = np.arange(len(product.leads), dtype=float), {"units": since, "calendar": "standard"}
    for site, values in sites.items():
        dataset = xr.Dataset(
            {
                name: (("member", "time"), values[variable], {"units": units})
                for variable, (name, units) in _VARIABLES.items()
            },
            {"member": np.arange(1, size + 1, dtype=np.int32), "time": ("time", *time)},
            global_attributes(product) | {"site": site, "day_start_utc": product.day_start},
        )
        # RavenPy indexes the coordinates by member too.
        for name, degrees in zip(("lon", "lat"), product.places.get(site, ()), strict=False):
            units = "degrees_east" if name == "lon" else "degrees_north"
            dataset[name] = "member", np.full(size, degrees), {"units": units}
        files[f"{stems[site]}.nc"] = to_netcdf(dataset, compress=False)
    index = pd.DataFrame({"site": list(sites), "file": list(files)})
    return files | {
        "sites.csv": to_csv(index),
        "STATUS.txt": f"{product.title}\n{product.status}\n".encode(),
    }
