"""What recent errors say, as it was known on each day. Days are whole numbers, in order."""

import math
from typing import NamedTuple

import numpy as np

from egn_core.data.arrays import Floats, Ints, compiled


class SeriesCases(NamedTuple):
    """Some runs of one series: valid days, observations (or NaN) and predictors.

    `known` is the last day whose observation each run may use.
    """

    valid: Ints
    known: Ints
    observed: Floats
    predictors: dict[str, Floats]


@compiled
def decayed_sums(days: Ints, values: Floats, until: Ints, half_life: float) -> Floats:
    """Rows Σw x and Σw over the values dated up to each of `until`. NaN is left out.

    Weights halve with the calendar, so the sums fade when observations stop.
    """
    sums = np.zeros((2, len(until)))
    total = weight = 0.0
    position, latest, daily = 0, 0, 0.5 ** (1 / half_life)
    for row in range(len(until)):
        while position < len(days) and days[position] <= until[row]:
            if not math.isnan(values[position]):
                decay = daily ** (days[position] - latest) if weight else 0.0
                total, weight = decay * total + values[position], decay * weight + 1
                latest = days[position]
            position += 1
        if weight:
            decay = daily ** (until[row] - latest)
            sums[0, row], sums[1, row] = decay * total, decay * weight
    return sums


@compiled
def _median(values: Floats) -> float:
    """Of an odd number of values."""
    for candidate in values:
        under = over = 0
        for value in values:
            under, over = under + (value < candidate), over + (value > candidate)
        if max(under, over) <= len(values) // 2:
            return float(candidate)
    return math.nan


@compiled
def without_outliers(values: Floats, limit: float, gross: float) -> Floats:
    """Hold each value within `limit` of zero, or of the median of the last seven.

    One wrong observation thus counts for little, while a lasting shift passes after four days.
    A value that lies further off than `gross` becomes NaN.
    """
    result, latest, seen = np.empty(len(values)), np.zeros(7), 0
    for index in range(len(values)):
        value = result[index] = values[index]
        if not math.isnan(value):
            latest[seen % 7], seen = value, seen + 1
            if abs(value) > limit:
                median = _median(latest)
                usual = min(max(value, min(median, 0.0)), max(median, 0.0))
                held = min(max(value, usual - limit), usual + limit)
                result[index] = math.nan if abs(value - usual) > gross else held
    return result
