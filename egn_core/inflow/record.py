"""One basin's observations and runs, as they were known on a date."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from egn_core.data.archive import Day, Series, values_on
from egn_core.data.arrays import Dates, Floats
from egn_core.data.usable import ALWAYS, Usable


def member_means(members: Floats) -> Floats:
    """Along the last axis, without the NaN. Columns of NaN cannot change the rounding."""
    known = ~np.isnan(members)
    totals = np.where(known, members, 0).cumsum(axis=-1, dtype=float)[..., -1]
    counts = known.sum(axis=-1)
    return np.asarray(totals / np.where(counts, counts, np.nan))


@dataclass(frozen=True)
class Record:
    """The weather or the flow of one site. Observations before `start` are not used."""

    usable: Usable
    site: str
    start: Day = ALWAYS
    _newest: dict[tuple[str, tuple[str, ...]], tuple[Dates, Floats]] = field(default_factory=dict)

    @property
    def lag_days(self) -> int:
        return self.usable.lag_days

    def verdicts(self, issue: Day) -> tuple[Day, ...]:
        """It is the same for two issue dates if quality control judges all older days alike."""
        own = (found for (site, _), found in self.usable.versions.items() if site == self.site)
        return tuple(max(v.since for v in versions if v.since <= issue) for versions in own)

    def observations(self, variable: str, issue: Day, known_on: Day) -> tuple[Dates, Floats]:
        """Those known on `known_on`, as quality control trusts them on `issue`."""
        for since, dates, values in reversed(self.usable.versions.get((self.site, variable), [])):
            if since <= issue:
                rows = slice(*np.searchsorted(dates, [self.start, known_on - self.lag_days + 1]))
                return dates[rows], values[rows]
        return np.empty(0, "M8[D]"), np.empty(0)

    def series(self, variable: str) -> list[Series]:
        """The runs of each lead, the shortest first."""
        archive = self.usable.archive
        return [archive.series[key] for key in archive.keys if key[:2] == (self.site, variable)]

    def newest_means(
        self, variable: str, days: Dates, issue: Day, sources: tuple[str, ...] = ()
    ) -> Floats:
        """For each day, the ensemble mean of the newest run up to `issue` that has it, or NaN.

        Without `sources`, the members of all are pooled.
        """
        if (variable, sources) not in self._newest:
            series, runs = self.series(variable), self.usable.archive.runs
            valid = np.unique(np.concatenate([runs[:0], *(one.valid for one in series)]))
            last = valid[-1] if len(valid) else issue
            self._newest[variable, sources] = valid, _newest_means(series, valid, last, sources)
        means, ahead = values_on(*self._newest[variable, sources], days), days > issue
        if ahead.any():  # their newest run is not known yet
            means[ahead] = _newest_means(self.series(variable), days[ahead], issue, sources)
        return means


def pooled_members(series: Series, runs: Dates, sources: Sequence[str]) -> Floats:
    """(run, member) of those sources, or of all. The archive must hold the `runs`."""
    rows = np.searchsorted(series.runs, runs)
    return np.hstack([series.sources[name].values[rows] for name in sources or series.sources])


def _newest_means(
    by_lead: Sequence[Series], days: Dates, last_run: Day, sources: Sequence[str]
) -> Floats:
    means = np.full(len(days), np.nan)
    for series in by_lead:
        runs = days - (series.key.lead_days - 1)
        held = series.runs.take(np.searchsorted(series.runs, runs), mode="clip") == runs
        if (wanted := held & np.isnan(means) & (runs <= last_run)).any():
            means[wanted] = member_means(pooled_members(series, runs[wanted], sources))
    return means
