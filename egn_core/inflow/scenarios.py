"""One basin's flow scenarios on one issue date, from its weather scenarios."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from egn_core.data.archive import Day, Key, values_on
from egn_core.data.arrays import Floats
from egn_core.data.flags import NOTE, Flag
from egn_core.data.inflow import FLOW, InflowModel
from egn_core.inflow.basin import PAST_DAYS, Basin, Fitted, Flows
from egn_core.inflow.built_in import LONGEST_RECORD_DAYS, BuiltIn
from egn_core.inflow.calibration import Calibrations
from egn_core.inflow.diagnosis import NoInflow, missing_flag
from egn_core.inflow.draws import Draws
from egn_core.inflow.error_model import OLDEST_START
from egn_core.inflow.supplied import Supplied
from egn_core.inflow.weather import Outlook, Scenarios

# Judgement: a last flow that is overdue by more than this many days gets a note.
OVERDUE_DAYS = 2


@dataclass
class Series:
    """Values for each scenario by key, and what is to be said of them."""

    values: dict[Key, Floats] = field(default_factory=dict)
    flags: list[Flag] = field(default_factory=list)


@dataclass
class BasinDay:
    """`flows` is by method. `bridge` has the first method's weather before its first lead."""

    flows: dict[str, Series]
    bridge: dict[Key, Floats] = field(default_factory=dict)
    model: InflowModel | None = None

    @classmethod
    def refused(cls, methods: Iterable[str], site: str, reason: str) -> "BasinDay":
        return cls({method: Series(flags=[missing_flag(site, reason)]) for method in methods})


class BasinInflow:
    """It keeps its fits, so that the days of one refit period share them."""

    def __init__(self, basin: Basin, calibrations: Calibrations, seed: int) -> None:
        self.site, self._basin, self._seed = basin.site, basin, seed
        self._built_in, self._supplied = BuiltIn(basin, calibrations), Supplied(basin)

    def day(
        self, issue: Day, weather: Mapping[str, Scenarios], sizes: Mapping[str, int]
    ) -> BasinDay:
        """`weather` and `sizes` give each method's scenarios and their number.

        The method `raw` gets no error model. A basin whose flow is neither observed nor supplied
        gets no flows, and no flag.
        """
        draws = {method: Draws(self._seed, issue, size) for method, size in sizes.items()}
        day, (first, published) = (
            BasinDay({m: Series() for m in sizes}),
            next(iter(weather.items())),
        )
        outlook = self._outlook(issue, published) if published else None
        if outlook:
            day.bridge = self._bridge(outlook, published, draws[first])
        try:
            made = {m: self._flows(outlook, weather[m], draws[m]) for m in sizes}
        except NoInflow as reason:
            return replace(BasinDay.refused(sizes, self.site, str(reason)), bridge=day.bridge)
        for method, flows in made.items():
            if flows:
                day.flows[method] = self._corrected(flows, draws[method], raw=method == "raw")
                day.model = flows.fitted.model if flows.fitted else None
        return day

    def fitted(self, issue: Day, leads: list[int]) -> Fitted:
        """The model that would serve an issue date. `NoInflow` says why there is none.

        That is a source's own if its flows came lately, and otherwise the built-in one.
        """
        if not len(self._basin.flow.observations(FLOW, issue, issue)[0]):
            raise NoInflow("no flow is observed under its name")
        return self._supplied.latest_fit(issue) or self._built_in.calibrated(issue, leads).fitted

    def _outlook(self, issue: Day, scenarios: Scenarios) -> Outlook:
        record, year = self._basin.weather, self._basin.refit.astype("M8[Y]").astype("M8[D]")
        observed = {
            name: dates
            for name in ("precip", "tmax", "tmin", "t2m")
            if len(dates := record.observations(name, issue, issue)[0])
        }
        first = min([issue - PAST_DAYS, *(dates[0] for dates in observed.values())])
        last_lead = max(max(by_lead) for by_lead in scenarios.values())
        days = np.arange(max(first, year - LONGEST_RECORD_DAYS), issue + last_lead)
        return Outlook.of(record, sorted({*observed, *scenarios}), days, issue)

    def _bridge(self, outlook: Outlook, scenarios: Scenarios, draws: Draws) -> dict[Key, Floats]:
        """The days from the last observation to the first lead. Those before lead 1 are 0, −1, …"""
        members = {name: outlook.members(name, scenarios, draws) for name in scenarios}
        if members.keys() >= {"tmax", "tmin"}:
            members["tmin"], members["tmax"] = np.sort([members["tmin"], members["tmax"]], axis=0)
        return {
            Key(self._basin.site, name, lead): values[:, outlook.column(lead)]
            for name, values in members.items()
            for lead in range(1 - outlook.column(1), min(scenarios[name]))
            if not np.isnan(values[0, outlook.column(lead)])
        }

    def _flows(self, outlook: Outlook | None, weather: Scenarios, draws: Draws) -> Flows | None:
        issue = draws.issue
        if self._supplied.sources(issue):
            return self._supplied.flows(issue, draws.size)
        if outlook is None or not len(self._basin.flow.observations(FLOW, issue, issue)[0]):
            return None
        if "precip" not in weather:
            raise NoInflow("no precipitation is forecast. Add a source that has it")
        calibrated = self._built_in.calibrated(issue, sorted(weather["precip"]))
        return self._built_in.flows(calibrated, outlook, weather, draws)

    def _corrected(self, flows: Flows, draws: Draws, *, raw: bool) -> Series:
        values, flags = flows.members, list(flows.flags)
        if flows.fitted and not raw:
            errors, site, issue = flows.fitted.errors, self._basin.site, draws.issue
            days, record = issue + np.arange(-PAST_DAYS, 0), self._basin.flow
            observed = values_on(*record.observations(FLOW, issue, issue), days)
            simulated = np.median(flows.past, axis=0)
            outliers = errors.outliers(observed, simulated)
            for day in np.flatnonzero(~np.isnan(observed))[-1:]:
                if outliers[day]:
                    message = (
                        f"the flow of {days[day]} is {observed[day]:.3g} m³/s, where the model has "
                        f"{simulated[day]:.3g}, and is not started from. If it is real, check the "
                        "observed weather, and do not rely on this inflow forecast"
                    )
                    flags.append(Flag("inflow_outlier", message, site, FLOW))
            observed[outliers] = np.nan
            ages = np.flatnonzero(~np.isnan(observed[::-1][:OLDEST_START])) + 1
            age = int(ages[0]) if len(ages) and errors.regression(issue, int(ages[0])) else None
            if age is None or age > record.lag_days + OVERDUE_DAYS:
                start = "no observed flow" if age is None else f"the flow of {issue - age}"
                message = f"the inflow starts from {start}, so it is less certain than usual"
                flags.append(Flag("inflow_old_start", message, site, FLOW, level=NOTE))
            values = errors.scenarios(flows.members, observed, flows.past, age, draws)
            flags += flows.fitted.flags
        keys = [Key(self._basin.site, FLOW, lead) for lead in flows.leads]
        return Series(dict(zip(keys, values.T, strict=True)), flags)
