"""Small GRIB messages, and basin means worked out without the product's geometry."""

import eccodes
import numpy as np
import pyproj
import shapely
from scipy.spatial import KDTree


def message(lat, lon, values, **keys):
    """2 m temperature on a regular grid. `values` is (lat, lon), with NaN masked."""
    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    grid = {"Ni": len(lon), "Nj": len(lat), "jScansPositively": int(lat[-1] > lat[0])}
    for axis, name, degrees in (("j", "latitude", lat), ("i", "longitude", np.mod(lon, 360))):
        grid[f"{name}OfFirstGridPointInDegrees"] = float(degrees[0])
        grid[f"{name}OfLastGridPointInDegrees"] = float(degrees[-1])
        grid[f"{axis}DirectionIncrementInDegrees"] = abs(
            float((lat if axis == "j" else lon)[1] - (lat if axis == "j" else lon)[0])
        )
    masked = {"bitmapPresent": 1} if np.isnan(values).any() else {}
    eccodes.codes_set_key_vals(handle, grid | {"paramId": 167} | masked)
    eccodes.codes_set_values(handle, np.linspace(0, 1, values.size))
    for name, value in (keys | {"bitsPerValue": keys.get("bitsPerValue", 24)}).items():
        eccodes.codes_set(handle, name, value)
    eccodes.codes_set_values(handle, np.nan_to_num(values, nan=9999).ravel())
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def handles(path):
    with path.open("rb") as file:
        while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
            yield handle
            eccodes.codes_release(handle)


def as_temperature(handle):
    """The same grid and packing, relabelled as 2 m temperature, with values that vary by place."""
    lat, lon = (eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes"))
    clone = eccodes.codes_clone(handle)
    if eccodes.codes_get(clone, "edition") == 1:
        keys = {
            "table2Version": 2,
            "indicatorOfParameter": 11,
            "indicatorOfTypeOfLevel": 105,
            "level": 2,
        }
    else:
        keys = {"discipline": 0, "parameterCategory": 0, "parameterNumber": 0}
        keys |= {"typeOfFirstFixedSurface": 103, "scaleFactorOfFirstFixedSurface": 0}
        keys |= {"scaledValueOfFirstFixedSurface": 2}
    eccodes.codes_set(clone, "packingType", "grid_simple")
    for name, value in (keys | {"bitsPerValue": 16, "decimalScaleFactor": 0}).items():
        eccodes.codes_set(clone, name, value)
    eccodes.codes_set_values(clone, 280 + 8 * np.sin(lat / 3) + 5 * np.cos(np.radians(9 * lon)))
    return eccodes.codes_get_message(clone)


def sampled_weights(handle, shape, across=500):
    """Scatter points evenly in area over a basin, and count those nearest each grid point."""
    west, south, east, north = shape.bounds
    rng = np.random.default_rng(0)
    u, v = ((np.indices((across, across)) + rng.random((2, across, across))) / across).reshape(
        2, -1
    )
    low, high = np.sin(np.radians([south, north]))
    x, y = west + u * (east - west), np.degrees(np.arcsin(low + v * (high - low)))
    inside = shapely.contains_xy(shape, x, y)
    x, y = x[inside], y[inside]
    lat, lon = (eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes"))
    if eccodes.codes_get(handle, "gridType").endswith(("regular_ll", "_gg")):
        rows = np.unique(lat)
        row, nearest = KDTree(rows[:, None]).query(y[:, None])[1], np.empty(len(x), int)
        for r in np.unique(row):
            points = np.flatnonzero(lat == rows[r])
            tree = KDTree(lon[points, None] % 360, boxsize=360)
            nearest[row == r] = points[tree.query(x[row == r, None] % 360)[1]]
    else:
        local = pyproj.Proj(proj="stere", lat_0=y.mean(), lon_0=x.mean())
        nearest = KDTree(np.column_stack(local(lon, lat))).query(np.column_stack(local(x, y)))[1]
    return np.bincount(nearest, minlength=len(lat)) / len(nearest)
