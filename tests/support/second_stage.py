"""The second stage on plain arrays, for a site with no neighbours."""

import numpy as np

from egn_core.data.quantiles import quantile_levels
from egn_core.methods.adaptive import adaptive_precipitation as rain
from egn_core.methods.adaptive import adaptive_temperature as heat
from egn_core.methods.adaptive import hierarchy, precipitation_fit, temperature_fit
from egn_core.methods.adaptive.regression import Stack

LEVELS = quantile_levels(100)


def stack(*leads, days=None):
    """From the `Cases` of each lead, cut to their first `days`."""
    observed = np.array([own.observed[:days] for own in leads])
    return Stack(
        np.arange(1, len(leads) + 1),
        np.array([own.valid[:days] for own in leads]),
        leads[0].known[:days],
        observed,
        np.ones(observed.shape, bool),
        {n: np.array([own.predictors[n][:days] for own in leads]) for n in leads[0].predictors},
    )


def fit_temperature(*leads, days=None):
    """The stage of the last lead."""
    return hierarchy.alone(temperature_fit.fit(stack(*leads, days=days)), {})[-1]


def fit_rain(cases, days=None):
    return hierarchy.alone(precipitation_fit.fit(stack(cases, days=days)), {})[0]


def temperature_quantiles(stage, own, shortest=None):
    return heat.quantiles(stage, *heat.distribution(stage, own, shortest), LEVELS)


def rain_quantiles(stage, cases):
    return stage.volume * rain.amounts(*rain.distribution(stage, cases.predictors), LEVELS)
