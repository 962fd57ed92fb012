"""Values over intervals become days. A day is covered exactly, or it is set aside.

The tables here have `variable`, `value`, `aside`, and `start` and `end` in whole minutes.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from egn_core.data.variables import VARIABLES
from egn_core.ingest.tables import windows
from egn_core.ingest.tables.context import Context
from egn_core.ingest.tables.measures import NEGATIVE_NOISE
from egn_core.ingest.tables.quality import RejectionReason
from egn_core.ingest.tables.units import DAY, HOUR, READINGS

AMOUNTS = ["precip", "rain", "snow"]
# A running total that is packed or rounded may dip by this much, in mm.
NOISE = 0.02
# The share of its interval that lies after a stamp.
AFTER_STAMP = {"start": 1.0, "middle": 0.5, "end": 0.0}
# The limits below were set by judgement, and not fitted to data.
# Totals restart at a period if, at its ends, their falls exceed this ratio to their other moves.
LEAST_RESTART_RATIO = 0.2
# The wet steps that must show it, in a file that calls them accumulated and in one that does not.
LEAST_STEPS_IF_STATED, LEAST_STEPS_IF_UNSTATED = 3, 8
# With a gap after more than this share of the intervals, gaps are the layout and not missing data.
MOST_GAP_SHARE = 0.9


class MonotonicityCounts(NamedTuple):
    """How a series moves on from its wet values. Amounts fall as often as they rise."""

    rises: int
    holds: int
    falls: int
    sizes: int

    @classmethod
    def of(cls, before: np.ndarray, after: np.ndarray) -> "MonotonicityCounts":
        change = (after - before)[before > 5 * NOISE]
        rises, falls = change[change > NOISE], int((change < -NOISE).sum())
        holds = int((np.abs(change) <= NOISE).sum())
        return cls(len(rises), holds, falls, len(np.unique(rises[:1000].round(2))))

    def steady(self, least: int, *, falls: float = 0.02) -> bool:
        """Whether it climbs as a running total does, on at least that much evidence."""
        uneven = self.sizes > 3 or (self.rises > 0 and self.holds > 3 and not self.falls)
        return uneven and self.rises + self.holds >= least and self.falls <= falls * self.rises


def neighbours(rows: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """For sorted rows, whether each but the first has the keys of the one before."""
    same = np.ones(max(len(rows) - 1, 0), bool)
    for key in keys:
        column = rows[key]
        values = (column.cat.codes if column.dtype == "category" else column).to_numpy()
        same &= values[1:] == values[:-1]
    return same


def restart_period(rows: pd.DataFrame, keys: list[str], clock: np.ndarray, context: Context) -> int:
    """The minutes after which sorted amounts start again from 0, as NCEP's do, or 0 for never."""
    if context.options.totals or rows.empty:
        running = context.options.totals == "running"
        return round(HOUR * (context.options.interval_hours or 0) * running)
    averaged = "avg" in context.stated.described.get("precip", "").split(" | ")
    if averaged and "GRIB_centre: kwbc" in context.stated.preamble and (clock % (DAY // 4)).any():
        return DAY // 4  # NCEP's mean rates restart too, which their values cannot show
    value, pair = rows["value"].to_numpy(), neighbours(rows, keys)
    for period in (DAY, DAY // 2, DAY // 4, DAY // 8):
        inside = pair & (np.diff((clock - 1) // period) == 0)
        climb, resets = (
            MonotonicityCounts.of(value[:-1][some], value[1:][some])
            for some in (inside, pair & ~inside)
        )
        if resets.falls > LEAST_RESTART_RATIO * (resets.rises + resets.holds) and not climb.falls:
            if context.stated.accumulated and climb.rises >= LEAST_STEPS_IF_STATED:
                return period
            if climb.steady(LEAST_STEPS_IF_UNSTATED):
                remedy = context.setting(
                    f'totals = "running" and interval_hours = {period // HOUR}'
                )
                raise context.error(
                    f"its precipitation falls only every {period // HOUR} hours, like a running "
                    f"total that accumulates and restarts. If it is one, {remedy}. If each value "
                    'is its own step\'s amount, set totals = "interval".'
                )
    return 0


def as_amounts(rows: pd.DataFrame, rates: set[str]) -> pd.DataFrame:
    """A rate in mm a day lasts for its interval. A day on which clocks change is still one."""
    span = rows["end"] - rows["start"]
    rated = rows["variable"].isin(rates) & ((span - DAY).abs() > HOUR)
    return (
        rows.assign(value=rows["value"].mask(rated, rows["value"] * span / DAY)) if rates else rows
    )


def own_amounts(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Totals that share their start are running ones: each keeps what the one before lacks."""
    rows = rows[
        (rows["aside"] == RejectionReason.USED) | ~rows.duplicated([*keys, "start"], keep=False)
    ]
    rows = rows.sort_values([*keys, "start", "end"], ignore_index=True)
    later = np.append(False, neighbours(rows, [*keys, "start"]))[: len(rows)]
    later &= rows["variable"].isin(AMOUNTS).to_numpy()
    if not later.any():
        return rows
    value = rows["value"].mask(later, rows["value"].diff())
    value = value.mask(later & value.between(-2 * NEGATIVE_NOISE, 0), 0.0)
    return rows.assign(
        start=np.where(later, np.roll(rows["end"], 1), rows["start"]),
        value=value,
        aside=rows["aside"].mask(later & (value < 0), RejectionReason.IMPOSSIBLE),
    ).sort_values([*keys, "start", "end"], ignore_index=True)


def day_of(rows: pd.DataFrame, day_start: int) -> pd.Series:
    """The day that holds most of each interval."""
    return ((rows["start"] + rows["end"]) // 2 - HOUR * day_start) // DAY


def overhang(rows: pd.DataFrame, day_start: int) -> pd.Series:
    """The minutes of each interval that lie outside its day."""
    first = day_of(rows, day_start) * DAY + HOUR * day_start
    return np.maximum(first - rows["start"], rows["end"] - first - DAY).clip(lower=0)


def tiled(rows: pd.DataFrame, keys: list[str], day_start: int, slack: float) -> pd.DataFrame:
    """Where sorted intervals overlap, each day keeps those that follow each other through it.

    They may start `slack` minutes from the day's start. For example, of 24-hour totals given every
    6 hours, one in four is kept. A day that has no such sequence is marked incomplete.
    """
    start, end = rows["start"].to_numpy(), rows["end"].to_numpy()
    overlap = np.where(neighbours(rows, keys), end[:-1] - start[1:], 0)
    # Days on a clock with summer time, or with a moved reading hour, overlap a little.
    overlaps = overlap > np.where(end - start < DAY - HOUR, 0, DAY / 2 - 1)[1:]
    if not overlaps.any():
        return rows
    involved = np.append(overlaps, False) | np.append(False, overlaps)
    aside, keep = rows["aside"].to_numpy().copy(), np.ones(len(rows), bool)
    day, reading = day_of(rows, day_start).to_numpy(), rows["variable"].isin(READINGS).to_numpy()
    groups = rows.groupby([*keys, day], observed=True).indices.values()
    for some in (some for some in groups if involved[some].any()):
        first, usable = day[some[0]] * DAY + HOUR * day_start, some[aside[some] == 0]
        origins = sorted(set(start[usable]), key=lambda origin: abs(origin - first))
        near = (origin for origin in origins if abs(origin - first) <= slack or reading[some[0]])
        if chain := next(filter(None, (_chain(start, end, usable, o) for o in near)), None):
            keep[some] = np.isin(some, chain)
        else:
            aside[some] = RejectionReason.INCOMPLETE_DAY
    rows = rows.assign(aside=aside, day=day)[keep].sort_values([*keys, "day"], kind="stable")
    return rows.drop(columns="day")


def _chain(start: np.ndarray, end: np.ndarray, usable: np.ndarray, origin: int) -> list[int]:
    """The positions of intervals that lead from `origin` to a day later, or none."""
    reached: dict[int, list[int]] = {origin: []}
    for n in usable:
        if start[n] in reached:
            reached.setdefault(end[n], [*reached[start[n]], n])
    return reached.get(origin + DAY, [])


def require_contiguous(rows: pd.DataFrame, keys: list[str], context: Context) -> None:
    """Refuse a variable whose sorted intervals nearly all stop short of the next one."""
    pairs = rows.assign(length=rows["end"] - rows["start"], step=rows["start"].diff())
    pairs = pairs[np.append(False, neighbours(rows, keys))[: len(rows)]]
    for name, some in pairs[pairs["length"] < DAY - HOUR].groupby("variable", observed=True):
        if len(some) > 1 and (some["step"] > some["length"]).mean() > MOST_GAP_SHARE:
            raise windows.gaps(str(name), some["length"].median(), some["step"].median(), context)


def misfit(rows: pd.DataFrame, day_start: int, context: Context) -> Exception:
    start, end = (int(rows[side].iloc[0]) for side in ("start", "end"))
    return context.error(
        f"its steps, such as the {(end - start) / HOUR:g} hours from {start % DAY // HOUR:02d}:"
        f"{start % HOUR:02d} UTC, do not fit days from {day_start:02d} UTC. Set day_start_utc to "
        'an hour at which one of them starts, or stamp = "middle" if its times are mid-step.'
    )


def whole_days(rows: pd.DataFrame, keys: list[str], day_start: int) -> pd.DataFrame:
    """Sums, extremes and means, with `day` counted from that of minute 0. `rows` are sorted.

    A day keeps the `file` and `row` of its first value.
    """
    day = day_of(rows, day_start).to_numpy()
    start, end, value, aside = (rows[c].to_numpy() for c in ("start", "end", "value", "aside"))
    within = neighbours(rows, keys) & (day[1:] == day[:-1])
    first = np.flatnonzero(np.append(True, ~within))[: len(rows)]
    days = rows.iloc[first].drop(columns=["start", "end"]).assign(day=day[first])
    if days.empty:
        return days
    span, count = end - start, np.diff(first, append=len(rows))
    broken = np.append(False, within & (start[1:] != end[:-1])) | (aside != RejectionReason.USED)
    covered, kind = np.add.reduceat(span, first), days["variable"]
    whole = (covered == DAY) | ((count == 1) & (np.abs(covered - DAY) <= HOUR))
    values = np.select(
        [kind == "tmax", kind == "tmin", kind.isin(READINGS)],
        [
            np.maximum.reduceat(value, first),
            np.minimum.reduceat(value, first),
            np.add.reduceat(value * span, first) / np.maximum(covered, 1),
        ],
        np.add.reduceat(value, first),
    )
    verdict = np.select(
        [
            (count == 1) & (covered > DAY + HOUR),
            ((count == 1) & whole & (aside[first] != RejectionReason.USED))
            | (aside[first] == RejectionReason.UNKNOWN_SITE),
            ~whole | np.logical_or.reduceat(broken, first),
            kind.isin(AMOUNTS) & (values > VARIABLES["precip"].highest),
        ],
        [
            RejectionReason.COVERS_SEVERAL_DAYS,
            aside[first],
            RejectionReason.INCOMPLETE_DAY,
            RejectionReason.IMPOSSIBLE,
        ],
        RejectionReason.USED,
    )
    values = np.where(verdict == RejectionReason.INCOMPLETE_DAY, np.nan, values.round(6))
    return days.assign(value=values, aside=verdict.astype(np.int8))
