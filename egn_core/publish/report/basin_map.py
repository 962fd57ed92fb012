"""The basins' outlines as SVG paths, which each grid colours in its own way."""

from typing import NamedTuple

import numpy as np
import shapely

from egn_core.data.basins import Basins

# The map's longer side, in its own units. Corners are rounded to these.
SIZE = 600
MOST_LABELS = 12


class Outline(NamedTuple):
    """`label` is the place for its name, if the basins are few enough to be named."""

    path: str
    label: tuple[int, int] | None


class BasinMap(NamedTuple):
    """The largest of the `outlines` come first, so that they hide no basin that lies inside."""

    width: int
    height: int
    outlines: dict[str, Outline]


def basin_map(basins: Basins) -> BasinMap:
    """North is up, and a kilometre is as long in both directions at the middle latitude."""
    west, south, east, north = shapely.total_bounds(list(basins.shapes.values()))
    stretch = np.array([max(np.cos(np.radians((south + north) / 2)), 0.1), -1])
    extent = np.abs(stretch * [east - west, north - south])
    scale, outlines = stretch * SIZE / extent.max(), {}
    for site, shape in sorted(basins.shapes.items(), key=lambda pair: -pair[1].area):
        drawn = shapely.transform(shape, lambda points: (points - [west, north]) * scale)
        x, y = np.round(drawn.representative_point().coords[0]).astype(int).tolist()
        label = (x, y) if len(basins.shapes) <= MOST_LABELS else None
        outlines[site] = Outline(_path(drawn.simplify(1)), label)
    width, height = np.ceil(extent * SIZE / extent.max()).astype(int).tolist()
    return BasinMap(width, height, outlines)


def _path(shape: shapely.Geometry) -> str:
    rings = (
        np.round(ring.coords).astype(int) for ring in shapely.get_rings(shapely.get_parts(shape))
    )
    return "".join("M" + " ".join(f"{x},{y}" for x, y in ring[:-1]) + "Z" for ring in rings)
