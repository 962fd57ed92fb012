"""Replay history in memory: issue each day's forecast from what was known on that day."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice, starmap
from typing import Any

import numpy as np
import pandas as pd

from egn_core.config.settings import Settings
from egn_core.data.archive import Archive, Block, Day, all_runs
from egn_core.data.arrays import Dates
from egn_core.data.basins import Basins
from egn_core.data.errors import EgnError
from egn_core.data.forecast import Forecast
from egn_core.data.inflow import FLOW, Geography, InflowModel
from egn_core.data.inventory import Inventory, add_inventories
from egn_core.inflow.runoff import Parameters
from egn_core.methods.egn.splits import Split
from egn_core.methods.fits import Calibration
from egn_core.methods.fitting import CachedFits, by_fingerprint
from egn_core.methods.periods import Period, periods
from egn_core.methods.screened_archive import ScreenedArchive
from egn_core.pipeline import engine
from egn_core.pipeline.advice import warn_of_few_scenarios
from egn_core.pipeline.checks import check_forecast
from egn_core.pipeline.engine import CrossSiteFits, ShardDay
from egn_core.pipeline.geography import geography_of
from egn_core.pipeline.inflow import InflowInputs
from egn_core.pipeline.missing_inputs import source_flags
from egn_core.pipeline.shard import Shard, find_faults, listing
from egn_core.system.processes import Starmap

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class ReplayInputs:
    """All shards, screened, and their inventory of the `issues` to be forecast."""

    shards: list[Shard]
    inventory: Inventory
    issues: Dates

    @classmethod
    def of(
        cls, blocks: Sequence[Block], observations: pd.DataFrame, issues: Dates, settings: Settings
    ) -> "ReplayInputs":
        sites = engine.divide({key.site for block in blocks for key in block.keys})
        tables = engine.divide_observations(observations, sites, settings)
        archives = [
            Archive([block.of_sites(own) for block in blocks], table)
            for own, table in zip(sites, tables, strict=True)
        ]
        shards = [Shard.of(a, find_faults(a, settings), settings) for a in archives]
        inventories = (shard.inventory(issues) for shard in shards)
        return cls(shards, add_inventories(inventories, issues), issues)

    @property
    def observed(self) -> bool:
        """Whether any site and variable has both forecasts and observations."""
        usable = (part.usable for shard in self.shards for part in shard.parts)
        return any(key[:2] in own.versions for own in usable for key in own.archive.keys)

    def cross_site(
        self, period: Period, methods: Sequence[str], settings: Settings
    ) -> CrossSiteFits:
        def at(sites: Collection[str]) -> Iterator[ScreenedArchive]:
            return (s.screened for s in self.shards if any(site in sites for site in s.sites))

        return CrossSiteFits(
            engine.decide_splits(self.inventory, period.refit, settings, methods, at),
            engine.pool_sites(self.inventory, period, settings, methods, at),
        )

    def set_aside(self, issue: Day, settings: Settings) -> list[dict[str, Any]]:
        return engine.join_listings(listing(s.findings, issue, settings) for s in self.shards)


@dataclass(frozen=True)
class Hindcast:
    """The forecasts of all methods, and the calibrations, each listed when it first served.

    A day with no usable member has a forecast without keys, whose flags say why. `inflow_models`
    has those behind each day's flows.
    """

    inputs: ReplayInputs
    forecasts: list[Forecast]
    calibrations: list[tuple[Day, Calibration]]
    inflow_models: dict[Day, list[InflowModel]]


def issue_all(
    inputs: ReplayInputs,
    methods: Sequence[str],
    settings: Settings,
    *,
    fitted_once: Day | None = None,
    cached: CachedFits | None = None,
    basins: Basins | None = None,
    runoff_parameters: dict[str, Parameters] | None = None,
    progress: Progress = lambda done, total: None,
    execute: Starmap = starmap,
) -> Hindcast:
    """`fitted_once` replaces the refit calendar with a single date.

    `runoff_parameters` has the runoff model's calibrations so far, and gets the new ones.
    """
    known = {} if runoff_parameters is None else runoff_parameters
    geography = geography_of(settings, basins if settings.inflow else None)
    warn_of_few_scenarios(inputs.inventory, methods, settings.model)
    divided = periods(inputs.issues, settings.model, fitted_once)
    groups = [list(same) for _, same in groupby(divided, lambda period: period.refit)]
    splits: dict[Day, Sequence[Split]] = {}

    def calls() -> Iterator[tuple[Any, ...]]:
        for group in groups:
            whole = replace(group[0], issues=np.concatenate([period.issues for period in group]))
            cross_site = inputs.cross_site(whole, methods, settings)
            inventory = inputs.inventory.of_days(whole.issues)
            splits[whole.refit] = cross_site.splits
            for shard in inputs.shards:
                fits = cached or {}, geography, dict(known)
                yield shard, group, methods, inventory, cross_site, settings, *fits

    def results() -> Iterator[list[ShardDay]]:
        for days, calibrated in execute(_forecast_periods, calls()):
            known.update(calibrated)
            yield days

    result, made = Hindcast(inputs, [], [], {}), results()
    latest: dict[str, list[str]] = {}
    for group in groups:
        for parts in zip(*islice(made, len(inputs.shards)), strict=True):
            issue = parts[0].scenarios.forecasts[methods[0]].issue
            result.inflow_models[issue] = [m for part in parts for m in part.scenarios.models]
            available = inputs.inventory.available(issue)
            found = [part.input_flags for part in parts]
            absent = source_flags(available, issue, settings.exclude)
            for method in methods:
                own = [part.scenarios.forecasts[method] for part in parts]
                forecast = engine.join(own, absent, found, settings)
                check_forecast(forecast, available)
                result.forecasts.append(forecast)
                fits = [fit for part in parts for fit in part.fits.get(method, ())]
                if fits and (digests := [fit.fingerprint for fit in fits]) != latest.get(method):
                    latest[method] = digests
                    behind = engine.splits_behind(method, splits[group[0].refit], available.members)
                    calibration = Calibration(method, {fit.key: fit for fit in fits}, behind)
                    result.calibrations.append((issue, calibration))
        progress(len(result.forecasts) // len(methods), len(inputs.issues))
    return result


def _forecast_periods(
    shard: Shard,
    group: Sequence[Period],
    methods: Sequence[str],
    inventory: Inventory,
    cross_site: CrossSiteFits,
    settings: Settings,
    cached: CachedFits,
    geography: Mapping[str, Geography],
    runoff_parameters: dict[str, Parameters],
) -> tuple[list[ShardDay], dict[str, Parameters]]:
    """The periods of one refit date, each reusing the fits of those before it."""
    days, reusable = list[ShardDay](), dict(cached)
    inflow = InflowInputs(geography, runoff_parameters)
    for period in group:
        made = engine.forecast_period(
            shard, period, methods, inventory, cross_site, settings, reusable, inflow
        )
        reusable |= by_fingerprint(f for day in made for fits in day.fits.values() for f in fits)
        days += made
    return days, runoff_parameters


def replay(
    blocks: Sequence[Block],
    observations: pd.DataFrame,
    test_start: Day,
    methods: Sequence[str],
    settings: Settings,
    *,
    fit_once: bool = False,
    basins: Basins | None = None,
    progress: Progress = lambda done, total: None,
    execute: Starmap = starmap,
) -> Hindcast:
    """Forecast every valid day from `test_start` on.

    `blocks` come from `blocks_from_table`, and `observations` is the observations table.
    """
    keys = [key for block in blocks for key in block.keys]
    keys = [key for key in keys if key.variable != FLOW] or keys  # flow must not move the weather
    first_issue = test_start - (max(key.lead_days for key in keys) - 1)
    runs = all_runs(blocks)
    inputs = ReplayInputs.of(blocks, observations, runs[runs >= first_issue], settings)
    once = first_issue if fit_once else None
    made = issue_all(
        inputs,
        methods,
        settings,
        fitted_once=once,
        basins=basins,
        progress=progress,
        execute=execute,
    )
    forecasts = [_from(forecast, test_start) for forecast in made.forecasts]
    if not any(forecast.keys for forecast in forecasts):
        raise EgnError(
            f"No usable forecast is valid on or after {test_start}: the runs go from {runs[0]} "
            f"to {runs[-1]}. Choose an earlier --test-start, or look at any [[exclude]]."
        )
    return replace(made, forecasts=[f for f in forecasts if f.keys or f.flags])


def _from(forecast: Forecast, first_valid: Day) -> Forecast:
    if (shortest := int((first_valid - forecast.issue).astype(int)) + 1) <= 1:
        return forecast
    kept = np.array([key.lead_days >= shortest for key in forecast.keys], bool)
    flags = [flag for flag in forecast.flags if (flag.lead_days or shortest) >= shortest]
    return replace(forecast.take(kept), flags=flags)
