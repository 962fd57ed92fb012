"""One shard's screened history, with the summaries that fitting and predicting both draw on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from egn_core.data.archive import Archive, Day, Key, Series, has_members, values_on
from egn_core.data.arrays import Bools, Dates, Digests, Floats, Ints
from egn_core.data.kernels import compiled
from egn_core.data.usable import ALWAYS, Observed, Usable

_UNOBSERVED = Observed(ALWAYS, np.empty(0, "M8[D]"), np.empty(0))


def in_model_units(values: Floats, key: Key) -> Floats:
    """As `adaptive` models them: the square root of precipitation, and a temperature unchanged."""
    return np.sqrt(np.maximum(values, 0)) if key.variable == "precip" else values


@dataclass(frozen=True)
class ScreenedArchive:
    usable: Usable

    @property
    def archive(self) -> Archive:
        return self.usable.archive

    @cached_property
    def digests(self) -> dict[Key, dict[str, Digests]]:
        """By source, a digest of each run's members. It is 0 where there are none."""
        blocks = {block.source: block.digests() for block in self.archive.blocks}
        return {
            key: {source: digests[row] for source, digests in blocks.items()}
            for row, key in enumerate(self.archive.keys)
        }

    @cached_property
    def arrivals(self) -> dict[Key, dict[str, Bools]]:
        """By source, the runs that have a member."""
        blocks = {block.source: has_members(block.values) for block in self.archive.blocks}
        return {
            key: {source: came[row] for source, came in blocks.items()}
            for row, key in enumerate(self.archive.keys)
        }

    @cached_property
    def moments(self) -> dict[Key, dict[str, Floats]]:
        """By source, rows of each run's member count, mean and variance, in model units."""
        return {
            key: {
                source: _moments(members.values, key.variable == "precip")
                for source, members in series.sources.items()
            }
            for key, series in self.archive.series.items()
        }

    def present(self, key: Key, sources: tuple[str, ...]) -> Bools:
        """The runs that have a member from one of `sources`."""
        return np.asarray(np.any([self.arrivals[key][name] for name in sources], axis=0))

    def versions(self, key: Key) -> list[Observed]:
        return self.usable.versions.get((key.site, key.variable)) or [_UNOBSERVED]

    def version_numbers(self, key: Key, issues: Dates) -> list[int]:
        """Which version of the observations serves each issue date."""
        starts = np.array([version.since for version in self.versions(key)])
        return list((np.searchsorted(starts, issues, side="right") - 1).tolist())

    def observed(self, key: Key, issue: Day) -> Observed:
        """As they are trusted on an issue date. Days that are not yet known are still in it."""
        return next(v for v in reversed(self.versions(key)) if v.since <= issue)

    def series(self, key: Key, issue: Day) -> Series:
        return replace(self.archive.series[key], observed=self.outcomes(key, issue, slice(None)))

    def outcomes(self, key: Key, issue: Day, rows: Ints | slice) -> Floats:
        """What some runs are trained against: their valid day's observation, or NaN if withheld."""
        _, dates, values = self.observed(key, issue)
        outcomes = values_on(dates, values, self.archive.runs[rows] + (key.lead_days - 1))
        if (withheld := self.usable.withheld.get((key.site, key.variable))) is not None:
            outcomes[withheld[rows]] = np.nan
        return outcomes


@compiled
def _moments(members: Floats, rain: bool) -> Floats:
    """Summed member by member, so that members of other dates cannot change the rounding."""
    result, held = np.empty((3, len(members))), np.empty(members.shape[1])
    for run in range(len(members)):
        count, total, squares = 0, 0.0, 0.0
        for value in members[run]:
            if not np.isnan(value):
                held[count] = np.sqrt(max(np.float64(value), 0.0)) if rain else value
                total += held[count]
                count += 1
        mean = total / count if count else np.nan
        for index in range(count):
            squares += (held[index] - mean) ** 2
        result[0, run], result[1, run] = count, mean
        result[2, run] = squares / count if count else np.nan
    return result
