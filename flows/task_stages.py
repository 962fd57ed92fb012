"""The stages of the chain as Prefect tasks, each of which works through all shards of one day."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from egn_core.data.progress import progress
from egn_core.methods.table import first_stages
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.inflow import describe_failure
from flows import common
from flows.common import Future
from tasks import method


@dataclass(frozen=True)
class TaskStages:
    """Each task is given the futures of those before it, which draws the edges in the UI."""

    context: RunContext
    screening: Future
    issue: dt.date
    leads: Sequence[int]

    def rank_test(self) -> Future:
        progress.info("Fitting the models, or reusing their last fit")
        return self._finished(method.test_ranks, self.screening, self.issue)

    def fit_first_stage(self, splits: Future) -> list[Future]:
        """All leads at once. They all end before a failure of one is raised."""
        config, arguments = self.context.config, (self.context, self.screening, splits, self.issue)
        leads = self.leads if first_stages(config.methods) else []
        fits = [common.started(config, method.fit, *arguments, lead) for lead in leads]
        for fit in fits:
            fit.wait()
        for fit in fits:
            fit.result()
        return fits

    def pool_sites(self) -> Future:
        return self._finished(method.pool, self.screening, self.issue)

    def fit_second_stage(self, regional_priors: Future, fits: list[Future]) -> list[Future]:
        arguments = self.screening, regional_priors, self.issue, fits
        return [self._finished(method.second_stage, *arguments)]

    def predict(self, fits: list[Future]) -> Future:
        progress.info("Making the weather scenarios")
        return self._finished(method.forecast, self.screening, self.issue, fits)

    def reorder(self, quantiles: Future) -> Future:
        return self._finished(method.ecc_q, quantiles)

    def add_inflow(self, scenarios: Future) -> Future:
        """If the task fails for good, the weather scenarios are published without flow."""
        progress.info("Making the inflow scenarios")
        try:
            return self._finished(method.inflow, self.screening, scenarios)
        except Exception as error:
            return self._finished(method.leave_out_inflow, scenarios, describe_failure(error))

    def _finished(self, task: Any, *arguments: object) -> Future:
        return common.finished(self.context.config, task, self.context, *arguments)
