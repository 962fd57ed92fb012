"""Which past days are in the same season as a date."""

import numpy as np

from egn_core.data.arrays import Bools, Dates, Ints

YEAR = 365.2425  # days


def day_of_year(days: Dates) -> Ints:
    """1 on 1 January."""
    return np.asarray((days - days.astype("M8[Y]")).astype(int) + 1)


def in_season(days: Dates, centre: np.datetime64, within: int, fewest: int) -> Bools:
    """The days that are `within` so many days of the time of year of `centre`.

    Where those are not `fewest`, the season is widened until they are, or until it holds all.
    """
    distance = np.abs(((centre - days).astype(int) + YEAR / 2) % YEAR - YEAR / 2)
    if np.count_nonzero(chosen := distance <= within) >= fewest:
        return np.asarray(chosen)
    return np.asarray(distance <= np.sort(distance)[:fewest].max(initial=0))
