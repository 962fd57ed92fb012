"""Work that can be given up on, although a thread cannot be interrupted."""

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Future
from concurrent.futures import thread as pools
from typing import TypeVar

Result = TypeVar("Result")


def detach(work: Callable[[], Result]) -> Future[Result]:
    """Start it on a thread that neither its caller nor the end of the process waits for."""
    future = Future[Result]()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True).start()
    return future


def _forget_detached_pools() -> None:
    """At its exit Python joins the threads of every pool, even those of a daemon thread."""
    waited_for: dict[threading.Thread, object] = pools._threads_queues  # type: ignore[assignment]
    # A pool starts a thread before it lists it, and holds this lock until it has done both.
    with pools._global_shutdown_lock:
        for thread in list(waited_for):
            if thread.daemon:
                del waited_for[thread]


threading._register_atexit(_forget_detached_pools)  # type: ignore[attr-defined]
