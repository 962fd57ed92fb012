"""Fit the adaptive temperature model to all leads of a site: location, recent errors, scale."""

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.methods import losses
from egn_core.methods.adaptive import priors, regression
from egn_core.methods.adaptive.adaptive_temperature import (
    LARGEST_ERROR,
    SLOW,
    TAIL,
    Errors,
    Location,
    Nearest,
    TemperatureStage,
    correction,
    rescaling,
)
from egn_core.methods.adaptive.hierarchy import Fitting
from egn_core.methods.adaptive.lasting_step import Step, find_step
from egn_core.methods.adaptive.passage import passage_of
from egn_core.methods.adaptive.regression import Design, Loss, Regression, Stack, named

HALF_LIFE = 365.0  # cases
# In °C, the error to expect before any is seen.
USUAL_ERROR = 2.0
# Residuals beyond this many standard deviations pull no harder on a fit.
HUBER = 2.0
# Weather has passed through whole at this share of the training range beyond it, or so many °C.
PASSAGE, NARROWEST_PASSAGE = 0.6, 6.0
# That is doubled with so few days, whose formula is borrowed from a wider climate.
PASSAGE_DAYS = 8.0
# A few odd days do not make a climate: that range leaves out this share at each end.
TRIM = 0.03
# Training errors understate future ones: the scale is widened by 1 + first / (days + second).
OPTIMISM = (4.0, 10.0)
# With this many days, the tails follow the errors seen halfway.
TAIL_DAYS = 200.0
# Sizes of a recent error that may be mere noise, in standard deviations, and their prior chances.
NOISES, NOISE_CHANCES = np.array([0.0, 0.25, 0.5, 0.9]), np.array([0.7, 0.2, 0.07, 0.03])
MOST_STEPS = 12


def fit(stack: Stack) -> Fitting[list[TemperatureStage]]:
    """One stage for each lead. The predictors include the ensemble's `mean` and `log_scale`."""
    weights, mean = stack.age_weights(HALF_LIFE), stack.predictors["mean"]
    place = regression.design(stack, stack.predictors, priors.TEMPERATURE_LOCATION)
    terms, target = named("location", place.priors), stack.observed - mean
    if step := find_step(stack.valid[0], target[0]):
        target = target - step.at(stack.valid)
    rough = yield Regression(stack.leads, terms, _huber(place.matrix, target, weights), 2)
    # Without the drift of the errors, a shift in bias is not put down to whichever predictor
    # changed at the time.
    tamed = _tamed(stack, target - place.times(rough.weights), weights)
    steady = target - np.array([errors.mean(stack.known, SLOW)[0] for errors in tamed])
    loss = _huber(place.matrix, steady, weights)
    placed = yield Regression(stack.leads, terms, loss, 2, rough.weights)
    errors = target - place.times(placed.weights)

    tamed = _tamed(stack, errors, weights)
    nearest = Nearest.of(tamed[0], stack.known)
    lately = np.array([nearest.beside(own, stack.known)[:2] for own in tamed])
    terms = named("recent", priors.TEMPERATURE_RECENT)
    recent = yield Regression(stack.leads, terms, _huber(lately, errors, weights), 2)
    total, spreads = (recent.weights[:, None] @ lately)[:, 0], _spreads(errors, weights)
    noise = _noise(errors / spreads, total / spreads, weights) * spreads
    left = errors - correction(total, noise, nearest.cap)

    width = regression.design(stack, stack.predictors, priors.TEMPERATURE_SCALE)
    offset, terms = stack.predictors["log_scale"], named("scale", width.priors)
    scaled = yield Regression(stack.leads, terms, _crps(width, offset, left, weights), MOST_STEPS)
    standard = left / np.exp(offset + width.times(scaled.weights))
    standard /= [rescaling(v, stack.known, z) for v, z in zip(stack.valid, standard, strict=True)]
    scaled.weights[:, 0] += np.log1p(OPTIMISM[0] / (weights.sum(axis=1) + OPTIMISM[1]))

    rows, tails = range(len(stack.leads)), _tails(standard, weights)
    locations = [
        _location(stack, place, placed.weights, row, spreads[row, 0], step) for row in rows
    ]
    widening = np.maximum(spreads / _spreads(left, weights), 1.0)
    return [
        TemperatureStage(
            location=locations[row],
            shortest_lead=locations[0] if row else None,
            recent=dict(zip(priors.TEMPERATURE_RECENT, recent.weights[row].tolist(), strict=True)),
            noise=noise[row, 0],
            scale=width.formula(row, scaled.weights, plus="log_scale"),
            widening_without_observations=widening[row, 0],
            tails=tails,
            iterations=scaled.steps,
            converged=scaled.settled,
        )
        for row in rows
    ]


def _spreads(errors: Floats, weights: Floats) -> Floats:
    return regression.robust_spread(errors, weights, USUAL_ERROR)


def _tamed(stack: Stack, errors: Floats, weights: Floats) -> list[Errors]:
    return list(map(Errors.tamed, stack.valid, errors, _spreads(errors, weights)[:, 0]))


def _huber(matrix: Floats, target: Floats, weights: Floats) -> Loss:
    """Huber's loss by reweighted least squares. Gross residuals do not pull at all."""
    target = np.nan_to_num(target)

    def loss(theta: Floats, step: int) -> tuple[Floats, Floats]:
        errors = target - (theta[:, None] @ matrix)[:, 0]
        spreads, sizes = _spreads(errors, weights), np.abs(errors)
        limit = np.minimum(HUBER * spreads, np.maximum(LARGEST_ERROR, spreads))
        pull = weights * regression.credence(sizes / spreads, regression.GROSS)
        pull *= limit / np.maximum(sizes, limit)
        return -regression.slopes_of(matrix, pull * errors), regression.curvature_of(
            matrix, pull, matrix
        )

    return loss


def _noise(errors: Floats, total: Floats, weights: Floats) -> float:
    """The posterior mean of `NOISES`. It is large where errors have not carried over."""
    left = errors - correction(total, NOISES[:, None, None], np.array(np.inf))
    misfit = np.nansum(weights * np.minimum(left**2, 9), axis=(1, 2)) / 2 / len(errors)
    chances = NOISE_CHANCES * np.exp(misfit.min() - misfit)
    return float(chances @ NOISES / chances.sum())


def _crps(width: Design, offset: Floats, errors: Floats, weights: Floats) -> Loss:
    """In units of the mean error, with the curvature that is expected of it."""
    spreads, errors = _spreads(errors, weights), np.nan_to_num(errors)
    weights = weights * regression.credence(np.abs(errors) / spreads, regression.GROSS)
    unit, centre = spreads / 1.75, np.zeros(errors.shape)
    curvature = regression.curvature_of(width.matrix, 0.4 * weights, width.matrix)

    def loss(theta: Floats, step: int) -> tuple[Floats, Floats]:
        scale = offset + width.times(theta) - np.log(unit)
        days = losses.each_day(losses.LOGISTIC_CRPS, centre, scale, errors / unit, weights, np.inf)
        return regression.slopes_of(width.matrix, days[2]), curvature

    return loss


def _tails(standard: Floats, weights: Floats) -> tuple[float, float]:
    """How much further than the logistic's the 5% and 95% points of standardised errors lie."""
    days, held = weights.sum() / np.sqrt(len(weights)), weights > 0
    if not days:
        return 1.0, 1.0
    ends = np.quantile(standard[held], [0.05, 0.95], weights=weights[held], method="inverted_cdf")
    cold, warm = 1 + days / (days + TAIL_DAYS) * np.clip(ends * [-1, 1] / TAIL - 1, -0.3, 0.5)
    return float(cold), float(warm)


def _location(
    stack: Stack, place: Design, theta: Floats, row: int, spread: float, step: Step | None
) -> Location:
    formula, mean = place.formula(row, theta, plus="mean"), stack.predictors["mean"][row]
    passage = None
    if (seen := stack.counted[row]).any():
        offset = float(theta[row] @ place.matrix[row][:, seen].mean(axis=1))
        narrowest = NARROWEST_PASSAGE * (1 + PASSAGE_DAYS / seen.sum())
        passage = passage_of(mean[seen], PASSAGE, TRIM, offset, narrowest)
    return Location(**dict(formula), error=spread, passage=passage, step=step)
