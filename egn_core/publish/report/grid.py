"""The grid of basins by days, coloured by how unusual each day is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from egn_core.data.inflow import FLOW
from egn_core.publish.normals import DRY_MM, FEWEST_YEARS, UNUSUAL, index_class
from egn_core.publish.outlook import MEDIAN, TEMPERATURES, interval, number
from egn_core.publish.report.series import BasinSeries, Rarity


class GridKind(NamedTuple):
    """`key` names its colours in the style sheet. `words` say what low and high values are."""

    key: str
    title: str
    unit: str
    variables: tuple[str, ...]
    last_heading: str
    words: tuple[str, str]


KINDS = (
    GridKind("water", "Precipitation", "mm", ("precip",), "Total", ("dry", "wet")),
    GridKind("warmth", "Temperature", "°C", TEMPERATURES, "Mean", ("cold", "warm")),
    GridKind("flow", "Inflow", "m³/s", (FLOW,), "hm³", ("low", "high")),
)


class Cell(NamedTuple):
    """`text` is the median in few digits, and `details` the whole of it in words."""

    text: str
    details: str
    rarity: Rarity | None
    floods: bool = False

    def concern(self) -> tuple[float, ...]:
        """To sort by. Of a quantity that `floods`, an unusually high value outranks any low one."""
        distance = self.rarity.distance if self.rarity else 0.0
        return self.floods and self.efi >= UNUSUAL, abs(index_class(self.efi)), distance

    @property
    def efi(self) -> float:
        return self.rarity.efi if self.rarity else 0.0

    @property
    def style(self) -> str:
        """Its class in the style sheet."""
        return f"c{index_class(self.efi)}" if self.rarity else "unknown"


class GridRow(NamedTuple):
    """`cells` has a list for each variable, with a cell for each day and one for all days.

    `years` are those of its normal, and `highest` is the highest of its days' medians.
    """

    site: str
    cells: dict[str, list[Cell]]
    years: int
    highest: float

    @property
    def strongest(self) -> Cell:
        """The cell that most deserves a look."""
        return max((cell for own in self.cells.values() for cell in own), key=Cell.concern)


def grid_rows(
    site: str, series: Mapping[str, BasinSeries], days: Sequence[str]
) -> dict[str, GridRow]:
    """By the key of each grid that the basin is in."""
    rows = {}
    for kind in KINDS:
        if own := [series[name] for name in kind.variables if name in series]:
            cells = {one.label: _cells(one, days) for one in own}
            years, highest = min(one.normal.years for one in own), np.nanmax(own[0].levels[MEDIAN])
            rows[kind.key] = GridRow(site, cells, years, float(highest))
    return rows


def _cells(series: BasinSeries, days: Sequence[str]) -> list[Cell]:
    daily = [_cell(series, lead, f"on {day}", "days") for lead, day in enumerate(days)]
    span = f"over all {len(days)} days", f"{len(days)}-day periods"
    return [*daily, _cell(series.accumulated, len(days) - 1, *span)] if len(days) > 1 else daily


def _cell(series: BasinSeries, lead: int, when: str, cases: str) -> Cell:
    levels, rarity = series.levels[:, lead], series.rarity(lead)
    if np.isnan(median := levels[MEDIAN]):
        return Cell("?", f"{series.label} {when} is missing.", None)
    value = f"{number(median, series.places)} {series.unit} ({interval(levels, series.places)})"
    details = f"{series.label} {when} is {value}{_against_normal(rarity, cases)}."
    return Cell(
        _short(median, series.variable), details, rarity, series.variable not in TEMPERATURES
    )


def _short(value: float, variable: str) -> str:
    """In at most four or five characters, so that nine days fit on a phone."""
    if variable == "precip" and value < DRY_MM:
        return "·"
    if abs(value) >= 10_000:
        return f"{value / 1000:.0f}k"
    river = variable in (FLOW, "volume")
    return number(value, int(abs(value) < 10) + int(abs(value) < 1) if river else 0)


def _against_normal(rarity: Rarity | None, cases: str) -> str:
    if rarity is None:
        return ""
    if rarity.rank == 0.5:
        return ", which is normal"
    side, share = ("above", rarity.rank) if rarity.rank > 0.5 else ("below", 1 - rarity.rank)
    part = "all" if share == 1 else f"{min(share, 0.99):.0%} of"
    return f", which is {side} {part} the recorded {cases} at this time of year"


@dataclass(frozen=True)
class Grid:
    kind: GridKind
    rows: list[GridRow]

    @cached_property
    def unusual(self) -> GridRow | None:
        """The row with the most unusual cell, if that is unusual at all."""
        row = max(self.rows, key=lambda row: row.strongest.concern())
        return row if abs(row.strongest.efi) >= UNUSUAL else None

    @cached_property
    def totals(self) -> dict[str, Cell]:
        """By site, its first variable over all days."""
        return {row.site: next(iter(row.cells.values()))[-1] for row in self.rows}

    @property
    def has_normal(self) -> bool:
        return any(row.years >= FEWEST_YEARS for row in self.rows)

    @property
    def basis(self) -> str:
        """What the normals rest on, and which basins have none."""
        years = [row.years for row in self.rows if row.years >= FEWEST_YEARS]
        needs = f"A normal needs observations of this season from {FEWEST_YEARS} earlier years"
        if not years:
            most = max(row.years for row in self.rows)
            return f"The record is too short to say what is unusual. {needs}, and it has {most}."
        span = " to ".join(map(str, sorted({min(years), max(years)})))
        lacking = len(self.rows) - len(years)
        short = f" {needs}, so {lacking} of the basins have none, and are hatched."
        return f"Normals are from this season in {span} earlier years." + short * bool(lacking)
