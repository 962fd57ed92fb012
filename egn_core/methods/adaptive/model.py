"""The fitted model of `adaptive` for one series, and how it forecasts."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from pydantic import ConfigDict

from egn_core.data.archive import Key, Series
from egn_core.data.arrays import Floats, Ints
from egn_core.data.frozen import Frozen
from egn_core.methods.adaptive import likelihood
from egn_core.methods.adaptive.bias_filter import Errors, filter_predictors
from egn_core.methods.adaptive.climate import Climate
from egn_core.methods.adaptive.extrapolation import Extrapolation
from egn_core.methods.adaptive.predictors import CORRECTIONS, egn_predictors, ensemble_predictors
from egn_core.methods.adaptive.regression import Formula, Predictors
from egn_core.methods.adaptive.sensitivity import raised_in_turn
from egn_core.methods.adaptive.series_runs import SeriesRuns
from egn_core.methods.adaptive.sources import SourceWeight
from egn_core.methods.base import Attribution, FittedModel, ForecastInput, Marginals
from egn_core.methods.copula.template import PAST_DAYS
from egn_core.methods.egn.model import GammaNormal, Tobit
from egn_core.methods.periods import known, refit_date


class FilterInput(Frozen):
    """The forecast of one lead whose errors the bias filter follows."""

    lead_days: int
    sources: dict[str, SourceWeight]
    location: Formula

    def errors(self, series: SeriesRuns, predictors: Predictors) -> Errors:
        return Errors(series.valid.astype(int), series.observed - self.location(predictors))


class Adaptive(FittedModel):
    """`location` and `scale` give μ and log σ. `egn` is None while the record is too short for it.

    `filter_inputs` are those of this lead and of the shortest. Precipitation has none.
    """

    egn: Tobit | GammaNormal | None
    sources: dict[str, SourceWeight]
    climate: Climate | None
    location: Formula
    scale: Formula
    filter_inputs: tuple[FilterInput, ...]
    extrapolation: Extrapolation

    def predict(self, now: ForecastInput, levels: Floats) -> Marginals:
        """The past year's runs are forecast too, for the bias filter and the copula."""
        series, predictors = self._predictors(now)
        predictors |= egn_predictors(self.egn, series.members(now.screened.archive), predictors)
        rows = np.searchsorted(series.runs, now.issues)
        quantiles = self._quantiles({n: x[rows] for n, x in predictors.items()}, now.runs, levels)
        location, scale = self.location(predictors), np.exp(self.scale(predictors))
        scores = likelihood.normal_scores(series.observed, series.censored, location, scale)
        return Marginals(
            _in_own_units(quantiles, now.key),
            self._offsets(now, predictors["mean"], rows),
            _known_scores(now, series, scores),
        )

    def attribute(self, now: ForecastInput, levels: Floats) -> Attribution:
        """A source's slope is how far the whole forecast moves when that source alone is raised.

        It is measured in model units, through both stages and the blend. The corrections add the
        terms of the location group by group, and keep the day's scale.
        """
        today = {name: values[-1:] for name, values in self._predictors(now)[1].items()}
        series, members = raised_in_turn(now, tuple(self.sources))
        moved = ensemble_predictors(series, self.sources, self.climate, now.hyperparameters)
        first_stage = egn_predictors(self.egn, members, moved)
        today |= {name: values[:1] for name, values in first_stage.items()}
        moved |= first_stage
        shifts = {name: values - values[0] for name, values in moved.items()}
        unmoved = np.zeros(len(series.runs))
        raised = {name: value + shifts.get(name, unmoved) for name, value in today.items()}
        quantiles = self._quantiles(raised, members, levels)
        slopes = (quantiles[1:] - quantiles[0]).mean(axis=1).tolist()
        steps = self._corrected(today, levels) | {"extrapolation": quantiles[0]}
        return Attribution(
            dict(zip(self.sources, slopes, strict=True)),
            {name: float(_in_own_units(own, now.key).mean()) for name, own in steps.items()},
        )

    def _corrected(self, predictors: Predictors, levels: Floats) -> dict[str, Floats]:
        """The regression's quantiles after each correction."""
        scale, found = np.exp(self.scale(predictors)), {}
        for done, correction in enumerate(["bias", *CORRECTIONS]):
            location = self.location(_without(predictors, [*CORRECTIONS][done:]))
            found[correction] = likelihood.quantiles(location, scale, levels)
        return found

    def _predictors(self, now: ForecastInput) -> tuple[SeriesRuns, dict[str, Floats]]:
        """For the past year's runs: all but those of the paper's model, which cost the most."""
        series, predictors = self._past_year(now, now.key.lead_days, self.sources)
        return series, predictors | self._recent_errors(now, series, predictors)

    def _quantiles(self, predictors: Predictors, runs: Series, levels: Floats) -> Floats:
        """(run, level) in model units.

        The members for the blend lose the biases between the sources, and follow the bias filter.
        """
        location, scale = self.location(predictors), np.exp(self.scale(predictors))
        drift = (location - self.location(_without(predictors, ["recent_errors"])))[:, None]
        members = [
            runs.sources[name].values.astype(float) - source.bias + drift
            for name, source in self.sources.items()
        ]
        fitted = likelihood.quantiles(location, scale, levels)
        return self.extrapolation.blend(runs.key, fitted, location, members, levels)

    def _past_year(
        self, now: ForecastInput, lead: int, sources: Mapping[str, SourceWeight]
    ) -> tuple[SeriesRuns, dict[str, Floats]]:
        """The runs up to the last issue date. Their start follows from the calendar alone."""
        first, last = now.issues[[0, -1]]
        start = refit_date(first, now.settings) - PAST_DAYS
        rows = np.arange(*np.searchsorted(now.screened.archive.runs, [start, last + 1]))
        key = now.key._replace(lead_days=lead)
        series = SeriesRuns.of(now.screened, key, tuple(sources), first, rows)
        usable = known(series.valid, last, now.settings)
        series = replace(series, observed=np.where(usable, series.observed, np.nan))
        return series, ensemble_predictors(series, sources, self.climate, now.hyperparameters)

    def _recent_errors(
        self, now: ForecastInput, series: SeriesRuns, predictors: Predictors
    ) -> dict[str, Floats]:
        if not self.filter_inputs:
            return {}
        own, shortest = self.filter_inputs
        return filter_predictors(
            own.errors(series, predictors),
            shortest.errors(*self._past_year(now, shortest.lead_days, shortest.sources)),
            series.runs.astype(int) - now.settings.observation_lag_days,
            now.hyperparameters.bias_filter,
        )

    def _offsets(self, now: ForecastInput, mean: Floats, rows: Ints) -> dict[str, Floats]:
        """Members are ranked less these, or a cold centre would always hold the low ranks."""
        if now.key.variable == "precip":
            return {}
        return {name: mean[rows] + source.bias for name, source in self.sources.items()}


def _without(predictors: Predictors, corrections: Iterable[str]) -> Predictors:
    dropped = {name for correction in corrections for name in CORRECTIONS[correction]}
    return {name: x for name, x in predictors.items() if name.partition(":")[0] not in dropped}


def _in_own_units(quantiles: Floats, key: Key) -> Floats:
    """From model units to °C or mm."""
    return np.maximum(quantiles, 0) ** 2 if key.variable == "precip" else quantiles


def _known_scores(now: ForecastInput, series: SeriesRuns, scores: Floats) -> Floats:
    """(issue, day): the scores of the runs before each issue date whose observation it knows."""
    start = refit_date(now.issues[0], now.settings) - PAST_DAYS
    daily = np.full((now.issues[-1] - start).astype(int) + 1, np.nan)
    daily[(series.runs - start).astype(int)] = scores
    ages = np.arange(1, PAST_DAYS + 1)
    observed = ages >= now.key.lead_days - 1 + now.settings.observation_lag_days
    return np.where(observed, daily[(now.issues - start).astype(int)[:, None] - ages], np.nan)


class EarlierAdaptive(FittedModel):
    """A model that an earlier release stored. It is kept whole for reports, and never forecasts."""

    model_config = ConfigDict(extra="allow")
    egn: Tobit | GammaNormal | None

    def predict(self, now: ForecastInput, levels: Floats) -> Marginals:
        raise TypeError("No fingerprint of this release matches the fit of an earlier one")

    def attribute(self, now: ForecastInput, levels: Floats) -> None:
        return None
