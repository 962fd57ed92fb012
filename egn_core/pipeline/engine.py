"""The method from screened history to scenarios, for one shard and one period, with no store.

Hindcasts, the Python API and backfills call `forecast_period`. A daily run makes the same calls
one task at a time.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from egn_core import screen
from egn_core.config.settings import Settings
from egn_core.data.archive import Archive, Day
from egn_core.data.arrays import Dates
from egn_core.data.flags import Flag
from egn_core.data.forecast import Forecast
from egn_core.data.frozen import Frozen
from egn_core.data.inventory import Inventory
from egn_core.methods.adaptive.region import RegionalPrior, ShardLoader, fit_regional_priors
from egn_core.methods.adaptive.second_stage import fit_second_stage
from egn_core.methods.copula.scenarios import reorder
from egn_core.methods.egn.splits import Split, decide_split
from egn_core.methods.fits import Fit
from egn_core.methods.fitting import CachedFits, fit_first_stage
from egn_core.methods.hyperparameters import DEFAULTS
from egn_core.methods.periods import Period
from egn_core.methods.prediction import predict
from egn_core.methods.screened_archive import ScreenedArchive
from egn_core.methods.table import METHODS, first_stages
from egn_core.methods.training import plan
from egn_core.pipeline.checks import observation_flags
from egn_core.pipeline.missing_inputs import series_flags
from egn_core.system.threads import in_threads, serial_algebra

# Ten years of three centres then take about 330 MB. No number depends on it.
SHARD_SITES = 8


@dataclass(frozen=True)
class Shard:
    """Some sites' history before and after screening."""

    raw: Archive
    findings: Sequence[screen.Finding]
    screened: ScreenedArchive

    @classmethod
    def of(cls, raw: Archive, findings: Sequence[screen.Finding], settings: Settings) -> "Shard":
        return cls(
            raw, findings, ScreenedArchive(screen.usable(raw, findings, screen.Rules.of(settings)))
        )


class CrossSiteFits(NamedTuple):
    """What the fits of a period need to know of all sites."""

    splits: Sequence[Split]
    pools: Sequence[RegionalPrior]


class InputFlags(Frozen):
    """What is wrong with a shard's inputs on one issue date, whatever the method."""

    flags: tuple[Flag, ...]
    set_aside: tuple[dict[str, Any], ...]


@dataclass(frozen=True)
class ShardDay:
    """One shard's part of an issue date. `fits` also has first stages that are not forecast."""

    forecasts: dict[str, Forecast]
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
    evidence_at: ShardLoader,
) -> list[Split]:
    samples = inventory.samples(on) if any(map(_grouped, methods)) else {}
    sites = {site for sample in samples.values() for site in sample}
    archive = Archive([b.of_sites(sites) for own in evidence_at(sites) for b in own.archive.blocks])

    def decide(pair: tuple[str, str]) -> Split:
        return decide_split(archive, *pair, samples[pair], on, settings.model)

    with serial_algebra():
        return list(in_threads(decide, samples))


def pool_sites(
    inventory: Inventory,
    period: Period,
    settings: Settings,
    methods: Sequence[str],
    at: ShardLoader,
) -> list[RegionalPrior]:
    with serial_algebra():
        return (
            fit_regional_priors(inventory, period, settings.model, DEFAULTS, at)
            if "adaptive" in methods
            else []
        )


def calibrate(
    shard: Shard,
    period: Period,
    methods: Sequence[str],
    cross_site: CrossSiteFits,
    settings: Settings,
    cached: CachedFits,
) -> dict[str, list[Fit]]:
    """For each method and first stage, the fits of the jobs that `plan` lists."""
    screened, model = shard.screened, settings.model
    jobs, (splits, pools) = plan(screened, period, model), cross_site
    fits = {
        n: fit_first_stage(screened, jobs, n, splits, model, DEFAULTS, cached)
        for n in first_stages(methods)
    }
    if "adaptive" in methods:
        fits["adaptive"] = fit_second_stage(
            screened, jobs, fits["egn"], pools, model, DEFAULTS, cached
        )
    return fits


def input_flags(
    shard: Shard, issues: Dates, inventory: Inventory, settings: Settings
) -> list[InputFlags]:
    rules, usable = screen.Rules.of(settings), shard.screened.archive
    absent = series_flags(shard.raw, usable, issues, inventory, settings.exclude)
    observed = observation_flags(shard.screened, issues, settings.model)
    return [
        InputFlags(
            flags=(*screen.flags(shard.findings, issue, rules), *absent[day], *observed[day]),
            set_aside=tuple(screen.listing(shard.findings, issue, rules)),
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
) -> list[ShardDay]:
    """One for each day of the period."""
    screened, model = shard.screened, settings.model
    jobs = plan(screened, period, model)
    fits = calibrate(shard, period, methods, cross_site, settings, cached)
    days = [
        ShardDay({}, {name: [] for name in fits}, found)
        for found in input_flags(shard, period.issues, inventory, settings)
    ]
    for method in methods:
        predictions = predict(
            screened, period, jobs, fits.get(method), method, inventory, model, DEFAULTS
        )
        for day, prediction in zip(days, predictions, strict=True):
            day.forecasts[method] = reorder(prediction, model.seed, DEFAULTS.copula)
    for number, job in enumerate(jobs):
        for index in np.searchsorted(period.issues, job.issues).tolist():
            for name, made in fits.items():
                days[index].fits[name].append(made[number])
    return days


def join(parts: Sequence[Forecast], first: Sequence[Flag], found: Sequence[InputFlags]) -> Forecast:
    """The shards' parts as one forecast. Its flags are `first`, the doubts, and then its own."""

    def by_site(flags: Iterable[Flag]) -> list[Flag]:
        return sorted(flags, key=lambda flag: flag.site or "")

    flags = [
        *first,
        *by_site(flag for own in found for flag in own.flags),
        *by_site(flag for part in parts for flag in part.flags),
    ]
    keys = [key for part in parts for key in part.keys]
    values = np.concatenate([part.values for part in parts])
    return Forecast(parts[0].issue, parts[0].method, keys, values, flags)


def join_listings(listings: Iterable[Iterable[dict[str, Any]]]) -> list[dict[str, Any]]:
    """Every shard lists the operator's exclusions. They are kept once."""
    return list({repr(row): row for rows in listings for row in rows}.values())


def splits_behind(method: str, splits: Iterable[Split], sources: Mapping[str, Any]) -> list[Split]:
    """The decisions that a method's forecast from these sources rests on."""
    return [split for split in splits if _grouped(method) and split.source in sources]


def _grouped(method: str) -> bool:
    return method in METHODS and METHODS[method].uses_groups
