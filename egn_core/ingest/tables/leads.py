"""Which hours of its run each forecast value covers."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from egn_core.ingest.spelling import plain
from egn_core.ingest.tables import intervals, preamble, stamps, windows
from egn_core.ingest.tables.cell_values import read_names, read_numbers
from egn_core.ingest.tables.context import Context, ReadLog
from egn_core.ingest.tables.headers import split_unit
from egn_core.ingest.tables.intervals import AMOUNTS, DAY, HOUR, MonotonicityCounts
from egn_core.ingest.tables.quality import RejectionReason
from egn_core.ingest.tables.sheet import Sheet
from egn_core.ingest.tables.units import READINGS, hours_in

LONGEST_LEAD = 60
USUAL_DAY_START = 6
SERIES = ["issue_time", "site", "variable", "source", "member"]
# These headers count the time since the start of the run, whatever their unit.
_ELAPSED = ("step", "forecastperiod")
_IN_DAYS = ("leaddays", "leadday", "echeancejours")


def whole_numbers(sheet: Sheet, meaning: str, lowest: int, highest: int) -> pd.Series:
    cells, numbers = sheet[meaning], _numbers(sheet, meaning)
    good = numbers.between(lowest, highest) & (numbers == np.floor(numbers))
    remedy = f"count from {lowest}"
    if meaning == "lead_days":
        remedy = "number the leads in days, such that lead 1 is the issue date itself"
        # Leads counted from 0 would put every other row on the wrong day too.
        sheet.context.refuse(
            "lead 0",
            cells[numbers == 0],
            lambda tally: f"lead_days is 0 in {tally.rows(3)}. Please {remedy}.",
        )
    fault = f"{meaning} is not a whole number from {lowest} to {highest}"
    sheet.context.reject(cells[~good], fault, remedy, among=len(cells))
    return numbers.where(good)


def _numbers(sheet: Sheet, meaning: str) -> pd.Series:
    quiet = replace(sheet.context, remarks=ReadLog())  # the same rows are reported by the caller
    return read_numbers(sheet[meaning], meaning, quiet, trace=False)[0]


def read_leads(sheet: Sheet, issued: pd.Series, day_start: int | None) -> pd.DataFrame:
    """`lead_days`; or in minutes since the issue time, a `stamp`, or a `start` and an `end`."""
    context = sheet.context
    columns = {m: stamps.times_of(sheet, m) for m in ("date", "start", "end") if m in sheet}

    def since(meaning: str) -> pd.Series:
        times = columns[meaning]
        utc = (
            stamps.in_utc(times, sheet) if stamps.has_clock(times["written"]) else times["written"]
        )
        return ((utc - issued) / pd.Timedelta(minutes=1)).round()

    context.stated.stamp = preamble.stated_stamp(context.stated.preamble) or context.stated.stamp
    valid = since("date") if "date" in sheet else None
    if (
        "start" in sheet
        and "end" in sheet
        and ((end := since("end")) > (start := since("start"))).any()
    ):
        context.assume("leads", "from the intervals that it states")
        return pd.DataFrame({"start": start, "end": end + (end % HOUR == HOUR - 1)})
    if "lead_days" not in sheet and valid is not None:
        if (
            re.search("da(te|y)$", plain(sheet.column("date").header))
            and not context.stated.resolved
        ):
            context.stated.stamp = context.options.stamp or "start"
            # A plain date names one of our days, as it does in a table of observations.
            if not stamps.has_clock(columns["date"]["written"]):
                valid += HOUR * (day_start or 0)
        return pd.DataFrame({"stamp": valid, "bare": True})
    elapsed = _elapsed(sheet, valid)
    if elapsed is not None:
        if valid is not None:
            dates = plain(sheet.column("date").header) in ("validdate", "validday")
            # A date beside a lead in hours may name the day that the lead closes.
            closes = dates & (valid == (elapsed - 1) // DAY * DAY)
            opens = dates & (valid == elapsed // DAY * DAY)
            _refuse_contradictions(sheet, ((valid - elapsed).abs() > 1) & ~closes & ~opens)
            if dates and (opens & ~closes).any() and context.stamp()[0] is None:
                return pd.DataFrame({"stamp": elapsed, "bare": True})
        return pd.DataFrame({"stamp": elapsed})
    leads = whole_numbers(sheet, "lead_days", 1, LONGEST_LEAD)
    context.assume("leads", "in days, with lead 1 on the issue date")
    if valid is not None:
        opens = context.stamp()[0] != "end"
        # Times that all fall just where their days end agree with the leads.
        hour = USUAL_DAY_START if day_start is None else day_start
        if hour and (valid - leads * DAY).dropna().eq(HOUR * hour).all():
            opens = False
        written = (columns["date"]["written"] - issued).dt.days + opens
        wrong = (valid // DAY + opens != leads) & (written != leads)
        _refuse_contradictions(sheet, wrong & valid.notna() & leads.notna())
    return pd.DataFrame({"lead_days": leads})


def _refuse_contradictions(sheet: Sheet, wrong: pd.Series) -> None:
    header, remedy = sheet.column("date").header, sheet.context.setting('stamp = "end"')
    header = "the valid date" if header == "date" else header
    sheet.context.refuse(
        "contradicted",
        sheet["date"][wrong],
        lambda tally: (
            f"{header} contradicts the issue time and lead in {tally.rows(3)}. Lead 1 is the issue "
            f"date itself. Correct the file, or if its valid dates end the day, {remedy}."
        ),
    )


def _elapsed(sheet: Sheet, valid: pd.Series | None) -> pd.Series | None:
    """The leads in minutes, or None if they number the days."""
    column, cells, context = sheet.column("lead_days"), sheet["lead_days"], sheet.context
    name = split_unit(column.header)[0]
    if cells.dtype.kind == "m":
        return cells / pd.Timedelta(minutes=1)
    if cells.dtype.kind not in "iuf" and re.fullmatch(
        r"\d+ ?(days?|h|hours?)\b.*", "".join(map(str, cells.head(1)))
    ):
        names = read_names(cells)
        spans = pd.to_timedelta(names.cat.categories, errors="coerce") / pd.Timedelta(minutes=1)
        return _readable(pd.Series(np.asarray(spans)[names.cat.codes], cells.index), sheet)
    unit = (column.unit if column.unit != "1" else None) or sheet.unit_under(column)
    unit = unit or ("hours" if "hour" in name else "days" if name in _IN_DAYS else None)
    unit = unit or context.options.lead_unit or _evident_unit(sheet, valid)
    if (hours := hours_in(unit) or (1 / 3.6e12 if unit == "nanoseconds" else None)) is None:
        raise context.error(f"leads are in {unit!r}. Give them in days or hours.")
    if hours == 24 and name not in _ELAPSED:
        return None
    return _readable((_numbers(sheet, "lead_days") * hours * HOUR).round(), sheet)


def _readable(minutes: pd.Series, sheet: Sheet) -> pd.Series:
    good = minutes.between(0, (LONGEST_LEAD + 1) * DAY)
    fault = f"the lead is not a time from 0 to {LONGEST_LEAD} days"
    sheet.context.reject(sheet["lead_days"][~good], fault, "give it in hours", among=len(good))
    return minutes.where(good)


def _evident_unit(sheet: Sheet, valid: pd.Series | None) -> str:
    context, numbers = sheet.context, _numbers(sheet, "lead_days")
    if valid is not None:
        return "hours" if ((valid == HOUR * numbers) & (numbers > 0)).mean() > 0.3 else "days"
    seen = context.kept("leads", set[float])
    seen.update(numbers.dropna().unique())

    def verdict() -> None:
        header = sheet.column("lead_days").header
        if seen and (not any(lead % 3 for lead in seen) or plain(header) in _ELAPSED):
            remedy = context.setting('lead_unit = "hours" or "days"')
            raise context.error(
                f"{header} states no unit, and leads such as {max(seen):g} may be hours or days. "
                f"To say which, {remedy}."
            )

    context.conclude("lead unit", verdict)
    return "days"


def _climb(rows: pd.DataFrame, along: str) -> MonotonicityCounts:
    rows = rows[rows["variable"].isin(AMOUNTS)].sort_values([*SERIES, along])
    values, pair = rows["value"].to_numpy(), intervals.neighbours(rows, SERIES)
    return MonotonicityCounts.of(values[:-1][pair], values[1:][pair])


def are_running(rows: pd.DataFrame, along: str, context: Context) -> bool:
    """Whether the amounts count from the start of the run. A doubt is refused."""
    if context.options.totals == "daily":
        raise context.error('totals = "daily" is for observations. Use "running" or "interval".')
    if context.options.totals:
        return context.options.totals == "running"
    if not context.stated.accumulated:  # a sample is enough, and keeps large tables quick
        rows = rows[rows["variable"].isin(AMOUNTS).to_numpy()].iloc[:20_000]
    climb, leads = _climb(rows, along), rows[along].nunique()
    if context.stated.accumulated:
        if climb.falls <= 0.02 * climb.rises and (climb.rises + climb.holds >= 5 or not any(climb)):
            return True
        doubtful = climb.falls <= 0.2 * climb.rises
    else:
        # In one run, every member may well grow wetter for a few days.
        runs = rows["issue_time"].nunique()
        doubtful = (leads >= 5 and climb.steady(10)) or (runs >= 3 and climb.steady(20))
    if doubtful:
        remedy = context.setting('totals = "running" if so, or else "interval",')
        raise context.error(
            "its precipitation hardly ever falls from lead to lead, so it may be a running "
            f"total, accumulated since the start of the run. To say whether it is, {remedy}."
        )
    return False


def as_leads(rows: pd.DataFrame, context: Context, day_start: int | None) -> pd.DataFrame:
    """A file's rows, with `lead_days` in place of their times. No `day_start` is the file's."""
    if "start" not in rows:
        rows = _with_intervals(rows, context, day_start)
    rows = intervals.as_amounts(rows[rows["end"] > 0], context.stated.rates)
    rows = rows.astype({"start": int, "end": int}).drop_duplicates(
        [*SERIES, "start", "end", "value"]
    )
    rows = intervals.own_amounts(rows, SERIES)
    intervals.require_contiguous(rows, SERIES, context)
    if day_start is None:
        day_ends = rows["end"][rows["end"] - rows["start"] == DAY] % DAY // HOUR
        own = 2 * len(day_ends) > len(rows) and USUAL_DAY_START not in set(day_ends)
        day_start = int(day_ends.iloc[0]) if own else USUAL_DAY_START
    rows = intervals.tiled(rows, SERIES, day_start, 0)
    span = rows["end"] - rows["start"]
    cut = (intervals.overhang(rows, day_start) > 0) & (span <= DAY + HOUR)
    # Long steps at the far end of a run only lose their own days.
    fitting = rows["aside"] != RejectionReason.INCOMPLETE_DAY
    if (shortest := cut & (span == span.min()) & (fitting | ~fitting.any())).any():
        raise intervals.misfit(rows[shortest], day_start, context)
    rows.loc[cut, "aside"] = RejectionReason.INCOMPLETE_DAY
    days = intervals.whole_days(rows, SERIES, day_start)
    days = days.assign(lead_days=days.pop("day") + 1)
    days = days[days["lead_days"].between(1, LONGEST_LEAD)]
    context.assume("day", f"from {day_start:02d} UTC")
    used = days["aside"] == RejectionReason.USED
    # A run seldom ends when a day does, so its last day is reported only if no day is usable.
    within = (days["lead_days"] < days["lead_days"].max()) | (not used.any())
    if lost := int(((days["aside"] > RejectionReason.MISSING) & within).sum()):
        context.warn(
            f"{lost} of {len(days)} values do not make up exactly one day, and are left out"
        )
    return days[used]


def _with_intervals(rows: pd.DataFrame, context: Context, day_start: int | None) -> pd.DataFrame:
    if "lead_days" in rows:
        origin, period = HOUR * (day_start or 0), 0
        end = rows["lead_days"] * DAY + origin
        rows, start, running = (
            rows.drop(columns="lead_days"),
            end - DAY,
            are_running(rows, "lead_days", context),
        )
    else:
        # An amount whose window is stated is no running total.
        bare = rows["variable"].isin(AMOUNTS) & (
            rows["window"].isna() if "window" in rows else True
        )
        amounts = rows[bare].sort_values([*SERIES, "stamp"])
        period = intervals.restart_period(amounts, SERIES, amounts["stamp"].to_numpy(), context)
        running = bool(period or (len(amounts) and are_running(amounts, "stamp", context)))
        origin = (rows["stamp"] - 1) // period * period if period else 0
        stamp = "end" if running else _stamp(rows, context)
        step = rows.groupby(["source", "variable"], observed=True)["stamp"].transform(_steps, stamp)
        length = windows.lengths(rows, step, context).fillna(step)
        end = rows["stamp"] + length * intervals.AFTER_STAMP[stamp]
        rows, start = rows.drop(columns=["stamp", "bare", "window"], errors="ignore"), end - length
        context.assume("leads", f"times since the run began, each at the {stamp} of its step")
    if running:
        start = start.mask(rows["variable"].isin(AMOUNTS), origin)
        since = f"each {period / HOUR:g} hours" if period else "the run"
        context.assume("totals", f"running since the start of {since}, so each day is a difference")
    return rows.assign(start=start, end=end)


def _stamp(rows: pd.DataFrame, context: Context) -> str:
    """A lead ends its step. A valid time alone may do either, unless the first day shows which."""
    if stated := context.stamp()[0]:
        return stated
    times = np.unique(rows["stamp"])
    daily = np.diff(times).min(initial=DAY) >= DAY
    early = rows[(rows["stamp"] < (DAY if daily else 1)) & ~rows["variable"].isin(READINGS)]
    filled = (early["value"][early["aside"] == RejectionReason.USED] != 0).any()
    if "bare" in rows and daily and filled:
        return "start"
    if (daily and ("bare" in rows or filled)) or (
        early["value"][early["variable"].isin(AMOUNTS)] > 0
    ).any():
        remedy = context.setting('stamp = "start" or "end"')
        raise context.error(
            f"its valid times have no bounds, and may be the start or end of each step. To say "
            f"which, {remedy}."
        )
    return "end"


def _steps(stamps_: pd.Series, stamp: str) -> np.ndarray:
    """Steps grow with the lead, so a gap that is longer than a later one is a missing step."""
    times, positions = np.unique(stamps_, return_inverse=True)
    gaps = np.minimum.accumulate(np.diff(times)[::-1])[::-1].clip(max=DAY)
    if len(gaps) > 1:  # the last has no later one to go by
        gaps[-1] = gaps[-2]
    if not len(gaps):
        return np.full(len(stamps_), DAY)
    steps = np.append(gaps, gaps[-1]) if stamp == "start" else np.append(gaps[0], gaps)
    return np.asarray(steps[positions])
