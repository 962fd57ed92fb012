"""Members that no weather explains. An ensemble's own storm is not among them."""

import numpy as np

from egn_core.data.arrays import Bools, Floats
from egn_core.screen.feeds import EnsembleStatistics, Runs, RunsFlag
from egn_core.screen.running import median

FEWEST_MEMBERS = 4
# A wild temperature is this far from the median, in °C and in spreads, and from any tame member.
DEGREES, SPREADS, GAP = 12.0, 8.0, 10.0
# Wild rain is at least so many mm and so many times any other member: once, or at most leads.
ONCE, THROUGHOUT = (400.0, 8.0), (15.0, 3.0)


def wild_members(runs: Runs, feed: EnsembleStatistics) -> list[RunsFlag]:
    """One mark for each member that is wild in some runs. It goes from all their leads."""
    doubtful = _towering(feed, *THROUGHOUT) if feed.rain else _wide(feed)
    run, lead = np.nonzero(doubtful & (feed.count >= FEWEST_MEMBERS))
    if not len(run):
        return []
    values = runs.values[
        np.searchsorted(runs.leads, lead + 1), np.searchsorted(runs.days, feed.days[run])
    ].T.astype(float)
    wild = values == feed.high[run, lead] if feed.rain else _outlying(values)
    marks = []
    for member in np.flatnonzero(wild.any(axis=1)):
        leads = np.bincount(run[wild[member]], minlength=len(feed.days))
        found = leads > 0
        if feed.rain:
            found = leads >= np.maximum(0.6 * feed.present.sum(axis=1), 4)
            found[run[wild[member] & _towering(feed, *ONCE)[run, lead]]] = True
        reason, number = "a member is far outside the ensemble", int(runs.numbers[member])
        marks.append(RunsFlag("source_wild_member", reason, found, members=(number,)))
    return marks


def _wide(feed: EnsembleStatistics) -> Bools:
    return np.asarray(np.maximum(feed.high - feed.mean, feed.mean - feed.low) > 0.75 * DEGREES)


def _outlying(values: Floats) -> Bools:
    """`values` are (member, field)."""
    distance = np.abs(values - median(values))
    far = distance > np.maximum(DEGREES, SPREADS * 1.48 * median(distance))
    return np.asarray(far & (distance > np.fmax.reduce(np.where(far, 0.0, distance)) + GAP))


def _towering(feed: EnsembleStatistics, amount: float, times: float) -> Bools:
    return np.asarray((feed.high >= amount) & (feed.high > times * feed.second))
