"""The adaptive method for precipitation: a censored logistic on a power of the amount.

    location = regression on the ensemble mean, its surroundings and the site's climate
    log scale = regression on the ensemble's mean and spread, and the climate

Predictors are on the scale of the power, and observations in mm.
"""

import numpy as np
from scipy.special import expit, logit, ndtri

from egn_core.data.arrays import Floats
from egn_core.data.frozen import Frozen
from egn_core.methods.adaptive.passage import Passage
from egn_core.methods.adaptive.regression import Formula, Predictors, evaluate
from egn_core.methods.losses import POWER

# The upper tail is heavier than the logistic's, by this times the square of a logit beyond 1.
TAIL = 0.04


class PrecipitationStage(Frozen):
    """`volume` multiplies the amounts. Only models of store format 1 have a `shortest_lead`."""

    power: float
    shortest_lead: dict[str, float] | None = None
    location: Formula
    scale: Formula
    passage: Passage | None = None
    volume: float = 1.0
    iterations: int
    converged: bool


def derived(predictors: Predictors) -> dict[str, Floats]:
    """Each of those that are added is about zero on a day of 2 mm with the usual spread."""
    mean, climate = predictors["mean"], np.maximum(predictors["climate"], 0)
    return {
        **predictors,
        "curve": np.log((mean + 0.1) / 1.6) - 0.4 * (mean - 1.5),
        "log_mean": np.log((mean + 0.3) / 1.8),
        "log_spread": np.log((predictors["spread"] + 0.1) / (0.6 * mean**0.6 + 0.1)),
        "log_climate": np.log((climate + 0.3) / 1.8),
    }


def distribution(stage: PrecipitationStage, predictors: Predictors) -> Floats:
    """Rows of location and scale."""
    predictors, mean = derived(predictors), predictors["mean"]
    location = evaluate(stage.location, predictors, len(mean))
    if stage.passage is not None:  # it never trims a storm, nor adds rain to a dry day
        storm = mean > stage.passage.range[1]
        location += storm * np.maximum(stage.passage.shift(location, mean), 0)
    return np.array([location, np.exp(evaluate(stage.scale, predictors, len(mean)))])


def amounts(location: Floats, scale: Floats, levels: Floats) -> Floats:
    """(run, level), in mm, before `volume`."""
    standard = logit(levels)
    standard += TAIL * np.maximum(standard - 1, 0) ** 2
    return np.asarray(np.maximum(location[:, None] + scale[:, None] * standard, 0) ** (1 / POWER))


def normal_scores(observed: Floats, location: Floats, scale: Floats) -> Floats:
    """A dry day has the mean score of all the dry outcomes."""
    level = expit(np.clip((np.maximum(observed, 0) ** POWER - location) / scale, -6, 6))
    score = ndtri(level)
    return np.where(observed == 0, -np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) / level, score)
