"""Sources that depart from the others, or from their own last run. They are flagged and kept."""

import numpy as np

from egn_core.data.arrays import Bools, Floats
from egn_core.screen.feeds import EnsembleStatistics, RunsFlag
from egn_core.screen.running import (
    median,
    mildest_median,
    row_means,
    running_level,
)

FEWEST_RUNS = 10
# A departure is unusual from this many scales, over a whole run and at one lead.
RUN_SCALES, LEAD_SCALES = 5.0, 6.0
# It matters from this size, over a whole run and at one lead: in °C, and in mm.
DEGREES, MILLIMETRES = (4.0, 8.0), (5.0, 20.0)
# A step moves at least so many valid days, and is flagged for so long.
STEP_LEADS, STEP_DEGREES, STEP_DAYS = 3, 2.5, 10
# A larger one, which recent errors cannot make up for, stays flagged while refits learn it.
LARGE_STEP_DEGREES, LARGE_STEP_DAYS = 4.0, 90
STEP = "its level has jumped"


def disagreement(feed: EnsembleStatistics, others: Floats) -> list[RunsFlag]:
    """`others` are the other sources' means (source, run, lead)."""
    if not len(others):
        return []
    apart = mildest_median(feed.mean - others)
    errors = mildest_median(np.cbrt(feed.mean) - np.cbrt(others)) if feed.rain else apart
    if feed.rain:  # dry days agree, which says nothing about wet ones
        errors = np.where(np.fmax(feed.mean, median(others)) >= 0.5, errors, np.nan)
    whole, single = MILLIMETRES if feed.rain else DEGREES
    first_scale = 0.5 if feed.rain else 1.5
    found = _unusual(row_means(errors), RUN_SCALES, first_scale)
    found &= np.abs(row_means(apart)) >= whole
    for lead in np.flatnonzero((np.abs(apart) >= single).any(axis=0)):
        large = np.abs(apart[:, lead]) >= single
        found |= large & _unusual(errors[:, lead].copy(), LEAD_SCALES, first_scale)
    return [
        RunsFlag("source_disagrees", "it is unusually far from the other sources", found, False)
    ]


def _unusual(errors: Floats, scales: float, first_scale: float) -> Bools:
    level, scale, count = running_level(errors, 90.0, first_scale)
    return np.asarray((np.abs(errors - level) > scales * scale) & (count >= FEWEST_RUNS))


def jumps(feed: EnsembleStatistics) -> Floats:
    """By how much each temperature run moved all the valid days of the run before, or 0."""
    if feed.rain:
        return np.zeros(len(feed.days))
    change = feed.mean - feed.earlier
    typical = np.where((~np.isnan(change)).sum(axis=1) >= STEP_LEADS, row_means(change), np.nan)
    least = np.fmin.reduce(change * np.sign(typical)[:, None], axis=1)
    alike = (np.abs(typical) >= STEP_DEGREES) & (least >= 0.4 * np.abs(typical))
    return np.where(alike & _unusual(typical, RUN_SCALES, 1.0), typical, 0.0)


def steps(feed: EnsembleStatistics, jumped: Floats) -> list[RunsFlag]:
    def within(days: int, values: Floats) -> Floats:
        sums = np.concatenate([[0.0], np.cumsum(values)])
        return np.abs(sums[1:] - sums[np.searchsorted(feed.days, feed.days - days + 1)])

    young, large = within(STEP_DAYS, (jumped != 0) * 1.0), within(LARGE_STEP_DAYS, jumped)
    return [RunsFlag("source_step", STEP, (young > 0) | (large >= LARGE_STEP_DEGREES), False)]
