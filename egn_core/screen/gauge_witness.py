"""The rain gauge as a witness for or against a source.

`gauge` is, for each run, the rain of the latest day that is known on its issue date.
"""

import numpy as np

from egn_core.data.arrays import Bools, Floats
from egn_core.screen.feeds import EnsembleStatistics, RunsFlag
from egn_core.screen.running import lagged, streak_starts

WINDOW_DAYS = 12
# Totals in mm from which it has rained, and from which a ratio of totals means something.
RAINED, TELLING = 3.0, 15.0
# An only source that may merely be dry is set aside for so many days, and then while it rains.
FIRST_DAYS = 5


def lately(feed: EnsembleStatistics, values: Floats) -> Floats:
    sums = np.concatenate([[0.0], np.cumsum(np.nan_to_num(values))])
    return np.asarray(sums[1:] - sums[np.searchsorted(feed.days, feed.days - WINDOW_DAYS + 1)])


def excess(feed: EnsembleStatistics, gauge: Floats) -> Floats:
    """The log ratio of the rain that earlier runs forecast lately to what fell, or NaN."""
    forecast = lagged(feed.shortest(feed.mean), 2)
    paired = ~np.isnan(forecast + gauge)
    due, fell = (lately(feed, np.where(paired, rain, 0.0)) for rain in (forecast, gauge))
    telling = (np.maximum(due, fell) >= TELLING) & (lately(feed, paired * 1.0) >= WINDOW_DAYS / 2)
    return np.where(telling, np.log((due + 1) / (fell + 1)), np.nan)


def days_into(feed: EnsembleStatistics, spell: Bools) -> Floats:
    """For each run of a spell, the days since it began."""
    return np.asarray(feed.days - feed.days[np.minimum(streak_starts(spell), len(spell) - 1)])


def may_be_dry(feed: EnsembleStatistics, spell: Bools, gauge: Floats) -> Bools:
    """The runs of a spell without rain that have come to look like a true dry spell."""
    return np.asarray((days_into(feed, spell) >= FIRST_DAYS) & (lately(feed, gauge) < RAINED))


def aside_unless(spared: Bools, code: str, reason: str, runs: Bools) -> list[RunsFlag]:
    return [
        RunsFlag(code, reason, runs & ~spared),
        RunsFlag(code, reason, runs & spared, aside=False),
    ]
