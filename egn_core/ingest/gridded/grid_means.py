"""The basin means of one gridded file, as a table in the file's own units and times."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from egn_core.data.arrays import Floats, Ints
from egn_core.data.basins import Basins
from egn_core.data.daily_grids import Cells
from egn_core.ingest.grib.fields import identify
from egn_core.ingest.grib.geometry import grid_cells
from egn_core.ingest.grib.messages import read_messages
from egn_core.ingest.gridded.lattice import GridAxes, grid_axes, near_cells
from egn_core.ingest.region import Region
from egn_core.ingest.tables import netcdf
from egn_core.ingest.tables.cell_values import is_sentinel, means_zero
from egn_core.ingest.tables.context import Context
from egn_core.ingest.tables.headers import MEASURED
from egn_core.ingest.tables.limits import check_held
from egn_core.ingest.tables.units import quantity
from egn_core.ingest.weights import LEAST_COVERAGE, WHOLE, Weights, basin_weights

if TYPE_CHECKING:
    import xarray as xr

# So many values of the basins' window are read at a time.
BLOCK_VALUES = 2**23
_TIMES = ("date", "period_start", "period_end")


class _GridAverager:
    """Takes means on one grid, and keeps account of how much of each basin had values."""

    def __init__(self, cells: Cells, basins: Basins, context: Context) -> None:
        weights = basin_weights(cells, basins)
        used = np.unique(np.concatenate(list(weights.cells.values())))
        if not len(used):
            raise context.error("every basin is off its grid. Check the area that it covers.")
        positions: dict[str, Ints] = {
            name: np.searchsorted(used, own) for name, own in weights.cells.items()
        }
        self.points, self._weights = cells.points[used], Weights(positions, weights.shares)
        self._least, self._most = np.full(len(positions), np.inf), np.zeros(len(positions))
        context.stated.gridded = cells.fingerprint[:16]

    def means(self, values: Floats) -> Floats:
        """From (time, point) to (time, basin)."""
        weights, known = self._weights, ~np.isnan(values)
        cover = np.stack([known[:, own] @ weights.shares[n] for n, own in weights.cells.items()], 1)
        some = cover[known.any(axis=1)]  # a time with no value at all is only missing
        self._least = np.minimum(self._least, some.min(axis=0, initial=np.inf))
        self._most = np.maximum(self._most, some.max(axis=0, initial=0))
        return np.where(cover >= LEAST_COVERAGE, weights.means(values), np.nan)

    def report(self, context: Context) -> None:
        for name, least, most in zip(self._weights.cells, self._least, self._most, strict=True):
            if min(least, most) < WHOLE:
                share = f"{min(least, most):.0%}" + f" to {most:.0%}" * bool(most - least >= 0.01)
                text = f"cells with values cover {share} of basin {name}"
                context.assume("coverage", text)
                if min(least, most) < LEAST_COVERAGE:
                    context.warn(
                        f"{text}, which is under {LEAST_COVERAGE:.0%}, so the basin has no value"
                    )


def _table(times: pd.DataFrame, header: str, means: Floats, basins: Basins) -> pd.DataFrame:
    rows = times.loc[times.index.repeat(means.shape[1])].reset_index(drop=True)
    sites = pd.Categorical.from_codes(np.tile(np.arange(means.shape[1]), len(means)), basins.shapes)
    return rows.assign(
        site=sites, variable=pd.Categorical([header] * len(rows)), value=means.ravel()
    )


# A basin's mean of a grid of river flows would mean nothing.
_ON_GRIDS = [meaning for meaning in MEASURED if meaning != "flow"]


def is_gridded(dataset: "xr.Dataset", context: Context) -> bool:
    chosen = netcdf.meanings(dataset, context)
    measured = [chosen[meaning] for meaning in _ON_GRIDS if meaning in chosen]
    return "site" not in chosen and any(grid_axes(dataset, array) for array in measured)


def dataset_means(dataset: "xr.Dataset", basins: Basins, context: Context) -> pd.DataFrame:
    chosen, tables = netcdf.meanings(dataset, context), []
    averagers: dict[tuple[str, str], _GridAverager] = {}
    if "date" not in chosen:
        remedy = context.setting('columns = { "its name" = "date" }')
        raise context.error(f"its grid has no time coordinate. Add one, or {remedy}.")
    for meaning in (meaning for meaning in _ON_GRIDS if meaning in chosen):
        array = chosen[meaning]
        if (axes := grid_axes(dataset, array)) is None:
            raise context.error(
                f"{array.name} is not on a grid, unlike the other variables. Save it in a file "
                "of its own."
            )
        if axes.dims not in averagers:
            cells = near_cells(dataset, array, axes, Region(basins.boxes), context)
            averagers[axes.dims] = _GridAverager(cells, basins, context)
        columns = netcdf.companions(dataset, chosen, meaning, context)
        flags = columns.get(f"{meaning} flag")
        columns = {header: columns[header] for header in _TIMES if header in columns}
        array = _over_time(array, axes, columns, context)
        times = netcdf.flat(columns)
        check_held(len(times) * len(basins.shapes), context)
        averager = averagers[axes.dims]
        blocks = _blocks(
            array, flags, axes, averager.points, context, amount=quantity(meaning) == "precip"
        )
        means = np.concatenate([averager.means(block) for block in blocks])
        tables.append(_table(times, netcdf.header_of(meaning, array, context), means, basins))
    for averager in averagers.values():
        averager.report(context)
    return pd.concat(tables, ignore_index=True)


def _over_time(
    array: "xr.DataArray", axes: GridAxes, times: dict[str, "xr.DataArray"], context: Context
) -> "xr.DataArray":
    """Without its other dimensions, and with those of time first."""
    along = times["date"].dims if "date" in times else ()
    others = [dim for dim in array.dims if dim not in (*along, *axes.dims, "expver")]
    if "date" not in times or any(array.sizes[dim] > 1 for dim in others):
        raise context.error(
            f"{array.name} varies along {', '.join(map(str, others))}, beside its grid and time. "
            "Keep one member or level."
        )
    return array.isel(dict.fromkeys(others, 0))


def _blocks(
    array: "xr.DataArray",
    flags: "xr.DataArray | None",
    axes: GridAxes,
    points: np.ndarray,
    context: Context,
    *,
    amount: bool,
) -> Iterator[Floats]:
    """The values at the points, as (time, point). Only the window round them is read."""
    row, column = np.divmod(points, array.sizes[axes.dims[1]])
    window = {d: slice(i.min(), i.max() + 1) for d, i in zip(axes.dims, (row, column), strict=True)}
    along = [dim for dim in array.dims if dim not in (*axes.dims, "expver")]
    array = array.isel(window)
    count = array.sizes[along[0]] if along else 1
    step = max(1, BLOCK_VALUES * count // max(array.size, 1))

    def read(source: "xr.DataArray", part: dict[object, slice]) -> np.ndarray:
        block = source.variable.isel(part, missing_dims="ignore").load()
        if "expver" in block.dims:  # ERA5's final and early releases, each where the other is not
            block = block.max("expver")
        values = block.transpose(*along, *axes.dims, missing_dims="ignore").to_numpy()
        return np.asarray(values[..., row - row.min(), column - column.min()].reshape(-1, len(row)))

    for start in range(0, count, step):
        part: dict[object, slice] = {dim: slice(start, start + step) for dim in along[:1]}
        values = netcdf.valid(array, stored := read(array, part).astype(float))
        if amount:
            values = np.where(means_zero(stored, context), 0.0, values)
        unusable = is_sentinel(values, context) | np.isinf(values)
        if flags is not None:
            unusable |= netcdf.unsound(
                flags, read(flags.isel(window, missing_dims="ignore"), part), context
            )
        yield np.where(unusable, np.nan, values)


def grib_means(basins: Basins, context: Context) -> list[pd.DataFrame]:
    """One table for the messages that cover an interval, and one for those of an instant."""
    averagers: dict[str, _GridAverager] = {}
    about, means, region = [], [], Region(basins.boxes)
    for raw in read_messages(context.path, context.warn):
        if (field := identify(raw, strict=True)) is None:
            continue
        if field.member:
            raise context.error("it holds an ensemble's members. Give one analysis.")
        if field.grid not in averagers:
            cells = grid_cells(field.message, region, raw.origin)
            averagers[field.grid] = _GridAverager(cells, basins, context)
        averager = averagers[field.grid]
        means.append(averager.means(field.values(averager.points)[None]))
        check_held(len(means) * len(basins.shapes), context)
        unit = "mm" if field.variable == "precip" else "°C"
        hours = (pd.Timedelta(hours=hour) for hour in (field.start_hour, field.end_hour))
        about.append((f"{field.variable} ({unit})", *(field.issue_time + hour for hour in hours)))
    if not about:
        raise context.error("no message is 2 m temperature or total precipitation.")
    for averager in averagers.values():
        averager.report(context)
    times, values = pd.DataFrame(about, columns=["header", *_TIMES[1:]]), np.concatenate(means)
    instant, tables = times["period_start"] == times["period_end"], []
    for (header, at_once), some in times.groupby(["header", instant]):
        columns = (
            some[["period_end"]].set_axis(["date"], axis=1) if at_once else some[list(_TIMES[1:])]
        )
        if not (at_once and header.startswith("precip")):
            tables.append(_table(columns, header, values[some.index], basins))
    return tables
