"""What is coming: a basin's fan charts, and the map."""

from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from egn_core.data.arrays import Floats, Ints
from egn_core.data.basins import Basins
from egn_core.data.quantiles import scenario_quantiles
from egn_core.data.variables import VARIABLES
from egn_core.publish.changes import on_days_of
from egn_core.publish.exports.product import Product
from egn_core.publish.plot_context import PAST_DAYS, PlotContext, PlotContexts
from egn_core.publish.plots.style import (
    BLUE,
    Palette,
    Picture,
    as_sheet,
    as_url,
    finish,
    label,
    panels,
    with_unit,
)

SCENARIOS_SHOWN = 10
MOST_MAP_LABELS = 15


class Fan(NamedTuple):
    """What one site's charts show. By variable, `shown` and `phases` are (scenario, lead).

    `yesterday` has the medians of the forecast before, on the same days.
    """

    issued: datetime
    leads: list[int]
    shown: dict[str, Floats]
    phases: dict[str, Floats]
    yesterday: dict[str, Floats]
    plot_contexts: dict[str, PlotContext]
    colours: Palette

    @classmethod
    def of(
        cls,
        product: Product,
        previous: Product | None,
        plot_contexts: PlotContexts,
        colours: Palette,
        site: str,
    ) -> "Fan":
        shown, phases = (product.of_site(site, own) for own in (product.arrays, product.phases))
        before = on_days_of(product, previous, site)
        medians = {name: np.median(values, axis=0) for name, values in before.items()}
        nothing = PlotContext({}, np.full(PAST_DAYS + product.leads[-1], np.nan))
        behind = {variable: plot_contexts.get((site, variable), nothing) for variable in shown}
        return cls(product.issued, product.leads, shown, phases, medians, behind, colours)

    @property
    def days(self) -> Ints:
        return np.array(self.leads) - 1


def fan_chart(fan: Fan) -> Picture:
    return finish(fan_figure(fan))


def fan_sheet(fan: Fan) -> str:
    return as_sheet(fan_figure(fan))


def fan_figure(fan: Fan) -> Figure:
    """Precipitation by day, as a running total and as rain and snow. Then all other variables."""
    rain = [partial(_variable, "precip", summed) for summed in (False, True)]
    drawings = [
        *(rain if "precip" in fan.shown else ()),
        *([_rain_and_snow] if fan.phases else ()),
        *(partial(_variable, name, False) for name in fan.shown if name != "precip"),
    ]
    figure, (row,) = panels(1, len(drawings))
    for axes, draw in zip(row, drawings, strict=True):
        draw(axes, fan)
    return figure


def _variable(variable: str, summed: bool, axes: Axes, fan: Fan) -> None:
    along = (lambda x: np.cumsum(x, axis=-1)) if summed else (lambda x: x)
    days, plot_context = fan.days, fan.plot_contexts[variable]
    _fan(axes, days, along(fan.shown[variable]))
    if variable in fan.yesterday and not summed:
        axes.plot(days, fan.yesterday[variable], "k--", lw=1, label="yesterday's median")
    for name, means in plot_context.means.items():
        if not np.isnan(means).all():
            axes.plot(
                days, along(means), lw=1, ms=2.5, label=f"raw {name} mean", **fan.colours[name]
            )
    past = days if summed else np.arange(-PAST_DAYS, days[-1] + 1)
    observed = along(plot_context.observed[past + PAST_DAYS])
    if not np.isnan(observed).all():
        axes.plot(past, observed, "k.", ms=7, label="observed", clip_on=False)
    title = "Cumulative precipitation" if summed else VARIABLES[variable].label
    _frame(axes, fan, past, title, with_unit(variable))
    if variable in ("precip", "flow"):
        axes.set_ylim(bottom=0)


def _rain_and_snow(axes: Axes, fan: Fan) -> None:
    """Means, since medians would not add up."""
    below = np.zeros(len(fan.leads))
    for name, colour in (("snow", "#c5c5d6"), ("rain", BLUE)):
        totals = fan.phases[name].mean(axis=0).cumsum()
        axes.bar(fan.days, totals, 0.75, bottom=below, color=colour, label=f"{name}, mean")
        below = below + totals
    _frame(axes, fan, fan.days, "Cumulative rain and snow", "Water (mm)")
    axes.set_ylim(0, max(1.05 * np.fmax.reduce(below, initial=0), 1))


def _frame(axes: Axes, fan: Fan, days: Ints, title: str, y: str) -> None:
    ticks = days[:: 1 + len(days) // 5]
    axes.set_xticks(ticks, [f"{fan.issued + timedelta(days=int(d)):%d %b}" for d in ticks])
    axes.set_xlim(days[0] - 0.5, days[-1] + 0.5)
    label(axes, title, "Day", y)


def _fan(axes: Axes, days: np.ndarray, scenarios: Floats) -> None:
    low, lower, median, upper, high = scenario_quantiles(scenarios, [0.05, 0.25, 0.5, 0.75, 0.95])
    if len(days) == 1:  # a single lead is drawn as a box
        days, scenarios = days + np.array([-0.4, 0.4]), np.repeat(scenarios, 2, axis=1)
        median = np.repeat(median, 2)
    axes.fill_between(days, low, high, color="#d3e6f3", lw=0, label="5-95%")
    axes.fill_between(days, lower, upper, color="#97c4e2", lw=0, label="25-75%")
    some = scenarios[:: -(-len(scenarios) // SCENARIOS_SHOWN)]
    paths = [np.column_stack([days, path]) for path in some]
    axes.add_collection(LineCollection(paths, colors="#5b7f99", lw=0.35, label="some scenarios"))
    axes.plot(days, median, color=BLUE, lw=2, label="median")


def basin_map(basins: Basins, values: dict[str, float], meaning: str, *, amount: bool) -> str:
    """The basins, coloured by `values`. Those without one are grey."""
    figure = Figure(figsize=(3.8, 3.3), dpi=120, layout="constrained")
    axes = figure.subplots()
    west, south, east, north = shapely.total_bounds(list(basins.shapes.values()))
    tolerance = max(east - west, north - south) / 800
    patches = [_patch(shape.simplify(tolerance)) for shape in basins.shapes.values()]
    collection = PatchCollection(patches, cmap="YlGnBu", edgecolor="#333333", linewidth=0.5)
    collection.set_array([values.get(name, np.nan) for name in basins.shapes])
    collection.set_cmap(collection.get_cmap().with_extremes(bad="#dddddd"))
    if amount:  # a scale from zero keeps a dry week from looking wet
        collection.set_clim(0, max(*values.values(), 10))
    axes.add_collection(collection)
    axes.autoscale_view()
    axes.set_aspect(1 / max(np.cos(np.radians((south + north) / 2)), 0.1), adjustable="datalim")
    for name, shape in basins.shapes.items() if len(patches) <= MOST_MAP_LABELS else ():
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.85}
        place = shape.representative_point()
        axes.text(place.x, place.y, name[:24], ha="center", fontsize=7, bbox=box, parse_math=False)
    bar = figure.colorbar(collection, ax=axes, shrink=0.85)
    bar.set_label(meaning, fontsize=8.5)
    for part in (axes, bar.ax):
        part.tick_params(labelsize=8)
    label(axes, "", "Longitude (°E)", "Latitude (°N)")
    return as_url(figure)


def _patch(shape: shapely.Geometry) -> PathPatch:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    return PathPatch(Path.make_compound_path(*(Path(r.coords, closed=True) for r in rings)))
