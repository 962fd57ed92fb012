"""The cells of a NetCDF or Zarr grid that lie near the basins."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.daily_grids import Cells
from egn_core.ingest.grib.geometry import projected_cells, wrap
from egn_core.ingest.region import Region
from egn_core.ingest.tables.context import Context

if TYPE_CHECKING:
    import xarray as xr

# A large projected grid is first searched on about this many points a side.
COARSE_POINTS = 400
_AXES = {
    "latitude": (r"(nav_|x)?lat(itude)?(_\d)?", r"degrees?_?n(orth)?"),
    "longitude": (r"(nav_|x)?lon(g|gitude)?(_\d)?", r"degrees?_?e(ast)?"),
    "y": (r"y|rlat|northing", "projection_y_coordinate|grid_latitude"),
    "x": (r"x|rlon|easting", "projection_x_coordinate|grid_longitude"),
}

Locator = Callable[[slice, slice], tuple[Floats, Floats]]


@dataclass(frozen=True)
class GridAxes:
    """`north` and `east` are coordinates in degrees, unless the grid is only `mapped`."""

    dims: tuple[str, str]
    north: "xr.DataArray"
    east: "xr.DataArray"
    mapped: bool


def grid_axes(dataset: "xr.Dataset", array: "xr.DataArray") -> GridAxes | None:
    """None if the array is not on a grid of several cells."""

    def coordinate(axis: str) -> "xr.DataArray | None":
        names, marks = _AXES[axis]
        for name, other in dataset.variables.items():
            said = [str(other.attrs.get(key)).lower() for key in ("units", "standard_name")]
            named = re.fullmatch(names, str(name).lower()) or axis in said
            marked = any(re.fullmatch(marks, word) for word in said)
            rotated = said[1].startswith("grid_") and axis.endswith("itude")
            if (
                (named or marked)
                and not rotated
                and other.ndim
                and set(other.dims) <= set(array.dims)
            ):
                return dataset[name]
        return None

    for pair in (("latitude", "longitude"), ("y", "x")):
        north, east = map(coordinate, pair)
        if north is not None and east is not None:
            dims = tuple(map(str, dict.fromkeys([*north.dims, *east.dims])))
            if len(dims) == 2 and array.sizes[dims[0]] * array.sizes[dims[1]] > 1:
                return GridAxes((dims[0], dims[1]), north, east, pair[0] == "y")
    return None


def near_cells(
    dataset: "xr.Dataset", array: "xr.DataArray", axes: GridAxes, region: Region, context: Context
) -> Cells:
    """Their `points` count along `axes.dims`, row by row."""
    shape = array.sizes[axes.dims[0]], array.sizes[axes.dims[1]]
    if axes.north.ndim == 1 and not axes.mapped:
        return _rectangles(axes.north.to_numpy(), axes.east.to_numpy(), region, context)
    locate = _locator(dataset, array, axes, context)
    strides = [-(-size // COARSE_POINTS) for size in shape]
    lat, lon = locate(*(slice(None, None, stride) for stride in strides))
    if min(shape) < 2 or not (np.abs(lat) <= 90).all() or not np.isfinite(lon).all():
        raise context.error("its grid lacks the latitude or longitude of some cells. Regrid it.")
    size = 4 * max(np.abs(np.diff(lat, axis=axis)).max() for axis in (0, 1))
    near = np.nonzero(
        region.near(lat, lon, size, size / np.cos(np.radians(min(region.poleward, 89))))
    )
    if not len(near[0]):
        return Cells(near[0], np.empty((0, 4)), np.empty((0, 4)))
    rows, columns = (
        slice(max(index.min() - 2, 0) * stride, (index.max() + 3) * stride)
        for index, stride in zip(near, strides, strict=True)
    )
    lat, lon = locate(rows, columns)
    cells = projected_cells(lat, lon, region)
    row, column = np.divmod(cells.points, lat.shape[1])
    return Cells((row + rows.start) * shape[1] + column + columns.start, cells.lon, cells.lat)


def _rectangles(lat: Floats, lon: Floats, region: Region, context: Context) -> Cells:
    lat, lon = lat.astype(float), lon.astype(float)
    if not (np.abs(lat) <= 90).all() or not (np.abs(lon) <= 720).all():
        raise context.error("its latitudes and longitudes are not degrees. Correct or regrid it.")

    def edges(centres: Floats, other: Floats) -> tuple[Floats, Floats]:
        """Each cell reaches halfway to its neighbours, but not across a gap in the grid."""
        order = np.argsort(centres)
        gaps = np.diff(centres[order]) if len(centres) > 1 else np.abs(np.diff(other[:2]))
        gaps = np.where(gaps > 1.5 * np.median(gaps), np.median(gaps), gaps) / 2
        below, above = np.empty((2, len(centres)))
        below[order], above[order] = (
            np.append(gaps[0], gaps)[: len(centres)],
            np.append(gaps, gaps[-1])[: len(centres)],
        )
        return centres - below, centres + above

    # Some global grids repeat their first column at the end.
    kept = np.sort(np.unique(wrap(lon).round(5), return_index=True)[1])
    (south, north), (west, east) = edges(lat, lon), edges(wrap(lon[kept]), lat)
    height, width = (north - south).max(), (east - west).max()
    _, low, _, high = region.box
    band = np.flatnonzero((north >= low) & (south <= high))
    row, column = np.nonzero(region.near(lat[band, None], lon[None, kept], height, width))
    row = band[row]
    return Cells(
        row * len(lon) + kept[column],
        np.stack([west[column], east[column], east[column], west[column]], 1),
        np.stack([south[row], south[row], north[row], north[row]], 1).clip(-90, 90),
    )


def _locator(
    dataset: "xr.Dataset", array: "xr.DataArray", axes: GridAxes, context: Context
) -> Locator:
    """Gives the latitudes and longitudes of a part of the grid."""
    if not axes.mapped:

        def stored(rows: slice, columns: slice) -> tuple[Floats, Floats]:
            part = dict(zip(axes.dims, (rows, columns), strict=True))
            lat, lon = (a.isel(part).transpose(*axes.dims) for a in (axes.north, axes.east))
            return lat.to_numpy().astype(float), lon.to_numpy().astype(float)

        return stored
    import pyproj

    try:
        mapping = array.attrs.get("grid_mapping") or array.encoding["grid_mapping"]
        system = pyproj.CRS.from_cf(dataset[mapping].attrs)
    except (KeyError, pyproj.exceptions.CRSError):
        raise context.error(
            "its grid has neither latitudes and longitudes nor a known grid_mapping. Add either."
        ) from None
    transformer = pyproj.Transformer.from_crs(system, 4326, always_xy=True)
    scale = 1000 if str(axes.east.attrs.get("units")).lower().startswith(("km", "kilo")) else 1
    x, y = (axis.to_numpy().astype(float) * scale for axis in (axes.east, axes.north))
    return lambda rows, columns: transformer.transform(*np.meshgrid(x[columns], y[rows]))[::-1]
