"""The usual value on each day of the year, from a site's whole record of observations."""

import numpy as np

from egn_core.data.arrays import Floats, Ints

YEAR = 365.2425
HARMONICS = 3
# Each twelfth of the year must have so many observations.
FEWEST_A_MONTH = 10

# A mean, then the weights of each harmonic's cosine and sine.
Climate = tuple[float, ...]


def harmonics(days: Ints, count: int) -> Floats:
    angle = 2 * np.pi * days / YEAR
    return np.array([f(n * angle) for n in range(1, count + 1) for f in (np.cos, np.sin)])


def fit_climate(days: Ints, values: Floats, firmness: float) -> Climate | None:
    """Higher harmonics are shrunk harder, and so no one value counts for much."""
    if np.bincount((days % YEAR * 12 / YEAR).astype(int), minlength=12).min() < FEWEST_A_MONTH:
        return None
    matrix = np.vstack([np.ones(len(days)), harmonics(days, HARMONICS)])
    penalty = firmness * np.repeat(np.arange(HARMONICS + 1) ** 2, 2)[1:]
    held = np.clip(values, *np.quantile(values, [0.005, 0.995]))
    return tuple(np.linalg.solve(matrix @ matrix.T + np.diag(penalty), matrix @ held).tolist())


def usual(climate: Climate, days: Ints) -> Floats:
    waves = zip(climate[1:], harmonics(days, HARMONICS), strict=True)
    return np.asarray(climate[0] + sum(weight * wave for weight, wave in waves))
