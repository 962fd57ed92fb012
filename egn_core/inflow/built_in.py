"""Flows from the built-in runoff model: calibrate it, and run the weather scenarios through it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from egn_core.data.archive import Day, as_date, values_on
from egn_core.data.arrays import Dates, Floats, Ints
from egn_core.data.flags import DEGRADED, NOTE, Flag
from egn_core.data.inflow import FLOW, MM_PER_DAY_ON_KM2
from egn_core.inflow.basin import PAST_DAYS, Basin, Fitted, Flows
from egn_core.inflow.calibration import Calibrations, calibrated
from egn_core.inflow.diagnosis import NoInflow, water_balance
from egn_core.inflow.draws import Draws
from egn_core.inflow.regression import TrainingSet
from egn_core.inflow.runoff import Forcing, Runoff
from egn_core.inflow.weather import Outlook, Scenarios, daily_series, past_temperature

# These are set by judgement. The stores take a year to forget their first levels, so the flow of
# the record's first year is not compared with the model's.
WARM_UP_DAYS = 365
# Fewer days of flow after that have not shown the model all seasons.
FEWEST_DAYS = 365
# A calibration takes the latest 20 years after the warm-up. That bounds its cost.
LONGEST_RECORD_DAYS = WARM_UP_DAYS + 7305
# A basin is degraded if the climate stands in for the precipitation of more than this many of the
# last `RECENT_DAYS` before the issue date, as a storm may then have gone unseen.
MOST_DAYS_FROM_CLIMATE, RECENT_DAYS = 3, 10


def calibration_date(basin: Basin) -> Day:
    """The 1 January before the refit date."""
    return basin.refit if basin.once else basin.refit.astype("M8[Y]").astype("M8[D]")


def earliest_day(basin: Basin) -> Day:
    """Older observations are not used."""
    return calibration_date(basin) - LONGEST_RECORD_DAYS


class PastRecord(NamedTuple):
    """The record as it was known on one date, up to the last day whose weather could be known.

    `runoff` is the observed flow in mm. It is NaN during the warm-up, and where the precipitation
    is not observed.
    """

    days: Dates
    forcing: Forcing
    runoff: Floats


class Calibrated(NamedTuple):
    """The model is always run from `first_day`."""

    runoff: Runoff
    first_day: Day
    fitted: Fitted


@dataclass(frozen=True)
class BuiltIn:
    basin: Basin
    calibrations: Calibrations
    _made: dict[object, Calibrated] = field(default_factory=dict)

    @property
    def _geography(self) -> tuple[float, float]:
        area, latitude = self.basin.geography
        if area is None or latitude is None:
            raise NoInflow(
                "its area and latitude are not known. Give it an outline, or set area_km2 and "
                f'latitude under [sites."{self.basin.site}"]'
            )
        return area, latitude

    def calibrated(self, issue: Day, leads: Sequence[int]) -> Calibrated:
        """The model that serves an issue date, with an error model for those leads."""
        case = self.basin.weather.verdicts(issue), self.basin.flow.verdicts(issue), tuple(leads)
        if case not in self._made:
            self._made[case] = self._calibrate(issue, np.array(leads))
        return self._made[case]

    def _calibrate(self, issue: Day, leads: Ints) -> Calibrated:
        """The parameters are found on 1 January, and the error model on the refit date.

        A record that was too short on 1 January is calibrated on the refit date too.
        """
        basin, area, on = self.basin, self._geography[0], calibration_date(self.basin)
        past = self._past(issue, basin.refit)
        try:
            then = self._past(issue, on)
        except NoInflow:
            on, then = basin.refit, past
        model = Runoff(calibrated(then.forcing, then.runoff, self.calibrations))
        runoff = model.run(past.forcing, model.first_state())
        ratio, doubt = water_balance(past.forcing, past.runoff, runoff, area)
        observed, simulated = (depth * area / MM_PER_DAY_ON_KM2 for depth in (past.runoff, runoff))
        # Every past day is a run with one member, whose weather is the observed one.
        runs = np.arange(WARM_UP_DAYS, len(past.days) - leads[-1] + 1)
        members = simulated[runs[:, None] + leads - 1, None]
        fitted = Fitted.of(
            basin.site,
            TrainingSet(past.days, observed, simulated, runs, leads, members),
            calibrated_on=as_date(on),
            parameters=model.parameters._asdict(),
            runoff_ratio=ratio,
        )
        if doubt:
            fitted.flags.append(Flag("inflow_water_balance", doubt, basin.site, FLOW))
        return Calibrated(model, past.days[0], fitted)

    def _past(self, issue: Day, known_on: Day) -> PastRecord:
        """It starts on the first day that has both precipitation and a temperature."""
        weather, (area, latitude) = self.basin.weather, self._geography

        def first(variable: str) -> Day:
            dates = weather.observations(variable, issue, known_on)[0]
            return next(iter(dates[dates >= earliest_day(self.basin)]), known_on)

        start = max(first("precip"), min(max(first("tmax"), first("tmin")), first("t2m")))
        if start == known_on:
            raise NoInflow(
                "the runoff model needs observations of precip, and of either tmax and tmin or "
                f"t2m, and had none on {known_on}. Add them"
            )
        days = np.arange(start, known_on - weather.lag_days + 1)
        series = daily_series(weather, days, issue, known_on)
        flow = values_on(*self.basin.flow.observations(FLOW, issue, known_on), days)
        flow[np.isnan(series["precip"].observed) | (days < start + WARM_UP_DAYS)] = np.nan
        if (count := np.count_nonzero(~np.isnan(flow))) < FEWEST_DAYS:
            raise NoInflow(
                f"the record is too short. After a first year of weather, it needs {FEWEST_DAYS} "
                f"days with both flow and precipitation, and had {count} on {known_on}. Add older "
                "observations"
            )
        forcing = Forcing.of(days, series["precip"].filled, past_temperature(series), latitude)
        return PastRecord(days, forcing, flow * MM_PER_DAY_ON_KM2 / area)

    def flows(self, outlook: Outlook, scenarios: Scenarios, draws: Draws) -> Flows:
        """Run the model over the record, and on from its last state for each scenario."""
        if "precip" not in scenarios:
            raise NoInflow("no precipitation is forecast. Add a source that has it")
        leads, (area, latitude) = sorted(scenarios["precip"]), self._geography
        model, first_day, fitted = self.calibrated(draws.issue, leads)
        rain, bridge = outlook.series["precip"], outlook.bridge
        record = Forcing.of(rain.days, rain.filled, past_temperature(outlook.series), latitude)
        rows, state = slice(np.searchsorted(rain.days, first_day), bridge), model.first_state()
        before = model.run(Forcing(*(values[rows] for values in record)), state)

        precip = outlook.members("precip", scenarios, draws)
        temperature, filled = outlook.temperature(scenarios, draws)
        forcing = Forcing.of(rain.days[bridge:], precip, temperature, latitude)
        ahead = model.run_scenarios(forcing, state)

        runoff = np.hstack([np.tile(before[-PAST_DAYS:], (draws.size, 1)), ahead])
        flow, today = runoff * area / MM_PER_DAY_ON_KM2, PAST_DAYS + outlook.column(1)
        members, past = flow[:, today + np.array(leads) - 1], flow[:, today - PAST_DAYS : today]
        unforecast = [lead for lead in leads if filled[outlook.column(lead)]]
        return Flows(leads, members, past, fitted, list(self._flags(outlook, leads, unforecast)))

    def _flags(self, outlook: Outlook, leads: list[int], unforecast: list[int]) -> Iterator[Flag]:
        """`unforecast` are the leads that have no temperature scenarios."""
        site, rain, today = self.basin.site, outlook.series["precip"], outlook.today
        if unforecast:
            message = (
                "no source forecasts temperature, so the inflow uses the temperatures of past years"
                if unforecast == leads
                else (
                    "some leads have no temperature forecast, so the inflow uses that of an "
                    "earlier run, or the temperatures of past years"
                )
            )
            yield Flag("inflow_climate_temperature", message, site, FLOW, level=NOTE)
        recent = slice(today - RECENT_DAYS, today + leads[0] - 1)
        unobserved = np.isnan(rain.observed[recent])
        from_climate = int((unobserved & np.isnan(rain.forecast[recent])).sum())
        overdue = rain.days[recent] <= rain.days[today] - self.basin.weather.lag_days
        if from_climate or (unobserved & overdue).any():
            message = (
                f"precipitation is not observed on {unobserved.sum()} of the days just before the "
                "forecast. It was estimated from earlier runs on "
                f"{unobserved.sum() - from_climate} of them, and from past years on {from_climate}"
            )
            level = DEGRADED if from_climate > MOST_DAYS_FROM_CLIMATE else NOTE
            yield Flag("inflow_weather_filled", message, site, FLOW, level=level)
