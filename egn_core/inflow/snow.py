"""CemaNeige, the degree-day snow model of Valéry, Andréassian and Perrin (2014)."""

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.kernels import compiled, subroutine

# These numbers are the paper's. The snow's share of the precipitation falls from 1 to 0 between:
ALL_SNOW, ALL_RAIN = -1.0, 3.0  # °C
# A snowpack covers the ground once it holds this share of a mean year's snowfall.
FULL_COVER = 0.9
# The thinnest snowpack melts at this share of the full rate.
SLOWEST_MELT = 0.1


@subroutine
def snow_share(temperature: Floats) -> Floats:
    """The share of the precipitation that falls as snow, from the daily mean temperature in °C."""
    return np.minimum(np.maximum((ALL_RAIN - temperature) / (ALL_RAIN - ALL_SNOW), 0.0), 1.0)


@compiled
def cemaneige(
    precip: Floats,
    temperature: Floats,
    thermal_inertia: float,
    melt_factor: float,
    yearly_snowfall: float,
    state: Floats,
) -> Floats:
    """The rain and melt of each day, in mm. `precip` (mm) and `temperature` (°C) run over days.

    `state` holds the snowpack G (mm of water) and its temperature Θ (°C), and is updated in place.
    With the thermal inertia c (0 to 1) and the melt factor K (mm per °C and day), each day does:

        G ← G + snowfall
        Θ ← min(c Θ + (1 − c) T, 0)
        melt = min(K T, G) × (0.1 + 0.9 × min(G / (0.9 × yearly_snowfall), 1))  if Θ = 0 and T > 0
    """
    water, pack, pack_temperature = np.empty(len(precip)), state[0], state[1]
    for day in range(len(precip)):
        warmth = temperature[day]
        snowfall = precip[day] * snow_share(warmth)
        pack += snowfall
        pack_temperature = min(
            thermal_inertia * pack_temperature + (1 - thermal_inertia) * warmth, 0.0
        )
        melt = 0.0
        if pack_temperature == 0 and warmth > 0 and pack > 0:
            cover = min(pack / (FULL_COVER * yearly_snowfall), 1.0)
            melt = min(melt_factor * warmth, pack) * (SLOWEST_MELT + (1 - SLOWEST_MELT) * cover)
        pack -= melt
        water[day] = precip[day] - snowfall + melt
    state[0], state[1] = pack, pack_temperature
    return water
