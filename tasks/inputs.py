"""The tasks that bring data into the store, and screen it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from prefect.futures import PrefectFuture
from prefect.states import Completed, Failed, State

from egn_core.config.settings import Config
from egn_core.data.errors import EgnError, TransientError
from egn_core.operations.waiting import Wait
from egn_core.pipeline.history import RunContext, gather_history
from egn_core.pipeline.ingest import Arrival, Ingester
from egn_core.pipeline.read_inputs import Inputs, prepare
from egn_core.pipeline.screen import screen_history
from egn_core.pipeline.table_sources import TableIngester
from tasks.policy import next_retry, stage


@dataclass
class DidNotCome(EgnError):
    arrival: Arrival


@stage("read basins and observations")
def read_inputs(config: Config, tolerant: bool) -> Inputs:
    return prepare(config, tolerant=tolerant)


def _ingester(
    config: Config, inputs: Inputs, source: str, *, redo: bool = False, **waiting: bool
) -> Ingester | TableIngester:
    if source in config.tables:
        return TableIngester(config, inputs, source, redo=redo)
    return Ingester(config, inputs.basins or "", source, redo=redo, **waiting)


def _retry_if_worthwhile(arrivals: list[Arrival], config: Config) -> None:
    """A source that still fails on the last try is a result, not an error: the others go on."""
    if (passing := [a for a in arrivals if a.worth_retrying]) and next_retry(config) is not None:
        raise TransientError(f"{passing[0].source} {passing[0].issue}: {passing[0].detail}")


@stage("ingest {source} {issue}")
def ingest(
    config: Config, inputs: Inputs, source: str, issue: date, wait: Wait, final: bool
) -> State[Any]:
    """A required run that did not come ends in a failed state. Read it with `arrival_of`.

    One that is merely not out yet is `Awaited` instead, unless this is the `final` look.
    """
    ingester = _ingester(config, inputs, source, partial=wait.takes_parts(), patient=wait.patient)
    arrival, optional = wait.look(source, ingester), source in config.optional
    if not (optional or wait.would_overrun(next_retry(config) or timedelta())):
        _retry_if_worthwhile([arrival], config)
    if optional and not arrival.stored:
        return Completed(name="Absent", message=arrival.detail, data=arrival)
    if arrival.state == "late" and not final:
        return Completed(name="Awaited", message=arrival.detail, data=arrival)
    if not arrival.stored:
        name = "Late" if arrival.state == "late" else "Missing"
        return Failed(name=f"Run{name}", message=arrival.detail, data=DidNotCome(arrival))
    name = "Completed" if arrival.state == "complete" else "Partial"
    return Completed(name=name, message=arrival.detail, data=arrival)


def arrival_of(future: PrefectFuture[Any]) -> Arrival:
    try:
        arrival: Arrival = future.result()
    except DidNotCome as absent:
        return absent.arrival
    return arrival


@stage("ingest {source} {label}")
def ingest_days(
    config: Config, inputs: Inputs, source: str, days: list[date], label: str, redo: bool
) -> list[Arrival]:
    arrivals = _ingester(config, inputs, source, redo=redo).ingest(days)
    _retry_if_worthwhile(arrivals, config)
    return arrivals


@stage("history of {name}")
def fetch_history(name: str, arrivals: Iterator[Arrival]) -> list[str]:
    """Each run is fetched as it is taken from `arrivals`. Returns their states."""
    return [arrival.state for arrival in arrivals]


@stage("average")
def average(context: RunContext) -> str:
    """Bring the basin means up to date with the stored grids, and arrange them in shards."""
    return gather_history(context)


@stage("screen")
def screen(context: RunContext, history: str, issues: list[date]) -> str:
    return screen_history(context, history, issues)
