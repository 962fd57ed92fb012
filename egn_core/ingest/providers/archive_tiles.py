"""Which of the archive's chunks hold the basins, and which of their points the live feed has."""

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
from egn_core.ingest.region import Region
from egn_core.ingest.weights import basin_weights


@dataclass(frozen=True)
class TileBlock:
    """A rectangle that is read at once. Its points at `rows` and `columns` are the `cells`."""

    window: tuple[slice, slice]
    cells: Ints
    rows: Ints
    columns: Ints


@dataclass(frozen=True)
class Tiling:
    cells: Cells
    blocks: list[TileBlock]
    tiles: int


def tiling(
    lat: Floats, lon: Floats, tile: tuple[int, int], degrees: float, basins: Basins, region: Region
) -> Tiling:
    """The region's cells on a grid of `degrees`, as far as they share a tile with some basin.

    The whole margin round the basins would cost several times as much.
    """
    kept = [np.flatnonzero(axis % degrees == 0) for axis in (lat, lon)]
    rows, columns = (axis.ravel() for axis in np.meshgrid(*kept, indexing="ij"))
    cells = row_cells(lat[rows], lon[columns], np.arange(len(rows)), region, [degrees, degrees])
    if not len(cells.points) or not len(
        inside := np.concatenate([*basin_weights(cells, basins).cells.values()])
    ):
        raise EgnError("Every basin is wholly off the archive's grid. Check their coordinates.")
    rows, columns = rows[cells.points], columns[cells.points]
    tiles = rows // tile[0] * len(lon) + columns // tile[1]
    wanted = np.unique(tiles[inside])
    near = np.isin(tiles, wanted)
    rows, columns, blocks = rows[near], columns[near], []
    for down, across in _rectangles(divmod(number, len(lon)) for number in wanted.tolist()):
        (own,) = np.nonzero(np.isin(rows // tile[0], down) & np.isin(columns // tile[1], across))
        top, left = rows[own].min(), columns[own].min()
        window = slice(top, rows[own].max() + 1), slice(left, columns[own].max() + 1)
        blocks.append(TileBlock(window, own, rows[own] - top, columns[own] - left))
    return Tiling(
        Cells(np.arange(len(rows)), cells.lon[near], cells.lat[near]), blocks, len(wanted)
    )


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
