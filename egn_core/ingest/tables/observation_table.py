"""Read the observations of basins and stations."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC

import numpy as np
import pandas as pd

from egn_core.config.table_formats import TableFormat, zone_named
from egn_core.data.errors import EgnError, TransientError
from egn_core.data.inflow import FLOW
from egn_core.ingest.site_names import match_sites, respelt
from egn_core.ingest.tables import observed_days, preamble, stamps
from egn_core.ingest.tables.cell_values import read_names
from egn_core.ingest.tables.context import Areas, Context, FaultyCells, ReadLog
from egn_core.ingest.tables.limits import check_held
from egn_core.ingest.tables.measures import has_wanted_values, read_values
from egn_core.ingest.tables.phases import with_totals
from egn_core.ingest.tables.pieces import read_sheets
from egn_core.ingest.tables.quality import REASONS, RejectionReason
from egn_core.ingest.tables.river_gauges import Stations, flow_at_basins, with_stations
from egn_core.ingest.tables.rows import cite, joined, of_file, table_files, without_duplicates
from egn_core.ingest.tables.sheet import Sheet
from egn_core.ingest.tables.windows import with_durations

COLUMNS = ["date", "site", "variable", "value"]
# A value within a day takes this many times the memory of a day's.
TIMED_WEIGHT = 2
# Each file with faulty flow costs another reading, so after this many, no file's flow is read.
MOST_FLOW_FAULTS = 3

Opener = Callable[[Context], Iterator[Sheet]]


class _NoWeather(EgnError):
    """Every file holds only flow, and none of it is read."""


def read_observations(
    patterns: Sequence[str],
    options: TableFormat,
    *,
    sites: Collection[str] | None = None,
    stations: Stations | None = None,
    day_start: int = 6,
    opener: Opener = read_sheets,
    with_set_aside: bool = False,
    areas: Areas = None,
) -> tuple[pd.DataFrame, ReadLog]:
    """The clean observations table. Stations keep their own rows, for screening to weight.

    Given `sites`, rows of other sites are reported and left out. With `with_set_aside`, the rows
    that are not used stay, and the column `set_aside` says why.

    Flow is read only with `areas`. If a file can be read without its flow but not with it, its flow
    is left out, so that a fault in the flow never stops the weather.
    """
    stations, faults = stations or {}, dict[str, str]()
    areas = areas and with_stations(areas, stations)

    def read(everywhere: bool) -> tuple[pd.DataFrame, ReadLog]:
        remarks = ReadLog()
        files = table_files(patterns, options, "observation", remarks, whole=True, areas=areas)
        files = (
            replace(one, areas=None) if everywhere or one.path in faults else one for one in files
        )
        return _read(files, remarks, sites, stations, day_start, opener, with_set_aside), remarks

    everywhere = False
    while True:
        try:
            table, remarks = read(everywhere)
        except _NoWeather as error:
            raise EgnError(next(iter(faults.values()), str(error))) from None
        except EgnError as error:
            path = str(error).partition(": ")[0]
            if areas is None or everywhere or isinstance(error, TransientError):
                raise
            everywhere = path in faults or len(faults) == MOST_FLOW_FAULTS
            faults[path] = str(error)
        else:
            break
    for path, topics in remarks.readings.items():
        if FLOW in topics and (everywhere or path in faults):
            topics[FLOW] = "not read, because of a fault"
    remarks.flow_faults = list(faults.values())
    return table, remarks


def _read(
    files: Iterator[Context],
    remarks: ReadLog,
    sites: Collection[str] | None,
    stations: Stations,
    day_start: int,
    opener: Opener,
    with_set_aside: bool,
) -> pd.DataFrame:
    mapped = {station for weights in stations.values() for station in weights}
    alike: dict[object, tuple[Context, list[pd.DataFrame]]] = {}
    held = 0
    for context in files:
        before = held
        for sheet in filter(has_wanted_values, opener(context)):
            rows = of_file(_rows(sheet, sites, mapped, with_set_aside), context)
            held += len(rows) * (TIMED_WEIGHT if "utc" in rows else 1)
            check_held(held, context)
            alike.setdefault(_kind(context, rows), (context, []))[1].append(rows)
        if held == before:
            remarks.notes.append(f"{context.path}: holds no usable value")
    if not alike:
        raise _NoWeather(
            f"{context.path}: it holds no weather. Name weather files too, or add [inflow]."
        )
    table = _days(list(alike.values()), day_start, remarks)
    if len(table):
        table["site"] = respelt(
            table, ["date", "variable"], {*mapped, *(sites or ())}, remarks.notes
        )
    if sites is not None:
        table.loc[~table["site"].isin({*mapped, *sites}), "aside"] = RejectionReason.UNKNOWN_SITE
    table = _cleaned(table, remarks)
    used = table["aside"] == RejectionReason.USED
    for station in sorted(mapped - set(table["site"][used].unique())):
        remarks.problems.append(f"station {station}, named under [stations], has no observation")
    table = flow_at_basins(table, stations, remarks)
    used = table["aside"] == RejectionReason.USED
    table = table.assign(set_aside=pd.Categorical.from_codes(table["aside"], REASONS))
    table = table[[*COLUMNS, "set_aside"]] if with_set_aside else table.loc[used, COLUMNS]
    table = table.sort_values(["site", "variable", "date"], ignore_index=True)
    return table.astype({"date": "datetime64[us]", "site": str, "variable": str})


def _kind(context: Context, rows: pd.DataFrame) -> object:
    """Files of one kind are placed in time together, as one may hold a single hour."""
    stated = replace(context.stated, preamble=[], units=None, described={}, rates=set())
    day = preamble.day_end(context.stated.preamble), sorted(context.stated.rates)
    return repr((context.options, stated, day, "start" in rows))


def _rows(
    sheet: Sheet, sites: Collection[str] | None, stations: set[str], with_others: bool
) -> pd.DataFrame:
    names, known = _sites(sheet, sites, stations)
    times = _times(sheet, names)
    rows = times.assign(site=names).dropna()
    values = read_values(sheet, rows["site"][known], keep_missing="utc" in rows)
    if (
        with_others and not known.all()
    ):  # shown for what they are worth, with no word of their faults
        others = rows.index[~known[rows.index]]
        quiet = Sheet(sheet.context.muted(), sheet.cells.loc[others])
        with suppress(EgnError):
            strangers = read_values(quiet, rows["site"][others])
            values = pd.concat(
                [values, strangers.assign(aside=np.int8(RejectionReason.UNKNOWN_SITE))]
            )
    since_1970 = (times["date"] - pd.Timestamp(0)) / pd.Timedelta(minutes=1)
    return with_durations(values, sheet, since_1970 if "utc" in times else None).join(rows)


def _times(sheet: Sheet, sites: pd.Series) -> pd.DataFrame:
    """Columns `date`, and as far as the file gives them, `utc` and `start`."""
    context = sheet.context
    series = sites.to_frame() if sheet.is_wide else pd.concat([sites, sheet["variable"]], axis=1)
    if "start" in sheet and "end" in sheet:
        start, end = (stamps.times_of(sheet, side) for side in ("start", "end"))
        timed = stamps.has_clock(start["written"]) or stamps.has_clock(end["written"])
        length = end["written"] - start["written"]
        if not timed and (length == pd.Timedelta(0)).any() and length.nunique() > 1:
            end[["written", "utc"]] += pd.Timedelta(days=1)  # the last day is included
        if (length > pd.Timedelta(0)).any() and (
            timed or context.stated.resolved or "date" not in sheet
        ):
            start, utc = (stamps.in_utc(side, sheet, series) for side in (start, end))
            return pd.DataFrame({"date": end["written"], "utc": utc, "start": start})
    elif not any(name in sheet for name in ("date", "day", "yday")):
        context.stated.stamp = "end" if "end" in sheet else "start" if "start" in sheet else None
    context.stated.stamp = preamble.stated_stamp(context.stated.preamble) or context.stated.stamp
    times = stamps.row_times(sheet)
    context.stated.zone = context.stated.zone or stamps.file_zone(sheet)
    if not stamps.has_clock(times["written"]):
        return pd.DataFrame({"date": times["written"]})
    utc, written = stamps.in_utc(times, sheet, series), times["written"]
    if zone := zone_named(context.options.time_zone or ""):  # the user's clock names the days
        local = utc.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
        written = written.mask(times["zoned"], local)
    fault = "the time does not exist in its zone"
    remedy = context.setting('time_zone to an offset such as "-05:00" if it keeps standard time')
    context.reject(written[utc.isna() & written.notna()], fault, remedy, among=len(utc))
    return pd.DataFrame({"date": written, "utc": utc})


def _sites(
    sheet: Sheet, sites: Collection[str] | None, stations: set[str]
) -> tuple[pd.Series, pd.Series]:
    """Each row's site, and whether it is one that is wanted."""
    names, context = sheet.sites(), sheet.context
    known = stations | set(sites or ())
    matched = names.astype(object).where(match_sites(names, known).notna())
    if "name" in sheet and known:  # a station may go by its name instead of its number
        matched = matched.fillna(match_sites(read_names(sheet["name"]), known).astype(object))
    unknown = matched.isna() & names.notna() & (sites is not None)
    example = f" such as {min(sites)!r}" if sites else ""

    def verdict(tally: FaultyCells) -> None:
        first = tally.rows()
        context.warn(
            f"unknown site in {tally.among} rows, first in {first}; left out. Use the name of a "
            f"forecast site{example}, or map the station to a basin under [stations]"
        )

    context.weigh("unknown site", names[unknown].drop_duplicates(), verdict, among=unknown.sum())
    if known:
        names = matched.fillna(names.astype(object)).astype("category")
    return names, ~unknown


def _days(
    kinds: list[tuple[Context, list[pd.DataFrame]]], day_start: int, remarks: ReadLog
) -> pd.DataFrame:
    days, spans = list[pd.DataFrame](), list[pd.DataFrame]()
    for context, pieces in kinds:
        if any("utc" in rows for rows in pieces):
            pieces[:] = [rows if "utc" in rows else _at_midnight(rows, context) for rows in pieces]
        rows = joined(pieces)
        pieces.clear()
        said = dict(remarks.readings.get(context.path, {}))
        for placed in observed_days.place(rows, context, day_start):
            (spans if "end" in placed else days).append(placed)
        news = {t: text for t, text in remarks.readings[context.path].items() if t not in said}
        for path in rows["file"].unique():
            remarks.readings[path] |= news
    if spans:
        keys = ["site", "variable", "start", "end"]
        made = observed_days.as_days(_without_repeats(joined(spans), keys, remarks), day_start)
        days.append(_without_needless(made, days, remarks))
    return joined(days)


def _at_midnight(rows: pd.DataFrame, context: Context) -> pd.DataFrame:
    zone = zone_named(context.stated.zone or "") or UTC
    local = rows["date"].dt.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return rows.assign(utc=local.dt.tz_convert(None))


def _without_needless(
    made: pd.DataFrame, days: list[pd.DataFrame], remarks: ReadLog
) -> pd.DataFrame:
    """Extremes that were worked out of readings give way to those that were measured."""
    derived = made.pop("derived")
    if days and derived.any():
        given = pd.MultiIndex.from_frame(joined(days)[COLUMNS[:3]])
        derived_too = derived & pd.MultiIndex.from_frame(made[COLUMNS[:3]]).isin(given)
        made, derived = made[~derived_too], derived[~derived_too]
    for path in made["file"][derived].unique():
        remarks.readings[path]["tmax and tmin"] = "the extremes of each day's readings"
    for path, asides in made.groupby("file", observed=True)["aside"]:
        if count := (asides == RejectionReason.INCOMPLETE_DAY).sum():
            said = remarks.problems if 2 * count > len(asides) else remarks.notes
            said.append(f"{path}: {count} of {len(asides)} daily values lack a part of their day")
    return made


def _without_repeats(table: pd.DataFrame, keys: list[str], remarks: ReadLog) -> pd.DataFrame:
    """Of rows with the same keys, one usable one is kept, and conflicting ones are set aside."""
    used = table["aside"] == RejectionReason.USED
    kept, conflicts = without_duplicates(table if used.all() else table[used], keys, remarks)
    if used.all() and conflicts.empty:
        return kept
    others = pd.concat(
        [conflicts.assign(aside=np.int8(RejectionReason.CONFLICTING_DUPLICATE)), table[~used]]
    )
    if "end" in keys:
        return pd.concat([kept, others], ignore_index=True).drop_duplicates(keys)
    return pd.concat([kept, others], ignore_index=True)


def _cleaned(table: pd.DataFrame, remarks: ReadLog) -> pd.DataFrame:
    table = with_totals(table[table["aside"] != RejectionReason.MISSING], COLUMNS[:2], remarks)
    table = _without_repeats(table.reset_index(drop=True), COLUMNS[:3], remarks)
    used = table.loc[table["aside"] == RejectionReason.USED, COLUMNS]
    low, high = (used[used["variable"] == name].reset_index() for name in ("tmin", "tmax"))
    pairs = low.merge(high, on=["date", "site"])
    rows = pairs.loc[pairs["value_x"] > pairs["value_y"], ["index_x", "index_y"]].to_numpy().ravel()
    if len(rows):
        remarks.problems.append(f"tmin is above tmax in {cite(table.loc[rows])}; both left out")
        table.loc[rows, "aside"] = RejectionReason.TMIN_ABOVE_TMAX
    return table
