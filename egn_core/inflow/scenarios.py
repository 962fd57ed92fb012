"""One basin's flow scenarios on one issue date, from its weather scenarios."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from egn_core.data.archive import Day, Key, values_on
from egn_core.data.arrays import Floats
from egn_core.data.flags import NOTE, Flag
from egn_core.data.inflow import FLOW, InflowModel
from egn_core.data.variables import VARIABLES, WEATHER
from egn_core.inflow.basin import PAST_DAYS, Basin, Fitted, Flows
from egn_core.inflow.built_in import BuiltIn, earliest_day
from egn_core.inflow.calibration import Calibrations
from egn_core.inflow.diagnosis import NoInflow, missing_flag
from egn_core.inflow.draws import Draws
from egn_core.inflow.error_model import ErrorModel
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
    def refused(cls, methods: Iterable[str], flag: Flag) -> "BasinDay":
        return cls({method: Series(flags=[flag]) for method in methods})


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
        day, published = BasinDay({method: Series() for method in sizes}), next(iter(sizes))
        outlook = self._outlook(issue, weather[published]) if weather[published] else None
        if outlook:
            day.bridge = self._bridge(outlook, weather[published], draws[published])
        absent = self._supplied.absent_source(issue)
        try:
            for method in sizes:
                if flows := self._flows(outlook, weather[method], draws[method], absent):
                    day.flows[method] = self._corrected(flows, draws[method], raw=method == "raw")
                    day.model = flows.fitted.model if flows.fitted else None
        except NoInflow as error:
            reason = f"no flows came from {absent}, and {error}" if absent else str(error)
            flag = missing_flag(self.site, reason, absent)
            return replace(BasinDay.refused(sizes, flag), bridge=day.bridge)
        return day

    def fitted(self, issue: Day, leads: list[int]) -> Fitted:
        """The model that would serve an issue date. `NoInflow` says why there is none.

        That is a source's own if its flows came lately, and otherwise the built-in one.
        """
        if not self._is_observed(issue):
            raise NoInflow("the observations have no flow under this basin's name")
        return self._supplied.latest_fit(issue) or self._built_in.calibrated(issue, leads).fitted

    def _is_observed(self, issue: Day) -> bool:
        return bool(len(self._basin.flow.observations(FLOW, issue, issue)[0]))

    def _outlook(self, issue: Day, scenarios: Scenarios) -> Outlook:
        record = self._basin.weather
        firsts = (day for name in WEATHER for day in record.observations(name, issue, issue)[0][:1])
        first = max(min([issue - PAST_DAYS, *firsts]), earliest_day(self._basin))
        last_lead = max(max(by_lead) for by_lead in scenarios.values())
        return Outlook.of(record, np.arange(first, issue + last_lead), issue, scenarios)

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

    def _flows(
        self, outlook: Outlook | None, weather: Scenarios, draws: Draws, absent: str | None
    ) -> Flows | None:
        """`absent` names a source whose flows came lately, but not today."""
        if self._supplied.sources(draws.issue):
            return self._supplied.flows(draws.issue, draws.size)
        if outlook is None or not self._is_observed(draws.issue):
            if absent:
                raise NoInflow("the built-in model lacks weather forecasts or observed flow")
            return None
        flows = self._built_in.flows(outlook, weather, draws)
        if absent:
            message = f"no flows came from {absent}, so the inflow is that of the built-in model"
            flows.flags.append(
                Flag("inflow_built_in", message, self.site, FLOW, None, absent, NOTE)
            )
        return flows

    def _corrected(self, flows: Flows, draws: Draws, *, raw: bool) -> Series:
        values, flags = flows.members, list(flows.flags)
        if flows.fitted and not raw:
            errors = flows.fitted.errors
            observed, doubts = self._recent_flow(errors, flows.past, draws.issue)
            values = errors.scenarios(flows.members, observed, flows.past, draws)
            flags += [*doubts, *flows.fitted.flags]
        limits = VARIABLES[FLOW]
        if not ((values >= limits.lowest) & (values <= limits.highest)).all():
            raise NoInflow("its scenarios are not finite, or are impossible. Check the units")
        keys = [Key(self.site, FLOW, lead) for lead in flows.leads]
        return Series(dict(zip(keys, values.T, strict=True)), flags)

    def _recent_flow(
        self, errors: ErrorModel, past: Floats, issue: Day
    ) -> tuple[Floats, list[Flag]]:
        """The observations of the `PAST_DAYS`, without outliers, and the flags that they raise."""
        days, record, flags = issue + np.arange(-PAST_DAYS, 0), self._basin.flow, []
        observed = values_on(*record.observations(FLOW, issue, issue), days)
        simulated = np.median(past, axis=0)
        outliers, known = errors.outliers(observed, simulated), np.flatnonzero(~np.isnan(observed))
        if len(known) and outliers[last := known[-1]]:
            message = (
                f"the observed flow of {days[last]} is {observed[last]:.3g} m³/s, where the model "
                f"has {simulated[last]:.3g}, so the forecast does not start from it. If that flow "
                "is real, check the observed weather, and do not rely on this inflow forecast"
            )
            flags.append(Flag("inflow_outlier", message, self.site, FLOW))
        observed[outliers] = np.nan
        age = errors.start_age(issue, observed)
        if age is None or age > record.lag_days + OVERDUE_DAYS:
            start = "no observed flow" if age is None else f"the flow of {issue - age}"
            message = f"the inflow starts from {start}, so it is less certain than usual"
            flags.append(Flag("inflow_old_start", message, self.site, FLOW, level=NOTE))
        return observed, flags
