"""The fits of one issue date: the first stages lead by lead, then the second stage."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np

from egn_core.data.archive import Day
from egn_core.methods.adaptive.region import RegionalPrior
from egn_core.methods.egn.splits import Split
from egn_core.methods.fitting import CachedFits
from egn_core.methods.periods import periods, refit_date
from egn_core.methods.table import first_stages
from egn_core.methods.training import FitJob
from egn_core.pipeline.cross_site import load_regional_priors, load_splits
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.screen import Screening, each_shard, load_screening, open_shard
from egn_core.pipeline.shard import Shard
from egn_core.pipeline.stages import Fits, ShardStages
from egn_core.store.calibrations import FitCache, load_part


@dataclass(frozen=True)
class FitKeys:
    """The keys of stored fits by method and shard, and how many were `made` and `reused`."""

    parts: dict[tuple[str, int], list[str]] = field(default_factory=dict)
    made: int = 0
    reused: int = 0

    @classmethod
    def joined(cls, found: Iterable["FitKeys"]) -> "FitKeys":
        parts, made, reused = dict[tuple[str, int], list[str]](), 0, 0
        for one in found:
            made, reused = made + one.made, reused + one.reused
            for place, keys in one.parts.items():
                parts.setdefault(place, []).extend(keys)
        return cls(parts, made, reused)

    def load(
        self, context: RunContext, shard: int, jobs: Sequence[FitJob], methods: Iterable[str]
    ) -> Fits:
        """For each method, the fit of each of one day's jobs."""
        found = {}
        for method in methods:
            keys = self.parts.get((method, shard), ())
            fits = {fit.key: fit for key in keys for fit in load_part(context.store, key)}
            found[method] = [fits[job.key] for job in jobs]
        return found


def day_stages(
    context: RunContext, screening: Screening, shard: Shard, issue: date, cached: CachedFits
) -> ShardStages:
    """A daily run is a period of one day."""
    config = context.config
    (period,) = periods(np.array([issue], "M8[D]"), config.model)
    return ShardStages(
        shard.screened, period, config.methods, screening.inventory, config.model, cached
    )


def fit_lead(
    context: RunContext, screening_key: str, splits_key: str, issue: date, lead: int
) -> FitKeys:
    """The first stage for one lead of every site."""
    screening, splits = load_screening(context, screening_key), load_splits(context, splits_key)
    return FitKeys.joined(each_shard(context, screening, _fit_lead, splits, issue, lead))


def _fit_lead(
    context: RunContext,
    screening: Screening,
    number: int,
    splits: Sequence[Split],
    issue: date,
    lead: int,
) -> FitKeys:
    methods = first_stages(context.config.methods)
    stored = StoredFits(context, screening, number, issue, methods, lead)
    shard = open_shard(context, screening, number, lead)
    stages = day_stages(context, screening, shard, issue, stored.cached)
    return stored.save(stages.fit_first_stage(splits))


def fit_adaptive(
    context: RunContext, screening_key: str, priors_key: str, issue: date, first: FitKeys
) -> FitKeys:
    """The second stage for every site."""
    screening = load_screening(context, screening_key)
    priors = load_regional_priors(context, priors_key)
    return FitKeys.joined(each_shard(context, screening, _fit_adaptive, priors, issue, first))


def _fit_adaptive(
    context: RunContext,
    screening: Screening,
    number: int,
    priors: list[RegionalPrior],
    issue: date,
    first: FitKeys,
) -> FitKeys:
    stored = StoredFits(context, screening, number, issue, ["adaptive"])
    shard = open_shard(context, screening, number)
    stages = day_stages(context, screening, shard, issue, stored.cached)
    egn = first.load(context, number, stages.jobs, ["egn"])
    return stored.save(stages.fit_second_stage(priors, egn))


class StoredFits:
    """One shard's stored fits of the refit date that serves `issue`: at all leads, or at one."""

    def __init__(
        self,
        context: RunContext,
        screening: Screening,
        shard: int,
        issue: date,
        methods: Iterable[str],
        lead: int | None = None,
    ) -> None:
        sites, self._shard = screening.history.shards[shard].sites, shard
        refit = refit_date(Day(issue), context.config.model)
        self.caches = {m: FitCache(context.store, refit, m, sites, lead) for m in methods}

    @cached_property
    def cached(self) -> CachedFits:
        return {d: fit for cache in self.caches.values() for d, fit in cache.cached().items()}

    def save(self, fits: Fits) -> FitKeys:
        parts = {(m, self._shard): cache.save(fits[m]) for m, cache in self.caches.items()}
        reused = [fit.fingerprint in self.cached for m in self.caches for fit in fits[m]]
        return FitKeys(parts, len(reused) - sum(reused), sum(reused))
