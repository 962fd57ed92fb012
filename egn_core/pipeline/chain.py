"""The chain of stages from screened history to scenarios. This is the only place that orders them.

It runs in memory for hindcasts, backfills and the Python API (`engine.forecast_period`), and as one
Prefect task for each stage in a daily run (`flows.task_stages`). Either way, `stages.ShardStages`
does the work of a shard.
"""

from collections.abc import Sequence
from typing import Any, Protocol

# What one stage hands to the next: the value itself, or the future of a task that has stored it.
Result = Any


class Stages(Protocol):
    def rank_test(self) -> Result:
        """Decide which sources are split into odd and even members."""

    def fit_first_stage(self, splits: Result) -> Result:
        """Fit `egn`, and `emos` where it is wanted, to each series."""

    def pool_sites(self) -> Result:
        """Fit the regional priors."""

    def fit_second_stage(self, regional_priors: Result, fits: Result) -> Result:
        """Add the fits of `adaptive` to those of the first stage."""

    def predict(self, fits: Result) -> Result:
        """Compute each series' quantiles."""

    def reorder(self, quantiles: Result) -> Result:
        """Turn the quantiles into scenarios by ECC-Q."""

    def add_inflow(self, scenarios: Result) -> Result:
        """Turn the weather scenarios into flow, and add that to them."""


def run_fitting(stages: Stages, methods: Sequence[str]) -> tuple[Result, Result]:
    """The first part of the chain. Returns the split decisions and the fits."""
    splits = stages.rank_test()
    fits = stages.fit_first_stage(splits)
    if "adaptive" in methods:
        fits = stages.fit_second_stage(stages.pool_sites(), fits)
    return splits, fits


def run_chain(
    stages: Stages, methods: Sequence[str], *, inflow: bool
) -> tuple[Result, Result, Result]:
    """Returns the split decisions, the fits and the scenarios."""
    splits, fits = run_fitting(stages, methods)
    scenarios = stages.reorder(stages.predict(fits))
    return splits, fits, stages.add_inflow(scenarios) if inflow else scenarios
