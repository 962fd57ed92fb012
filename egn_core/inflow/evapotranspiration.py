"""Potential evapotranspiration from the air temperature and the latitude."""

import numpy as np

from egn_core.data.arrays import Floats, Ints

SOLAR_CONSTANT = 0.0820  # MJ per m² and minute
LATENT_HEAT = 2.45  # MJ per kg of water, which is 1 mm on 1 m²


def extraterrestrial_radiation(day_of_year: Ints, latitude: float) -> Floats:
    """The sunlight that reaches the top of the atmosphere, in MJ per m² and day.

        Ra = (24 × 60 / π) × G × d × (ω sin φ sin δ + cos φ cos δ sin ω)

    G is the solar constant, d the inverse relative distance to the sun, φ the latitude, δ the sun's
    declination and ω the hour angle of sunset. Allen et al. (1998), equations 21 to 25.
    `day_of_year` is 1 on 1 January, and `latitude` is in degrees north.
    """
    season, place = 2 * np.pi * day_of_year / 365, np.radians(latitude)
    distance, declination = 1 + 0.033 * np.cos(season), 0.409 * np.sin(season - 1.39)
    sunset = np.arccos(np.clip(-np.tan(place) * np.tan(declination), -1, 1))
    height = sunset * np.sin(place) * np.sin(declination)
    height += np.cos(place) * np.cos(declination) * np.sin(sunset)
    return np.asarray(24 * 60 / np.pi * SOLAR_CONSTANT * distance * height)


def oudin(temperature: Floats, day_of_year: Ints, latitude: float) -> Floats:
    """In mm a day, from the daily mean `temperature` (..., day) in °C.

        E = Ra / λ × max(T + 5, 0) / 100

    λ is the latent heat of vaporisation. Oudin et al. (2005).
    """
    radiation = extraterrestrial_radiation(np.arange(367), latitude)[day_of_year]
    return np.asarray(radiation / LATENT_HEAT * np.maximum(temperature + 5, 0) / 100)
