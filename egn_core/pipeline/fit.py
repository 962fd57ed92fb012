"""The fits of one issue date: the first stages lead by lead, then the second stage."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from egn_core.config.settings import Settings
from egn_core.methods.adaptive.region import RegionalPrior
from egn_core.methods.adaptive.second_stage import fit_second_stage
from egn_core.methods.egn.splits import Split
from egn_core.methods.fits import Fit
from egn_core.methods.fitting import CachedFits, fit_first_stage
from egn_core.methods.hyperparameters import DEFAULTS
from egn_core.methods.periods import Period, periods
from egn_core.methods.table import first_stages
from egn_core.methods.training import FitJob, plan
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.pool import load_pools
from egn_core.pipeline.screen import Screening, each_shard, load_screening, open_shard
from egn_core.pipeline.split import load_splits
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
        self, context: RunContext, method: str, shard: int, jobs: Sequence[FitJob]
    ) -> list[Fit]:
        """The fit of each of one day's jobs."""
        keys = self.parts.get((method, shard), ())
        fits = {fit.key: fit for key in keys for fit in load_part(context.store, key)}
        return [fits[job.key] for job in jobs]


def period_of(issue: date, settings: Settings) -> Period:
    return periods(np.array([issue], "M8[D]"), settings.model)[0]


def _saved(
    cache: FitCache, place: tuple[str, int], fits: Sequence[Fit], cached: CachedFits
) -> FitKeys:
    reused = sum(fit.fingerprint in cached for fit in fits)
    return FitKeys({place: cache.save(fits)}, len(fits) - reused, reused)


def fit_lead(
    context: RunContext, screening_key: str, splits_key: str, issue: date, lead: int
) -> FitKeys:
    """EM and SEM, and EMOS where it is wanted, for one lead of every site."""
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
    period, model, found = period_of(issue, context.config), context.config.model, []
    screened = open_shard(context, screening, number, lead).screened
    jobs, sites = plan(screened, period, model), screening.history.shards[number].sites
    for method in first_stages(context.config.methods) if jobs else ():
        cache = FitCache(context.store, period.refit, method, sites, lead)
        cached = cache.cached()
        fits = fit_first_stage(screened, jobs, method, splits, model, DEFAULTS, cached)
        found.append(_saved(cache, (method, number), fits, cached))
    return FitKeys.joined(found)


def fit_adaptive(
    context: RunContext, screening_key: str, pools_key: str, issue: date, first: FitKeys
) -> FitKeys:
    screening, pools = load_screening(context, screening_key), load_pools(context, pools_key)
    return FitKeys.joined(each_shard(context, screening, _fit_adaptive, pools, issue, first))


def _fit_adaptive(
    context: RunContext,
    screening: Screening,
    number: int,
    pools: list[RegionalPrior],
    issue: date,
    first: FitKeys,
) -> FitKeys:
    period, model = period_of(issue, context.config), context.config.model
    screened = open_shard(context, screening, number).screened
    jobs = plan(screened, period, model)
    cache = FitCache(
        context.store, period.refit, "adaptive", screening.history.shards[number].sites
    )
    cached = cache.cached()
    fits = fit_second_stage(
        screened, jobs, first.load(context, "egn", number, jobs), pools, model, DEFAULTS, cached
    )
    return _saved(cache, ("adaptive", number), fits, cached)
