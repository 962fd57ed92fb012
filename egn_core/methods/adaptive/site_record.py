"""The training set of the second stage: all leads of one site and variable."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Day, Key
from egn_core.data.arrays import Bools, Dates, Floats, Ints
from egn_core.methods.adaptive.series_runs import SeriesRuns
from egn_core.methods.periods import in_window, known
from egn_core.methods.screened_archive import ScreenedArchive
from egn_core.methods.training import is_constant

# Judgement: a gauge that has given one and the same value on so many days is not learnt from.
CONSTANT_DAYS = 10


@dataclass(frozen=True)
class SiteRecord:
    """One series for each lead, all with the same runs. Only training days have an observation.

    `counted` marks the runs (lead, run) that train or are yet to be observed. `past` holds the
    dates and values of all known observations, in °C or mm, also those from before the first run.
    """

    fitted_on: Day
    lag_days: int
    series: list[SeriesRuns]
    counted: Bools
    past: tuple[Dates, Floats]

    @classmethod
    def of(
        cls,
        screened: ScreenedArchive,
        sources: Mapping[Key, tuple[str, ...]],
        fitted_on: Day,
        issue: Day,
        settings: ModelSettings,
        most_runs: int = 0,
    ) -> "SiteRecord":
        """From the runs up to `fitted_on`, with the observations that are trusted on `issue`."""
        present = np.array([screened.present(key, names) for key, names in sources.items()])
        rows = np.flatnonzero(present.any(axis=0) & (screened.archive.runs <= fitted_on))
        rows, lag = rows[-most_runs:], settings.observation_lag_days
        series, counted = [], present[:, rows]
        for row, (key, names) in enumerate(sources.items()):
            own = SeriesRuns.of(screened, key, names, issue, rows)
            trains = in_window(own.valid, ~np.isnan(own.observed), fitted_on, settings)
            counted[row] &= trains | (own.valid > fitted_on - lag)
            if trains.sum() >= CONSTANT_DAYS and is_constant(own.observed[trains]):
                trains[:] = False
            series.append(replace(own, observed=np.where(trains, own.observed, np.nan)))
        _, dates, values = screened.observed(series[0].key, issue)
        usable = known(dates, fitted_on, settings)
        return cls(fitted_on, lag, series, counted, (dates[usable], values[usable]))

    @property
    def key(self) -> Key:
        """That of the shortest lead."""
        return self.series[0].key

    @property
    def leads(self) -> Ints:
        return np.array([own.key.lead_days for own in self.series])

    @property
    def observed(self) -> Floats:
        """(lead, run), in model units."""
        return np.array([own.observed for own in self.series])

    def content(self) -> list[object]:
        """For fingerprints."""
        parts = [part for own in self.series for part in own.content()]
        return [self.fitted_on, self.counted, *self.past, *parts]
