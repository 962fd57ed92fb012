"""Fit the adaptive precipitation model to all leads of a site.

Location and scale are fitted together, to the CRPS in millimetres and the likelihood.
"""

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.quantiles import quantile_levels
from egn_core.methods import losses
from egn_core.methods.adaptive import priors, regression
from egn_core.methods.adaptive.adaptive_precipitation import PrecipitationStage, amounts, derived
from egn_core.methods.adaptive.hierarchy import FIRST_STEPS, Fitting
from egn_core.methods.adaptive.passage import passage_of
from egn_core.methods.adaptive.regression import (
    Design,
    Loss,
    Regression,
    Stack,
    curvature_of,
    named,
    slopes_of,
)
from egn_core.methods.losses import POWER

HALF_LIFE = 1500.0  # cases
# Training errors understate future ones: the scale is widened by 1 + first / (days + second).
OPTIMISM = (4.0, 10.0)
# An error of more than this many scales pulls no harder on the scale.
SURPRISE = 8.0
# An observation loses its weight between these multiples of both a heavy day at the site and the
# top of that day's ensemble, on the scale of the power. No heavy day is lighter than `HEAVY`.
GROSS, HEAVY = (1.75, 2.5), 5.0
# A storm has passed through whole at this share of the training range beyond it.
PASSAGE = 1.0
# The ratio of observed to fitted volume starts from 1, with the weight of so many mm.
VOLUME_MM = 250.0
MOST_STEPS = 16
_LEVELS = quantile_levels(40)


def fit(stack: Stack) -> Fitting[list[PrecipitationStage]]:
    """One stage for each lead."""
    predictors, weights = derived(stack.predictors), stack.age_weights(HALF_LIFE)
    place = regression.design(stack, predictors, priors.PRECIPITATION_LOCATION)
    width = regression.design(stack, predictors, priors.PRECIPITATION_SCALE)
    powered = np.maximum(np.nan_to_num(stack.observed), 0) ** POWER
    weights *= regression.credence(powered / _credible(powered, predictors), GROSS)
    loss = _loss(place, width, powered, weights)
    terms = named("location", place.priors) | named("scale", width.priors)
    theta, steps, settled = yield Regression(stack.leads, terms, loss, MOST_STEPS)
    location, scale = np.split(theta, [len(place.priors)], axis=1)
    fitted = place.times(location), np.exp(width.times(scale))
    volume = _volume(powered, *fitted, weights)
    scale[:, 0] += np.log1p(OPTIMISM[0] / (weights.sum(axis=1) + OPTIMISM[1]))
    return [
        PrecipitationStage(
            power=POWER,
            location=place.formula(row, location),
            scale=width.formula(row, scale),
            passage=passage_of(np.append(mean[stack.counted[row]], [0, HEAVY]), PASSAGE),
            volume=volume,
            iterations=steps,
            converged=settled,
        )
        for row, mean in enumerate(predictors["mean"])
    ]


def _credible(powered: Floats, predictors: dict[str, Floats]) -> Floats:
    """The amount that the site's climate or the ensemble makes credible on each day."""
    wet = np.sort(powered[0][powered[0] > 0])
    heavy = max(wet[int(0.9 * (len(wet) - 1))], HEAVY) if len(wet) > 1 else HEAVY
    return np.fmax(heavy, predictors["mean"] + 2 * np.nan_to_num(predictors["spread"]))


def _loss(place: Design, width: Design, powered: Floats, weights: Floats) -> Loss:
    """Amounts are taken in units of their own spread, so that the priors hold in any climate."""
    total, first, second = weights.sum(), place.matrix, width.matrix
    usual = (weights * powered).sum() / max(total, 1e-9)
    unit = np.sqrt(((weights * (powered - usual) ** 2).sum() + 10 * 2.0**2) / (total + 10))

    def loss(theta: Floats, step: int) -> tuple[Floats, Floats]:
        location, scale = np.split(theta, [len(place.priors)], axis=1)
        fitted = place.times(location) / unit, width.times(scale) - np.log(unit)
        # The likelihood alone is far cheaper, and ends near the same place.
        kind, share = (losses.CENSORED_LIKELIHOOD, 0.6) if step < FIRST_STEPS else (losses.RAIN, 1)
        days = losses.each_day(kind, *fitted, powered / unit, share * weights, SURPRISE)
        mixed = curvature_of(first, days[4] / unit, second)
        rows = [
            [curvature_of(first, days[3] / unit**2, first), mixed],
            [mixed.mT, curvature_of(second, days[5], second)],
        ]
        return np.hstack([slopes_of(first, days[1] / unit), slopes_of(second, days[2])]), np.block(
            rows
        )

    return loss


def _volume(powered: Floats, location: Floats, scale: Floats, weights: Floats) -> float:
    """A fit to the CRPS follows the median, and leaves the mean of a skewed amount too low."""
    cases = weights > 0
    share, fitted = weights[cases] / len(weights), amounts(location[cases], scale[cases], _LEVELS)
    observed = share @ powered[cases] ** (1 / POWER)
    return float((observed + VOLUME_MM) / (share @ fitted.mean(axis=1) + VOLUME_MM))
