"""The values of a sheet: long or one column for each variable, in our units, with a verdict."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from egn_core.data.inflow import FLOW, MM_PER_DAY_ON_KM2
from egn_core.data.variables import VARIABLES
from egn_core.ingest.site_names import match_sites
from egn_core.ingest.spelling import plain
from egn_core.ingest.tables import preamble
from egn_core.ingest.tables.cell_values import is_sentinel, means_zero, read_names, read_numbers
from egn_core.ingest.tables.context import TOLERATED_ROWS, Context, FaultyCells
from egn_core.ingest.tables.headers import MEASURED, variable_named
from egn_core.ingest.tables.quality import RejectionReason, flagged
from egn_core.ingest.tables.sheet import Sheet
from egn_core.ingest.tables.units import Conversion, conversion, quantity, unit_in
from egn_core.ingest.tables.windows import extreme_in, window_of

# Rounding in a model or a subtraction leaves amounts this far under zero, in mm.
NEGATIVE_NOISE = 0.05
# Fresh snow is this many times as deep as its water.
SNOW_RATIO = 10.0
KINDS = pd.CategoricalDtype(sorted(MEASURED))
_GHCN_STATION = r"(GHCND:)?[A-Z]{2}[01CEIMNRSW][0-9A-Z]{4}[0-9]{4}"
_OUR_UNITS = {"temperature": "°C", "precip": "mm", "flow": "m³/s"}
_IMPERIAL = {"temperature": "°F", "precip": "in", "flow": "cfs"}
_SYSTEMS = {"metric": _OUR_UNITS, "imperial": _IMPERIAL, "english": _IMPERIAL}
_LOOKS_LIKE = {"precip": r"pr[eé]c|rain(?!age)|pluie|prcp", "temperature": r"air.?t|^temp|_temp"}
# Said of a file that has flow, where the reader was not asked for it.
FLOW_NOT_READ = "not read, as the configuration has no [inflow]"
_UNIT_KEYS = {
    "temperature": "temperature_unit",
    "precip": "precipitation_unit",
    "flow": "flow_unit",
}
# ACIS: an amount that is in a later total, and that total.
_SEVERAL_DAYS = r"\s*(S|[\d.]+ ?A|T ?A)\s*"


@dataclass(frozen=True)
class _VariableCells:
    """Cells of one variable in one unit. `units` holds each statement of it, by its place."""

    variable: str
    name: str
    cells: pd.Series
    units: dict[str, str | None]
    context: Context


def read_values(sheet: Sheet, sites: pd.Series, *, keep_missing: bool = False) -> pd.DataFrame:
    """Columns `variable`, `value` and `aside`, by row number, for the rows that `sites` indexes.

    Where the file says what time a value covers, `window` holds that.
    """
    # GHCN exports come in three sets of units and never say which.
    ghcn = bool(sites.drop_duplicates().astype(str).str.fullmatch(_GHCN_STATION).any())
    parts = [_rows("precip", pd.Series(dtype=float), np.zeros(0, np.int8))]
    for series in _wide(sheet, sites) if sheet.is_wide else _long(sheet, sites):
        description = _description(series)
        series = _as_described(series, description, sheet)
        numbers, aside = _numbers(sheet, series)
        if (aside == RejectionReason.USED).any():
            numbers = _converted(numbers, aside, series, sites, must_state=ghcn)
            numbers = _possible(numbers, aside, series, sites)
        else:
            numbers = numbers * np.nan
        rows = _rows(series.variable, numbers, aside)
        if window := window_of(series.variable, description, series.context):
            rows["window"] = window
        parts.append(
            rows if keep_missing or not aside.any() else rows[aside != RejectionReason.MISSING]
        )
    return pd.concat(parts)


def _description(series: _VariableCells) -> str:
    stated = series.context.stated
    if stated.resolved and series.variable in stated.described:
        return stated.described[series.variable]
    defined = preamble.definitions(stated.preamble, series.name)
    return " | ".join([series.name, stated.described.get(series.name, ""), *defined[:1]])


def _as_described(series: _VariableCells, description: str, sheet: Sheet) -> _VariableCells:
    """A plain temperature may be described as an extreme, unless the user has named it."""
    context, extreme = series.context, extreme_in(description)
    named = context.stated.resolved or series.name in context.options.columns
    if series.variable != "t2m" or not extreme or extreme in sheet or named:
        return series
    context.assume(series.name, f"{extreme} (from its description)")
    return replace(series, variable=extreme)


def _rows(variable: str, numbers: pd.Series, aside: np.ndarray) -> pd.DataFrame:
    codes = np.full(len(numbers), KINDS.categories.get_loc(variable), np.int8)
    kinds = pd.Categorical.from_codes(codes, dtype=KINDS)
    return pd.DataFrame({"variable": kinds, "value": numbers, "aside": aside})


def _wide(sheet: Sheet, sites: pd.Series) -> Iterator[_VariableCells]:
    present = [variable for variable in MEASURED if variable in sheet]
    if "precip" in sheet:
        present = [variable for variable in present if variable in VARIABLES]
    elif "rain" in sheet and "snow" not in sheet:
        _refuse_rain_alone(sheet.headers, sheet.context)
    _mention_unread(sheet, present)
    for variable in (one for one in present if _is_wanted(one, sheet.context)):
        column, cells = sheet.column(variable), sheet[variable][sites.index]
        units = {"its header": column.unit, "the row of units": sheet.unit_under(column)}
        _refuse_new_units(sheet[variable], sites.index, variable, units, sheet.context)
        beside = next((m for m in (f"{variable} unit", "unit") if m in sheet), None)
        groups = cells.groupby(read_names(sheet[beside])[sites.index]) if beside else [("", cells)]
        for unit, some in groups:
            unit = _SYSTEMS.get(unit.lower(), {}).get(quantity(variable), unit)
            context = sheet.context.within(variable, unit)
            yield _VariableCells(
                variable, column.header, some, units | {"its column": unit}, context
            )


def _is_wanted(variable: str, context: Context) -> bool:
    if variable == FLOW and context.areas is None:
        context.assume(FLOW, FLOW_NOT_READ)
        return False
    return True


def has_wanted_values(sheet: Sheet) -> bool:
    """False for a sheet whose only column of values is a flow that is not read."""
    present = [variable for variable in MEASURED if variable in sheet]
    return not sheet.is_wide or any(_is_wanted(variable, sheet.context) for variable in present)


def _mention_unread(sheet: Sheet, present: list[str]) -> None:
    for kind, words in _LOOKS_LIKE.items():
        alike = [name for name in sheet.unread() if re.search(words, name, re.IGNORECASE)]
        if alike and kind not in map(quantity, present):
            remedy = sheet.context.setting('its variable, or "ignore", in columns')
            sheet.context.warn(f"no {kind} was read, and {alike[0]!r} is unknown. For it, {remedy}")


def _refuse_rain_alone(names: list[str], context: Context) -> None:
    if snow := [name for name in names if "snow" in plain(name) or "neige" in plain(name)]:
        remedy = context.setting(f'columns = {{ "{snow[0]}" = "snow" }}')
        raise context.error(
            f"it gives rain beside {snow[0]!r}, but neither snowfall nor total precipitation. If "
            f'that is the snowfall, {remedy}. If the rain includes melted snow, name it "precip".'
        )


def _refuse_new_units(
    cells: pd.Series, rows: pd.Index, variable: str, units: dict[str, str | None], context: Context
) -> None:
    """Files joined end to end may change their unit in a later header."""
    if len(cells) > len(rows) and pd.api.types.is_string_dtype(cells):
        rules = {conversion(variable, unit) for unit in units.values() if unit}
        for row, cell in cells.drop(rows).drop_duplicates().head(100).items():
            unit = unit_in(f" {cell}", variable, header=True) if len(str(cell)) > 1 else None
            if unit and conversion(variable, unit) not in (rules or {Conversion(1.0)}):
                raise context.error(f"row {row} changes the unit to {unit}. Split the file there.")


def _long(sheet: Sheet, sites: pd.Series) -> Iterator[_VariableCells]:
    rows, context, column = sites.index, sheet.context, sheet.column("value")
    cells, names = sheet["value"][rows], sheet.names("variable")[rows]
    units = read_names(sheet["unit"])[rows] if "unit" in sheet else None
    meanings = {name: variable_named(name, context.renamed) for name in names.cat.categories}
    meant = {meaning for meaning, _ in meanings.values()}
    unknown = names.isin([name for name, (meaning, _) in meanings.items() if not meaning])
    if "rain" in meant and not meant & {"precip", "snow"} and not context.in_pieces:
        _refuse_rain_alone(list(meanings), context)
    if {"precip", "snow"} <= meant and "rain" not in meant:  # the snow is in the totals
        names = names.mask(names.isin([name for name in meanings if meanings[name][0] == "snow"]))
    for (name, *unit), some in cells.groupby([names] if units is None else [names, units]):
        variable, named_unit = meanings[name]
        if variable and _is_wanted(variable, context):
            stated = {"its column": "".join(unit), "the variable's name": named_unit}
            if not any(stated.values()):
                stated = {"its header": column.unit, "the row of units": sheet.unit_under(column)}
            yield _VariableCells(
                variable, name, some, stated, context.within("values", name, *unit)
            )

    def verdict(tally: FaultyCells) -> None:
        text = f"the variable is not one of {', '.join(VARIABLES)} in {tally.rows(4)}"
        if tally.count == tally.among:
            remedy = context.setting('columns = { "your name" = "tmax" }')
            raise context.error(f"{text}. Rename it, or {remedy}.")
        if not context.stated.layout.units:  # an archive's other elements are no surprise
            context.warn(f"{text}; left out")

    context.weigh("unknown variable", names[unknown], verdict, among=len(rows))


def _numbers(sheet: Sheet, series: _VariableCells) -> tuple[pd.Series, np.ndarray]:
    """In the file's unit, and the verdict on each so far."""
    variable, cells, context = series.variable, series.cells, series.context
    amount, several = quantity(variable) == "precip", np.zeros(len(cells), bool)
    numbers, marked = read_numbers(
        cells, variable, context, trace=amount, marks=_SEVERAL_DAYS if amount else None
    )
    if amount and not context.stated.resolved:
        said = preamble.speak_of_running(context.stated.preamble)
        context.stated.accumulated |= said or bool(re.search("(?i)accum|cumulative", series.name))
    if amount and not context.stated.gridded:
        numbers = numbers.mask(means_zero(numbers.to_numpy(), context), 0.0)
    codes = preamble.missing_codes(context.stated.preamble)
    codes += [code for name, code in context.stated.layout.missing.items() if name == variable]
    numbers = numbers.mask(is_sentinel(numbers.to_numpy(), context, codes))

    def flags(kind: str) -> list[pd.Series]:
        columns = [*sheet.all_of(kind), *sheet.all_of(f"{variable} {kind}")]
        return [
            read_names(column[cells.index], upper=True).rename(column.name) for column in columns
        ]

    numbers, unusable = flagged(numbers, variable, flags, context)
    for days in sheet.all_of("days_covered"):
        several |= pd.to_numeric(days[cells.index], errors="coerce").to_numpy() > 1
    aside = np.zeros(len(cells), np.int8)
    aside[unusable], aside[several] = RejectionReason.FLAGGED, RejectionReason.COVERS_SEVERAL_DAYS
    aside[numbers.isna().to_numpy()], aside[marked] = (
        RejectionReason.MISSING,
        RejectionReason.COVERS_SEVERAL_DAYS,
    )

    def verdict(tally: FaultyCells) -> None:
        most = tally.count > max(TOLERATED_ROWS, tally.among / 2)
        said = context.remarks.problems if most else context.remarks.notes
        said.append(
            f"{context.path}: {tally.count} {variable} values are flagged as missing, "
            "accumulated or doubtful, and are not used"
        )

    context.weigh("flagged", numbers[aside > RejectionReason.MISSING], verdict, among=len(cells))
    return numbers, aside


def _unit_key(variable: str) -> str:
    return _UNIT_KEYS[quantity(variable)]


def _unit(series: _VariableCells, *, must_state: bool) -> tuple[str | None, str]:
    """The unit, and where it stands. The file comes first, then its archive, then the setting."""
    variable, context, key = series.variable, series.context, _unit_key(series.variable)
    setting, layout = getattr(context.options, key), context.stated.layout
    stated = [(unit, f"from {place}") for place, unit in series.units.items() if unit]
    if not stated:
        above = preamble.stated_units(context.stated.preamble, series.name, variable)
        stated = [(unit, "from the lines above the header") for unit in above]
    known = [(unit, why) for unit, why in stated if conversion(variable, unit)]
    rules = {conversion(variable, unit)[:2] for unit, _ in known}  # type: ignore[index]
    if len(rules) == 1:
        return known[0]
    if variable == "snow":
        return setting if context.options.snow_ratio else None, f"from {key}"
    if not stated and (unit := layout.units.get(quantity(variable))):
        return unit, "the archive's unit"
    if setting:
        return setting, f"from {key}"
    if known:
        listed = " and ".join(f"{unit} ({why})" for unit, why in known)
        raise context.error(
            f"{variable} is said to be in {listed}. To say which, {context.setting(key)}."
        )
    if stated:
        raise context.error(
            f"{stated[0][0]!r} is not a known unit of {variable}. To give its unit, "
            f"{context.setting(key)}."
        )
    if variable != FLOW and (must_state or layout.units_vary or context.stated.gridded):
        remedy = context.setting(
            'temperature_unit = "F" and precipitation_unit = "in" (a standard US export), '
            '"C" and "mm" (metric), "K" and "m" (ERA5), or "tenths_C" and "tenths_mm" (raw GHCN)'
        )
        raise context.error(f"files of this kind do not state their units. To give them, {remedy}.")
    return _OUR_UNITS[quantity(variable)], "assumed, as no unit is stated"


def _converted(
    numbers: pd.Series,
    aside: np.ndarray,
    series: _VariableCells,
    sites: pd.Series,
    *,
    must_state: bool,
) -> pd.Series:
    variable, context = series.variable, series.context
    unit, why = _unit(series, must_state=must_state)
    # A copy that someone has converted still carries its archive's headers and preamble.
    inherited = not any(series.units.values()) and _unit_key(variable) not in why
    tenths = unit is not None and unit.lower().startswith(("0.", "tenth"))
    if inherited and tenths and (numbers[aside == RejectionReason.USED] % 1).any():
        if not (setting := getattr(context.options, _unit_key(variable))):
            raise context.error(
                f"{variable} should be whole numbers of {unit} ({why}), but has decimals. "
                f"To give its unit, {context.setting(_unit_key(variable))}."
            )
        unit, why = setting, f"from {_unit_key(variable)}"
    rule = conversion(variable, unit) if unit else None
    ratio = _snow_ratio(series, unit) if variable == "snow" and unit else 1.0
    if rule is None or ratio is None:
        aside[aside == RejectionReason.USED] = RejectionReason.SNOW_IN_UNKNOWN_TERMS
        return numbers
    context.assume(variable, f"{unit} ({why})" + f", {ratio:g} to 1 of water" * (ratio != 1))
    if rule.rate and variable == FLOW:
        return _over_the_basin(numbers * rule.factor, aside, sites[numbers.index], context)
    if rule.rate:
        context.stated.rates.add(variable)
    factor = rule.factor / ratio
    return (
        numbers if (factor, rule.offset) == (1, 0) else ((numbers + rule.offset) * factor).round(6)
    )


def _over_the_basin(
    depths: pd.Series, aside: np.ndarray, sites: pd.Series, context: Context
) -> pd.Series:
    """From mm a day to m³/s."""
    areas = context.areas or {}
    area = match_sites(sites, areas).astype(object).map(areas).astype(float)
    unknown = area.isna().to_numpy() & (aside == RejectionReason.USED)
    for site in sites[unknown].unique():
        context.warn(
            f"the flow of {site} is in mm a day, and its area is not known; left out. Give it an "
            f'outline, or set area_km2 under [sites."{site}"]'
        )
    aside[unknown] = RejectionReason.AREA_UNKNOWN
    return (depths * area / MM_PER_DAY_ON_KM2).round(6)


def _snow_ratio(series: _VariableCells, unit: str) -> float | None:
    """None if the numbers could as well be depths of snow as depths of water."""
    said = f"{series.name} {unit}".lower().replace("_", " ")
    if any(word in f"{said} " for word in ("water", "eau", " we ", "swe", "lwe", "kg", "precip")):
        return 1.0
    depth = conversion("snow", unit) in (Conversion(10.0), Conversion(25.4))
    return series.context.options.snow_ratio or (SNOW_RATIO if depth else None)


def _possible(
    numbers: pd.Series, aside: np.ndarray, series: _VariableCells, sites: pd.Series
) -> pd.Series:
    """Judged site by site, since one site in other units must not hide among many."""
    variable, context = series.variable, series.context
    limits, least = VARIABLES.get(variable, VARIABLES["precip"]), min(len(sites), 2)
    highest = limits.highest
    if quantity(variable) == "precip":
        numbers = numbers.mask(numbers.between(-NEGATIVE_NOISE, 0), 0.0)
        # Running totals and hourly rates go higher. The days made of them are judged again.
        if context.options.totals == "running" or context.stated.accumulated:
            highest = np.inf
        elif variable in context.stated.rates:
            highest *= 5
    used = aside == RejectionReason.USED
    wrong = used & ~numbers.between(limits.lowest, highest).to_numpy()
    sites = sites[numbers.index]
    tallies = context.kept("impossible", lambda: defaultdict[str, FaultyCells](FaultyCells))
    for site, count in sites[used].value_counts(sort=False).items():
        tallies[site].among += count
    for site, some in numbers[wrong].groupby(sites[wrong], observed=True) if wrong.any() else ():
        tallies[site].add(some)

    def verdict() -> None:
        for site, tally in sorted(tallies.items()):
            if tally.count:
                context.leave_out(
                    FaultyCells(tally.count, max(tally.among, least), tally.first),
                    f"{variable} at {site} is impossible (outside {limits.lowest:g} to "
                    f"{limits.highest:g} {limits.unit})",
                    context.setting(f"{_unit_key(variable)} or missing_values")
                    + ", or zero_values for a code that means a dry day or a trace"
                    * (not limits.lowest),
                )

    context.conclude("impossible", verdict)
    aside[wrong] = RejectionReason.IMPOSSIBLE
    return numbers
