"""What the adaptive method knows about a run besides its own members."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from egn_core.data.archive import Day, Key, values_on
from egn_core.data.arrays import Dates, Floats, Ints
from egn_core.methods.losses import POWER
from egn_core.methods.screened_archive import ScreenedArchive

_OTHER_EXTREME = {"tmax": "tmin", "tmin": "tmax"}


@dataclass(frozen=True)
class SeriesRuns:
    """Some runs of one series. Precipitation members are raised to the adaptive method's power.

    `moments` holds, for each source, rows of member count, mean and variance. `around` holds
    what the same run and the one before it say of neighbouring days and variables. A run without
    members has no observation.
    """

    key: Key
    runs: Dates
    observed: Floats
    moments: dict[str, Floats]
    around: dict[str, Floats]

    @property
    def valid(self) -> Dates:
        return self.runs + (self.key.lead_days - 1)

    @property
    def truth(self) -> Floats:
        """The observations on the scale of the members."""
        rain = self.key.variable == "precip"
        return np.maximum(self.observed, 0) ** POWER if rain else self.observed

    def content(self) -> list[object]:
        """For fingerprints. An empty predictor is as good as none."""
        named = [*self.moments.items(), *self.around.items()]
        parts = [part for pair in named if not np.isnan(pair[1]).all() for part in pair]
        return [self.key, self.runs, self.observed, *parts]


def blend(values: Sequence[Floats], weights: Sequence[Floats | float]) -> Floats:
    """The weighted mean over the sources that have a value, or else NaN."""
    total, share = np.zeros((2, len(values[0])))
    for value, weight in zip(values, weights, strict=True):
        known = ~np.isnan(value)
        total += np.where(known, weight * value, 0.0)
        share += known * weight
    return np.asarray(total / np.where(share > 0, share, np.nan))


def record_of(
    screened: ScreenedArchive, key: Key, sources: tuple[str, ...], issue: Day, rows: Ints
) -> SeriesRuns:
    """Some runs, as these sources alone tell them, with the observations trusted on `issue`."""
    runs, (_, dates, values) = screened.archive.runs[rows], screened.observed(key, issue)
    moments = {name: screened.moments[key][name].take(rows, axis=1) for name in sources}
    observed = values_on(dates, values, runs + (key.lead_days - 1))
    observed[~screened.present(key, sources)[rows]] = np.nan
    return SeriesRuns(key, runs, observed, moments, _around(screened, key, moments, rows))


def _around(
    screened: ScreenedArchive, key: Key, own: Mapping[str, Floats], rows: Ints
) -> dict[str, Floats]:
    lead, days = key.lead_days, screened.archive.runs.view(np.int64)
    others = {
        "previous_run": key._replace(lead_days=lead + 1),
        "day_before": key._replace(lead_days=lead - 1),
        "day_after": key._replace(lead_days=lead + 1),
    }
    if key.variable != "precip":
        others["other_extreme"] = key._replace(variable=_OTHER_EXTREME.get(key.variable, ""))
        others["wetness"] = key._replace(variable="precip")
    around = {}
    for name, other in others.items():
        if other in screened.moments:
            means = [screened.moments[other][source][1] for source in own]
            if name == "previous_run":
                follows = days[rows] - days[rows - 1] == 1
                means = [np.where(follows, mean[rows - 1], np.nan) for mean in means]
            else:
                means = [mean[rows] for mean in means]
            if name != "wetness":  # source by source, so that their biases cancel
                means = [mean - base[1] for mean, base in zip(means, own.values(), strict=True)]
            around[name] = blend(means, [base[0] for base in own.values()])
    return around
