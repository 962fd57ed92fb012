"""The forecast variables, their units and the values that nature allows."""

from typing import NamedTuple


class Variable(NamedTuple):
    label: str
    unit: str
    lowest: float
    highest: float


# The limits lie just outside the world records: -89.2 °C, 56.7 °C, 1,825 mm in a day, and the
# Amazon's 370,000 m³/s. An inflow that is computed from a reservoir's level may be negative.
VARIABLES = {
    "tmax": Variable("Tmax", "°C", -95.0, 65.0),
    "tmin": Variable("Tmin", "°C", -95.0, 65.0),
    "t2m": Variable("Temperature", "°C", -95.0, 65.0),
    "precip": Variable("Precipitation", "mm", 0.0, 2000.0),
    "flow": Variable("Inflow", "m³/s", -5000.0, 500_000.0),
}
WEATHER = ("tmax", "tmin", "t2m", "precip")
DAILY_VARIABLES = ("tmax", "tmin", "precip")
