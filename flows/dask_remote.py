"""What runs inside a Dask cluster's own processes. It imports little, so as not to stall them."""

from typing import Any, NamedTuple

from distributed import Scheduler, Worker, WorkerPlugin
from distributed.metrics import time


class NoProfiler(WorkerPlugin):
    """Stop the sampling profiler, on each worker that is there or joins later.

    Before 3.12, Python can deadlock when garbage is collected inside `sys._current_frames()`,
    which the profiler calls a hundred times a second.
    """

    name = "egn-no-profiler"

    def setup(self, worker: Worker) -> None:
        if callback := worker.periodic_callbacks.pop("profile", None):
            callback.stop()


class Heartbeat(NamedTuple):
    """Seconds since a worker's last heartbeat, and how long each of its tasks had then run."""

    silence: float
    running: dict[Any, float]
    threads: int


def heartbeats(dask_scheduler: Scheduler) -> dict[str, Heartbeat]:
    return {
        address: Heartbeat(
            time() - w.last_seen, {task.key: s for task, s in w.executing.items()}, w.nthreads
        )
        for address, w in dask_scheduler.workers.items()
    }


async def evict(addresses: list[str], dask_scheduler: Scheduler) -> None:
    """Have their nannies restart them, or else drop them. Their tasks go to other workers."""
    present = [address for address in addresses if address in dask_scheduler.workers]
    if present:
        await dask_scheduler.restart_workers(
            present, timeout=10, wait_for_workers=False, on_error="return", stimulus_id="egn-evict"
        )
