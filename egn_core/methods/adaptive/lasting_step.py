"""A sudden and lasting change of a site's temperature error, too small for screening to learn.

A regression would put it down to the season, and expect it to go away.
"""

import numpy as np

from egn_core.data.arrays import Floats, Ints
from egn_core.data.frozen import Frozen
from egn_core.methods.adaptive.climate import harmonics

# The record must have a year, and so many months of 30 days on either side.
FEWEST_DAYS, MONTH, MONTHS = 365, 30, 3
# It must be this large in °C, and two thirds of that between any of those months or the last. And
# it must explain this share of the variance.
SMALLEST, EXPLAINED = 2.0, 0.1


class Step(Frozen):
    """`size` °C are added from `day` on, which counts from 1970-01-01."""

    day: int
    size: float

    def at(self, days: Ints) -> Floats:
        return np.asarray(self.size * (days >= self.day))


def find_step(days: Ints, errors: Floats) -> Step | None:
    """The one that explains most, beside a mean and an annual harmonic. NaN is left out."""
    days, errors = days[~np.isnan(errors)], errors[~np.isnan(errors)]
    if len(days) < FEWEST_DAYS:
        return None
    errors = np.clip(errors, *np.quantile(errors, [0.02, 0.98]))
    basis, _ = np.linalg.qr(np.vstack([np.ones(len(days)), harmonics(days, 1)]).T)
    left, side = errors - basis @ (basis.T @ errors), MONTHS * MONTH
    starts = np.arange(side, len(days) - side + 1)
    later = np.cumsum(np.column_stack([left, basis])[::-1], axis=0)[::-1][starts]
    information = len(days) - starts - (later[:, 1:] ** 2).sum(axis=1)
    sizes = later[:, 0] / np.maximum(information, 1.0)
    best = int(np.argmax(gains := sizes * later[:, 0]))
    start, size = starts[best], float(sizes[best])
    before, after = np.sign(size) * errors[start - side : start + side].reshape(2, MONTHS, MONTH)
    later = np.append(after.mean(axis=1), np.sign(size) * errors[-MONTH:].mean())
    jump = later.min() - before.mean(axis=1).max()
    if min(abs(size), 1.5 * jump) < SMALLEST or gains[best] < EXPLAINED * (left @ left):
        return None
    return Step(day=int(days[start]), size=size)
