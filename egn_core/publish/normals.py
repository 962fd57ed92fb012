"""What is normal for a basin at a time of year, and how unusual a forecast is against that."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from egn_core.data.archive import values_on
from egn_core.data.arrays import Dates, Floats
from egn_core.data.seasons import YEAR

# Judgement: a normal is made of the days within this many of the date, in the earlier years.
SEASON_DAYS = 15
# The WMO's normals span 30 years. Judgement: under 3, one odd season would make the normal.
MOST_YEARS, FEWEST_YEARS = 30, 3
# The WMO counts a day with less than this many mm as dry.
DRY_MM = 1.0
# Classes of the Extreme Forecast Index. The first is judgement, and the others are ECMWF's.
NOTABLE, UNUSUAL, VERY_UNUSUAL = 0.3, 0.5, 0.8


@dataclass(frozen=True)
class Normal:
    """`record` (year, day) has the observations around some days, in earlier years, or NaN.

    It reaches `SEASON_DAYS` beyond those days on each side.
    """

    record: Floats

    @classmethod
    def of(cls, dates: Dates, values: Floats, days: Dates) -> "Normal":
        """For consecutive `days`. A year counts if at least half of its days are observed."""
        season = np.arange(days[0] - SEASON_DAYS, days[-1] + SEASON_DAYS + 1)
        back = np.round(YEAR * np.arange(1, MOST_YEARS + 1)).astype(int)
        record = values_on(dates, values, (season - back[:, None]).ravel()).reshape(len(back), -1)
        return cls(record[np.isnan(record).mean(axis=1) <= 0.5])

    @property
    def years(self) -> int:
        return len(self.record)

    @property
    def paths(self) -> Floats:
        """(case, day): each year's weather on those days, moved by each number of days in turn."""
        days = self.record.shape[1] - 2 * SEASON_DAYS
        return sliding_window_view(self.record, days, axis=1).reshape(-1, days)

    def sample(self, cases: Floats) -> Floats | None:
        """Those `cases` from `paths` that are known, in order. None if they are too few."""
        known = np.sort(cases[~np.isnan(cases)])
        enough = self.years >= FEWEST_YEARS and len(known) >= FEWEST_YEARS * SEASON_DAYS
        return known if enough else None


def normal_ranks(values: Floats, sample: Floats, *, precipitation: bool) -> Floats:
    """The share of the ascending `sample` that lies under each value.

    Among equal values it takes the rank nearest to ½, so that a dry day is not unusual where half
    of the days are dry. Precipitation under `DRY_MM` counts as none.
    """
    if precipitation:
        values, sample = (np.where(x < DRY_MM, 0, x) for x in (values, sample))
    below, up_to = np.searchsorted(sample, values), np.searchsorted(sample, values, "right")
    return np.asarray(np.clip(0.5, below / len(sample), up_to / len(sample)))


def extreme_forecast_index(ranks: Floats) -> float:
    """From the scenarios' `normal_ranks` u. It runs from −1 to 1, and is 0 for a normal forecast.

        EFI = 2/π ∫ (p − F(p)) / √(p (1 − p)) dp = mean of (4/π arcsin √u − 1)

    The integral is over p from 0 to 1, and F(p) is the share of the scenarios under the normal's
    quantile p (Lalaurette 2003, in the revised form of Zsótér 2006). It is 1 if every scenario is
    above all of the record.
    """
    return float(np.mean(4 / np.pi * np.arcsin(np.sqrt(ranks)) - 1))


def index_class(index: float) -> int:
    """From −3, very unusually low, to 3."""
    return int(np.sign(index)) * sum(
        abs(index) >= limit for limit in (NOTABLE, UNUSUAL, VERY_UNUSUAL)
    )
