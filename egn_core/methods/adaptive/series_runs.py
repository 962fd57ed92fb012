"""What the archive holds about some runs of one series, in model units."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from egn_core.data.archive import Archive, Day, Key, Series
from egn_core.data.arrays import Bools, Dates, Floats, Ints
from egn_core.methods.adaptive.sources import weighted_mean
from egn_core.methods.screened_archive import ScreenedArchive, in_model_units

_OTHER_EXTREME = {"tmax": "tmin", "tmin": "tmax"}


@dataclass(frozen=True)
class SeriesRuns:
    """Each array runs over `runs`. A run without members has no observation.

    `moments` holds, for each source, rows of member count, mean and variance. `neighbours` holds
    the predictors that come from the site's other leads and variables.
    """

    key: Key
    runs: Dates
    observed: Floats
    moments: dict[str, Floats]
    neighbours: dict[str, Floats]

    @classmethod
    def of(
        cls, screened: ScreenedArchive, key: Key, sources: tuple[str, ...], issue: Day, rows: Ints
    ) -> "SeriesRuns":
        """Some `rows` of the archive's runs, with the observations that are trusted on `issue`."""
        runs = screened.archive.runs[rows]
        moments = {name: screened.moments[key][name].take(rows, axis=1) for name in sources}
        observed = in_model_units(screened.outcomes(key, issue, rows), key)
        observed[~screened.present(key, sources)[rows]] = np.nan
        return cls(key, runs, observed, moments, neighbours_of(screened, key, moments, rows))

    @property
    def valid(self) -> Dates:
        return self.runs + (self.key.lead_days - 1)

    @property
    def censored(self) -> Bools:
        """The dry days."""
        return np.asarray((self.observed == 0) & (self.key.variable == "precip"))

    def members(self, archive: Archive) -> Series:
        return archive.series[self.key].rows(np.searchsorted(archive.runs, self.runs))

    def content(self) -> list[object]:
        """For fingerprints. An empty predictor is as good as none."""
        named = [*self.moments.items(), *self.neighbours.items()]
        parts = [part for pair in named if not np.isnan(pair[1]).all() for part in pair]
        return [self.key, self.runs, self.observed, *parts]


def neighbours_of(
    screened: ScreenedArchive, key: Key, own: Mapping[str, Floats], rows: Ints
) -> dict[str, Floats]:
    """The mean of a neighbouring series less that of this one, and a temperature's `wetness`.

    Differences are taken source by source, so that the sources' biases cancel. Wetness is
    log(1 + mean √mm), which levels off, so that a record storm does not drag the temperature along.
    """
    days, lead = screened.archive.runs.view(np.int64), key.lead_days
    members, own_means, _ = np.stack([*own.values()], axis=1)

    def means(other: Key, at: Ints = rows) -> Floats:
        if other not in screened.moments:
            return np.full(own_means.shape, np.nan)
        return np.array([screened.moments[other][source][1, at] for source in own])

    follows = days[rows] - days[rows - 1] == 1
    yesterday = np.where(follows, means(key._replace(lead_days=lead + 1), rows - 1), np.nan)
    found = {
        "previous_run": yesterday - own_means,
        "day_before": means(key._replace(lead_days=lead - 1)) - own_means,
        "day_after": means(key._replace(lead_days=lead + 1)) - own_means,
    }
    if key.variable != "precip":
        other_extreme = key._replace(variable=_OTHER_EXTREME.get(key.variable, ""))
        found["other_extreme"] = means(other_extreme) - own_means
        found["wetness"] = np.log1p(means(key._replace(variable="precip")))
    return {name: weighted_mean(values, members) for name, values in found.items()}
