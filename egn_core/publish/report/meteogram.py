"""A basin's meteogram: its charts, one under the other, on one time axis."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.inflow import FLOW
from egn_core.publish.outlook import HIGH, LOW, LOWER, MEDIAN, TEMPERATURES, UPPER, interval, number
from egn_core.publish.plot_context import PAST_DAYS
from egn_core.publish.report.charts import (
    BLACK,
    BLUE,
    RED,
    Chart,
    Palette,
    Trace,
    numbers,
    plain_name,
)
from egn_core.publish.report.series import BasinSeries, known_quantiles

DAY_MS = 86_400_000
# The style sheet has the same colours, for the key.
NORMAL_FILL, PHASE_COLOURS = "rgba(120,120,120,0.16)", {"snow": "#d3c9ee", "rain": "#b4e0b8"}
# Judgement: the axis of precipitation reaches at least this many mm, or drizzle would fill it.
LEAST_AXIS_MM = 10


@dataclass(frozen=True)
class Meteogram:
    """`first` is the midnight of the first lead's date, at which that day's values are drawn."""

    first: datetime
    leads: int
    colours: Palette

    def charts(
        self, series: Mapping[str, BasinSeries], phases: Mapping[str, Floats]
    ) -> Iterator[Chart]:
        if precip := series.get("precip"):
            traces = [*self._normal(precip), *self._phases(phases), self._boxes(precip)]
            traces += self._values(precip, "markers")
            yield self._chart("Precipitation (mm a day)", traces, [precip])
            yield from self._running_total(precip)
        if temperatures := [series[name] for name in TEMPERATURES if name in series]:
            yield self._fans(
                " and ".join(one.label for one in temperatures) + " (°C)", temperatures
            )
        if flow := series.get(FLOW):
            yield self._fans("Inflow (m³/s)", [flow])
            yield from self._running_total(flow)

    def _running_total(self, daily: BasinSeries) -> Iterator[Chart]:
        if self.leads > 1:
            total = daily.accumulated
            yield self._fans(f"{total.label}, running total ({total.unit})", [total])

    def _fans(self, title: str, series: Sequence[BasinSeries]) -> Chart:
        traces = [trace for one in series for trace in self._normal(one)]
        for one in reversed(series):
            colour = _colour(one)
            if self.leads == 1:
                traces.append(self._boxes(one))
            for low, high, opacity in ((LOW, HIGH, "2e"), (LOWER, UPPER, "47")):
                traces += self._band(one.levels[[low, high]], one.places, colour + opacity)
            traces += self._values(one, "lines+markers", f"{one.label} " * (len(series) > 1))
        return self._chart(title, traces, series)

    def _points(self, values: Floats, places: int, days_later: float = 0) -> Trace:
        """`values` end on the last lead."""
        start = self._time(self.leads - len(values) + days_later)
        return {"x0": start, "dx": DAY_MS, "y": numbers(values, places)}

    def _time(self, days_after_first: float) -> str:
        return f"{self.first + timedelta(days_after_first):%Y-%m-%d %H:%M}"

    def _band(self, edges: Floats, places: int, fill: str) -> Iterator[Trace]:
        """One for each stretch of days, since a filled line would bridge a missing day."""
        known, start = np.flatnonzero(~np.isnan(edges[0])), self.leads - edges.shape[1]
        for days in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
            for edge, filled in zip(edges[:, days], ("none", "tonexty"), strict=True):
                points = {"x0": self._time(int(start + days[0])), "y": numbers(edge, places)}
                style = {"mode": "lines", "line": {"width": 0}, "fill": filled, "fillcolor": fill}
                yield {**points, "dx": DAY_MS, **style, "hoverinfo": "skip"}

    def _normal(self, series: BasinSeries) -> Iterator[Trace]:
        """A temperature's has edges in its colour, since those of Tmax and Tmin may overlap."""
        edge = {"width": 0.8, "dash": "dot", "color": _colour(series)}
        style = {"zorder": -1} | ({"line": edge} if series.variable in TEMPERATURES else {})
        for trace in self._band(series.normal_levels[[LOW, HIGH]], series.places, NORMAL_FILL):
            yield trace | style

    def _phases(self, phases: Mapping[str, Floats]) -> Iterator[Trace]:
        """Means, since medians would not add up."""
        for name, colour in PHASE_COLOURS.items() if phases else ():
            bars = {"type": "bar", "marker": {"color": colour}, "width": 0.8 * DAY_MS}
            means = self._points(phases[name].mean(axis=0), 1)
            yield {"name": f"{name}, mean", "hovertemplate": "%{y:.1f}", **bars, **means}

    def _boxes(self, series: BasinSeries) -> Trace:
        known = np.flatnonzero(~np.isnan(series.levels[MEDIAN]))
        names = "lowerfence", "q1", "median", "q3", "upperfence"
        levels = (numbers(level, series.places) for level in series.levels[:, known])
        colour = _colour(series)
        return dict(zip(names, levels, strict=True)) | {
            "type": "box",
            "x": [self._time(day) for day in known.tolist()],
            "width": 0.36 * DAY_MS,
            "line": {"color": colour, "width": 1.3},
            "fillcolor": colour + "59",
            "hoverinfo": "skip",
        }

    def _values(self, series: BasinSeries, mode: str, prefix: str = "") -> Iterator[Trace]:
        """The traces that tell their values on hover, where the last of them is listed first."""
        places = series.places

        def trace(name: str, values: Floats, **style: object) -> Iterator[Trace]:
            if not np.isnan(values).all():
                named = {"name": plain_name(prefix + name), "hovertemplate": f"%{{y:.{places}f}}"}
                yield {**named, **self._points(values, places), "mode": "markers", **style}

        def with_range(name: str, levels: Floats, **style: object) -> Iterator[Trace]:
            told = [_told(day, places) for day in levels.T]
            return trace(name, levels[MEDIAN], text=told, hovertemplate="%{text}", **style)

        for place, (source, members) in enumerate(series.raw.items(), start=1):
            levels = np.column_stack([known_quantiles(day) for day in members.T])
            raw, line = {"meta": "raw"}, {"color": self.colours[source], "width": 1.3}
            shown = "lines" if self.leads > 1 else "markers"
            yield from with_range(f"raw {source}, median", levels, mode=shown, line=line, **raw)
            if len(members) > 1:
                yield self._whiskers(levels, places, line, place / len(series.raw)) | raw
        diamond = {"symbol": "diamond-open", "size": 7, "color": "#444"}
        yield from trace("yesterday's median", series.yesterday_medians, marker=diamond)
        yield from with_range("normal", series.normal_levels, marker={"color": "rgba(0,0,0,0)"})
        line = {"color": _colour(series), "width": 2.5}
        yield from with_range("median", series.levels, mode=mode, line=line)
        dot = {"color": _colour(series) if prefix else BLACK, "size": 6}
        dot["line"] = {"color": BLACK, "width": 1.5}
        yield from trace("observed", series.observed, marker=dot, cliponaxis=False)

    def _whiskers(self, levels: Floats, places: int, line: Trace, share: float) -> Trace:
        """From 10 to 90%. Each source stands its `share` of the way across the rest of the day."""
        up = {"array": numbers(levels[HIGH] - levels[LOW], places), "arrayminus": []}
        bar = up | {"symmetric": False, "color": line["color"], "thickness": 1.5, "width": 0}
        points = self._points(levels[LOW], places, 0.2 + 0.25 * share)
        return {**points, "mode": "none", "error_y": bar, "hoverinfo": "skip"}

    def _chart(self, title: str, traces: list[Trace], series: Sequence[BasinSeries]) -> Chart:
        start, begins, end = map(self._time, (-PAST_DAYS - 0.5, -0.5, self.leads - 0.5))
        time = {"type": "date", "range": [start, end], "dtick": DAY_MS, "tickangle": 0}
        time |= {"tickformat": "%a<br>%-d", "hoverformat": "%a %d %b"}
        line = {"type": "line", "x0": begins, "x1": begins, "y0": 0, "y1": 1, "yref": "paper"}
        label = {"text": "forecast →", "x": begins, "y": 1, "yref": "paper", "showarrow": False}
        layout = {
            "xaxis": time,
            "yaxis": _value_axis(series[0]),
            "shapes": [line | {"line": {"width": 1, "color": "#444"}}],
            "annotations": [label | {"xanchor": "left", "yanchor": "bottom"}],
            "barmode": "stack",
            "showlegend": False,
        }
        return Chart(title, traces, layout)


def _colour(series: BasinSeries) -> str:
    return RED if series.variable in ("tmax", "t2m") else BLUE


def _value_axis(series: BasinSeries) -> dict[str, object]:
    """A river's normal may reach far above today's flows. It is cut off, or they would be flat."""
    if series.variable in TEMPERATURES:
        return {}
    if series.variable == "precip":
        return {"rangemode": "tozero", "autorangeoptions": {"include": LEAST_AXIS_MM}}
    parts = series.levels, series.observed, series.normal_levels[LOW], series.yesterday_medians
    top = max(np.fmax.reduce(part, axis=None, initial=0) for part in (*parts, *series.raw.values()))
    return {"rangemode": "tozero", "autorangeoptions": {"clipmax": 2 * float(top) or 1}}


def _told(levels: Floats, places: int) -> str:
    """The median, with the range from 10 to 90% unless there is only one value."""
    median = number(levels[MEDIAN], places)
    return median if levels[LOW] == levels[HIGH] else f"{median} ({interval(levels, places)})"
