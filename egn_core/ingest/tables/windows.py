"""What a variable's name, description and attributes say of the time that each value covers."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from egn_core.ingest.tables.context import Context
from egn_core.ingest.tables.preamble import speak_of_running
from egn_core.ingest.tables.sheet import Sheet
from egn_core.ingest.tables.units import DAY, HOUR, READINGS, hours_in, quantity

# Durations with no unit are in the one that makes over this share of them equal the usual step.
# It was set by judgement, to allow for windows of several lengths in one file.
LEAST_MATCHING_SHARE = 0.3
_COUNTS = {"one": 1, "three": 3, "six": 6, "twelve": 12}
# Such as "24hr" or "six hours", but not a time of day, as in "at 6 h", "0-6 h" or "6 h UTC".
_LENGTH = re.compile(
    r"(?<![\d.:])(?<!\d-)(?<!\dh-)(?<!\bat )(?<!\bto )(?<!\bà )(?<!\bde )(?<!from )"
    r"(\d{1,4}|\bone|\bthree|\bsix|\btwelve|(?:last|past|previous|preceding)(?= hour))[ -]?"
    r"(h|hrs?|hours?|heures?|mins?|minutes?|days?)\b(?! ?(?:utc|gmt|local|lst|-\d|à \d|to \d))"
)
# Names that end in their hours: ECMWF's mx2t6, ASOS's p01i, and SYNOP's rr3 and tx12.
_CODE = re.compile(r"\b(?:m[xn]2t|tp|rrr?|t[xn](?=[12]\d)|p(?=\d\d[im]\b))(0?[136]|12|24)[im]?\b")
_SAMPLING = re.compile(r"time: (\w+)[^(]*\(interval: ([\d.]+) (\w+)[^)]*\)")
# What follows these words is what the values were made from.
_MADE_OF = re.compile(r"\b(aggregat|resampl|summed|derived|computed|calculated|based on)[^|]*")
_HOURLY = re.compile(r"(?:(\d+)[ -]?)?hourly")
_DAILY = re.compile(r"daily|today|quotidien|journali|since midnight")


@dataclass(frozen=True, order=True)
class Window:
    """A value covers `minutes`, according to `words`, if the step is at most `longest_step`.

    Some words describe what longer values were made from, as "hourly" may in a daily file.
    A `vague` window is a day, which does not say when it starts.
    """

    minutes: float
    words: str
    longest_step: float = np.inf
    vague: bool = False


def _words(description: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", description).lower()


def extreme_in(description: str) -> str | None:
    """`tmax` or `tmin`, if it speaks of just one of them."""
    found = set(re.findall(r"(?<!\d[ -])\b(max|min)(?:im(?:um|ale?|a))?\b", _words(description)))
    return f"t{found.pop()}" if len(found) == 1 else None


def window_of(variable: str, description: str, context: Context) -> Window | None:
    """The settings come first, because a description may have outlived a resampling."""
    options, amount, said = context.options, quantity(variable) == "precip", _words(description)
    if variable in READINGS or (amount and options.totals):
        return None
    if options.interval_hours:
        return Window(HOUR * options.interval_hours, "the setting interval_hours")
    if amount and (speak_of_running([said]) or re.search("reset|restart", said)):
        return None
    sampling, text = _SAMPLING.search(said), _MADE_OF.sub("", _SAMPLING.sub("", said))
    stated = [Window(HOUR * int(found[1]), repr(found[0])) for found in _CODE.finditer(text)]
    for found in _LENGTH.finditer(text):
        count = int(found[1]) if found[1].isdigit() else _COUNTS.get(found[1], 1)
        minutes = round(HOUR * count * (hours_in(found[2]) or 0))
        # After a temperature, "min" is a minimum.
        if minutes and not (DAY % minutes and minutes % DAY) and (amount or found[2] != "min"):
            stated.append(Window(minutes, repr(found[0])))
    if (daily := _DAILY.search(text)) and not any(one.minutes >= DAY for one in stated):
        return Window(DAY, repr(daily[0]), vague=True)
    if stated:
        return max(stated)
    if sampling and (hours := hours_in(sampling[3])):
        # In CF this is the step of the original data. Sums often give their own length there.
        length = HOUR * hours * float(sampling[2])
        return Window(length, "cell_methods", DAY / 2 if sampling[1] == "sum" else length)
    if (hourly := _HOURLY.search(text)) and variable not in context.stated.rates:
        return Window(HOUR * int(hourly[1] or 1), repr(hourly[0]), DAY / 2)
    return None


def with_durations(rows: pd.DataFrame, sheet: Sheet, stamps: pd.Series | None) -> pd.DataFrame:
    """A column of durations gives each row's window. `stamps` are in minutes, or None for dates."""
    if "duration" not in sheet:
        return rows
    column, cells = sheet.column("duration"), sheet["duration"]
    numbers = pd.to_numeric(cells.astype(str), errors="coerce")
    # A header such as accumulation_hours ends in its unit.
    hours = hours_in(column.unit or sheet.unit_under(column) or column.header[-len("hours") :])
    # Beside dates, or if it is ever 0 after the start, a short one is how long the rain lasted.
    of_rain = stamps is None or ((numbers == 0) & (stamps > 0)).any()
    if numbers.isna().all():
        minutes = pd.to_timedelta(cells.astype(str), errors="coerce") / pd.Timedelta(minutes=1)
    elif hours or stamps is None or of_rain:
        minutes = numbers * HOUR * (hours or np.nan)
    else:  # the unit in which the durations often equal the steps
        steps = pd.Series(np.diff(np.unique(stamps.dropna()))).mode()
        readings = numbers * HOUR, numbers, numbers / 60  # as hours, minutes and seconds
        fitting = (n for n in readings if n.isin(steps).mean() > LEAST_MATCHING_SHARE)
        if (minutes := next(fitting, None)) is None:
            example = f'columns = {{ "{column.header}" = "duration (h)" }}'
            raise sheet.context.error(
                f"{column.header} may be the interval that each value covers, but has no unit. If "
                f'so, {sheet.context.setting(example)}. If not, give it as "ignore" there.'
            )
    windows = {
        n: Window(n, f"the column {column.header}")
        for n in minutes[minutes > DAY * of_rain].unique()
    }
    own = (
        minutes.map(windows)
        .reindex(rows.index)
        .where((~rows["variable"].isin(READINGS)).to_numpy())
    )
    return rows.assign(window=own.where(own.notna(), rows.get("window")))


def lengths(rows: pd.DataFrame, steps: pd.Series, context: Context) -> pd.Series:
    """The minutes that each value is stated to cover, or NaN. `steps` are the file's own."""
    stated, steps = np.full(len(rows), np.nan), steps.to_numpy()
    for window, some in rows.groupby("window").indices.items() if "window" in rows else ():
        some, name = some[steps[some] <= window.longest_step], rows["variable"].iloc[some[0]]
        if window.vague and (steps[some] <= DAY / 2).any():
            raise context.error(
                f"{name} is called {window.words}, but has several values a day, which may "
                f"overlap or be running totals. {remedy(context)}"
            )
        stated[some] = window.minutes
        if len(some) and not window.vague:
            context.assume(f"{name} covers", f"{window.minutes / HOUR:g} h ({window.words})")
    return pd.Series(stated, rows.index)


def several_days(rows: pd.DataFrame, context: Context) -> pd.Series:
    """Among values that are a day apart, those of several days. Less than a day is refused."""
    stated = lengths(rows, pd.Series(DAY, rows.index), context)
    long = stated > DAY + HOUR
    wrong = (stated < DAY - HOUR) | long.groupby(rows["variable"].to_numpy()).transform("all")
    if wrong.any():
        raise gaps(rows["variable"][wrong].iloc[0], stated[wrong].iloc[0], DAY, context)
    return long


def gaps(variable: str, length: float, step: float, context: Context) -> Exception:
    return context.error(
        f"each value of {variable} covers {length / HOUR:g} hours, but they are {step / HOUR:g} "
        f"hours apart, so they do not make up single days. Give every interval. {remedy(context)}"
    )


def remedy(context: Context) -> str:
    return (
        f"To say how many hours each value covers, {context.setting('interval_hours')}. If the "
        "values are running totals of precipitation, set totals instead. To go without the "
        'variable, give it as "ignore" in columns.'
    )
