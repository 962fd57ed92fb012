"""What all figures share.

The colours are Okabe and Ito's and Paul Tol's, which colour-blind readers can tell apart.
"""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any, NamedTuple, cast

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from PIL import Image

from egn_core.data.variables import VARIABLES

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#777777"
_MARKERS = "os^Dv<>"
_KNOWN = {"cmc": ORANGE, "ecmwf": GREEN, "ncep": PURPLE, "aifs": "#882255"}
_SPARE = ("#999933", "#332288", "#44AA99", "#AA4499", "#661100", "#117733")
_METHODS = {"raw": RED, "emos": "#000000", "egn": SKY, "climatology": GREY, "persistence": GREEN}
PANEL_WIDTH, PANEL_HEIGHT = 3.2, 2.4  # inches
DPI = 120

# The colour and marker of each source.
Palette = dict[str, dict[str, Any]]


class Picture(NamedTuple):
    """`data:` URLs of the panels, row by row, and of their legend. A page can wrap them."""

    panels: list[str]
    legend: str | None


def palette(sources: Iterable[str]) -> Palette:
    """The centres always have their own. One palette serves all plots of a report."""
    others = sorted(set(sources) - set(_KNOWN))
    colours = _KNOWN | dict(zip(others, cycle(_SPARE), strict=False))
    marked = zip(colours.items(), cycle(_MARKERS), strict=False)
    return {name: {"color": colour, "marker": marker} for (name, colour), marker in marked}


def method_style(method: str, index: int) -> dict[str, Any]:
    return {
        "color": _METHODS.get(method, "#DDCC77" if index else BLUE),
        "marker": _MARKERS[index % len(_MARKERS)],
    }


def with_unit(variable: str) -> str:
    return f"{VARIABLES[variable].label} ({VARIABLES[variable].unit})"


def panels(rows: int, columns: int) -> tuple[Figure, list[list[Axes]]]:
    """Each panel has a cell of its own, and the legend has a last column.

    Margins and labels are fixed: placing them would slow a report with many basins.
    """
    width, height = (columns + 1) * PANEL_WIDTH, rows * PANEL_HEIGHT
    figure = Figure(figsize=(width, height), dpi=DPI)
    left, right, top, bottom = 0.62, 0.22, 0.3, 0.48
    margins = {
        "left": left / width,
        "right": 1 - (PANEL_WIDTH + right) / width,
        "top": 1 - top / height,
        "bottom": bottom / height,
        "wspace": (left + right) / (PANEL_WIDTH - left - right),
        "hspace": (top + bottom) / (PANEL_HEIGHT - top - bottom),
    }
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins).tolist()
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.grid(axis="y", color="#e5e5e5", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.xaxis.set_label_coords(0.5, -0.26 / (PANEL_HEIGHT - top - bottom))
        axes.yaxis.set_label_coords(-0.46 / (PANEL_WIDTH - left - right), 0.5)
    return figure, grid


def label(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(title, fontsize=9.5, loc="left", y=1.0, parse_math=False)
    axes.set_xlabel(x, fontsize=8.5)
    axes.set_ylabel(y, fontsize=8.5)


def lead_ticks(axes: Axes, leads: Sequence[int]) -> None:
    axes.set_xticks(sorted(set(leads))[:: 1 + len(set(leads)) // 12])
    axes.set_xlim(min(leads) - 0.5, max(leads) + 0.5)


def finish(figure: Figure) -> Picture:
    """Of a figure from `panels`."""
    cells, legend = _cut(figure)
    return Picture([*map(_url, cells)], _url(legend) if legend else None)


def as_sheet(figure: Figure, columns: int = 3) -> str:
    """The same panels in one `data:` URL, for where nothing can wrap them."""
    cells, legend = _cut(figure)
    cells, (width, height) = [*cells, *filter(None, [legend])], cells[0].size
    size = min(len(cells), columns) * width, -(-len(cells) // columns) * height
    sheet = Image.new("P", size, cells[0].getpixel((0, 0)))
    sheet.putpalette(cells[0].getpalette() or [])
    for number, cell in enumerate(cells):
        sheet.paste(cell, (number % columns * width, number // columns * height))
    return _url(sheet)


def as_url(figure: Figure) -> str:
    return _url(_drawn(figure))


def _cut(figure: Figure) -> tuple[list[Image.Image], Image.Image | None]:
    legend = _add_legend(figure)
    image, (width, height) = _drawn(figure), (round(DPI * x) for x in (PANEL_WIDTH, PANEL_HEIGHT))
    rows, columns = round(image.height / height), round(image.width / width) - 1
    corners = [(column * width, row * height) for row in range(rows) for column in range(columns)]
    cells = [image.crop((x, y, x + width, y + height)) for x, y in corners]
    if legend is None:
        return cells, None
    depth = min(image.height - int(legend.get_window_extent().y0) + 4, image.height)
    return cells, image.crop((columns * width, 0, image.width, depth))


def _add_legend(figure: Figure) -> Legend | None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries |= dict(zip(names, handles, strict=True))
    if not entries:
        return None
    legend = figure.legend(
        entries.values(),
        [_shortened(name) for name in entries],
        loc="upper left",
        bbox_to_anchor=(1 - (PANEL_WIDTH - 0.1) / figure.get_figwidth(), 1),
        ncols=2,
        frameon=False,
        fontsize=8,
        columnspacing=1,
        handlelength=1.8,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return legend


def _shortened(name: str) -> str:
    return name if len(name) <= 20 else f"{name[:11]}…{name[-8:]}"


def _drawn(figure: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas.draw()
    size, pixels = canvas.get_width_height(), bytes(canvas.buffer_rgba())
    image = Image.frombuffer("RGBA", size, pixels).convert("RGB")
    few = image.quantize(256, method=Image.Quantize.FASTOCTREE)
    # Quantizing averages the white background with its near neighbours.
    colours = few.getpalette() or []
    white = 3 * cast(int, few.getpixel((0, 0)))
    few.putpalette([*colours[:white], 255, 255, 255, *colours[white + 3 :]])
    return few


def _url(image: Image.Image) -> str:
    image.save(buffer := io.BytesIO(), "png")
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
