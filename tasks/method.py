"""The method as the daily flow shows it, one task for each stage."""

from collections.abc import Mapping
from datetime import date
from typing import Any

from prefect.states import Completed, State

from egn_core.pipeline.cross_site import load_splits, pool_sites, rank_test
from egn_core.pipeline.fit import FitKeys, fit_adaptive, fit_lead
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.inflow_day import inflow_day, without_inflow
from egn_core.pipeline.predict import predict_day
from egn_core.pipeline.publish import Outcome, publish_day
from egn_core.pipeline.reorder import reorder_day
from egn_core.pipeline.screen import in_a_worker, load_screening
from tasks.policy import stage


@stage("rank test")
def test_ranks(context: RunContext, screening: str, issue: date) -> str:
    return in_a_worker(rank_test, context, screening, issue)


@stage("pool sites")
def pool(context: RunContext, screening: str, issue: date) -> str:
    return in_a_worker(pool_sites, context, screening, [issue])


def _fitted(fits: FitKeys) -> State[Any]:
    name = "Reused" if fits.reused and not fits.made else "Completed"
    return Completed(name=name, message=f"{fits.made} fits made, {fits.reused} reused", data=fits)


@stage("fit lead {lead}")
def fit(context: RunContext, screening: str, splits: str, issue: date, lead: int) -> State[Any]:
    return _fitted(fit_lead(context, screening, splits, issue, lead))


@stage("fit second stage")
def second_stage(
    context: RunContext, screening: str, priors: str, issue: date, first: list[FitKeys]
) -> State[Any]:
    """Its result has the keys of the first stages too."""
    base = FitKeys.joined(first)
    second = fit_adaptive(context, screening, priors, issue, base)
    return _fitted(FitKeys.joined([FitKeys(base.parts), second]))


@stage("forecast")
def forecast(context: RunContext, screening: str, issue: date, fits: list[FitKeys]) -> list[str]:
    return predict_day(context, screening, issue, FitKeys.joined(fits))


@stage("ECC-Q")
def ecc_q(context: RunContext, predictions: list[str]) -> list[str]:
    return reorder_day(context, predictions)


@stage("inflow")
def inflow(context: RunContext, screening: str, scenarios: list[str]) -> list[str]:
    return inflow_day(context, screening, scenarios)


@stage("leave out inflow")
def leave_out_inflow(context: RunContext, scenarios: list[str], reason: str) -> list[str]:
    return without_inflow(context, scenarios, reason)


@stage("publish")
def publish(
    context: RunContext, screening: str, splits: str, parts: list[str], absences: Mapping[str, str]
) -> Outcome:
    loaded, decided = load_screening(context, screening), load_splits(context, splits)
    return publish_day(context, loaded, decided, parts, absences, origin="run")
