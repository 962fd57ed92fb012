"""All that the second stage learns from at one site and variable."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Day, Key, as_date
from egn_core.data.arrays import Bools, Dates, Floats
from egn_core.data.upgrades import latest_upgrade
from egn_core.methods.adaptive import climate
from egn_core.methods.adaptive.adaptive_method import Blend, Share
from egn_core.methods.adaptive.borrowing import Signature
from egn_core.methods.adaptive.predictors import SeriesRuns, blend, record_of
from egn_core.methods.adaptive.recent import SeriesCases
from egn_core.methods.adaptive.regression import Stack
from egn_core.methods.adaptive.source_shares import shares
from egn_core.methods.losses import POWER
from egn_core.methods.periods import in_window, known
from egn_core.methods.screened_archive import ScreenedArchive

# For temperature and for precipitation:
# how firmly the climate's harmonics are held to zero;
CLIMATE_FIRMNESS = (1.0, 15.0)
# the largest bias that is left to the regressions, in °C and as a log ratio of the powers;
USUAL_BIAS = (1.5, 0.3)
# and how many days, or how much powered rain, a borrowed bias counts for.
BORROWED_BIAS = (1.0, 60.0)
# The usual ratio of the powers of observed and forecast rain.
USUAL_RATIO = 0.85
# A gauge that has said only one thing on so many days teaches nothing.
CONSTANT_DAYS = 10
# The weight of a run from before the latest known upgrade of its model.
OUTDATED = 0.5


@dataclass(frozen=True)
class Lessons:
    """One record for each lead, of the runs up to `on`. Only training days have an observation.

    `counted` are the runs (lead, run) that train, or are yet to be observed. `past` holds all the
    observations that are known.
    """

    on: Day
    records: list[SeriesRuns]
    counted: Bools
    past: tuple[Dates, Floats]

    @classmethod
    def of(
        cls,
        screened: ScreenedArchive,
        sources: Mapping[Key, tuple[str, ...]],
        on: Day,
        issue: Day,
        settings: ModelSettings,
        most_runs: int = 0,
    ) -> "Lessons":
        """With the observations as they are trusted on `issue`."""
        present = np.array([screened.present(key, names) for key, names in sources.items()])
        rows = np.flatnonzero(present.any(axis=0) & (screened.archive.runs <= on))[-most_runs:]
        records, counted = [], present[:, rows]
        for row, (key, names) in enumerate(sources.items()):
            record = record_of(screened, key, names, issue, rows)
            trains = in_window(record.valid, ~np.isnan(record.observed), on, settings)
            counted[row] &= trains | (record.valid > on - settings.observation_lag_days)
            if trains.sum() >= CONSTANT_DAYS and np.ptp(record.observed[trains]) < 1e-4:
                trains[:] = False
            records.append(replace(record, observed=np.where(trains, record.observed, np.nan)))
        _, dates, values = screened.observed(records[0].key, issue)
        held = known(dates, on, settings)
        return cls(on, records, counted, (dates[held], values[held]))

    @property
    def rain(self) -> bool:
        return self.records[0].key.variable == "precip"

    def content(self) -> list[object]:
        return [self.on, self.counted, *self.past, *(p for r in self.records for p in r.content())]

    @cached_property
    def _plain(self) -> tuple[Floats, Floats]:
        """The means of all members, and the observations on their scale: (lead, run)."""
        means = [
            blend([m[1] for m in record.moments.values()], [m[0] for m in record.moments.values()])
            for record in self.records
        ]
        return np.array(means), np.array([record.truth for record in self.records])

    @property
    def varied(self) -> bool:
        """Whether the ensemble means that train are not all the same."""
        mean, truth = self._plain
        return bool(np.ptp(mean[~np.isnan(mean + truth)]) >= 1e-4)

    def signature(self) -> Signature:
        (mean, *_), (truth, *_) = self._plain
        ages = (self.on - self.records[0].runs).astype(int)
        return Signature.of(ages, np.diff(mean, prepend=np.nan), truth - mean)

    def bias(self, borrowed: float) -> float:
        """Observations less forecasts, or the log of their ratio, on the latest two years' runs."""
        mean, truth = (values[:, -730:] for values in self._plain)
        held, weight = ~np.isnan(mean + truth), BORROWED_BIAS[self.rain]
        if self.rain:  # the one amount furthest beyond belief is left out, and others are held
            excess = np.where(held, truth - (limit := 12 + 2 * mean), -1.0)
            held &= excess < np.maximum(excess.max(axis=1, keepdims=True), 1e-9)
            truth = np.minimum(truth, limit)
        mean, truth, share = mean[held], truth[held], len(mean) ** -0.6
        if self.rain:
            fell = share * truth.sum() / USUAL_RATIO
            return float(np.log((fell + weight * np.exp(borrowed)) / (share * mean.sum() + weight)))
        days, own = held.sum(axis=1).max(), np.median(truth - mean) if len(mean) else 0.0
        return float((days * own + weight * borrowed) / (days + weight))

    def blends(
        self, borrowed_bias: float, contributions: Sequence[Mapping[str, float]]
    ) -> list[Blend]:
        """A bias beyond the usual is taken out first, since the priors would resist it."""
        bias, (dates, values) = self.bias(borrowed_bias), self.past
        gross = float(np.sign(bias) * max(abs(bias) - USUAL_BIAS[self.rain], 0))
        values = np.maximum(values, 0) ** POWER if self.rain else values
        usual = climate.fit_climate(dates.astype(int), values, CLIMATE_FIRMNESS[self.rain])
        found = shares(self.records, self.counted, contributions)
        if self.rain:
            return [Blend(own, usual, float(np.exp(gross))) for own in found]
        return [
            Blend({n: Share(weight=s.weight, bias=s.bias - gross) for n, s in own.items()}, usual)
            for own in found
        ]

    def stack(self, cases: Sequence[SeriesCases]) -> Stack:
        names, absent = {n for own in cases for n in own.predictors}, np.nan * cases[0].observed
        return Stack(
            np.array([record.key.lead_days for record in self.records]),
            np.array([own.valid for own in cases]),
            cases[0].known,
            np.array([own.observed for own in cases]),
            self.counted,
            {name: np.array([own.predictors.get(name, absent) for own in cases]) for name in names},
            self._relevance(),
        )

    def _relevance(self) -> Floats:
        """Less for the runs before an upgrade, by the upgraded sources' share of the members."""
        first = self.records[0]
        sizes = {name: moments[0].max(initial=0) for name, moments in first.moments.items()}
        outdated = np.zeros(len(first.runs))
        for name, size in sizes.items():
            if upgrade := latest_upgrade(name, as_date(self.on)):
                outdated += size * (first.runs < Day(upgrade.first_run))
        return np.asarray(1 - (1 - OUTDATED) * outdated / max(sum(sizes.values()), 1))
