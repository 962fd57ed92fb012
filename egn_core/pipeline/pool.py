"""What the sites teach each other in one period, from a fixed sample of them."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from egn_core.methods.adaptive.region import RegionalPrior
from egn_core.methods.periods import periods
from egn_core.pipeline import engine
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.screen import load_screening, shard_loader


def pool_sites(context: RunContext, screening_key: str, days: Sequence[date]) -> str:
    """The key of the pools that serve some days of one period."""
    screening, config = load_screening(context, screening_key), context.config
    (period,), at = periods(np.array(days, "M8[D]"), config.model), shard_loader(context, screening)
    pools = engine.pool_sites(screening.inventory, period, config, config.methods, at)
    return context.space.put_json("pools", [pool.to_json() for pool in pools])


def load_pools(context: RunContext, key: str) -> list[RegionalPrior]:
    return [RegionalPrior.from_json(pool) for pool in context.space.get_json(key)]
