"""The fitted models of the method `adaptive`, and the predictors that they are given."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Archive
from egn_core.data.arrays import Floats
from egn_core.data.frozen import Frozen
from egn_core.methods.adaptive import adaptive_precipitation as rain
from egn_core.methods.adaptive import adaptive_temperature as heat
from egn_core.methods.adaptive import climate
from egn_core.methods.adaptive.predictors import SeriesRuns, blend, record_of
from egn_core.methods.adaptive.recent import SeriesCases, decayed_sums
from egn_core.methods.base import FittedModel, ForecastInput, Marginals
from egn_core.methods.copula.template import PAST_DAYS
from egn_core.methods.egn import gamma_normal
from egn_core.methods.egn.model import GammaNormal, Tobit
from egn_core.methods.periods import known, refit_date

# The half-life in days of the running mean of a series' forecasts.
SPELL_DAYS = 15.0
# With fewer members, their spread says nothing of precipitation.
FEWEST_MEMBERS = 3


class Share(Frozen):
    """A source's weight in the ensemble mean, and what is first taken from its members."""

    weight: float
    bias: float


class Blend(NamedTuple):
    """How a series' sources become predictors. `ratio` first multiplies powered precipitation."""

    sources: Mapping[str, Share]
    climate: tuple[float, ...] | None = None
    ratio: float = 1.0

    def cases(self, record: SeriesRuns, settings: ModelSettings) -> SeriesCases:
        runs, valid = record.runs.astype(int), record.valid.astype(int)
        weights = [source.weight for source in self.sources.values()]
        counts, means, variances = np.stack([record.moments[name] for name in self.sources], 1)
        means = self.ratio * means - [[source.bias] for source in self.sources.values()]
        mean, members = blend([*means], weights), sum(counts)
        variance = blend([*(self.ratio**2 * variances + (means - mean) ** 2)], weights)
        sums = decayed_sums(runs, mean, runs, SPELL_DAYS)
        spell = sums[0] / np.where(sums[1] > 0, sums[1], np.nan)
        usual = spell if self.climate is None else climate.usual(self.climate, valid)
        found = {name: self.ratio * values for name, values in record.around.items()}
        found |= zip(("season:cos", "season:sin"), climate.harmonics(valid, 1), strict=True)
        found |= {"mean": mean, "came": np.asarray(sum((counts > 0) * np.array(weights)[:, None]))}
        if len(self.sources) > 1:
            found |= {
                f"departure:{n}": own - mean for n, own in zip(self.sources, means, strict=True)
            }
        if record.key.variable == "precip":
            spread = np.where(members >= FEWEST_MEMBERS, np.sqrt(variance), np.nan)
            found |= {"spread": spread, "climate": usual, "spell": spell - usual}
        else:
            scale = heat.log_scale(variance, np.maximum(members, 1), record.key.lead_days)
            found |= {"log_scale": scale, "anomaly": mean - usual, "change": mean - spell}
        return SeriesCases(valid, runs - settings.observation_lag_days, record.observed, found)


def with_first_stage(
    cases: SeriesCases, base: GammaNormal | None, archive: Archive, record: SeriesRuns
) -> SeriesCases:
    """Temperature cases, with how the Gamma-Normal forecast of the same runs differs from them."""
    if base is None:
        return cases
    runs = archive.series[record.key].rows(np.searchsorted(archive.runs, record.runs))
    summary, own = base.summary(runs), cases.predictors
    _, location, scale = gamma_normal.student(base.parameters, summary)
    absent = np.where(summary.count.any(axis=1), 0.0, np.nan)
    first = {
        "location": location - own["mean"] + absent,
        "egn_scale": np.log(scale) - own["log_scale"] + absent,
    }
    return cases._replace(predictors=own | first)


class AdaptiveTemperature(heat.TemperatureStage, FittedModel):
    """`egn` is None while the record is too short for it."""

    egn: GammaNormal | None
    sources: dict[str, Share]
    climate: tuple[float, ...] | None = None
    shortest_lead_days: int | None
    shortest_sources: dict[str, Share] = {}

    def predict(self, now: ForecastInput, levels: Floats) -> Marginals:
        """Recent errors are one running series through all the issue dates."""
        record = _lately(now, self.sources, now.key.lead_days)
        own, near = Blend(self.sources, self.climate).cases(record, now.settings), None
        own = with_first_stage(own, self.egn, now.screened.archive, record)
        if lead := self.shortest_lead_days:
            shortest = _lately(now, self.shortest_sources, lead)
            near = Blend(self.shortest_sources, self.climate).cases(shortest, now.settings)
        both, rows = heat.distribution(self, own, near), np.searchsorted(record.runs, now.issues)
        return Marginals(
            heat.quantiles(self, both[0, rows], both[1, rows], levels),
            # Otherwise a cold centre would hold the low ranks at every lead.
            {name: own.predictors["mean"][rows] + s.bias for name, s in self.sources.items()},
            _past(now, record, heat.normal_scores(own.observed, *both)),
        )


class AdaptivePrecipitation(rain.PrecipitationStage, FittedModel):
    egn: Tobit | None
    sources: dict[str, Share]
    climate: tuple[float, ...] | None = None
    ratio: float = 1.0
    shortest_lead_days: int | None = None

    def predict(self, now: ForecastInput, levels: Floats) -> Marginals:
        record = _lately(now, self.sources, now.key.lead_days)
        own = Blend(self.sources, self.climate, self.ratio).cases(record, now.settings)
        both, rows = (
            rain.distribution(self, own.predictors),
            np.searchsorted(record.runs, now.issues),
        )
        return Marginals(
            self.volume * rain.amounts(both[0, rows], both[1, rows], levels),
            {},
            _past(now, record, rain.normal_scores(own.observed / self.volume, *both)),
        )


def _lately(now: ForecastInput, sources: Mapping[str, Share], lead: int) -> SeriesRuns:
    """The runs up to the last issue date. The start follows from the calendar alone."""
    key, first, last = now.key._replace(lead_days=lead), now.issues[0], now.issues[-1]
    start = refit_date(first, now.settings) - PAST_DAYS
    rows = np.arange(*np.searchsorted(now.screened.archive.runs, [start, last + 1]))
    record = record_of(now.screened, key, tuple(sources), first, rows)
    usable = known(record.valid, last, now.settings)
    return replace(record, observed=np.where(usable, record.observed, np.nan))


def _past(now: ForecastInput, record: SeriesRuns, scores: Floats) -> Floats:
    """For each issue date, the scores of the runs before it whose observation it knows."""
    start = refit_date(now.issues[0], now.settings) - PAST_DAYS
    daily = np.full((now.issues[-1] - start).astype(int) + 1, np.nan)
    daily[(record.runs - start).astype(int)] = scores
    ages = np.arange(1, PAST_DAYS + 1)
    found = daily[(now.issues - start).astype(int)[:, None] - ages]
    return np.where(
        ages >= now.key.lead_days - 1 + now.settings.observation_lag_days, found, np.nan
    )
