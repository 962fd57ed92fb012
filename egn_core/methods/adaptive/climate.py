"""The usual value on each day of the year, from a site's whole record of observations."""

import numpy as np

from egn_core.data.arrays import Floats, Ints
from egn_core.methods.periods import YEAR

# Judgement: so many annual harmonics follow a rainy season of about four months.
HARMONICS = 3
# Judgement: each twelfth of the year must have so many observations.
FEWEST_A_MONTH = 10

# A mean, then the weights of each harmonic's cosine and sine.
Climate = tuple[float, ...]


def harmonics(days: Ints, count: int) -> Floats:
    angle = 2 * np.pi * days / YEAR
    return np.array([f(n * angle) for n in range(1, count + 1) for f in (np.cos, np.sin)])


def fit_climate(days: Ints, values: Floats, penalty: float) -> Climate | None:
    """A mean and three annual harmonics by ridge regression, or None without all seasons.

    `days` count from 1970. Harmonic n has the penalty n² × `penalty`, in days. The outermost half
    per cent of the values is clipped, so that no outlier counts for much.
    """
    if np.bincount((days % YEAR * 12 / YEAR).astype(int), minlength=12).min() < FEWEST_A_MONTH:
        return None
    matrix = np.vstack([np.ones(len(days)), harmonics(days, HARMONICS)])
    ridge = penalty * np.repeat(np.arange(HARMONICS + 1) ** 2, 2)[1:]
    clipped = np.clip(values, *np.quantile(values, [0.005, 0.995]))
    return tuple(np.linalg.solve(matrix @ matrix.T + np.diag(ridge), matrix @ clipped).tolist())


def usual(climate: Climate, days: Ints) -> Floats:
    waves = zip(climate[1:], harmonics(days, HARMONICS), strict=True)
    return np.asarray(climate[0] + sum(weight * wave for weight, wave in waves))
