"""Run tasks on a Dask cluster under watch, so that no fault of it means an endless wait."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from distributed import Future, KilledWorker, Security, rpc
from distributed.client import ClosedClientError, FutureCancelledError
from prefect import Task
from prefect.utilities.annotations import quote
from prefect_dask import DaskTaskRunner

from egn_core.config.settings import Config
from egn_core.data.errors import EgnError
from flows import dask_remote
from flows.dask_remote import Heartbeat

CONNECT_SECONDS = 15
LOOK_SECONDS = 2.0
# A cluster may be without workers for this many worker timeouts, since they take time to start.
TIMEOUTS_WITHOUT_WORKERS = 3
# TIGGE queues a request for hours, and a month may take several requests.
TIGGE_SECONDS = 3 * 86400

_GO_ON = "then run the backfill again: it goes on where it stopped"

log = logging.getLogger("egn_core.cluster")


class Cluster(DaskTaskRunner):
    """`overtaken` holds, by key, the copies of tasks that were still running when another ended."""

    def __init__(self, config: Config) -> None:
        options = {"timeout": CONNECT_SECONDS}
        super().__init__(address=config.operations.dask_scheduler, client_kwargs=options)
        self.config = config
        self.overtaken: dict[Any, Future[Any]] = {}

    def ask(self, request: Callable[..., Any], *arguments: object, seconds: float) -> Any:
        """Call a method of the client, which would itself wait for ever."""

        async def call() -> Any:
            return await request(*arguments)

        return self.client.sync(call, callback_timeout=seconds)

    def lost(self, error: BaseException) -> EgnError:
        return EgnError(
            f"The Dask scheduler at {self.address} is gone or does not answer "
            f"({str(error).strip() or type(error).__name__}). Start it anew, {_GO_ON}."
        )

    def __exit__(self, *error: Any) -> None:
        with suppress(OSError):  # a scheduler that is frozen does not answer a goodbye either
            super().__exit__(*error)


async def _greet(address: str) -> None:
    """A client's timeout does not cover a scheduler that takes the call and then says nothing."""
    security = Security().get_connection_args("client")
    async with asyncio.timeout(CONNECT_SECONDS), rpc(address, connection_args=security) as remote:
        await remote.identity()


@contextmanager
def connected(config: Config) -> Iterator[tuple[Cluster, int]]:
    """The cluster, and the count of its threads."""
    with Cluster(config) as cluster:
        try:
            asyncio.run(_greet(str(cluster.address)))
            threads = cluster.ask(cluster.client.nthreads, seconds=CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise EgnError(
                f"The Dask scheduler at {cluster.address} cannot be reached "
                f"({str(error) or 'no answer'}). Start it, or remove dask_scheduler from "
                "[operations]."
            ) from None
        # A frozen worker does not acknowledge it, but the others have it, and so will new ones.
        with suppress(OSError):
            plugin = dask_remote.NoProfiler()
            cluster.ask(cluster.client.register_plugin, plugin, seconds=CONNECT_SECONDS)
        yield cluster, sum(threads.values())


_Quote: Any = quote  # mypy cannot follow its type variable


class _Quoted(_Quote):
    """Prefect's own `quote` comes out of pickling with its value wrapped in a tuple."""

    def __getnewargs__(self) -> tuple[Any]:
        return (self.unwrap(),)


@dataclass
class _WatchedCall:
    """One call of the task. The first of its `copies` to finish gives the result."""

    tag: Any
    parameters: dict[str, Any]
    copies: list[Future[Any]] = field(default_factory=list)


class WatchedPool:
    """A silent worker is evicted. An overdue task is started again, and is itself left to run."""

    def __init__(self, cluster: Cluster, task: Task[..., Any]) -> None:
        self._cluster, self._task, self._jobs = cluster, task, list[_WatchedCall]()
        self._settings = cluster.config.operations
        self._timeout = self._settings.worker_timeout_seconds
        self._looked = self._had_workers = self._had_work = time.monotonic()

    def submit(self, parameters: dict[str, Any], tag: Any) -> None:
        quoted = {k: _Quoted(v.unwrap()) for k, v in parameters.items() if isinstance(v, quote)}
        self._jobs.append(job := _WatchedCall(tag, parameters | quoted))
        self._start(job)

    def _start(self, job: _WatchedCall) -> None:
        try:
            job.copies.append(self._cluster.submit(self._task, job.parameters).wrapped_future)
        except ClosedClientError as error:
            raise self._cluster.lost(error) from None

    def next_result(self) -> tuple[Any, Any]:
        """The tag and the result of a job that has finished."""
        while True:
            for job in self._jobs:
                if (state := self._final_state(job)) is not None:
                    self._jobs = [other for other in self._jobs if other is not job]
                    self._had_work = time.monotonic()
                    self._cluster.overtaken |= {c.key: c for c in job.copies if not c.done()}
                    return job.tag, state.result(_sync=True)
            if time.monotonic() - self._looked > LOOK_SECONDS:
                self._look()
            time.sleep(0.02)

    def _final_state(self, job: _WatchedCall) -> Any:
        done = next((c for c in job.copies if c.status not in ("pending", "lost")), None)
        try:
            return None if done is None else done.result(timeout=self._timeout)
        except KilledWorker as error:
            raise EgnError(
                f"{error.allowed_failures + 1} Dask workers died or froze while they ran "
                f"{self._name(job)}. Look in their logs, such as for a lack of memory, {_GO_ON}."
            ) from None
        except FutureCancelledError as error:
            raise self._cluster.lost(error) from None
        except Exception as error:
            if done is not None and done.status == "error":
                raise EgnError(
                    f"A Dask worker could not run {self._name(job)} ({error!r}). Check that all "
                    f"have this version of egn-pipeline and can reach the Prefect server, {_GO_ON}."
                ) from None
            if not isinstance(error, OSError):
                raise
            self._look()  # the worker that holds the result may have frozen
            return None

    def _on_scheduler(self, function: Callable[..., Any], *arguments: object) -> Any:
        cluster, seconds = self._cluster, max(self._timeout, 2 * CONNECT_SECONDS)
        try:
            if cluster.client.status != "running":
                raise ConnectionError("the connection was lost")
            return cluster.ask(
                cluster.client.run_on_scheduler, function, *arguments, seconds=seconds
            )
        except OSError as error:
            raise cluster.lost(error) from None

    def _look(self) -> None:
        workers: dict[str, Heartbeat] = self._on_scheduler(dask_remote.heartbeats)
        faults = {name: fault for name, beat in workers.items() if (fault := self._fault(beat))}
        for name, fault in faults.items():
            log.warning("The Dask worker at %s %s, so it is restarted or dropped.", name, fault)
        if faults:
            self._on_scheduler(dask_remote.evict, list(faults))
        living = [beat for name, beat in workers.items() if name not in faults]
        running = {key: seconds for beat in living for key, seconds in beat.running.items()}
        self._looked = time.monotonic()
        if living:
            self._had_workers = self._looked
        for job in self._jobs:
            if times := [running[copy.key] for copy in job.copies if copy.key in running]:
                self._had_work = self._looked
                self._check_overdue(job, max(times))
        self._check_stalled()
        overtaken = self._cluster.overtaken
        self._cluster.overtaken = {key: overtaken[key] for key in overtaken if key in running}

    def _fault(self, worker: Heartbeat) -> str | None:
        if worker.silence > self._timeout:
            return f"has been silent for {worker.silence:.0f} s"
        if len(worker.running.keys() & self._cluster.overtaken) >= worker.threads:
            return "has a hung task on every thread"
        return None

    def _check_overdue(self, job: _WatchedCall, seconds: float) -> None:
        limit = 60 * self._settings.task_timeout_minutes
        source = self._cluster.config.sources.get(job.parameters.get("source", ""))
        if source and source.tigge:
            limit = max(limit, TIGGE_SECONDS)
        if seconds <= limit * len(job.copies):
            return
        fault = f"On Dask, {self._name(job)} has run for {seconds / 60:.3g} minutes"
        if len(job.copies) > self._settings.retries:
            raise EgnError(
                f"{fault} without an end. Restart the workers, or raise task_timeout_minutes "
                f"under [operations] if it needs that long, {_GO_ON}."
            )
        log.warning("%s, so it is started again beside itself.", fault)
        self._start(job)

    def _check_stalled(self) -> None:
        cluster, now = f"The Dask cluster at {self._cluster.address}", self._looked
        if now - self._had_workers > TIMEOUTS_WITHOUT_WORKERS * self._timeout:
            raise EgnError(
                f"{cluster} has had no worker for {now - self._had_workers:.0f} s. Start some, or "
                f"raise worker_timeout_seconds under [operations] if they need longer, {_GO_ON}."
            )
        if now - self._had_work > 60 * self._settings.task_timeout_minutes + self._timeout:
            raise EgnError(
                f"{cluster} has run none of our tasks for {(now - self._had_work) / 60:.3g} "
                f"minutes. Its workers are busy, hung or out of memory. Restart them, {_GO_ON}."
            )

    def _name(self, job: _WatchedCall) -> str:
        template = self._task.task_run_name
        return repr(
            template.format(**job.parameters) if isinstance(template, str) else self._task.name
        )
