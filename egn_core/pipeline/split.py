"""The rank tests of one refit date, on a fixed sample of sites."""

from datetime import date

from egn_core.data.archive import Day
from egn_core.methods.egn.splits import Split
from egn_core.methods.periods import refit_date
from egn_core.pipeline import engine
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.screen import load_screening, shard_loader


def rank_test(context: RunContext, screening_key: str, issue: date) -> str:
    """The key of the decisions that serve an issue date."""
    screening, config = load_screening(context, screening_key), context.config
    on = refit_date(Day(issue), config.model)
    at = shard_loader(context, screening)
    splits = engine.decide_splits(screening.inventory, on, config, config.methods, at)
    return context.space.put_json("splits", [split.to_json() for split in splits])


def load_splits(context: RunContext, key: str) -> list[Split]:
    return [Split.from_json(split) for split in context.space.get_json(key)]
