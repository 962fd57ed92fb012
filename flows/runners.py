"""Run a backfill's tasks on threads or on Dask, and show their progress."""

import sys
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self, TypeVar
from uuid import UUID

from prefect import Task
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.futures import PrefectFuture, as_completed
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from tqdm import tqdm

from egn_core.config.settings import Config
from egn_core.data.errors import EgnError

Item = TypeVar("Item")


@contextmanager
def task_runner(config: Config, threads: int) -> Iterator[tuple[TaskRunner[Any], int]]:
    """The runner, and how many tasks of one lane it should have at a time."""
    if config.operations.dask_scheduler is None:
        with ThreadPoolTaskRunner[Any](max_workers=threads) as local:
            yield local, 1
        return
    try:
        from flows.dask_cluster import connected
    except ImportError:
        raise EgnError(
            "dask_scheduler needs prefect-dask. Install egn-pipeline with its dask extra."
        ) from None
    with connected(config) as (cluster, width):
        yield cluster, max(width, 1)


def results(
    runner: TaskRunner[Any],
    task: Task[..., list[Item]],
    lanes: Sequence[Sequence[dict[str, Any]]],
    width: int,
) -> Iterator[list[Item]]:
    """Results as they come. A failed task raises here, so its flow cannot end Completed.

    On Dask a task may be run more than once. One whose `source` uses TIGGE may take days.
    """
    first_done = getattr(runner, "first_done", _first_done)
    running: dict[PrefectFuture[Any], deque[dict[str, Any]]] = {}

    def start(lane: deque[dict[str, Any]]) -> None:
        if lane:
            running[runner.submit(task, lane.popleft())] = lane

    for lane in map(deque, lanes):
        for _ in range(width):
            start(lane)
    while running:
        future, result = first_done([*running])
        start(running.pop(future))
        yield result


def _first_done(futures: list[PrefectFuture[Any]]) -> tuple[PrefectFuture[Any], Any]:
    future = next(as_completed(futures))
    return future, future.result()


class Progress:
    """A bar with a time estimate on standard error, and its twin in the Prefect UI."""

    def __init__(self, name: str, total: int, unit: str) -> None:
        self._name, self._total, self._started = name, total, time.monotonic()
        self._bar = tqdm(
            desc=name, total=total, unit=unit, file=sys.stderr, smoothing=0.1, mininterval=0
        )
        self._artifact: UUID = create_progress_artifact(
            0.0, key=f"backfill-{name}", description=name
        )  # type: ignore[assignment]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.close()

    def count(self, batches: Iterable[list[Item]]) -> Iterator[Item]:
        for batch in batches:
            self._bar.update(len(batch))
            done = self._bar.n
            left = tqdm.format_interval(
                (time.monotonic() - self._started) * (self._total / done - 1)
            )
            text = f"{self._name}: {done} of {self._total}, about {left} left"
            update_progress_artifact(self._artifact, 100 * done / self._total, description=text)
            yield from batch
