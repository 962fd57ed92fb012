"""Regression of a distribution's location and scale: BFGS, started from the loss's curvature."""

import math
from typing import NamedTuple

import numpy as np

from egn_core.data.arrays import Floats, compiled, plain
from egn_core.methods.linear import combine, dot, inverse, product
from egn_core.methods.losses import NORMAL_CRPS, day_loss

MOST_STEPS = 300
# A fit has converged if no slope of the mean loss is steeper than this.
LEVEL = 1e-3


class Problem(NamedTuple):
    """Minimise Σ weights × loss + Σ penalty × (θ - prior)².

    The first `split` rows of `matrix` (term, day) make the location, and the rest the scale term.
    The weights of a variance are the squares of their θ, so that it cannot be negative. `limit` is
    that of `losses.censored_likelihood`.
    """

    loss: int
    matrix: Floats
    split: int
    observed: Floats
    weights: Floats
    prior: Floats
    penalty: Floats
    limit: float = math.inf


class Minimum(NamedTuple):
    theta: Floats
    iterations: int
    converged: bool


def minimise(problem: Problem, start: Floats, tolerance: float) -> Minimum:
    """Stop when no slope of the mean loss exceeds `tolerance`."""
    total = problem.weights.sum()
    per_day = problem._replace(
        matrix=plain(problem.matrix),
        observed=plain(problem.observed),
        weights=problem.weights / total,
        penalty=problem.penalty / total,
    )
    theta, steps, steepest = _descend(per_day, plain(start), tolerance)
    return Minimum(theta, steps, steepest < LEVEL)


@compiled
def _cost(problem: Problem, theta: Floats) -> tuple[float, Floats, Floats, Floats]:
    """The cost and its slopes, the days' weighted losses (part, day), and d weight / d θ."""
    matrix, split = problem.matrix, problem.split
    weights, chain = np.empty(len(theta)), np.empty(len(theta))
    for j in range(len(theta)):
        squared = problem.loss == NORMAL_CRPS and j >= split
        weights[j], chain[j] = (theta[j] ** 2, 2 * theta[j]) if squared else (theta[j], 1.0)
    location, scale = (
        combine(weights[:split], matrix[:split]),
        combine(weights[split:], matrix[split:]),
    )
    cost, slopes, rows = 0.0, np.empty(len(theta)), np.empty((6, len(location)))
    for day in range(len(location)):
        loss = day_loss(
            problem.loss, location[day], scale[day], problem.observed[day], problem.limit
        )
        for part in range(6):
            rows[part, day] = problem.weights[day] * loss[part]
        cost += rows[0, day]
    for j in range(len(theta)):
        gap = theta[j] - problem.prior[j]
        cost += problem.penalty[j] * gap**2
        slopes[j] = (
            chain[j] * dot(rows[1 if j < split else 2], matrix[j]) + 2 * problem.penalty[j] * gap
        )
    return cost, slopes, rows, chain


@compiled
def _curvature(problem: Problem, rows: Floats, chain: Floats) -> Floats:
    matrix, split = problem.matrix, problem.split
    result = np.empty((len(matrix), len(matrix)))
    for i in range(len(matrix)):
        for j in range(i + 1):
            bend = rows[3 if i < split else 4 if j < split else 5]
            result[i, j] = result[j, i] = (
                chain[i] * chain[j] * dot(product(bend, matrix[i]), matrix[j])
            )
        result[i, i] += 2 * problem.penalty[i] + 1e-6 * (1 + result[i, i])
    return result


@compiled
def _learn(guess: Floats, step: Floats, change: Floats) -> None:
    """The BFGS update of an inverse curvature, from a step and the change of slope along it."""
    along, image = dot(step, change), combine(change, guess)
    if along > 0:
        stretch = 1 + dot(change, image) / along
        for i in range(len(step)):
            for j in range(len(step)):
                cross = image[i] * step[j] + step[i] * image[j]
                guess[i, j] += (stretch * step[i] * step[j] - cross) / along


@compiled
def _steepest(slopes: Floats) -> float:
    result = 0.0
    for slope in slopes:
        result = math.inf if math.isnan(slope) else max(result, abs(slope))
    return result


@compiled
def _descend(problem: Problem, theta: Floats, tolerance: float) -> tuple[Floats, int, float]:
    cost, slopes, rows, chain = _cost(problem, theta)
    guess, steps = inverse(_curvature(problem, rows, chain)), 0
    step, change = np.empty(len(theta)), np.empty(len(theta))
    while steps < MOST_STEPS and _steepest(slopes) > tolerance:
        uphill, trial = combine(slopes, guess), np.empty(len(theta))
        length = min(1.0, 2 / _steepest(uphill))
        for _ in range(30):
            for j in range(len(theta)):
                step[j] = -length * uphill[j]
                trial[j] = theta[j] + step[j]
            reached, new_slopes = _cost(problem, trial)[:2]
            if reached < cost + 1e-4 * min(dot(step, slopes), 0.0):
                break
            length /= 3
        else:
            break
        for j in range(len(theta)):
            change[j] = new_slopes[j] - slopes[j]
        _learn(guess, step, change)
        theta, cost, slopes, steps = trial, reached, new_slopes, steps + 1
    return theta, steps, _steepest(slopes)
