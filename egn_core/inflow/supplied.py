"""Flows from a utility's own model, which a source supplies as forecasts."""

from dataclasses import dataclass, field

import numpy as np

from egn_core.data.archive import Day, values_on
from egn_core.data.arrays import Floats
from egn_core.data.flags import Flag
from egn_core.data.inflow import FLOW
from egn_core.data.inventory import MEMORY_DAYS
from egn_core.inflow.basin import PAST_DAYS, Basin, Fitted, Flows
from egn_core.inflow.diagnosis import NoInflow
from egn_core.inflow.error_model import FEWEST_RUNS, TrainingSet
from egn_core.inflow.record import member_means, pooled_members


@dataclass(frozen=True)
class Supplied:
    """There is no simulation with observed weather, so each day's newest run stands in for it."""

    basin: Basin
    _made: dict[object, Fitted | None] = field(default_factory=dict)

    def sources(self, issue: Day) -> tuple[str, ...]:
        """Those that have flows for the basin on that date."""
        runs = (series.take(series.runs == issue) for series in self.basin.flow.series(FLOW))
        return tuple(sorted({name for run in runs for name in run.sources}))

    def latest_run(self, issue: Day) -> Day | None:
        """Of the `MEMORY_DAYS` up to that date."""
        runs = self.basin.flow.usable.archive.runs
        recent = runs[(runs <= issue) & (runs >= issue - MEMORY_DAYS)]
        return next((run for run in recent[::-1] if self.sources(run)), None)

    def latest_fit(self, issue: Day) -> Fitted | None:
        """For flows like those of the latest run."""
        if (run := self.latest_run(issue)) is None:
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
        fitted, flags = self.fitted(issue, sources, leads), []
        if fitted is None:
            message = f"not calibrated: {_too_few_runs(sources)}"
            flags.append(Flag("raw_fallback", message, self.basin.site, FLOW))
        return Flows(leads, members, np.tile(past, (size, 1)), fitted, flags)

    def fitted(self, issue: Day, sources: tuple[str, ...], leads: list[int]) -> Fitted | None:
        """As of the refit date. With too little history then, as of the issue date."""
        basin = self.basin
        for on in (basin.refit,) if basin.once else (basin.refit, issue):
            case = basin.flow.verdicts(issue), sources, tuple(leads), on
            if case not in self._made:
                self._made[case] = self._fit(issue, on, sources, leads)
            if self._made[case]:
                return self._made[case]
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
        fitted = Fitted.of(self.basin.site, training, sources=sources)
        return fitted if fitted.errors.regression(on, None) else None


def _too_few_runs(sources: tuple[str, ...]) -> str:
    return (
        f"the flows of {' and '.join(sources)} are published as they come, until {FEWEST_RUNS} "
        "past runs have an observed flow at each lead"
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
