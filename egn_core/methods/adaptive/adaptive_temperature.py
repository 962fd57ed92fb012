"""The adaptive method for temperature: a logistic distribution round a corrected ensemble mean.

    location = regression on the ensemble mean and its surroundings + recent errors
    log scale = regression on the ensemble's spread and the season + recent error size

Recent errors are also taken at the shortest lead, where a bias is least hidden by the weather.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from egn_core.data.arrays import Floats, Ints
from egn_core.data.frozen import Frozen
from egn_core.methods.adaptive.lasting_step import Step
from egn_core.methods.adaptive.passage import Passage
from egn_core.methods.adaptive.recent import SeriesCases, decayed_sums, without_outliers
from egn_core.methods.adaptive.regression import Formula, evaluate

# Half-lives of recent errors, in days.
FAST, SLOW, SIZE = 3.0, 11.0, 20.0
# A recent mean fades toward zero as observations thin out. It is about halved at this share of
# the weight that daily observations give.
DOUBT = 0.2
# The power of the recent error size in the forecast scale.
SIZE_POWER = 0.5
# In standard deviations: a lone error is held to the first, and ignored beyond the second.
OUTLIER = (2.5, 5.0)
# Nor does it count as more than this many °C, in recent errors or in the fit of the location.
LARGEST_ERROR = 4.0
# No day's error size counts as more than this many times the expected one.
LARGEST_SIZE = 3.0
# Recent error sizes multiply the scale by no less and no more than this.
SCALE_CAP = (0.7, 1.6)
# Recent errors move the location by at most the first, in °C. The cap rises to the second as they
# last: while an error of that size fills these shares of a memory with a half-life of 30 days.
LOCATION_CAP = (5.0, 10.0)
LASTING, LASTING_SHARES = 30.0, (0.7, 0.9)
# In °C, the error that members do not show: at lead 1, more for each further lead, and for each
# lead of a lone member.
UNSEEN, UNSEEN_A_LEAD, LONE_A_LEAD = 1.0, 0.05, 0.3
TAIL = float(logit(0.95))


class Location(Formula):
    """`error` is the standard deviation of what the formula leaves, in °C."""

    error: float
    passage: Passage | None = None
    step: Step | None = None

    def of(self, cases: SeriesCases) -> Floats:
        location = evaluate(self, cases.predictors, len(cases.valid))
        if self.passage is not None:
            location += self.passage.shift(location, cases.predictors["mean"])
        return location + self.step.at(cases.valid) if self.step else location


class TemperatureStage(Frozen):
    """`recent` weighs the recent mean errors, whose sum is halved at `noise` °C and fades below it.

    `tails` stretches the cold and the warm tail.
    """

    location: Location
    shortest_lead: Location | None
    recent: dict[str, float]
    noise: float = 0.0
    scale: Formula
    widening_without_observations: float
    tails: tuple[float, float]
    iterations: int
    converged: bool


class Errors(NamedTuple):
    """Those of one lead, with outliers tamed."""

    valid: Ints
    values: Floats

    @classmethod
    def tamed(cls, valid: Ints, errors: Floats, spread: float) -> "Errors":
        limit = min(OUTLIER[0] * spread, LARGEST_ERROR)
        return cls(valid, without_outliers(errors, limit, OUTLIER[1] * spread))

    def mean(self, known: Ints, half_life: float) -> Floats:
        """Rows: the mean up to each `known` day, and how far it can be trusted, from 0 to 1."""
        sums = decayed_sums(self.valid, self.values, known, half_life)
        full = 1 / (1 - 0.5 ** (1 / half_life))
        return sums * (1 + DOUBT) / (sums[1] + DOUBT * full)


class Nearest(NamedTuple):
    """For each run, what the errors of the shortest lead say."""

    fast: Floats
    slow: Floats
    cap: Floats

    @classmethod
    def of(cls, errors: Errors, known: Ints) -> "Nearest":
        signs = errors._replace(values=np.clip(errors.values / LOCATION_CAP[0], -1, 1))
        cap = np.interp(np.abs(signs.mean(known, LASTING)[0]), LASTING_SHARES, LOCATION_CAP)
        return cls(errors.mean(known, FAST)[0], errors.mean(known, SLOW), cap)

    def beside(self, own: Errors, known: Ints) -> Floats:
        """Rows: the fast mean, the slow mean of both leads, and the trust in that."""
        return np.vstack([self.fast, (self.slow + own.mean(known, SLOW)) / 2])


def correction(total: Floats, noise: Floats | float, cap: Floats) -> Floats:
    return np.asarray(np.clip(total**3 / (total**2 + noise**2 + 1e-12), -cap, cap))


def log_scale(variance: Floats, members: Floats, lead: Ints | int) -> Floats:
    """What the members' variance and number suggest, before anything is learnt."""
    unseen = (UNSEEN + UNSEEN_A_LEAD * (lead - 1)) ** 2 + (LONE_A_LEAD * lead / members) ** 2
    return np.asarray(np.log(variance + unseen) / 2)


def rescaling(valid: Ints, known: Ints, standard: Floats) -> Floats:
    """Each run's factor on the scale, from the standardised errors of the runs before it."""
    # The mean of this is 1 for a logistic error.
    size = np.minimum(np.abs(standard) / (2 * np.log(2)), LARGEST_SIZE)
    excess = Errors(valid, size - 1).mean(known, SIZE)[0]
    return np.asarray(np.clip(np.maximum(1 + excess, 0) ** SIZE_POWER, *SCALE_CAP))


def distribution(stage: TemperatureStage, own: SeriesCases, shortest: SeriesCases | None) -> Floats:
    """Rows of location and scale. A run draws only on the observations that were known to it."""
    location = stage.location.of(own)
    near = errors = Errors.tamed(own.valid, own.observed - location, stage.location.error)
    if shortest is not None and (formula := stage.shortest_lead):
        near = Errors.tamed(shortest.valid, shortest.observed - formula.of(shortest), formula.error)
    nearest = Nearest.of(near, own.known)
    fast, slow, trust = nearest.beside(errors, own.known)
    total = stage.recent["fast"] * fast + stage.recent["slow"] * slow
    location += correction(total, stage.noise, nearest.cap)
    scale = np.exp(evaluate(stage.scale, own.predictors, len(own.valid)))
    scale *= rescaling(own.valid, own.known, (own.observed - location) / scale)
    return np.array([location, scale * stage.widening_without_observations ** (1 - trust)])


def quantiles(stage: TemperatureStage, location: Floats, scale: Floats, levels: Floats) -> Floats:
    """(run, level)"""
    standard, (cold, warm) = logit(levels), stage.tails
    stretch = np.interp(standard, [-TAIL, 0, TAIL], [cold, 1, warm])
    return np.asarray(location[:, None] + scale[:, None] * standard * stretch)


def normal_scores(observed: Floats, location: Floats, scale: Floats) -> Floats:
    return np.asarray(ndtri(expit(np.clip((observed - location) / scale, -6, 6))))
