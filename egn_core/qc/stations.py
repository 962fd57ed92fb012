"""Which gauges observe a site, and their weighted mean."""

from collections.abc import Mapping
from datetime import date, timedelta

import numpy as np

from egn_core.data.archive import Archive, Day
from egn_core.data.arrays import Dates, Floats, Ints
from egn_core.data.variables import VARIABLES
from egn_core.qc.rules import Rules

# These numbers are set by judgement. A basin has a value on the days when this share of the weight
# reports, among the stations that have begun to report by then.
LEAST_WEIGHT = 0.5
# A station's usual ratio starts from 1, with the weight of this much rain.
PRIOR_MM = 2.0
# Offsets and ratios are taken over the latest days that two stations share: a season, or for the
# noisier rain, two years.
OFFSET_DAYS = 90
RATIO_DAYS = 730
# Each new estimate of a station's earlier days costs a refit, so they come ever more seldom.
RENEWAL_DAYS = (0, 3, 7, 14, 21, 28, 42, 56, 90, 180, 365, 730)

# Dates and values by station. A site's own rows are under None.
Reports = dict[str | None, tuple[Dates, Floats]]


def gauges_by_pair(archive: Archive, rules: Rules) -> dict[tuple[str, str], Reports]:
    """The gauges of each site and variable that has any.

    A station may serve a basin of another shard too, so a basin belongs to the archive only if it
    has forecasts or rows of its own there, or if the archive has no forecasts at all.
    """
    stations = {name for weights in rules.stations.values() for name in weights}
    sites = {key.site for key in archive.keys} or set(rules.stations)
    sites |= {site for site, _ in archive.observed} - stations
    found = {}
    for site in sorted(sites):
        names = [None, *sorted(rules.stations.get(site, {}))]
        for variable in sorted(VARIABLES):
            rows = {name: archive.observed.get((name or site, variable)) for name in names}
            gauges = {name: _reported(*row) for name, row in rows.items() if row is not None}
            if site in gauges:  # a station that bears its basin's name
                del gauges[None]
            if gauges := {name: row for name, row in gauges.items() if len(row[0])}:
                found[site, variable] = gauges
    return found


def _reported(dates: Dates, values: Floats) -> tuple[Dates, Floats]:
    present = ~np.isnan(values)
    return dates[present], values[present]


def basin_values(
    gauges: Reports, weights: Mapping[str, float], rain: bool, known: Day | None
) -> tuple[Dates, Floats]:
    """A site's own rows, and on other days the weighted mean of its stations. NaN is left out.

    A missing station is estimated from those that report. That goes for the days before its first
    report too, by what the days up to `known` show, so that the whole record is on today's level.
    Without `known`, a station counts only from its first report on.
    """
    names = [name for name in gauges if name is not None]
    if not names:
        return _reported(*gauges.get(None, (np.empty(0, "M8[D]"), np.empty(0))))
    days = np.unique(np.concatenate([dates for dates, _ in gauges.values()]))
    laid = {name: np.full(len(days), np.nan) for name in (None, *names)}
    for name, (dates, values) in gauges.items():
        laid[name][np.searchsorted(days, dates)] = values
    stations = np.array([laid[name] for name in names])
    weight = np.array([[float(weights[name])] for name in names])
    existing = weight * np.logical_or.accumulate(~np.isnan(stations), axis=1)
    reporting = weight * ~np.isnan(stations)
    enough = reporting.any(axis=0) & (
        reporting.sum(axis=0) >= LEAST_WEIGHT * existing.sum(axis=0) - 1e-9
    )
    counted = (existing if known is None else weight * np.ones(len(days)))[:, enough]
    known_days = 0 if known is None else int((days[enough] <= known).sum())
    filled = _filled(stations[:, enough], reporting[:, enough], known_days, rain)
    mean = np.full(len(days), np.nan)
    mean[enough] = np.round((counted * filled).sum(axis=0) / counted.sum(axis=0), 6)
    return _reported(days, np.where(np.isnan(laid[None]), mean, laid[None]))


def _filled(stations: Floats, reporting: Floats, known_days: int, rain: bool) -> Floats:
    """(station, day), with each gap filled by the weighted mean of the others' estimates."""
    filled = stations.copy()
    for own, values in zip(filled, stations, strict=True):
        if len(gaps := np.flatnonzero(np.isnan(values))):
            estimates = [_estimate(values, other, gaps, known_days, rain) for other in stations]
            weights = reporting[:, gaps]
            own[gaps] = (weights * np.nan_to_num(estimates)).sum(axis=0) / weights.sum(axis=0)
    return filled


def _estimate(missing: Floats, other: Floats, gaps: Ints, known_days: int, rain: bool) -> Floats:
    """One station from another, by their offset or ratio on the common days before each gap.

    A gap before their first common day takes the earliest common days that are known instead.
    """
    common, window = np.flatnonzero(~np.isnan(missing + other)), RATIO_DAYS if rain else OFFSET_DAYS
    stop = np.searchsorted(common, gaps)
    stop[stop == 0] = min(int(np.searchsorted(common, known_days)), window)
    start = np.maximum(stop - window, 0)
    sums = np.cumsum(np.pad([missing[common], other[common]], ((0, 0), (1, 0))), axis=1)
    own, theirs = sums[:, stop] - sums[:, start]
    if rain:
        return np.asarray(other[gaps] * (own + PRIOR_MM) / (theirs + PRIOR_MM))
    return np.asarray(other[gaps] + (own - theirs) / np.maximum(stop - start, 1))


def renewals(first_report: date, rain: bool) -> list[date]:
    """The days after which a new station's earlier days are estimated again."""
    window = RATIO_DAYS if rain else OFFSET_DAYS
    return [first_report + timedelta(days) for days in RENEWAL_DAYS if days <= window]
