"""What a gauge is judged against: short-lead forecasts, fellow stations and other sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from egn_core.data.arrays import Bools, Floats, Ints
from egn_core.screen.feeds import EnsembleStatistics, Runs
from egn_core.screen.running import median, row_means, running_level

# The most that one site adds to the region's error of a day: in °C, and in mm^⅓.
LARGEST_DEGREES, LARGEST_ROOTS = 10.0, 2.0


@dataclass(frozen=True)
class References:
    """Daily rows on a gauge's calendar, which ends one day after its last observation.

    `forecasts` has a row of means for each source, and a new row after each step of a source.
    `lead` is the shortest lead, `highest` the highest member, and `region` the other sites' error.
    """

    sources: tuple[str, ...]
    forecasts: Floats
    lead: Floats
    highest: Floats
    fellows: Floats
    region: Floats

    def during(self, days: slice) -> "References":
        arrays = {name: value for name, value in vars(self).items() if name != "sources"}
        return replace(self, **{name: value[..., days] for name, value in arrays.items()})

    def without_forecasts(self, days: slice) -> "References":
        forecasts = self.forecasts.copy()
        forecasts[:, days] = np.nan
        return replace(self, forecasts=forecasts)


def forecast_guides(
    feeds: Sequence[EnsembleStatistics], jumps: Sequence[Floats], first: int, size: int
) -> References:
    """Guides without fellows and region, for `size` days from `first`."""
    sources, rows, lead, highest = [], [], np.full(size, np.nan), np.full(size, np.nan)
    for feed, jumped in zip(feeds, jumps, strict=True):
        laid = np.full((3, size), np.nan)
        for column in range(feed.mean.shape[1]):
            days = feed.days + column - first
            run = _unfilled(laid[0], days, feed.present[:, column])
            laid[:2, days[run]] = feed.mean[run, column], feed.high[run, column]
            laid[2, days[run]] = column + 1
        issued = first + np.arange(size) + 1 - laid[2]
        for start, stop in pairwise([-np.inf, *feed.days[jumped != 0], np.inf]):
            sources.append(feed.source)
            rows.append(np.where((issued >= start) & (issued < stop), laid[0], np.nan))
        highest, lead = np.fmax(highest, laid[1]), np.fmin(lead, laid[2])
    forecasts, nothing = np.reshape(rows, (-1, size)), np.full(size, np.nan)
    return References(tuple(sources), forecasts, lead, highest, np.empty((0, size)), nothing)


def site_errors(sources: Sequence[Runs], gauges: Floats, first: int) -> Floats:
    """A site's part in the region: how unusually far its gauges (rows) were from the forecasts.

    Nothing is screened yet, so it is robust and bounded.
    """
    if not sources:
        return np.full(gauges.shape[1], np.nan)
    forecast = median(np.array([_shortest_means(runs, first, gauges.shape[1]) for runs in sources]))
    if sources[0].rain:
        gauges, forecast, largest = np.cbrt(gauges), np.cbrt(forecast), LARGEST_ROOTS
    else:
        largest = LARGEST_DEGREES
    errors = [row - running_level(row, 30.0, largest / 4)[0] for row in gauges - forecast]
    return np.clip(median(np.array(errors)), -largest, largest)


def _shortest_means(runs: Runs, first: int, size: int) -> Floats:
    means = np.full(size, np.nan)
    for row, lead in enumerate(runs.leads):
        days = runs.days + (lead - 1 - first)
        run = _unfilled(means, days, runs.wanted)
        if len(run):
            means[days[run]] = row_means(runs.values[row, run])
    return means


def _unfilled(daily: Floats, days: Ints, offered: Bools) -> Ints:
    """The offered runs whose valid days are on the calendar, and have no shorter lead."""
    inside = slice(*np.searchsorted(days, [0, len(daily)]))
    return np.asarray(
        inside.start + np.flatnonzero(offered[inside] & np.isnan(daily[days[inside]]))
    )
