"""Find the parameters of the runoff model that fit a basin's observed flow best."""

from typing import Protocol

import numpy as np
from scipy.optimize import least_squares

from egn_core.data.arrays import Floats
from egn_core.data.seasons import YEAR
from egn_core.data.seeds import fingerprint
from egn_core.inflow.runoff import Forcing, Parameters, Runoff
from egn_core.inflow.snow import snow_share
from egn_core.methods.fitting import FITTING_VERSION

# Judgement: wide ranges for the first seven of the `Parameters`. They are searched as asinh(x),
# which is close to a logarithm for the large capacities and also takes 0 and negative values.
LOWEST = (10.0, -20.0, 5.0, 0.5, 0.0, 0.5, 0.0)
HIGHEST = (3000.0, 10.0, 1500.0, 15.0, 1.0, 15.0, 20.0)
# Judgement: the search tries this many sets of parameters, and descends from the best few of them.
TRIED, STARTS = 300, 5
MOST_STEPS = 30
# A basin without snow still needs a depth at which snow would cover it, in mm a year.
LEAST_SNOWFALL = 1.0


class Calibrations(Protocol):
    """Parameters by the fingerprint of their data: a dictionary, or a store."""

    def get(self, digest: str, /) -> Parameters | None: ...

    def __setitem__(self, digest: str, parameters: Parameters, /) -> None: ...


def calibrated(forcing: Forcing, observed: Floats, known: Calibrations) -> Parameters:
    """As `calibrate`, unless the very same data have been calibrated on before."""
    digest = fingerprint(FITTING_VERSION, *forcing, observed)
    if (parameters := known.get(digest)) is None:
        known[digest] = parameters = calibrate(forcing, observed)
    return parameters


def calibrate(forcing: Forcing, observed: Floats) -> Parameters:
    """Minimise Σ (√simulated − √observed)² over the days on which `observed` (mm) is not NaN.

    The square root weighs floods and ordinary flows about alike (Oudin et al. 2006). The sum has
    local minima, so a least-squares descent starts from several points. They are the same for every
    basin and seed.
    """
    rows = np.flatnonzero(~np.isnan(observed))
    target = np.sqrt(np.maximum(observed[rows], 0))
    snowfall = YEAR * float(np.mean(forcing.precip * snow_share(forcing.temperature)))

    def parameters(point: Floats) -> Parameters:
        return Parameters._make([*np.sinh(point).tolist(), max(snowfall, LEAST_SNOWFALL)])

    def errors(point: Floats) -> Floats:
        model = Runoff(parameters(point))
        return np.asarray(np.sqrt(model.run(forcing, model.first_state())[rows]) - target)

    bounds = np.arcsinh([LOWEST, HIGHEST])
    points = np.random.default_rng(0).uniform(bounds[0], bounds[1], (TRIED, len(LOWEST)))
    starts = sorted(points, key=lambda point: float(np.sum(errors(point) ** 2)))[:STARTS]
    found = [
        least_squares(errors, start, bounds=bounds, ftol=1e-4, max_nfev=MOST_STEPS)
        for start in starts
    ]
    return parameters(min(found, key=lambda result: result.cost).x)
