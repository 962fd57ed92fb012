"""Which day each observation belongs to.

Rows come with `date`, the stamp as written. Some have `utc` too, and some `start`, if the file
gives their interval, which then ends at `utc`.
"""

import numpy as np
import pandas as pd

from egn_core.ingest.tables import intervals, preamble, windows
from egn_core.ingest.tables.context import TOLERATED_ROWS, Context
from egn_core.ingest.tables.intervals import AMOUNTS, DAY, HOUR, MonotonicityCounts, neighbours
from egn_core.ingest.tables.quality import RejectionReason
from egn_core.ingest.tables.stamps import OWN_ZONE, require_zone
from egn_core.ingest.tables.units import READINGS

SERIES = ["site", "variable"]
# Readings further apart than this miss the day's extremes.
LONGEST_STEP_FOR_EXTREMES = 3 * HOUR


def minutes(times: pd.Series) -> np.ndarray:
    """Since 1970. A stamp such as 23:59 closes the hour."""
    whole = (times.to_numpy().astype("M8[s]").astype(np.int64) + 30) // 60
    return np.asarray(whole + (whole % HOUR == HOUR - 1))


def place(rows: pd.DataFrame, context: Context, day_start: int) -> list[pd.DataFrame]:
    """The rows of files that are read alike: days with their `date`, and intervals."""
    if "start" in rows:
        require_zone(context)
        context.assume("day", f"from {day_start:02d} UTC, out of the intervals that it states")
        rows = rows.assign(start=minutes(rows["start"]), end=minutes(rows["utc"]))
        return [_fitted(rows, context, day_start)]
    if "utc" not in rows:
        return [_daily(rows, context, day_start)]
    if "window" in rows:  # an empty cell serves only to show the step
        rows = rows[rows["window"].isna() | (rows["aside"] != RejectionReason.MISSING)]
    rows = rows.assign(end=minutes(rows["utc"])).sort_values([*SERIES, "end"], ignore_index=True)
    step = _steps(rows, context.stamp()[0])
    short = step <= DAY // 2
    found = (
        [_daily(rows[~short].drop(columns="end"), context, day_start)] if not short.all() else []
    )
    if short.any():
        found.append(_sub_daily(rows[short].assign(step=step[short]), context, day_start))
    return found


def _steps(rows: pd.DataFrame, stamp: str | None) -> np.ndarray:
    """For each row, the usual minutes between its series' stamps, in its file if that tells.

    A logger may be set to another step, so one that lasts for a day or more holds where it does.
    """
    gaps = np.append(0, np.diff(rows["end"]) * neighbours(rows, SERIES))[: len(rows)]
    steps = np.full(len(rows), DAY)
    for keys in (SERIES, [*SERIES, "file"]):
        if "file" in keys and rows["file"].nunique() == 1:
            break
        for positions in rows.groupby(keys, observed=True).indices.values():
            sizes, counts = np.unique(gaps[positions[1:]], return_counts=True)
            if counts[sizes > 0].sum() > 2 * ("file" in keys):
                steps[positions] = sizes[sizes > 0][counts[sizes > 0].argmax()]
    side = 1 if stamp == "start" else -1  # towards the rest of the series, from its open end
    gaps = np.roll(gaps, -1) if stamp == "start" else gaps
    stretch = np.cumsum(np.append(True, gaps[1:] != gaps[:-1]))[: len(rows)]
    count = np.bincount(stretch)[stretch]
    lasting = (count >= 4) & (count * gaps >= DAY) & (gaps <= DAY // 2)
    # The first value, and one beyond a missing value, take the step that goes on from them.
    onward = np.roll(gaps, side)
    adjoining = np.roll(lasting, side) & ((gaps == 0) | (onward < steps))
    return np.select([lasting, adjoining], [gaps, onward], steps)


def _daily(rows: pd.DataFrame, context: Context, day_start: int) -> pd.DataFrame:
    rows = rows[rows["aside"] != RejectionReason.MISSING]
    if "window" in rows:
        long = windows.several_days(rows, context)
        aside = rows["aside"].mask(long, RejectionReason.COVERS_SEVERAL_DAYS)
        rows = rows.drop(columns="window").assign(aside=aside)
    _refuse_months(rows, context)
    rows = _without_running_totals(rows, context)
    dates = rows["date"].dt.normalize()
    (stamp, who), clock = context.stamp(), (rows["date"] - dates) // pd.Timedelta(minutes=1)
    closing = preamble.day_end(context.stated.preamble)
    layout, back = context.stated.layout, np.zeros(len(rows), bool)
    rule = "the date as written"
    if closing:
        hour, in_utc, later = closing
        back[:] = hour <= 12 and not later
        rule = f"24 hours to {hour:g} h, as the file says, so " + (
            "the date before the one written" if back.all() else rule
        )
        if in_utc and hour != day_start:
            _warn_of_other_days(f"{hour:02g}", context, day_start)
    elif stamp == "end":
        back, rule = np.asarray(clock <= DAY // 2), f"the 24 hours that end at the stamp ({who})"
    elif stamp is None and layout.dated_by_end:
        back = rows["variable"].isin([*layout.dated_by_end, "rain"]).to_numpy()
        rule = f"{', '.join(layout.dated_by_end)} go to the date before (the archive's rule)"
    elif stamp is None:
        back = np.asarray((clock % HOUR == HOUR - 1) & (clock < DAY // 2))
        _doubt_stamps(rows, clock[~back], context, day_start)
        rule += ", or for a stamp such as 05:59, the 24 hours that it closes" * bool(back.any())
    context.assume("day", rule)
    dates = dates - pd.to_timedelta(back.astype(int), unit="D") if back.any() else dates
    return rows.drop(columns="utc", errors="ignore").assign(date=dates)


def _warn_of_other_days(hour: str, context: Context, day_start: int) -> None:
    context.warn(
        f"its days start at {hour} UTC, but day_start_utc is {day_start}, so forecasts and "
        "observations cover different hours. Set day_start_utc to the hour of the observations"
    )


def _doubt_stamps(rows: pd.DataFrame, clock: pd.Series, context: Context, day_start: int) -> None:
    """A gauge that is read at breakfast holds the rain of the day before."""
    remedy = context.setting('stamp = "end" or "start"')
    amounts = rows["variable"].isin(AMOUNTS)[clock.index]
    if context.stated.accumulated and context.stated.resolved and amounts.any():
        raise context.error(
            "its daily totals have no time bounds, and files from GRIB stamp them at either end "
            f"of the day. To say which, {remedy}."
        )
    if "utc" in rows and context.stated.zone == OWN_ZONE and not context.options.time_zone:
        late = clock.isin([22 * HOUR, 23 * HOUR]) & (rows["utc"] == rows["date"])[clock.index]
        if late.mean() > 0.5:
            raise context.error(
                "its daily stamps are late in the UTC day, and may be the next midnight in Europe. "
                f"To name the days, {context.setting('time_zone')}."
            )
    morning = clock.between(1, DAY // 2 - 1) & amounts
    if "utc" in rows:
        morning &= minutes(rows["utc"][clock.index]) % DAY != HOUR * day_start
    if morning.mean() > 0.5 * amounts.mean():
        first = rows["date"][morning.idxmax()]
        text = f"a daily stamp such as {first:%Y-%m-%d %H:%M} may be at the start or end of its day"
        if clock[morning].median() >= 6 * HOUR:
            raise context.error(f"{text}. To say which, {remedy}.")
        context.warn(f"{text}, and was taken as the start. To be sure, {remedy}")


def _refuse_months(rows: pd.DataFrame, context: Context) -> None:
    dates = pd.DatetimeIndex(rows["date"].unique()).sort_values()
    if len(dates) >= 6 and pd.Series(dates).diff().dt.days.iloc[1:].between(28, 31).all():
        raise context.error("it has one value a month. Give daily or hourly values.")


def _running_totals(site: str, context: Context, remedy: str) -> Exception:
    interval = context.setting('totals = "interval"')
    return context.error(
        f"precipitation at {site} hardly ever falls, like a running total that accumulates. "
        f"{remedy} If each value is its own interval's amount, {interval}."
    )


def _without_running_totals(rows: pd.DataFrame, context: Context) -> pd.DataFrame:
    """One gauge's fault does not stop the others. If most have it, it is the file's nature."""
    remedy = "Give each day's own amount."
    if context.options.totals == "running":
        raise context.error(f"daily readings of a running total do not say their day. {remedy}")
    if context.options.totals:
        return rows
    amounts = rows.loc[rows["variable"].isin(AMOUNTS[:2]), [*SERIES, "date", "value"]]
    values, dates = amounts["value"].to_numpy(), amounts["date"].to_numpy()
    series, running = amounts.groupby(SERIES, observed=True).indices, {}
    for (site, _), some in series.items():
        ordered = values[some][np.argsort(dates[some])]
        climb = MonotonicityCounts.of(ordered[:-1], ordered[1:])
        called_so = context.stated.accumulated and any(climb) and not climb.falls
        if called_so or climb.steady(12, falls=0.15):
            running[site] = amounts.index[some]
    for site, labels in running.items():
        fault = _running_totals(site, context, remedy)
        if 2 * len(running) > len(series):
            raise fault
        context.remarks.problems.append(f"{fault} Left out")
        rows = rows.assign(
            aside=rows["aside"].mask(rows.index.isin(labels), RejectionReason.RUNNING_TOTAL)
        )
    return rows


def _sub_daily(rows: pd.DataFrame, context: Context, day_start: int) -> pd.DataFrame:
    require_zone(context)
    (stamp, who), step = context.stamp(), rows["step"]
    stated = windows.lengths(rows, step, context)
    counted = rows["variable"].isin(AMOUNTS) & stated.isna()
    restarts = _restarts(rows[counted], context)
    if restarts is None:
        rows, step = _with_extra_reports(rows, stated, stamp, context)
    # A plain temperature or a flow is a reading at its stamp, and opens the time until the next.
    after = intervals.AFTER_STAMP[stamp] if stamp else rows["variable"].isin(READINGS)
    length = stated.fillna(step)
    end = rows["end"] + length * after * ~(counted & (restarts is not None))
    start = end - length if restarts is None else (end - length).mask(counted, restarts)
    sizes = ", ".join(f"{size:g}" for size in sorted(rows["step"].unique()))
    context.assume(
        "day",
        f"from {day_start:02d} UTC, out of steps of {sizes} minutes, with an amount's stamp at "
        f"the {stamp or 'end'} of its step ({who})",
    )
    return _fitted(rows.assign(start=start // 1, end=end // 1), context, day_start)


def _with_extra_reports(
    rows: pd.DataFrame, stated: pd.Series, stamp: str | None, context: Context
) -> tuple[pd.DataFrame, pd.Series]:
    """The rows, and their steps, which end early at a report between two routine ones.

    Rain in such a report may be counted again in the next routine one, so it is in doubt.
    """
    same = np.append(False, neighbours(rows, SERIES))
    before = rows["end"].diff().where(lambda gap: same & (gap > 0))
    after, step = before.shift(-1), rows["step"]
    wet = rows["variable"].isin(AMOUNTS) & (rows["value"] > 0) & (before + after <= step)
    doubtful = wet & stated.isna() & (not context.options.totals)
    if doubtful.sum() > TOLERATED_ROWS:
        raise context.error(
            "it has special or irregular reports of rain between the routine "
            f"ones, as in row {rows['row'][doubtful].iloc[0]}, so rain may be counted twice. If a "
            "routine report holds all the rain since the routine report before it, "
            f"{context.setting('interval_hours')}. If every report counts from the one before, "
            'set totals = "interval".'
        )
    rows = rows.assign(aside=rows["aside"].mask(doubtful, RejectionReason.INCOMPLETE_DAY))
    gap = after if stamp == "start" else before
    return rows, step.mask((gap < step) & ~rows["variable"].isin(READINGS), gap)


def _restarts(rows: pd.DataFrame, context: Context) -> pd.Series | None:
    """For running totals, the minute from which each counts."""
    clock, totals = minutes(rows["date"]), context.options.totals
    daily = totals == "daily" or (not totals and len(rows) and _restart_daily(rows, context))
    period = DAY if daily else intervals.restart_period(rows, SERIES, clock, context)
    if not period and totals != "running":
        return None
    again = f", and starting again every {period / HOUR:g} hours from midnight" * bool(period)
    context.assume(
        "totals", f"running{again} ({'the setting' if totals else 'as the values show'})"
    )
    return rows["end"] - ((clock - 1) % period + 1) if period else pd.Series(0, rows.index)


def _restart_daily(rows: pd.DataFrame, context: Context) -> bool:
    """ERA5-Land's totals run from midnight, and ERA5's do not, with the same attributes."""
    stated, value = context.stated, rows["value"].to_numpy()
    before, after, pair = value[:-1], value[1:], neighbours(rows, SERIES)
    clock, step = minutes(rows["date"]), rows["step"].to_numpy()
    pair &= np.diff(rows["end"]) == step[1:]
    if stated.gridded or stated.accumulated:
        inside = pair & (clock[:-1] % DAY != 0)
        climb, resets = (
            MonotonicityCounts.of(before[some], after[some]) for some in (inside, pair & ~inside)
        )
        stated_so = stated.accumulated and not climb.falls and (resets.falls or climb.rises)
        if stated_so or climb.steady(12):
            if resets.falls or resets.holds + resets.rises < 2:
                return True
        elif (
            stated.accumulated and stated.resolved and step.max() > HOUR and not stated.layout.stamp
        ) and not intervals.restart_period(rows, SERIES, clock, context):
            remedy = context.setting('totals = "interval"')
            raise context.error(
                f"its totals are {step.max() / HOUR:g} hours apart, but each may cover one hour, "
                f"as ERA5's do. Download every hour, or if each covers its whole step, {remedy}."
            )
    for site, some in rows.iloc[1:].groupby("site", observed=True).indices.items():
        some = some[pair[some]]
        hours = clock[some] % DAY
        fallen = np.bincount(hours[after[some] < before[some] - intervals.NOISE], minlength=1)
        # A gauge's counter may start again at any one time of the day.
        some = some[hours != fallen.argmax()]
        if MonotonicityCounts.of(before[some], after[some]).steady(24, falls=0.1):
            remedy = context.setting('totals = "running", or "daily" if it restarts at midnight,')
            raise _running_totals(site, context, f"If it is one, {remedy}.")
    return False


def _fitted(rows: pd.DataFrame, context: Context, day_start: int) -> pd.DataFrame:
    """Refuse steps that the start of the day would cut in two."""
    rows = rows.drop(columns=["date", "utc", "step", "window"], errors="ignore")
    rows = intervals.as_amounts(rows.astype({"start": int, "end": int}), context.stated.rates)
    own = intervals.own_amounts(
        rows.iloc[:100_000].drop_duplicates([*SERIES, "start", "end"]), SERIES
    )
    intervals.require_contiguous(own, SERIES, context)
    own = intervals.tiled(own, SERIES, day_start, HOUR / 2)
    span, over = own["end"] - own["start"], intervals.overhang(own, day_start)
    daily = (span - DAY).abs() <= HOUR
    if (daily & (over > HOUR)).mean() > 0.5:
        hour = own["start"][daily & (over > HOUR)].iloc[0] % DAY / HOUR
        _warn_of_other_days(f"{hour:02g}", context, day_start)
    steps = (span < DAY - HOUR) & (span == span.mode().min()) & own["variable"].isin(AMOUNTS)
    # An overlapping interval is left over only in a day that is incomplete anyway.
    used = own["aside"] != RejectionReason.INCOMPLETE_DAY
    steps = steps & used if (steps & used).any() else steps
    if (over[steps] > HOUR / 2).any():
        raise intervals.misfit(own[steps & (over > HOUR / 2)], day_start, context)
    return rows


def as_days(rows: pd.DataFrame, day_start: int) -> pd.DataFrame:
    """From the intervals of all files, since a day may begin in one and end in another."""
    rows = intervals.tiled(intervals.own_amounts(rows, SERIES), SERIES, day_start, HOUR / 2)
    span = rows["end"] - rows["start"]
    # Only differences of running totals can still reach over the start of a day.
    stepped = (span < DAY - HOUR).groupby([rows["file"], rows["variable"]]).transform("any")
    cut = stepped & (intervals.overhang(rows, day_start) > HOUR / 2)
    rows.loc[cut & rows["variable"].isin(AMOUNTS), "aside"] = RejectionReason.INCOMPLETE_DAY
    readings = rows[(rows["variable"] == "t2m") & (span <= LONGEST_STEP_FOR_EXTREMES)]
    days = [intervals.whole_days(rows, SERIES, day_start)]
    for name in ("tmax", "tmin"):
        own = readings[~readings["site"].isin(rows["site"][rows["variable"] == name].unique())]
        kinds = pd.Series(name, own.index, rows["variable"].dtype)
        days.append(intervals.whole_days(own.assign(variable=kinds), SERIES, day_start))
    table = pd.concat(
        [some.assign(derived=n > 0) for n, some in enumerate(days)], ignore_index=True
    )
    return table.assign(date=table.pop("day").to_numpy().astype("M8[D]").astype("M8[us]"))
