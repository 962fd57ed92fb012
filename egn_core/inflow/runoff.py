"""The built-in runoff model: CemaNeige in three elevation zones, followed by GR4J."""

from typing import NamedTuple

import numpy as np

from egn_core.data.arrays import Dates, Floats, plain
from egn_core.data.seasons import day_of_year
from egn_core.inflow.evapotranspiration import oudin
from egn_core.inflow.gr4j import gr4j, unit_hydrographs
from egn_core.inflow.snow import cemaneige

# Each zone is a third of the basin. Its temperature differs from the basin's by this share of
# `temperature_range`, as if the area were spread evenly over the heights.
ZONES = (-1 / 3, 0.0, 1 / 3)
# The usual first levels of the production store and the routing store, as shares of their capacity.
FIRST_LEVELS = (0.3, 0.5)


class Parameters(NamedTuple):
    """x1 to x4 are GR4J's, and the next two CemaNeige's.

    `temperature_range` is how much colder the top of the basin is than its outlet. It is
    calibrated, since the heights are not known. `yearly_snowfall` follows from the record.
    """

    x1: float  # mm
    x2: float  # mm a day
    x3: float  # mm
    x4: float  # days
    thermal_inertia: float
    melt_factor: float  # mm per °C and day
    temperature_range: float  # °C
    yearly_snowfall: float  # mm


class Forcing(NamedTuple):
    """Each is (..., day): mm, the daily mean in °C, and the potential evapotranspiration in mm."""

    precip: Floats
    temperature: Floats
    evapotranspiration: Floats

    @classmethod
    def of(cls, days: Dates, precip: Floats, temperature: Floats, latitude: float) -> "Forcing":
        demand = oudin(temperature, day_of_year(days), latitude)
        return cls(plain(precip), plain(temperature), plain(demand))


class State(NamedTuple):
    """The water in the basin: see `cemaneige` for each zone's `snow`, and `gr4j` for the rest."""

    snow: Floats
    stores: Floats
    in_transit: Floats

    def copy(self) -> "State":
        return State(*(part.copy() for part in self))


class Runoff:
    """The model with one set of parameters."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters, self._hydrographs = parameters, unit_hydrographs(parameters.x4)

    def first_state(self) -> State:
        stores = np.multiply(FIRST_LEVELS, [self.parameters.x1, self.parameters.x3])
        return State(np.zeros((len(ZONES), 2)), stores, np.zeros_like(self._hydrographs))

    def run(self, forcing: Forcing, state: State) -> Floats:
        """The runoff of each day in mm. `state` is moved on to the end of the last day."""
        p, water = self.parameters, np.zeros(len(forcing.precip))
        for share, snow in zip(ZONES, state.snow, strict=True):
            temperature = forcing.temperature + share * p.temperature_range
            melt = p.thermal_inertia, p.melt_factor, p.yearly_snowfall
            water += cemaneige(forcing.precip, temperature, *melt, snow) / len(ZONES)
        stores = self._hydrographs, state.stores, state.in_transit
        return gr4j(water, forcing.evapotranspiration, p.x1, p.x2, p.x3, *stores)

    def run_scenarios(self, forcing: Forcing, state: State) -> Floats:
        """(scenario, day) in mm. Every scenario starts from `state`, which is left as it is."""
        scenarios = (Forcing(*one) for one in zip(*forcing, strict=True))
        return np.array([self.run(scenario, state.copy()) for scenario in scenarios])
