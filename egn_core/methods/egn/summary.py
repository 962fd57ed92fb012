"""The sufficient statistics of equation 4: K_e, x̄_e and Σ_k (x_ek − x̄_e)² by day and group."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from egn_core.data.arrays import Floats, plain
from egn_core.data.kernels import compiled

# For the kernels: count, mean and squares, each (group, day).
Known = tuple[Floats, Floats, Floats]


@dataclass(frozen=True)
class Summary:
    """Sufficient statistics, each of shape (day, group). Group 0 is the observation.

    `count`, `mean` and `squares` (the sum of squares about the mean) describe the members whose
    value is known. `dry` counts those known only to lie under the censoring point.
    """

    count: Floats
    mean: Floats
    squares: Floats
    dry: Floats

    @property
    def known(self) -> Known:
        return plain(self.count.T), plain(self.mean.T), plain(self.squares.T)


def summarise(observed: Floats | None, groups: Sequence[Floats]) -> Summary:
    """Summarise groups of shape (day, member), where NaN is missing and -inf is dry.

    Without `observed`, of shape (day,), group 0 is empty, as it is when forecasting.
    """
    first = np.full(len(groups[0]), np.nan) if observed is None else observed
    columns = [moments(plain(group)) for group in (first[:, None], *groups)]
    count, mean, squares, dry = np.stack(columns, axis=1)
    # Copies of one value are one forecast. Counted as many, they would claim certainty.
    copies = (count > 1) & (dry == 0) & (squares <= 1e-12 * count)
    count[copies], squares[copies] = 1.0, 0.0
    return Summary(count.T, mean.T, squares.T, dry.T)


@compiled
def moments(members: Floats) -> Floats:
    """Rows count, mean, squares and dry of `members` (day, member).

    Members are added one by one, so that missing ones cannot change the rounding.
    """
    result = np.empty((4, len(members)))
    for day in range(len(members)):
        count, dry, total, squares = 0, 0, 0.0, 0.0
        for k in range(members.shape[1]):
            value = members[day, k]
            count += abs(value) < math.inf
            dry += value == -math.inf
            total += value if abs(value) < math.inf else 0.0
        mean = total / max(count, 1)
        for k in range(members.shape[1]):
            gap = members[day, k] - mean
            squares += gap * gap if abs(members[day, k]) < math.inf else 0.0
        result[0, day], result[1, day], result[2, day], result[3, day] = count, mean, squares, dry
    return result
