"""What the flows share."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from datetime import date
from functools import partial
from typing import Any

from prefect import Task, allow_failure, get_client
from prefect.futures import PrefectFuture
from prefect.runtime import flow_run
from prefect.states import Cancelled
from prefect.utilities.annotations import quote

from egn_core.config.settings import Config
from egn_core.pipeline.ingest import Arrival
from egn_core.publish.alarms import Alarm, Watch
from egn_core.system.stopping import if_stopped
from tasks.logs import route_logs
from tasks.policy import retried

Future = PrefectFuture[Any]


@contextmanager
def alerting(path: str, topic: str, what: str) -> Iterator[Watch]:
    """Report a failure from inside the run, which also works with no lasting Prefect server."""
    route_logs()
    with cancelled_if_stopped(), Alarm.of_file(path, topic).watching(what) as watch:
        yield watch


def cancelled_if_stopped() -> AbstractContextManager[None]:
    """For the flow run that is under way."""
    return if_stopped(partial(_cancel, flow_run.id))


def _cancel(run: str) -> None:
    with get_client(sync_client=True) as client:
        client.set_flow_run_state(run, Cancelled(message="It was interrupted."), force=True)


def absences(arrivals: Iterable[Arrival], issue: date) -> dict[str, str]:
    return {a.source: a.detail for a in arrivals if a.issue == issue and not a.stored}


def started(
    config: Config, task: Task[..., Any], *arguments: object, after: Sequence[Future] = ()
) -> Future:
    """Submit a task with the configured retries. It follows `after`, however those ended."""
    waits: list[Any] = [allow_failure(future) for future in after]
    future: Future = retried(task, config).submit(*map(_opaque, arguments), wait_for=waits)
    return future


def _opaque(argument: object) -> object:
    """Prefect would draw an edge for every name or date that an earlier result also holds."""
    parts = argument if isinstance(argument, list) else [argument]
    return argument if any(isinstance(p, PrefectFuture) for p in parts) else quote(argument)


def finished(
    config: Config, task: Task[..., Any], *arguments: object, after: Sequence[Future] = ()
) -> Future:
    """The same, waiting for its end and raising its failure."""
    future = started(config, task, *arguments, after=after)
    future.result()
    return future
