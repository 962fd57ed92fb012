"""What runs inside a Dask cluster's own processes. It imports little, so as not to stall them."""

from typing import Any

from distributed import Scheduler, Worker, WorkerPlugin

# A cluster may be without workers for this many worker timeouts, since they take time to start.
TIMEOUTS_WITHOUT_WORKERS = 3


class NoProfiler(WorkerPlugin):
    """Stop the sampling profiler, on each worker that is there or joins later.

    Before 3.12, Python can deadlock when garbage is collected inside `sys._current_frames()`,
    which the profiler calls a hundred times a second.
    """

    name = "egn-no-profiler"

    def setup(self, worker: Worker) -> None:
        if callback := worker.periodic_callbacks.pop("profile", None):
            callback.stop()


def set_timeouts(seconds: float, dask_scheduler: Scheduler) -> None:
    """Dask's `worker-ttl` and `no-workers-timeout`, on a scheduler that is already running."""
    dask_scheduler.worker_ttl = seconds
    dask_scheduler.no_workers_timeout = TIMEOUTS_WITHOUT_WORKERS * seconds
    if check := dask_scheduler.periodic_callbacks.get("worker-ttl"):
        check.stop()
        check.callback_time = 1000 * seconds / 2
        check.start()


def running_tasks(dask_scheduler: Scheduler) -> dict[Any, tuple[str, float]]:
    """By key, each task's worker and the seconds that it had run at the last heartbeat."""
    workers = dask_scheduler.workers.items()
    return {task.key: (at, s) for at, worker in workers for task, s in worker.executing.items()}


async def restart(address: str, dask_scheduler: Scheduler) -> None:
    """Have its nanny restart a worker, or else drop it."""
    if address in dask_scheduler.workers:
        await dask_scheduler.restart_workers(
            [address], timeout=10, wait_for_workers=False, on_error="return", stimulus_id="egn"
        )
