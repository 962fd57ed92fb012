"""The filter of recent errors, which follows a temperature bias from day to day.

It is an exponentially weighted mean, the steady state of a Kalman filter for a drifting level. Its
results are predictors of the regression, which learns how far to believe them.
"""

import math
from typing import NamedTuple

import numpy as np

from egn_core.data.arrays import Floats, Ints
from egn_core.data.kernels import compiled
from egn_core.methods.hyperparameters import FilterHyperparameters


class Errors(NamedTuple):
    """Observation less forecast in °C, or NaN, on the ascending `valid` days of one lead."""

    valid: Ints
    values: Floats


@compiled
def exponential_mean(
    days: Ints, values: Floats, until: Ints, half_life: float, largest_innovation: float
) -> Floats:
    """Rows m and W, as they stand on each day of `until`. Days ascend, and NaN is skipped.

    The weight W halves every `half_life` days. A new value x adds 1 to it, and then

        m ← m + clip(x − m, ±largest_innovation) / W

    Without the clip, m is the mean of the values with weights that halve with their age. With it,
    one outlier moves m little, while a lasting shift still comes through.
    """
    result = np.zeros((2, len(until)))
    mean, weight, position, latest = 0.0, 0.0, 0, 0
    for row in range(len(until)):
        while position < len(days) and days[position] <= until[row]:
            if not math.isnan(values[position]):
                age = days[position] - latest if weight else 0
                weight, latest = weight * 0.5 ** (age / half_life) + 1, days[position]
                innovation = values[position] - mean
                mean += min(max(innovation, -largest_innovation), largest_innovation) / weight
            position += 1
        if weight:
            result[0, row] = mean
            result[1, row] = weight * 0.5 ** ((until[row] - latest) / half_life)
    return result


def filter_predictors(
    own: Errors, shortest: Errors, known: Ints, hyper: FilterHyperparameters
) -> dict[str, Floats]:
    """For runs that may use the observations up to their `known` day.

    The errors of the `shortest` lead serve all leads, because there the weather hides a bias least.
    A recent error is m W / (W + prior_days), which fades to zero when observations stop.
    `unobserved` is the share that has faded, and lets the regression widen such a forecast.
    """

    def filtered(errors: Errors) -> tuple[Floats, Floats]:
        mean, weight = exponential_mean(*errors, known, hyper.half_life, hyper.largest_innovation)
        total = weight + hyper.prior_days
        return mean * weight / total, hyper.prior_days / total

    recent_error, unobserved = filtered(own)
    return {
        "recent_error": recent_error,
        "recent_error_shortest": filtered(shortest)[0],
        "unobserved": unobserved,
    }
