"""Last checks before a forecast is published."""

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Key, values_on
from egn_core.data.arrays import Dates
from egn_core.data.errors import EgnError
from egn_core.data.flags import Flag
from egn_core.data.forecast import Forecast
from egn_core.data.inflow import FLOW
from egn_core.data.inventory import Availability
from egn_core.data.variables import VARIABLES
from egn_core.methods.periods import known
from egn_core.methods.screened_archive import ScreenedArchive

STALE_DAYS = 14
# Forecast biases stay well inside these. Fahrenheit, inches and tenths do not.
SUSPECT_DEGREES = 15.0
SUSPECT_RATIO = 8.0
FEWEST_PAIRS = 20


class Refused(EgnError):
    """A forecast failed its checks."""


def check_forecast(forecast: Forecast, available: Availability) -> None:
    """Refuse a forecast that is not complete, finite and physically possible."""
    keys, values = forecast.keys, forecast.values
    if (count := sum(key.variable != FLOW for key in keys)) != available.series:
        raise _refusal(forecast, f"{available.series} series have members, and {count} scenarios")
    if not keys:
        return
    lowest, highest = np.array([VARIABLES[key.variable][2:] for key in keys]).T
    for row in np.flatnonzero(~((values.min(axis=1) >= lowest) & (values.max(axis=1) <= highest))):
        fault = "has a scenario that is not finite, or is impossible"
        raise _refusal(forecast, f"{_name(keys[row])} {fault}")
    rows = {key: row for row, key in enumerate(keys)}
    for (site, variable, lead), low in rows.items():
        high = rows.get(Key(site, "tmax", lead)) if variable == "tmin" else None
        if high is not None and (values[low] > values[high]).any():
            raise _refusal(forecast, f"{_name(keys[low])} is above tmax in a scenario")


def _name(key: Key) -> str:
    return f"{key.site} {key.variable} at lead {key.lead_days}"


def _refusal(forecast: Forecast, fault: str) -> EgnError:
    return Refused(
        f"The forecast of {forecast.issue} was not published: {fault}. This is a defect in "
        'egn-pipeline; please report it. Until it is fixed, method = "emos" or "raw" under '
        "[model] may give a forecast."
    )


def observation_flags(
    screened: ScreenedArchive, issues: Dates, settings: ModelSettings
) -> list[list[Flag]]:
    """For each issue date, the records that have stopped, or seem to be wholly in other units."""
    archive, sources = screened.archive, tuple(block.source for block in screened.archive.blocks)
    days = np.flatnonzero(np.isin(issues, archive.runs))
    runs, found = np.searchsorted(archive.runs, issues[days]), [list[Flag]() for _ in issues]
    waiting: dict[tuple[str, str], set[int]] = {}
    for key in archive.keys:  # each day is judged by the shortest lead that came
        left = waiting.setdefault(key[:2], set(days.tolist()))
        if left and (
            own := sorted(left & set(days[screened.present(key, sources)[runs]].tolist()))
        ):
            left -= set(own)
            for check in (_stale, _suspect):
                for day, flag in zip(own, check(screened, key, issues[own], settings), strict=True):
                    found[day] += [flag] if flag else []
    return found


def _stale(
    screened: ScreenedArchive, key: Key, issues: Dates, settings: ModelSettings
) -> list[Flag | None]:
    """Days that were set aside did come, and have a flag of their own."""
    dates = screened.archive.observations(key)[0]
    dates = np.union1d(dates, screened.usable.unverified.get(key[:2], dates[:0]))
    dates, until = dates[known(dates, issues[-1], settings)], issues - settings.observation_lag_days
    counts = np.searchsorted(dates, until, side="right")
    return [
        Flag(
            "observations_stale",
            f"the last observation is dated {dates[count - 1]}, so the forecast cannot follow "
            "recent errors",
            *key[:2],
        )
        if count and dates[count - 1] < day - STALE_DAYS
        else None
        for count, day in zip(counts, until, strict=True)
    ]


def _suspect(
    screened: ScreenedArchive, key: Key, issues: Dates, settings: ModelSettings
) -> list[Flag | None]:
    series, unit = screened.archive.series[key], VARIABLES[key.variable].unit
    members = series.pooled()
    counts, totals = (~np.isnan(members)).sum(axis=1), np.nansum(members, axis=1, dtype=float)
    versions, numbers = screened.versions(key), screened.version_numbers(key, issues)
    valid, found = series.valid, list[Flag | None]()
    observations = {number: values_on(*versions[number][1:], valid) for number in set(numbers)}
    for issue, number in zip(issues, numbers, strict=True):
        values = observations[number]
        paired = np.flatnonzero(known(valid, issue, settings) & (counts > 0) & ~np.isnan(values))
        found.append(None)
        if len(paired := paired[-365:]) >= FEWEST_PAIRS:
            observed, raw = values[paired].mean(), totals[paired].sum() / counts[paired].sum()
            if _far_apart(key.variable, observed, raw):
                message = (
                    f"the observations have a mean of {observed:.3g} and the raw forecasts one of "
                    f"{raw:.3g} {unit}, so check the units of both"
                )
                found[-1] = Flag("suspect_units", message, *key[:2])
    return found


def _far_apart(variable: str, observed: float, raw: float) -> bool:
    if variable != "precip":
        return abs(observed - raw) > SUSPECT_DEGREES
    return max(observed, raw) > max(SUSPECT_RATIO * min(observed, raw), 0.5)
