"""What all charts share. A chart is plain data, in the form that plotly.js takes.

The colours are Okabe and Ito's and Paul Tol's, which colour-blind readers can tell apart.
"""

import html
import math
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from egn_core.data.variables import VARIABLES

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY, BLACK = "#CC79A7", "#56B4E9", "#777777", "#000000"
_KNOWN = {"cmc": ORANGE, "ecmwf": GREEN, "ncep": PURPLE, "aifs": "#882255"}
_SPARE = ("#999933", "#332288", "#44AA99", "#AA4499", "#661100", "#117733")

Trace = dict[str, Any]
# The colour of each source.
Palette = dict[str, str]


class Chart(NamedTuple):
    """The `title` is written by the page, and the rest is drawn by plotly.js."""

    title: str
    data: list[Trace]
    layout: dict[str, Any]


def palette(sources: Iterable[str]) -> Palette:
    """The centres always have their own. One palette serves all charts of a report."""
    others = sorted(set(sources) - set(_KNOWN))
    return _KNOWN | dict(zip(others, cycle(_SPARE), strict=False))


def plain_name(name: str) -> str:
    """plotly.js acts on some HTML tags in a trace's name, and on `%{…}`."""
    return html.escape(name, quote=False).replace("%", "&#37;")


def numbers(values: ArrayLike, places: int = 3) -> list[float | None]:
    """Rounded as `outlook.number` rounds them, and with None for a gap."""
    listed = np.asarray(values, float).tolist()
    return [round(value, places) + 0.0 if math.isfinite(value) else None for value in listed]


def variables_in(table: pd.DataFrame) -> list[str]:
    return [variable for variable in VARIABLES if (table["variable"] == variable).any()]


def line(name: str, values: pd.Series, colour: str, dash: str = "solid") -> Trace:
    """Of `values` against their index."""
    style = {"mode": "lines+markers", "line": {"color": colour, "dash": dash, "width": 1.5}}
    return {"name": plain_name(name), "x": numbers(values.index), "y": numbers(values), **style}


def bars(name: str, values: pd.Series, colour: str) -> Trace:
    points = {"x": numbers(values.index), "y": numbers(values, 1)}
    return {"type": "bar", "name": plain_name(name), "marker": {"color": colour}, **points}


def by_lead(title: str, traces: Sequence[Trace], y_title: str, **y_axis: object) -> Chart:
    x_axis = {"title": {"text": "Lead (days)"}, "dtick": 1}
    layout = {"xaxis": x_axis, "yaxis": {"title": {"text": y_title}, **y_axis}, "barmode": "stack"}
    return Chart(title, [*traces], layout)
