"""Run tasks on a Dask cluster, and notice when a worker, a task or the scheduler hangs.

Dask itself restarts silent workers and fails tasks that have no worker. It has no time limit for a
task, and cannot report its own scheduler's silence, so those two are watched here.
"""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import KilledWorker, Security, rpc
from distributed.client import ClosedClientError, FutureCancelledError
from distributed.scheduler import NoWorkerError
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.utilities.annotations import quote
from prefect_dask import DaskTaskRunner

from egn_core.config.settings import Config
from egn_core.data.errors import EgnError
from flows import dask_remote, server

CONNECT_SECONDS = 15
LOOK_SECONDS = 2.0
# TIGGE queues a request for hours, and a month may take several requests.
TIGGE_SECONDS = 3 * 86400

_GO_ON = "then run the backfill again: it goes on where it stopped"
_Quote: Any = quote  # mypy cannot follow its type variable

log = logging.getLogger("egn_core.cluster")


class _Quoted(_Quote):
    """Prefect's own `quote` comes out of pickling with its value wrapped in a tuple."""

    def __getnewargs__(self) -> tuple[Any]:
        return (self.unwrap(),)


class Cluster(DaskTaskRunner):
    def __init__(self, config: Config) -> None:
        options = {"timeout": CONNECT_SECONDS}
        super().__init__(address=config.operations.dask_scheduler, client_kwargs=options)
        self._config, self._restarts = config, Counter[Any]()
        # By Dask's key, each task's name and its time limit in seconds.
        self._tasks: dict[Any, tuple[str, float]] = {}

    def submit(self, task: Any, parameters: dict[str, Any], *more: Any, **options: Any) -> Any:
        limit = 60 * self._config.operations.task_timeout_minutes
        if (source := self._config.sources.get(parameters.get("source", ""))) and source.tigge:
            limit = max(limit, TIGGE_SECONDS)
        quoted = {k: _Quoted(v.unwrap()) for k, v in parameters.items() if isinstance(v, quote)}
        # Other machines cannot reach a temporary server. Without its address they start their own.
        private = [PREFECT_API_URL] if server.is_temporary() else []
        try:
            with temporary_settings(restore_defaults=private):
                future = super().submit(task, parameters | quoted, *more, **options)
        except ClosedClientError as error:
            raise self._lost(error) from None
        self._tasks[future.wrapped_future.key] = task.task_run_name.format(**parameters), limit
        return future

    def first_done(self, futures: list[Any]) -> tuple[Any, Any]:
        """The first of them to end, and its result."""
        while True:
            for _ in range(round(LOOK_SECONDS / 0.02)):
                for future in futures:
                    if state := self._final_state(future.wrapped_future):
                        return future, state.result(_sync=True)
                time.sleep(0.02)
            self._restart_overdue()

    def _final_state(self, future: Any) -> Any:
        if future.status in ("pending", "lost"):
            return None
        try:
            return future.result(timeout=CONNECT_SECONDS)
        except FutureCancelledError as error:
            raise self._lost(error) from None
        except KilledWorker as error:
            fault = f"{error.allowed_failures + 1} workers died or froze. Look in their logs"
        except NoWorkerError:
            fault = "the cluster has had no worker. Start some, or raise worker_timeout_seconds"
        except Exception as error:
            if future.status != "error" and isinstance(error, OSError):
                return None  # the worker that holds the result may have frozen
            fault = (
                f"{error!r}. Check that all workers have this version of egn-pipeline and can "
                "reach the Prefect server"
            )
        raise EgnError(f"Dask could not run {self._tasks[future.key][0]!r}: {fault}, {_GO_ON}.")

    def _restart_overdue(self) -> None:
        """A thread cannot be interrupted, so its whole worker is. Dask then runs the task again."""
        for key, (worker, seconds) in self.on_scheduler(dask_remote.running_tasks).items():
            if key in self._tasks and seconds > self._tasks[key][1]:
                fault = f"On Dask, {self._tasks[key][0]!r} has run for {seconds / 60:.3g} minutes"
                log.warning("%s, so its worker is restarted.", fault)
                self.on_scheduler(dask_remote.restart, worker)
                self._restarts[key] += 1
                if self._restarts[key] > self._config.operations.retries:
                    raise EgnError(
                        f"{fault} without an end. Raise task_timeout_minutes under [operations] "
                        f"if it needs that long, {_GO_ON}."
                    )

    def ask(self, request: Callable[..., Any], *arguments: object, seconds: float) -> Any:
        """Call a method of the client, which would itself wait for ever."""

        async def call() -> Any:
            return await request(*arguments)

        return self.client.sync(call, callback_timeout=seconds)

    def on_scheduler(self, function: Callable[..., Any], *arguments: object) -> Any:
        seconds = max(self._config.operations.worker_timeout_seconds, 2 * CONNECT_SECONDS)
        try:
            if self.client.status != "running":
                raise ConnectionError("the connection was lost")
            return self.ask(self.client.run_on_scheduler, function, *arguments, seconds=seconds)
        except OSError as error:
            raise self._lost(error) from None

    def _lost(self, error: BaseException) -> EgnError:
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
        cluster.on_scheduler(dask_remote.set_timeouts, config.operations.worker_timeout_seconds)
        yield cluster, sum(threads.values())
