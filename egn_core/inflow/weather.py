"""A basin's weather on every day from the start of its record to the last lead.

The runoff model cannot skip a day, but observations have gaps, they end before lead 1, and a run
may lack a lead. Such a day takes the newest run that has it, corrected by the errors of the most
similar past forecasts (analogues, as in Hamill and Whitaker 2006). Without a run it takes the
climate. Older days get one best estimate, and recent ones a value for each scenario.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from egn_core.data.archive import Day, values_on
from egn_core.data.arrays import Bools, Dates, Floats, Ints
from egn_core.data.seasons import day_of_year
from egn_core.data.variables import VARIABLES, WEATHER
from egn_core.inflow.draws import Draws
from egn_core.inflow.record import Record

# Judgement: a forecast is corrected by the errors of this many past forecasts.
ANALOGUES = 50
# Judgement: a date's climate is the mean over this many days around it.
CLIMATE_DAYS = 31
# Judgement: the unobserved days before lead 1 differ between scenarios for at most this many days.
LONGEST_BRIDGE = 30

# By variable and lead, a value for each scenario.
Scenarios = Mapping[str, Mapping[int, Floats]]


def daily_mean(*preferred: Mapping[str, Floats]) -> Floats:
    """The mean of `tmax` and `tmin`, or else `t2m`, from the first mapping that has either."""
    mean: Floats = np.array(np.nan)
    for values in preferred:
        extremes = (values.get("tmax", np.nan) + values.get("tmin", np.nan)) / 2
        for candidate in (extremes, values.get("t2m", np.nan)):
            mean = np.where(np.isnan(mean), candidate, mean)
    return mean


@dataclass(frozen=True)
class DailySeries:
    """One variable on consecutive `days`. `forecast` is the newest run's mean. NaN is unknown."""

    variable: str
    days: Dates
    observed: Floats
    forecast: Floats

    @classmethod
    def of(
        cls, record: Record, variable: str, days: Dates, issue: Day, known_on: Day
    ) -> "DailySeries":
        observed = values_on(*record.observations(variable, issue, known_on), days)
        return cls(variable, days, observed, record.newest_means(variable, days, known_on))

    @cached_property
    def filled(self) -> Floats:
        """The observations, with a best estimate in each gap."""
        values, gaps = self.observed.copy(), np.flatnonzero(np.isnan(self.observed))
        values[gaps] = self._analogues(gaps).mean(axis=1)
        gaps = gaps[np.isnan(values[gaps])]
        if len(gaps) and not np.isnan(self.observed).all():
            values[gaps] = self._climate(gaps)
        return values

    def known(self, first: int, given: Mapping[int, Floats], size: int) -> Floats:
        """(scenario, day) from row `first` on: observed, or `given` for that row, or NaN."""
        values = np.tile(self.observed[first:], (size, 1))
        for row, scenarios in given.items():
            values[:, row - first] = scenarios
        return values

    def members(self, first: int, given: Mapping[int, Floats], draws: Draws) -> Floats:
        """As `known`, with a value for each scenario in the gaps.

        Where they take the climate, a scenario follows one past year through all of them.
        """
        values = self.known(first, given, draws.size)
        rows = first + np.flatnonzero(np.isnan(values[0]) & ~np.isnan(self.forecast[first:]))
        for row, outcomes in zip(rows.tolist(), np.sort(self._analogues(rows)), strict=True):
            levels = draws.levels(self.days[row], self.variable == "precip")
            values[:, row - first] = outcomes[(levels * len(outcomes)).astype(int)]
        starts = np.flatnonzero(~np.isnan(self.observed[:first]))
        if np.isnan(values).any() and len(starts):
            start = starts[draws.past_days(self.days[starts], "climate")]
            past = self.filled[start[:, None] + np.arange(values.shape[1])]
            values = np.where(np.isnan(values), past, values)
        return values

    @cached_property
    def _pairs(self) -> tuple[Floats, Floats]:
        """The past forecasts in ascending order, and their errors. Without any, one error of 0."""
        rows = np.flatnonzero(~np.isnan(self.observed + self.forecast))
        rows = rows[np.argsort(self.forecast[rows], kind="stable")]
        errors = self.observed[rows] - self.forecast[rows]
        return self.forecast[rows], errors if len(rows) else np.zeros(1)

    def _analogues(self, rows: Ints) -> Floats:
        """(row, analogue): the forecast plus the errors of its neighbours in rank, or NaN."""
        (past, errors), forecast = self._pairs, self.forecast[rows]
        count = min(ANALOGUES, len(errors))
        first = np.clip(np.searchsorted(past, forecast) - count // 2, 0, len(errors) - count)
        outcomes = forecast[:, None] + errors[first[:, None] + np.arange(count)]
        return np.asarray(np.maximum(outcomes, VARIABLES[self.variable].lowest))

    def _climate(self, rows: Ints) -> Floats:
        """The mean around each row's date. A season that was never observed is interpolated."""
        date, known = day_of_year(self.days) % 365, ~np.isnan(self.observed)
        totals, counts = (
            np.convolve(np.tile(by_date, 3), np.ones(CLIMATE_DAYS), "same")[365:730]
            for by_date in (
                np.bincount(date[known], self.observed[known], 365),
                np.bincount(date[known], minlength=365),
            )
        )
        held = np.flatnonzero(counts)
        return np.asarray(np.interp(date[rows], held, totals[held] / counts[held], period=365))


def daily_series(record: Record, days: Dates, issue: Day, known_on: Day) -> dict[str, DailySeries]:
    """Each weather variable that the site has any observation or run of."""
    return {
        variable: DailySeries.of(record, variable, days, issue, known_on)
        for variable in WEATHER
        if record.series(variable) or len(record.observations(variable, issue, known_on)[0])
    }


def past_temperature(series: Mapping[str, DailySeries]) -> Floats:
    """The daily mean in °C, with a best estimate where none is observed."""
    own = {name: one for name, one in series.items() if name != "precip"}
    observed = {name: one.observed for name, one in own.items()}
    # A variable that was never observed has no errors by which its runs could be corrected.
    filled = {name: one.filled for name, one in own.items() if not np.isnan(one.observed).all()}
    return daily_mean(observed, filled)


@dataclass(frozen=True)
class Outlook:
    """The weather of one issue date. Row `today` of each of the `series` is the issue date.

    The days from row `bridge` on are not all observed, so they differ between scenarios.
    """

    series: dict[str, DailySeries]
    today: int
    bridge: int

    @classmethod
    def of(cls, record: Record, days: Dates, issue: Day, forecast: Collection[str]) -> "Outlook":
        """The bridge starts after the last day on which a variable that is `forecast` is known."""
        series, today = daily_series(record, days, issue, issue), int((issue - days[0]).astype(int))
        known = [np.flatnonzero(~np.isnan(series[name].observed)) for name in forecast]
        first = min((rows[-1] + 1 for rows in known if len(rows)), default=today)
        return cls(series, today, int(max(first, today - LONGEST_BRIDGE)))

    def column(self, lead: int) -> int:
        """Where a lead is among the days from the bridge on."""
        return self.today - self.bridge + lead - 1

    def members(self, variable: str, scenarios: Scenarios, draws: Draws) -> Floats:
        """(scenario, day) from the bridge on, with the `scenarios` at their leads."""
        return self.series[variable].members(self.bridge, self._rows(variable, scenarios), draws)

    def temperature(self, scenarios: Scenarios, draws: Draws) -> tuple[Floats, Bools]:
        """The daily mean (scenario, day) from the bridge on, and the days that had to be filled."""
        names = self.series.keys() - {"precip"}
        known = {
            name: self.series[name].known(self.bridge, self._rows(name, scenarios), draws.size)
            for name in names
        }
        filled = {name: self.members(name, scenarios, draws) for name in names}
        return daily_mean(known, filled), np.isnan(daily_mean(known)[0])

    def _rows(self, variable: str, scenarios: Scenarios) -> dict[int, Floats]:
        return {self.today + lead - 1: own for lead, own in scenarios.get(variable, {}).items()}
