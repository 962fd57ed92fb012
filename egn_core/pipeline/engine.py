"""Take one shard through one period in memory, and join the shards' results. It needs no store."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from egn_core.config.settings import Settings
from egn_core.data.archive import Archive, Day
from egn_core.data.arrays import Dates
from egn_core.data.flags import Flag
from egn_core.data.forecast import Forecast
from egn_core.data.frozen import Frozen
from egn_core.data.inventory import Inventory
from egn_core.methods.adaptive.region import RegionalPrior, ShardLoader, fit_regional_priors
from egn_core.methods.egn.splits import Split, decide_split
from egn_core.methods.fits import Fit
from egn_core.methods.fitting import CachedFits
from egn_core.methods.hyperparameters import DEFAULTS
from egn_core.methods.periods import Period
from egn_core.methods.table import METHODS
from egn_core.pipeline.chain import run_chain
from egn_core.pipeline.checks import observation_flags
from egn_core.pipeline.inflow import InflowInputs, ShardScenarios, add_inflow, within_weather_leads
from egn_core.pipeline.missing_inputs import series_flags, with_optional
from egn_core.pipeline.shard import Shard, listing
from egn_core.pipeline.stages import Predictions, ShardStages, scenarios_of
from egn_core.system.threads import in_threads, serial_algebra

# Ten years of three centres then take about 330 MB. No number depends on it.
SHARD_SITES = 8


class CrossSiteFits(NamedTuple):
    """What the fits of a period need to know of all sites."""

    splits: Sequence[Split]
    regional_priors: Sequence[RegionalPrior]


class InputFlags(Frozen):
    """What is wrong with a shard's inputs on one issue date, whatever the method."""

    flags: tuple[Flag, ...]
    set_aside: tuple[dict[str, Any], ...]


@dataclass(frozen=True)
class ShardDay:
    """One shard's part of an issue date. `fits` also has first stages that are not forecast."""

    scenarios: ShardScenarios
    fits: dict[str, list[Fit]]
    input_flags: InputFlags


def divide(sites: Iterable[str]) -> list[tuple[str, ...]]:
    ordered = sorted(sites)
    return [tuple(ordered[n : n + SHARD_SITES]) for n in range(0, len(ordered), SHARD_SITES)]


def divide_observations(
    table: pd.DataFrame, shards: Iterable[Sequence[str]], settings: Settings
) -> Iterable[pd.DataFrame]:
    """For each shard, the rows of its sites and of their stations."""
    rows = table.groupby("site", observed=True).indices
    for sites in shards:
        names = {*sites, *(name for site in sites for name in settings.stations.get(site, ()))}
        own = [rows[name] for name in sorted(names) if name in rows]
        yield table.iloc[np.concatenate(own) if own else []]


def decide_splits(
    inventory: Inventory,
    on: Day,
    settings: Settings,
    methods: Sequence[str],
    load_shards: ShardLoader,
) -> list[Split]:
    samples = inventory.samples(on) if any(map(_grouped, methods)) else {}
    sites = {site for sample in samples.values() for site in sample}
    archive = Archive([b.of_sites(sites) for own in load_shards(sites) for b in own.archive.blocks])

    def decide(pair: tuple[str, str]) -> Split:
        return decide_split(archive, *pair, samples[pair], on, settings.model)

    with serial_algebra():
        return list(in_threads(decide, samples))


def pool_sites(
    inventory: Inventory,
    period: Period,
    settings: Settings,
    methods: Sequence[str],
    load_shards: ShardLoader,
) -> list[RegionalPrior]:
    if "adaptive" not in methods:
        return []
    with serial_algebra():
        return fit_regional_priors(inventory, period, settings.model, DEFAULTS, load_shards)


@dataclass(frozen=True, kw_only=True)
class InMemoryStages(ShardStages):
    """The whole chain. What it needs of other shards has been computed beforehand."""

    cross_site: CrossSiteFits
    inflow: Callable[[list[ShardScenarios]], list[ShardScenarios]] = list

    def rank_test(self) -> Sequence[Split]:
        return self.cross_site.splits

    def pool_sites(self) -> Sequence[RegionalPrior]:
        return self.cross_site.regional_priors

    def reorder(self, quantiles: Predictions) -> list[ShardScenarios]:
        made = scenarios_of(quantiles, self.settings, self.hyper)
        days = zip(*made.values(), strict=True)
        return [ShardScenarios(dict(zip(made, day, strict=True))) for day in days]

    def add_inflow(self, scenarios: list[ShardScenarios]) -> list[ShardScenarios]:
        return self.inflow(scenarios)


def input_flags(
    shard: Shard, issues: Dates, inventory: Inventory, settings: Settings
) -> list[InputFlags]:
    found = [series_flags(*part.archives, issues, inventory, settings) for part in shard.parts]
    found.append(observation_flags(shard.screened, issues, settings.model))
    return [
        InputFlags(
            flags=(*shard.quality_flags(issue), *(flag for own in found for flag in own[day])),
            set_aside=tuple(listing(shard.findings, issue, settings)),
        )
        for day, issue in enumerate(issues)
    ]


def forecast_period(
    shard: Shard,
    period: Period,
    methods: Sequence[str],
    inventory: Inventory,
    cross_site: CrossSiteFits,
    settings: Settings,
    cached: CachedFits,
    inflow: InflowInputs,
) -> list[ShardDay]:
    """One for each day of the period."""
    stages = InMemoryStages(
        shard.screened,
        period,
        methods,
        inventory,
        settings.model,
        cached,
        cross_site=cross_site,
        inflow=lambda days: add_inflow(shard, period, days, settings, inflow),
    )
    _, fits, scenarios = run_chain(stages, methods, inflow=bool(settings.inflow))
    days = [
        ShardDay(scenarios[day], {name: [] for name in fits}, found)
        for day, found in enumerate(input_flags(shard, period.issues, inventory, settings))
    ]
    for number, job in enumerate(stages.jobs):
        for index in np.searchsorted(period.issues, job.issues).tolist():
            for name, made in fits.items():
                days[index].fits[name].append(made[number])
    return days


def join(
    parts: Sequence[Forecast],
    first: Sequence[Flag],
    found: Sequence[InputFlags],
    settings: Settings,
) -> Forecast:
    """The shards' parts as one forecast. Its flags are `first`, the inputs', and then its own."""

    def by_site(flags: Iterable[Flag]) -> list[Flag]:
        return sorted(flags, key=lambda flag: flag.site or "")

    flags = [
        *first,
        *by_site(flag for own in found for flag in own.flags),
        *by_site(flag for part in parts for flag in part.flags),
    ]
    keys = [key for part in parts for key in part.keys]
    values = np.concatenate([part.values for part in parts])
    whole = Forecast(parts[0].issue, parts[0].method, keys, values, flags)
    return with_optional(within_weather_leads(whole), settings.optional)


def join_listings(listings: Iterable[Iterable[dict[str, Any]]]) -> list[dict[str, Any]]:
    """Every shard lists the operator's exclusions. They are kept once."""
    return list({repr(row): row for rows in listings for row in rows}.values())


def splits_behind(method: str, splits: Iterable[Split], sources: Mapping[str, Any]) -> list[Split]:
    """The decisions that a method's forecast from these sources rests on."""
    return [split for split in splits if _grouped(method) and split.source in sources]


def _grouped(method: str) -> bool:
    return method in METHODS and METHODS[method].uses_groups
