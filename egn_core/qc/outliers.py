"""The outlier test: a value that is far from its background and that nothing else comes near.

Its buddies are whatever else tells of the same day: other stations, other sources, or the other
members of an ensemble.
"""

from collections.abc import Iterable
from math import isnan

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.kernels import compiled, subroutine
from egn_core.qc.background import in_model_units
from egn_core.qc.thresholds import Thresholds
from egn_core.qc.verdicts import Records


@subroutine
def mean_of(values: Floats) -> float:
    """Of those that are not NaN, or NaN if all are."""
    total, count = 0.0, 0
    for value in values:
        if not isnan(value):
            total, count = total + value, count + 1
    return total / count if count else np.nan


@subroutine
def comes_near(buddy: float, value: float, limits: Thresholds) -> bool:
    """Whether an amount of rain makes a larger one believable."""
    return limits.is_precipitation and buddy >= limits.near_share * value


@subroutine
def is_outlier(value: float, buddies: Iterable[float], least: float, limits: Thresholds) -> bool:
    """Whether a value is at least `least` model units away from every buddy.

    `value` and `buddies` are in °C or mm, and NaN is missing. Without a buddy nothing is an
    outlier, and precipitation is one only for being too high.
    """
    own, compared = in_model_units(value, limits), False
    for buddy in buddies:
        if abs(own - in_model_units(buddy, limits)) < least or comes_near(buddy, value, limits):
            return False
        compared |= not isnan(buddy)
    return compared and not isnan(value)


@compiled
def wild_members(runs: Records, limits: Thresholds) -> list[tuple[int, int]]:
    """The day and number of each member that is an outlier among the rest of its run.

    `runs` are fields (day, lead - 1). A member is wild if it is beyond `member_floor` at one lead,
    or beyond `disagreement_floor` at more leads than any storm lasts.
    """
    wild = [(0, 0)][:0]
    strays, buddy = np.empty(2 * runs.shape[1], np.int64), np.empty(1)
    for day in range(len(runs)):
        count = 0
        for field in runs[day]:
            if field.members < limits.fewest_buddy_members:
                continue
            low, high = field.second_low, field.second_high
            span = in_model_units(high, limits) - in_model_units(low, limits)
            scale = span / limits.member_range
            for number, value, nearest in (
                (field.highest, field.high, high),
                (field.lowest, field.low, low),
            ):
                buddy[0] = nearest
                if is_outlier(value, buddy, limits.disagreement_floor, limits):
                    strays[count], count, leads = number, count + 1, 0
                    for stray in strays[:count]:
                        leads += stray == number
                    least = max(limits.member_floor, limits.verdict * scale)
                    gross = is_outlier(value, buddy, least, limits)
                    if gross or leads > limits.longest_event:
                        wild.append((day, int(number)))
    return wild
