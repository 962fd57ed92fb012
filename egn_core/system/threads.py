"""Threads for work that releases the interpreter lock: decoding, downloading and file access."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """Those that this process may use. OMP_NUM_THREADS lowers it, as Dask does for its workers."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(count or 1, int(limit) if limit.isdecimal() else 2**16), 1)


def in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> Iterator[Result]:
    """Like `map`, in order, and never far ahead of the consumer, so that memory stays bounded.

    The first item runs alone: some libraries are not safe to start from several threads at once.
    """
    threads, items = threads or cores(), iter(items)
    for first in items:
        yield work(first)
        if threads > 1:
            break
    pool, pending = ThreadPoolExecutor(threads), deque[Future[Result]]()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 4 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class _SerialAlgebra:
    """The limit holds for the whole process, so the last thread to leave lifts it.

    threadpoolctl silently ignores every thread but the first that set a limit, until that one gives
    up its control. So control is given up after each change.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._libraries: Any = None
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        """Threaded linear algebra sums in an order that depends on the number of threads."""
        from threadpoolctl import OpenBLASController, ThreadpoolController

        with self._lock:
            self._libraries = self._libraries or ThreadpoolController()
            self._limit = self._limit if self._users else self._libraries.limit(limits=1)
            self._users += 1
            OpenBLASController.clear_controlling_thread()
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()
                    OpenBLASController.clear_controlling_thread()


serial_algebra = _SerialAlgebra()
