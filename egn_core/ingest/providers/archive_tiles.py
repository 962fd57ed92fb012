"""Which of the archive's chunks hold the basins, and how their points make the feed's cells."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from egn_core.data.arrays import Floats, Ints
from egn_core.data.basins import Basins
from egn_core.data.daily_grids import Cells
from egn_core.data.errors import EgnError
from egn_core.ingest.grib.geometry import row_cells
from egn_core.ingest.providers.archive_layout import DEGREES
from egn_core.ingest.region import Region
from egn_core.ingest.weights import basin_weights


@dataclass(frozen=True)
class TileBlock:
    """A rectangle that is read at once. Its values at `rows` and `columns` are the `points`."""

    window: tuple[slice, slice]
    points: Ints
    rows: Ints
    columns: Ints


@dataclass(frozen=True)
class Sampling:
    """A cell's value is the sum over k of `weights[k]` times the point `stencils[cell, k]`."""

    blocks: list[TileBlock]
    stencils: Ints
    weights: Floats
    tiles: int

    @property
    def size(self) -> int:
        return sum(len(block.points) for block in self.blocks)


@dataclass(frozen=True)
class Tiling:
    """On its coarser grid NOAA gives temperatures at a cell's `centre`, and rain as its `mean`."""

    cells: Cells
    centre: Sampling
    mean: Sampling

    def of(self, variable: str) -> Sampling:
        return self.mean if variable == "precip" else self.centre


def overlap_weights(ratio: int) -> Floats:
    """Along one axis, each fine cell's share of a cell that is `ratio` times as wide.

    The cells have a common centre, so for a ratio of 2 the shares are 1/4, 1/2 and 1/4.
    """
    distance = np.abs(np.arange(-(ratio // 2), ratio // 2 + 1))
    return np.asarray(np.minimum((ratio + 1) / 2 - distance, 1) / ratio)


def tiling(
    lat: Floats, lon: Floats, tile: tuple[int, int], degrees: float, basins: Basins, region: Region
) -> Tiling:
    """The region's cells on a grid of `degrees`, as far as the basins' own tiles hold them.

    The whole margin round the basins would cost several times as much.
    """
    kept = [np.flatnonzero(axis % degrees == 0) for axis in (lat, lon)]
    rows, columns = (axis.ravel() for axis in np.meshgrid(*kept, indexing="ij"))
    cells = row_cells(lat[rows], lon[columns], np.arange(len(rows)), region, [degrees, degrees])
    if not len(cells.points) or not len(
        inside := np.concatenate([*basin_weights(cells, basins).cells.values()])
    ):
        raise EgnError("Every basin is wholly off the archive's grid. Check their coordinates.")
    rows, columns = rows[cells.points, None], columns[cells.points, None]
    shares = overlap_weights(round(degrees / DEGREES))
    down, across = (steps.ravel() - len(shares) // 2 for steps in np.indices((len(shares),) * 2))
    # Points are numbered row by row, and longitude wraps round.
    centres = rows * len(lon) + columns
    around = np.clip(rows + down, 0, len(lat) - 1) * len(lon) + (columns + across) % len(lon)
    near = np.ones(len(centres), bool)
    for stencils in (centres, around):
        tiles = _tiles(stencils, len(lon), tile)
        near &= np.isin(tiles, tiles[inside]).all(axis=1)
    return Tiling(
        Cells(np.arange(near.sum()), cells.lon[near], cells.lat[near]),
        _sampling(centres[near], np.ones(1), len(lon), tile),
        _sampling(around[near], np.outer(shares, shares).ravel(), len(lon), tile),
    )


def _tiles(points: Ints, width: int, tile: tuple[int, int]) -> Ints:
    return points // width // tile[0] * width + points % width // tile[1]


def _sampling(stencils: Ints, weights: Floats, width: int, tile: tuple[int, int]) -> Sampling:
    points, places = np.unique(stencils, return_inverse=True)
    (rows, columns), tiles = np.divmod(points, width), np.unique(_tiles(points, width, tile))
    blocks = []
    for down, across in _rectangles(divmod(number, width) for number in tiles.tolist()):
        (own,) = np.nonzero(np.isin(rows // tile[0], down) & np.isin(columns // tile[1], across))
        top, left = rows[own].min(), columns[own].min()
        window = slice(top, rows[own].max() + 1), slice(left, columns[own].max() + 1)
        blocks.append(TileBlock(window, own, rows[own] - top, columns[own] - left))
    return Sampling(blocks, places.reshape(stencils.shape), weights, len(tiles))


def _rectangles(tiles: Iterable[tuple[int, int]]) -> Iterator[tuple[range, range]]:
    """From sorted (row, column) pairs. Each read costs a request for its shard's index."""
    rows_of: dict[range, list[int]] = defaultdict(list)
    for row, pairs in groupby(tiles, lambda pair: pair[0]):
        for across in _stretches(column for _, column in pairs):
            rows_of[across].append(row)
    return ((down, across) for across, rows in rows_of.items() for down in _stretches(rows))


def _stretches(numbers: Iterable[int]) -> Iterator[range]:
    for _, pairs in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        stretch = [number for _, number in pairs]
        yield range(stretch[0], stretch[-1] + 1)
