"""GR4J, the daily rainfall-runoff model of Perrin, Michel and Andréassian (2003).

All depths are in mm, and all fluxes in mm a day. The equations have the paper's numbers.
"""

from math import ceil, sqrt, tanh

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.kernels import compiled, subroutine

# This share of the effective rainfall goes through the routing store, and the rest flows directly.
ROUTED = 0.9


def unit_hydrographs(x4: float) -> Floats:
    """The shares (2, day) in which a day's effective rainfall arrives: routed, and direct.

    They are the daily steps of two S-curves of t / x4 (equations 9 to 17), with x4 in days:

        SH1 = (t / x4)^2.5 up to x4;   SH2 = ½ (t / x4)^2.5 up to x4, then 1 − ½ (2 − t / x4)^2.5
    """
    time = np.minimum(np.arange(ceil(2 * x4) + 1) / x4, 2.0)
    first = np.minimum(time, 1.0) ** 2.5
    second = np.where(time <= 1, first / 2, 1 - (2 - time) ** 2.5 / 2)
    return np.diff([ROUTED * first, (1 - ROUTED) * second])


@subroutine
def _outflow(level: float, scale: float) -> float:
    """level × (1 − (1 + (level / scale)⁴)^−¼), the form of equations 6 and 20."""
    return level * (1 - 1 / sqrt(sqrt(1 + (level / scale) ** 4)))


@compiled
def gr4j(
    water: Floats,
    evapotranspiration: Floats,
    x1: float,
    x2: float,
    x3: float,
    hydrographs: Floats,
    stores: Floats,
    in_transit: Floats,
) -> Floats:
    """The runoff of each day, from its rain and melt and its potential evapotranspiration.

    x1 and x3 are the capacities of the production store and of the routing store, and x2 is the
    largest exchange with groundwater. `stores` holds the levels of the two stores. `in_transit` has
    the shape of `hydrographs`, and holds what they have yet to deliver. Both are updated in place.
    """
    runoff, soil, river = np.empty(len(water)), stores[0], stores[1]
    last = hydrographs.shape[1] - 1
    for day in range(len(water)):
        net, filled = water[day] - evapotranspiration[day], soil / x1  # (1), (2)
        rate = tanh(abs(net) / x1)
        if net > 0:
            change = x1 * (1 - filled**2) * rate / (1 + filled * rate)  # (3)
        else:
            change = -soil * (2 - filled) * rate / (1 + (1 - filled) * rate)  # (4)
        soil += change  # (5)
        percolation = _outflow(soil, 9 / 4 * x1)  # (6)
        soil -= percolation  # (7)
        effective = percolation + (net - change if net > 0 else 0.0)  # (8)

        routed = in_transit[0, 0] + effective * hydrographs[0, 0]
        direct = in_transit[1, 0] + effective * hydrographs[1, 0]
        for branch in range(2):
            for delay in range(1, last + 1):
                arriving = effective * hydrographs[branch, delay]
                in_transit[branch, delay - 1] = in_transit[branch, delay] + arriving

        exchange = x2 * (river / x3) ** 3 * sqrt(river / x3)  # (18)
        river = max(river + routed + exchange, 0.0)  # (19)
        released = _outflow(river, x3)  # (20)
        river -= released  # (21)
        runoff[day] = released + max(direct + exchange, 0.0)  # (22), (23)
    stores[0], stores[1] = soil, river
    return runoff
