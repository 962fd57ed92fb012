"""Judge the sources of one site and variable. Each run is judged on its own issue date."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from egn_core.data.arrays import Bools, Floats, Ints
from egn_core.screen.disagreement import disagreement, jumps, steps
from egn_core.screen.feeds import EnsembleStatistics, Runs, RunsFlag
from egn_core.screen.signatures import constant_runs, copied_runs, zero_runs
from egn_core.screen.source_units import outvoted_units, unit_jumps
from egn_core.screen.wild_members import wild_members

Check = Callable[[EnsembleStatistics, Floats], list[RunsFlag]]


class DatedRunsFlag(NamedTuple):
    """A mark on the runs of some issue dates."""

    source: str
    days: Ints
    mark: RunsFlag


class SourceChecks:
    """`feeds` holds what has passed so far, so a corrupt run is no witness against another.

    `accepted` tells which issue dates of a source the operator accepts, and `gauge` gives the
    latest observation that is known on each of some issue dates.
    """

    def __init__(
        self,
        sources: Sequence[Runs],
        accepted: Callable[[str, Ints], Bools],
        gauge: Callable[[Ints], Floats],
    ) -> None:
        self.accepted = accepted
        self.judged: list[DatedRunsFlag] = []
        self.feeds = [self._tamed(runs) for runs in sources]
        self.first_run = min((int(f.days[0]) for f in self.feeds if len(f.days)), default=None)
        self._apply(lambda feed, _: constant_runs(feed))
        self._apply(lambda feed, others: zero_runs(feed, others, gauge(feed.days)))
        self._apply(lambda feed, _: copied_runs(feed))
        self._apply(lambda feed, others: unit_jumps(feed, others, gauge(feed.days)))
        self._apply(lambda feed, others: outvoted_units(feed, others, gauge(feed.days)))
        self._apply(disagreement)
        self.feeds = [feed for feed in self.feeds if len(feed.days)]
        self.jumps = [jumps(feed) for feed in self.feeds]
        for feed, jumped in zip(self.feeds, self.jumps, strict=True):
            self._record(feed, steps(feed, jumped))

    def _tamed(self, runs: Runs) -> EnsembleStatistics:
        feed = runs.feed()
        marks = self._record(feed, wild_members(runs, feed))
        if not marks:
            return feed
        values = runs.values.copy()
        for mark in marks:
            rows = np.searchsorted(runs.days, feed.days[mark.runs])
            values[:, rows, np.searchsorted(runs.numbers, mark.members or ())] = np.nan
        return runs._replace(values=values).feed()

    def _apply(self, check: Check) -> None:
        feeds = [feed for feed in self.feeds if len(feed.days)]
        self.feeds = []
        for feed in feeds:
            marks = check(feed, feed.means_of([other for other in feeds if other is not feed]))
            self.feeds.append(feed.without(self._record(feed, marks)))

    def _record(self, feed: EnsembleStatistics, marks: list[RunsFlag]) -> list[RunsFlag]:
        """Keep and return the marks that the operator does not overrule."""
        marks = [mark for mark in marks if mark.runs.any()]
        if marks:
            accepted = self.accepted(feed.source, feed.days)
            marks = [mark._replace(runs=mark.runs & ~accepted) for mark in marks]
            self.judged += [
                DatedRunsFlag(feed.source, feed.days[mark.runs], mark) for mark in marks
            ]
        return marks
