"""Fit the regression to all leads of one site and variable."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from egn_core.data.archive import Archive
from egn_core.data.arrays import Floats
from egn_core.methods.adaptive import pooling
from egn_core.methods.adaptive.bias_filter import Errors, filter_predictors
from egn_core.methods.adaptive.climate import fit_climate
from egn_core.methods.adaptive.extrapolation import fit_extrapolation
from egn_core.methods.adaptive.model import Adaptive, FilterInput
from egn_core.methods.adaptive.predictors import egn_predictors, ensemble_predictors
from egn_core.methods.adaptive.regression import Design, Predictors, Regression
from egn_core.methods.adaptive.site_record import SiteRecord
from egn_core.methods.adaptive.sources import source_weights
from egn_core.methods.egn.model import GammaNormal
from egn_core.methods.hyperparameters import Hyperparameters
from egn_core.methods.screened_archive import in_model_units


class SiteFit:
    """The steps of one fit. Each list has one entry for each lead of the `record`."""

    def __init__(self, record: SiteRecord, region: pooling.Departures, hyper: Hyperparameters):
        self.record, self.region, self.hyper = record, region, hyper
        self.rain, self.of_variable = record.key.variable == "precip", hyper.of(record.key.variable)
        moments, (dates, values) = [series.moments for series in record.series], record.past
        self.sources = source_weights(moments, record.counted, hyper.sources, biased=not self.rain)
        self.climate = fit_climate(
            dates.astype(int), in_model_units(values, record.key), self.of_variable.climate_penalty
        )
        self.ensemble = [
            ensemble_predictors(series, sources, self.climate, hyper)
            for series, sources in zip(record.series, self.sources, strict=True)
        ]

    def posterior(self) -> pooling.PosteriorMode:
        """The fit without the paper's model, which is what the site tells its region."""
        return self._solve(self._regression(self._with_recent_errors()))

    def models(
        self, first_stages: Sequence[GammaNormal | None], archive: Archive
    ) -> list[Adaptive]:
        """The whole fit, given each lead's Gamma-Normal or Tobit model where it has one."""
        leads = zip(first_stages, self.record.series, self._with_recent_errors(), strict=True)
        predictors = [
            own | egn_predictors(egn, series.members(archive), own) for egn, series, own in leads
        ]
        regression = self._regression(predictors)
        found, inputs, models = self._solve(regression), self._filter_inputs, []
        for row, series in enumerate(self.record.series):
            location, scale = regression.formulas(row, found.mode)
            ensemble, counted = self.ensemble[row], self.record.counted[row]
            extrapolation = fit_extrapolation(series, ensemble, location, counted, self.hyper)
            model = Adaptive(
                egn=first_stages[row],
                sources=self.sources[row],
                climate=self.climate,
                location=location,
                scale=scale,
                filter_inputs=(inputs[row], inputs[0]) if inputs else (),
                extrapolation=extrapolation,
                iterations=found.iterations,
                converged=found.converged,
            )
            models.append(model)
        return models

    @cached_property
    def _filter_inputs(self) -> list[FilterInput]:
        """The bias filter follows the errors that the other predictors leave, in a first fit.

        That fit filters the errors of the bare ensemble mean. Without a filter of its own, it would
        put a shift in bias down to whichever predictor happened to change at the time.
        """
        if self.rain:
            return []
        bare = self.record.observed - [own["mean"] for own in self.ensemble]
        regression = self._regression(self._filtered(bare - _median(bare)))
        mode = self._solve(regression).mode
        return [
            FilterInput(lead_days=lead, sources=sources, location=regression.formulas(row, mode)[0])
            for row, (lead, sources) in enumerate(zip(self.record.leads, self.sources, strict=True))
        ]

    def _with_recent_errors(self) -> list[dict[str, Floats]]:
        if self.rain:
            return self.ensemble
        leads = zip(self._filter_inputs, self.ensemble, strict=True)
        return self._filtered(self.record.observed - [own.location(x) for own, x in leads])

    def _filtered(self, errors: Floats) -> list[dict[str, Floats]]:
        """The ensemble's predictors, and those of the bias filter for `errors` (lead, run)."""
        series = self.record.series
        dated = [Errors(own.valid.astype(int), e) for own, e in zip(series, errors, strict=True)]
        known = series[0].runs.astype(int) - self.record.lag_days
        return [
            predictors | filter_predictors(own, dated[0], known, self.hyper.bias_filter)
            for predictors, own in zip(self.ensemble, dated, strict=True)
        ]

    def _regression(self, by_lead: Sequence[Predictors]) -> Regression:
        record, unknown = self.record, np.full(self.record.counted.shape[1], np.nan)
        names = {name for predictors in by_lead for name in predictors}
        stacked = {name: np.array([own.get(name, unknown) for own in by_lead]) for name in names}
        observed = np.nan_to_num(record.observed)
        # Outliers are spread evenly over °C or mm. One √mm spans 2√y mm, and a dry day counts as 1.
        per_model_unit = np.maximum(2 * observed, 1) if self.rain else np.ones(observed.shape)
        return Regression(
            record.leads,
            Design.of(stacked, self.of_variable.location, record.counted),
            Design.of(stacked, self.of_variable.scale, record.counted),
            np.nan_to_num(stacked["mean"]),
            observed,
            np.array([series.censored for series in record.series]),
            self._case_weights(stacked["present"]),
            self.hyper.regression.outlier_density * per_model_unit,
        )

    def _case_weights(self, present: Floats) -> Floats:
        """2^(−age / half_life) × present^a × L^(b − 1) for a case that trains, and otherwise 0.

        Age is counted in cases, so an archive with sparse dates keeps as large a sample. `present`
        is the weight of the sources that came to a run, and a is `absence_exponent`. The L leads
        see the same weather, so together they count as L^b, where b is `lead_exponent`.
        """
        hyper, trains = self.hyper.regression, ~np.isnan(self.record.observed)
        age = np.cumsum(trains[:, ::-1], axis=1)[:, ::-1] - 1
        weights = trains * 0.5 ** (age / hyper.half_life) * present**hyper.absence_exponent
        return np.asarray(weights * len(trains) ** (hyper.lead_exponent - 1))

    def _solve(self, regression: Regression) -> pooling.PosteriorMode:
        """A temperature's intercept starts at the median error, or a large bias is all outliers."""
        mean = pooling.prior_mean(regression.priors, regression.leads, self.region)
        start = mean.copy()
        if not self.rain:
            start[:, 0] = _median(self.record.observed - regression.ensemble_mean)
        return pooling.posterior(regression, mean, start)


def _median(errors: Floats) -> float:
    known = errors[~np.isnan(errors)]
    return float(np.median(known)) if len(known) else 0.0
