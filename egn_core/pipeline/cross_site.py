"""The two stages that look across sites, each on a fixed sample of them, over a store."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from egn_core.data.archive import Day
from egn_core.methods.adaptive.region import RegionalPrior
from egn_core.methods.egn.splits import Split
from egn_core.methods.periods import periods, refit_date
from egn_core.pipeline import engine
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.screen import load_screening, shard_loader


def rank_test(context: RunContext, screening_key: str, issue: date) -> str:
    """The key of the split decisions that serve an issue date."""
    screening, config = load_screening(context, screening_key), context.config
    on, shards = refit_date(Day(issue), config.model), shard_loader(context, screening)
    splits = engine.decide_splits(screening.inventory, on, config, config.methods, shards)
    return context.space.put_json("splits", [split.to_json() for split in splits])


def load_splits(context: RunContext, key: str) -> list[Split]:
    return [Split.from_json(split) for split in context.space.get_json(key)]


def pool_sites(context: RunContext, screening_key: str, days: Sequence[date]) -> str:
    """The key of the regional priors that serve some days of one period."""
    screening, config = load_screening(context, screening_key), context.config
    (period,) = periods(np.array(days, "M8[D]"), config.model)
    shards = shard_loader(context, screening)
    priors = engine.pool_sites(screening.inventory, period, config, config.methods, shards)
    return context.space.put_json("pools", [prior.to_json() for prior in priors])


def load_regional_priors(context: RunContext, key: str) -> list[RegionalPrior]:
    return [RegionalPrior.from_json(prior) for prior in context.space.get_json(key)]
