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
from egn_core.inflow.error_model import TrainingSet
from egn_core.inflow.runoff import Forcing, Runoff
from egn_core.inflow.weather import DailySeries, Outlook, Scenarios

# These are set by judgement. The stores take a year to forget their first levels, so the flow of
# the record's first year is not compared with the model's.
WARM_UP_DAYS = 365
# Fewer days of flow after that have not shown the model all seasons.
FEWEST_DAYS = 365
# Only the latest 20 years are used. That bounds the cost, and basins change.
LONGEST_RECORD_DAYS = WARM_UP_DAYS + 7305
# A basin is degraded if the climate stands in for the precipitation of more than this many of the
# last `RECENT_DAYS` before the issue date, as a storm may then have gone unseen.
MOST_DAYS_FROM_CLIMATE, RECENT_DAYS = 3, 10
# The daily mean temperature is the mean of either set.
TEMPERATURES = (("tmax", "tmin"), ("t2m",))


class PastWeather(NamedTuple):
    """The record as it was known on one date, up to its last day of observed weather.

    `runoff` is the observed flow in mm. It is NaN during the warm-up, and where the precipitation
    is not observed. `temperatures` names the variables that the temperature is taken from.
    """

    days: Dates
    forcing: Forcing
    runoff: Floats
    temperatures: tuple[str, ...]

    @property
    def training_days(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.runoff)))


class Calibrated(NamedTuple):
    runoff: Runoff
    first_day: Day
    temperatures: tuple[str, ...]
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
        basin, area = self.basin, self._geography[0]
        on = basin.refit if basin.once else basin.refit.astype("M8[Y]").astype("M8[D]")
        past = self._past(issue, basin.refit, on - LONGEST_RECORD_DAYS)
        ratio, doubt = water_balance(past.forcing, past.runoff, area)
        try:
            then = self._past(issue, on, past.days[0])
        except NoInflow:
            on, then = basin.refit, past
        model = Runoff(calibrated(then.forcing, then.runoff, self.calibrations))
        observed, simulated = (
            depth * area / MM_PER_DAY_ON_KM2
            for depth in (past.runoff, model.run(past.forcing, model.first_state()))
        )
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
        fitted.flags.extend([Flag("inflow_water_balance", doubt, basin.site, FLOW)] * bool(doubt))
        return Calibrated(model, past.days[0], past.temperatures, fitted)

    def _past(self, issue: Day, known_on: Day, earliest: Day) -> PastWeather:
        weather, (area, latitude) = self.basin.weather, self._geography

        def dates(variable: str) -> Dates:
            found = weather.observations(variable, issue, known_on)[0]
            return found[found >= earliest]

        temperatures = max(TEMPERATURES, key=lambda names: min(len(dates(n)) for n in names))
        if not all(len(dates(name)) for name in ("precip", *temperatures)):
            raise NoInflow(
                "the runoff model needs observations of precip, and of either tmax and tmin or "
                "t2m. Add them"
            )
        days = np.arange(dates("precip")[0], known_on - weather.lag_days + 1)
        precip, *warmth = (
            DailySeries.of(weather, name, days, issue, known_on)
            for name in ("precip", *temperatures)
        )
        flow = values_on(*self.basin.flow.observations(FLOW, issue, known_on), days)
        flow[np.isnan(precip.observed) | (days < days[0] + WARM_UP_DAYS)] = np.nan
        temperature = np.mean([one.filled for one in warmth], axis=0)
        forcing = Forcing.of(days, precip.filled, temperature, latitude)
        past = PastWeather(days, forcing, flow * MM_PER_DAY_ON_KM2 / area, temperatures)
        if past.training_days < FEWEST_DAYS:
            raise NoInflow(
                f"the record is too short. After a first year of weather, it needs {FEWEST_DAYS} "
                f"days with both flow and precipitation, and had {past.training_days} on "
                f"{known_on}. Add older observations"
            )
        return past

    def flows(
        self, calibrated: Calibrated, outlook: Outlook, scenarios: Scenarios, draws: Draws
    ) -> Flows:
        """Run the model over the record, and on from its last state for each scenario."""
        (area, latitude), model, series = self._geography, calibrated.runoff, outlook.series
        days, bridge = series["precip"].days, outlook.bridge
        first = int((calibrated.first_day - days[0]).astype(int))
        temperature = np.mean([series[name].filled for name in calibrated.temperatures], axis=0)
        record = Forcing.of(days, series["precip"].filled, temperature, latitude)
        state = model.first_state()
        before = model.run(Forcing(*(values[first:bridge] for values in record)), state)

        forecast = [names for names in TEMPERATURES if scenarios.keys() >= set(names)]
        own = calibrated.temperatures
        names = own if own in forecast or not forecast else forecast[0]
        temperature = np.mean([outlook.members(name, scenarios, draws) for name in names], axis=0)
        if names != own:  # the variables that are forecast may not be observed
            usual = np.mean([outlook.members(name, {}, draws) for name in own], axis=0)
            temperature = np.where(np.isnan(temperature), usual, temperature)
        precip = outlook.members("precip", scenarios, draws)
        ahead = model.run_scenarios(Forcing.of(days[bridge:], precip, temperature, latitude), state)

        runoff = np.hstack([np.tile(before[-PAST_DAYS:], (draws.size, 1)), ahead])
        flow, today = runoff * area / MM_PER_DAY_ON_KM2, PAST_DAYS + outlook.column(1)
        leads = sorted(scenarios["precip"])
        flags = list(self._weather_flags(outlook, scenarios, names))
        members, past = flow[:, today + np.array(leads) - 1], flow[:, today - PAST_DAYS : today]
        return Flows(leads, members, past, calibrated.fitted, flags)

    def _weather_flags(
        self, outlook: Outlook, scenarios: Scenarios, temperatures: Sequence[str]
    ) -> Iterator[Flag]:
        site, precip, today = self.basin.site, outlook.series["precip"], outlook.today
        lacking = [
            lead
            for lead in scenarios["precip"]
            if any(lead not in scenarios.get(name, ()) for name in temperatures)
        ]
        if lacking:
            some = "" if len(lacking) == len(scenarios["precip"]) else " at some leads"
            message = f"no temperature is forecast{some}, so the inflow takes that of past years"
            yield Flag("inflow_climate_temperature", message, site, FLOW, level=NOTE)
        recent = slice(today - RECENT_DAYS, today + min(scenarios["precip"]) - 1)
        unobserved = np.isnan(precip.observed[recent])
        unforecast = np.count_nonzero(unobserved & np.isnan(precip.forecast[recent]))
        overdue = precip.days[recent] <= precip.days[today] - self.basin.weather.lag_days
        if unforecast or (unobserved & overdue).any():
            message = (
                f"the precipitation of {unobserved.sum()} days before the forecast is not "
                f"observed. The inflow takes earlier runs for {unobserved.sum() - unforecast} of "
                f"them, and past years for {unforecast}"
            )
            level = DEGRADED if unforecast > MOST_DAYS_FROM_CLIMATE else NOTE
            yield Flag("inflow_weather_filled", message, site, FLOW, level=level)
