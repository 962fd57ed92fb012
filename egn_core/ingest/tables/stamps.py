"""A sheet's times, from one column or several, on the wall clock and in UTC."""

from datetime import datetime, tzinfo
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from egn_core.config.table_formats import zone_named
from egn_core.ingest.tables import preamble
from egn_core.ingest.tables.cell_values import read_names
from egn_core.ingest.tables.context import Context
from egn_core.ingest.tables.dates import LAST_MOMENT, read_times
from egn_core.ingest.tables.sheet import Sheet

OWN_ZONE = "the stamps' own"
_CLOCK = (
    r"(?i)^(?:1899-12-3\d |1900-01-01 )?(?P<hour>\d{1,2}?)(?:[:h]?(?P<minute>[0-5]\d)(?::\d\d)?|h)?"
    r" ?(?P<half>[ap]m)?(?:z| ?utc)?$"
)


def times_of(sheet: Sheet, meaning: str) -> pd.DataFrame:
    """As `read_times`, for one of the sheet's columns."""
    column = partial(sheet.all_texts, meaning) if sheet.all_texts else None
    return read_times(sheet[meaning], sheet.column(meaning).header, sheet.context, column)


def row_times(sheet: Sheet) -> pd.DataFrame:
    """The stamp of each row, before any zone is applied but its own."""

    def part(meaning: str) -> pd.Series:
        return read_names(sheet[meaning]).astype(str)

    if "date" not in sheet and all(name in sheet for name in ("year", "month", "day")):
        dates = part("year") + "-" + part("month") + "-" + part("day")
        context = sheet.context.with_options(date_order="ymd")
        times = read_times(dates, "the date", context)
    elif "date" not in sheet and "year" in sheet and "yday" in sheet:
        year, day = (pd.to_numeric(part(name), errors="coerce") for name in ("year", "yday"))
        text = year.astype("Int64").astype(str) + "-" + day.round().astype("Int64").astype(str)
        days = pd.to_datetime(text, format="%Y-%j", errors="coerce")
        days = days.where((days.dt.year == year) & (day % 1 == 0)).dt.strftime("%Y-%m-%d")
        times = read_times(days.fillna(text), "the year and its day", sheet.context)
    else:
        others = (name for name in ("date", "day", "end", "start") if name in sheet)
        times = times_of(sheet, next(others, "date"))
    if "clock" in sheet and not has_clock(times["written"]):
        clock = _clock(sheet)
        times = times.assign(written=times["written"] + clock, utc=times["utc"] + clock)
    return times


def has_clock(times: pd.Series) -> bool:
    values = times.dropna().to_numpy()
    return bool((values != values.astype("M8[D]")).any())


def _clock(sheet: Sheet) -> pd.Series:
    names = read_names(sheet["clock"])
    texts = pd.Series(names.cat.categories)
    parts = texts.str.extract(_CLOCK)
    hour, half = pd.to_numeric(parts["hour"]), parts["half"].str.lower()
    hour = hour.where(half.isna(), hour % 12 + 12 * (half == "pm"))
    minutes = (60 * hour + pd.to_numeric(parts["minute"]).fillna(0)).mask(texts == "", 0)
    minutes = pd.Series(minutes.to_numpy(float)[names.cat.codes], names.index)
    if "minute" in sheet:
        minutes += pd.to_numeric(sheet["minute"], errors="coerce")
    good = minutes.between(0, 1440)
    fault = f"{sheet.column('clock').header} is not a time of day"
    sheet.context.reject(names[~good], fault, "write it as 23:00", among=len(names))
    return pd.to_timedelta(minutes.where(good), unit="min").clip(upper=LAST_MOMENT).astype("m8[us]")


def file_zone(sheet: Sheet) -> str | None:
    """The zone of the stamps that state none: its name, "local" if that is all it says, or None."""
    context = sheet.context
    timed = ("clock", "date", "end", "start")
    columns = [sheet.column(name) for name in timed if name in sheet]
    said = [column.unit or "" for column in columns]
    said += [preamble.stated_zone(context.stated.preamble) or ""]
    said += [context.stated.layout.zone or "", context.options.time_zone or ""]
    standard = preamble.keep_standard_time([*context.stated.preamble, *(c.header for c in columns)])
    hinted = standard or any(word.lower() in ("local", "local time", "lt") for word in said)
    name = next((word for word in said if word and zone_named(word)), "local" if hinted else None)
    if standard and isinstance(zone := zone_named(name or ""), ZoneInfo):
        seasons = (datetime.now(zone).replace(month=month, day=1) for month in (1, 7))
        return min((f"{season:%z}" for season in seasons), key=int)
    return name


def in_utc(times: pd.DataFrame, sheet: Sheet, series: pd.DataFrame | None = None) -> pd.Series:
    """`series` tells apart the rows that may share a stamp, when clocks go back."""
    utc, context = times["utc"].copy(), sheet.context
    bare = ~times["zoned"] & utc.notna()
    zones = read_names(sheet["zone"])[bare] if "zone" in sheet else None
    named = file_zone(sheet) if bare.any() else OWN_ZONE
    context.stated.zone = "that of its column" if zones is not None else named
    groups = utc[bare].groupby(zones) if zones is not None else [(named, utc[bare])]
    for name, written in groups:
        if zone := zone_named(name or ""):
            utc[written.index] = _localised(written, zone, series)
        elif zones is not None:
            context.stated.zone = "local"
    return utc


def _localised(written: pd.Series, zone: tzinfo, series: pd.DataFrame | None) -> pd.Series:
    """An hour comes twice in autumn. The second is that of a repeat, or keeps the step even."""
    summer, winter = (
        written.dt.tz_localize(zone, np.full(len(written), first), "NaT").dt.tz_convert(None)
        for first in (True, False)
    )
    second = winter - summer.shift(1) == summer.shift(-1) - winter
    if series is not None:
        keys = pd.concat([written, series.loc[written.index]], axis=1, ignore_index=True)
        second = keys.duplicated() | (second & ~keys.duplicated(keep=False))
    return summer.mask(second, winter)


def require_zone(context: Context) -> None:
    """For values whose hour matters."""
    zone = context.stated.zone
    remedy = context.setting('time_zone = "America/Toronto", or an offset such as "-05:00",')
    if zone == "local":
        raise context.error(f"its times are local, in no known zone. To name the zone, {remedy}.")
    if zone is None and not (context.stated.gridded or context.stated.resolved):
        context.warn(f"its times state no zone, and were taken as UTC. If they are not, {remedy}")
    context.assume("time zone", zone or "UTC (assumed, as none is stated)")
