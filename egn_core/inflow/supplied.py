"""Flows from a utility's own model, which a source supplies as forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from egn_core.data.archive import Day, values_on
from egn_core.data.arrays import Floats
from egn_core.data.flags import Flag
from egn_core.data.inflow import FLOW
from egn_core.data.inventory import MEMORY_DAYS
from egn_core.inflow.basin import PAST_DAYS, Basin, Fitted, Flows
from egn_core.inflow.box_cox import OFFSET_SHARE
from egn_core.inflow.diagnosis import NoInflow
from egn_core.inflow.record import member_means, pooled_members
from egn_core.inflow.regression import FEWEST_RUNS, TrainingSet

# Judgement: a run is in doubt if it is off by this factor. Cubic feet for cubic metres make 35.
SUSPECT_FACTOR = 10.0


@dataclass(frozen=True)
class Supplied:
    """There is no simulation with observed weather, so each day's newest run stands in for it."""

    basin: Basin
    _made: dict[object, Fitted | None] = field(default_factory=dict)

    def sources(self, issue: Day) -> tuple[str, ...]:
        """Those that have flows for the basin on that date."""
        return tuple(name for name, runs in self._runs.items() if issue in runs)

    @cached_property
    def _runs(self) -> dict[str, set[Day]]:
        """The issue dates of each source's flows for the basin."""
        found: dict[str, set[Day]] = {}
        for series in self.basin.flow.series(FLOW):
            for name, members in series.sources.items():
                found.setdefault(name, set()).update(series.runs[members.present])
        return found

    def _latest_run(self, issue: Day) -> Day | None:
        """Of the `MEMORY_DAYS` up to that date."""
        return next((run for run in issue - np.arange(MEMORY_DAYS + 1) if self.sources(run)), None)

    def absent_source(self, issue: Day) -> str | None:
        """On a date without flows, a source that has sent some lately."""
        run = self._latest_run(issue)
        return None if run is None or run == issue else self.sources(run)[0]

    def latest_fit(self, issue: Day) -> Fitted | None:
        """For flows like those of the latest run."""
        if (run := self._latest_run(issue)) is None:
            return None
        sources = self.sources(run)
        if fitted := self.fitted(issue, sources, list(self._members(run, sources))):
            return fitted
        raise NoInflow(_too_few_runs(sources))

    def _members(self, run: Day, sources: tuple[str, ...]) -> dict[int, Floats]:
        """By lead, for the leads that it has."""
        series, runs = self.basin.flow.series(FLOW), np.array([run])
        found = {one.key.lead_days: pooled_members(one, runs, sources)[0] for one in series}
        return {lead: members for lead, members in found.items() if not np.isnan(members).all()}

    def flows(self, issue: Day, size: int) -> Flows:
        """The members of all sources are pooled, and brought to `size` scenarios."""
        record, sources = self.basin.flow, self.sources(issue)
        by_lead = self._members(issue, sources)
        leads, members = list(by_lead), _resized(np.array([*by_lead.values()], float).T, size)
        past = record.newest_means(FLOW, issue + np.arange(-PAST_DAYS, 0), issue, sources)
        fitted = self.fitted(issue, sources, leads)
        flags = list(self._suspect_units(issue, sources, leads[0], members[:, 0]))
        if fitted is None:
            message = f"not calibrated: {_too_few_runs(sources)}"
            flags.append(Flag("raw_fallback", message, self.basin.site, FLOW))
        return Flows(leads, members, np.tile(past, (size, 1)), fitted, flags)

    def _suspect_units(
        self, issue: Day, sources: tuple[str, ...], lead: int, members: Floats
    ) -> Iterator[Flag]:
        """A flood may come suddenly, but it is seldom in every member and in no earlier run."""
        record, day = self.basin.flow, np.array([issue + lead - 1])
        observed = record.observations(FLOW, issue, issue)[1]
        earlier = record.newest_means(FLOW, day, issue - record.lag_days - 1, sources)
        if len(observed):
            usual, margin = np.append(observed[-1], earlier), OFFSET_SHARE * np.abs(observed).mean()
            high = members.min() > SUSPECT_FACTOR * (np.nanmax(usual) + margin)
            if high or members.max() + margin < np.nanmin(usual) / SUSPECT_FACTOR:
                message = (
                    f"{' and '.join(sources)} forecasts {np.median(members):.3g} m³/s at lead "
                    f"{lead}, far from its earlier runs and the last observed {observed[-1]:.3g}. "
                    "It is used, so check its unit"
                )
                yield Flag("suspect_units", message, self.basin.site, FLOW)

    def fitted(self, issue: Day, sources: tuple[str, ...], leads: list[int]) -> Fitted | None:
        """As of the refit date. With too little history then, as of the issue date."""
        basin = self.basin
        for on in (basin.refit,) if basin.once else (basin.refit, issue):
            case = basin.flow.verdicts(issue), sources, tuple(leads), on
            if case not in self._made:
                self._made[case] = self._fit(issue, on, sources, leads)
            if (fitted := self._made[case]) and fitted.errors.regression(issue, None):
                return fitted
        return None

    def _fit(
        self, issue: Day, on: Day, sources: tuple[str, ...], leads: list[int]
    ) -> Fitted | None:
        record = self.basin.flow
        dates, values = record.observations(FLOW, issue, on)
        series = [one for one in record.series(FLOW) if one.key.lead_days in leads]
        runs = series[0].runs[series[0].runs < on]
        members = np.stack([pooled_members(one, runs, sources) for one in series], axis=1)
        held = ~np.isnan(members).all(axis=(1, 2))
        if not held.any():
            return None
        days = np.arange(runs[held][0], on)
        observed = values_on(dates, values, days)
        simulated = record.newest_means(FLOW, days, on, sources)
        if np.isnan(observed + simulated).all():
            return None
        rows = (runs[held] - days[0]).astype(int)
        training = TrainingSet(
            days, observed, simulated, rows, np.array(leads), members[held].astype(float)
        )
        return Fitted.of(self.basin.site, training, sources=sources)


def _too_few_runs(sources: tuple[str, ...]) -> str:
    return (
        f"the flows of {' and '.join(sources)} are published without calibration, until "
        f"{FEWEST_RUNS} past runs have an observed flow at each lead"
    )


def _resized(members: Floats, size: int) -> Floats:
    """From (member, lead) to (scenario, lead). With equal counts, scenario k is member k.

    Otherwise members are repeated or dropped, evenly over the ranks of their volumes, and keep
    their order. A member that lacks a lead takes the others' mean there.
    """
    members = members[~np.isnan(members).all(axis=1)]
    members = np.where(np.isnan(members), member_means(members.T), members)
    repeats, rest = divmod(size, len(members))
    by_volume = np.argsort(members.sum(axis=1), kind="stable")
    extra = by_volume[((np.arange(rest) + 0.5) / max(rest, 1) * len(members)).astype(int)]
    return members[np.concatenate([np.tile(np.arange(len(members)), repeats), np.sort(extra)])]
