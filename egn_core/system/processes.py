"""Processes, for long work that holds the interpreter lock.

They are loky's, which unlike the standard library's do not run the user's main script again.
"""

import importlib
import itertools
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, suppress
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import psutil

from egn_core.data.errors import TransientError
from egn_core.system.memory import allowance, collect_garbage_less_often, reuse_freed_memory, trim
from egn_core.system.stopping import shield_children
from egn_core.system.threads import cores
from egn_core.system.watchdog import Watchdog, beat

# Like `itertools.starmap`: calls a function with each set of arguments, and keeps their order.
Starmap = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterator[Any]]
BYTES_PER_WORKER = 10**9
# Every worker needs this, and imports it at once rather than when its first call is waiting.
PRELOADED = "egn_core.pipeline.engine"

log = logging.getLogger("egn_core")
_busy = threading.Lock()  # in a worker, while it is making a call


class Workers:
    """One for each core, started by the first call. Functions, arguments and results must pickle.

    Where they are not `wanted`, and in a copy sent to another process, the caller does the work.
    A worker that shows no sign of life for `patience` seconds is ended, which fails the calls.
    """

    def __init__(self, wanted: bool = True, patience: float = 60) -> None:
        self._patience = patience
        self.count = min(cores(), allowance() // BYTES_PER_WORKER) if wanted else 1
        self._lock = threading.Lock()
        self._pool: Any = None
        self._watch: Watchdog | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Workers, (False,)

    def call(self, function: Callable[..., Any], *arguments: object) -> Any:
        (result,) = self.starmap(function, [arguments])
        return result

    def starmap(
        self, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]
    ) -> Iterator[Any]:
        if self.count == 1:
            yield from itertools.starmap(function, calls)
            return
        pool, pending = self._started(), deque[Future[Any]]()
        try:
            for arguments in _pickled(calls):
                pending.append(pool.submit(_logged, function, arguments))
                if len(pending) > 2 * self.count:
                    yield _received(pending.popleft())
            while pending:
                yield _received(pending.popleft())
        except BrokenProcessPool:
            with self._lock:  # a retry gets new ones
                self._pool = None if self._pool is pool else self._pool
            raise TransientError(
                "A worker process froze, or died, most likely for lack of memory. Run the command "
                "again with OMP_NUM_THREADS=1, which uses no workers."
            ) from None
        finally:
            for future in pending:
                future.cancel()

    def start(self) -> None:
        """Ahead of the first call, so that their imports overlap with other work."""
        if self.count > 1:
            self._started().submit(int)

    def _started(self) -> Any:
        from loky import ProcessPoolExecutor

        with self._lock:
            if self._pool is None:
                # A worker that has grown is replaced, which is of no concern to the user.
                warnings.filterwarnings("ignore", category=UserWarning, module="loky")
                self._watch = watch = self._watch or Watchdog(self._patience)
                self._pool = pool = ProcessPoolExecutor(
                    self.count,
                    initializer=_begin,
                    initargs=(os.getpid(), watch.folder),
                    env={"OMP_NUM_THREADS": "1"},
                )
                watch.follow(lambda: list(pool._processes or ()))
                shield_children()  # making a pool lifts that
            return self._pool

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
        if self._watch is not None:
            self._watch.close()


@contextmanager
def on_every_core(worthwhile: bool = True) -> Iterator[Starmap]:
    """Workers take seconds to start. Where that is not `worthwhile`, this process does the work."""
    with closing(Workers(worthwhile)) as workers:
        yield workers.starmap


@contextmanager
def on_a_spare_core(module: str, *arguments: str) -> Iterator[None]:
    """Run a module beside this block, which then waits for it. With one core it is not run."""
    if cores() == 1:
        yield
        return
    with subprocess.Popen([sys.executable, "-P", "-m", module, *arguments]) as helper:
        try:
            yield
        except BaseException:
            helper.kill()
            raise


def _begin(parent: int, heartbeats: Path) -> None:
    """A worker hands back memory when idle, leaves Ctrl-C to its parent and ends with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    reuse_freed_memory()
    collect_garbage_less_often()
    log.setLevel(logging.INFO)

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                beat(heartbeats)
                if not _busy.locked():
                    trim()
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    importlib.import_module(PRELOADED)


def _pickled(calls: Iterable[tuple[Any, ...]]) -> Iterator[list[bytes]]:
    """What calls share grows with the sites, so it is pickled once and not for each shard."""
    known: dict[int, tuple[object, bytes]] = {}
    for arguments in calls:
        known = {id(one): known.get(id(one)) or (one, pickle.dumps(one)) for one in arguments}
        yield [known[id(one)][1] for one in arguments]


def _logged(function: Callable[..., Any], arguments: list[bytes]) -> tuple[Any, Any]:
    """The result, and the messages for the parent to log."""
    log.handlers = [heard := BufferingHandler(2**31)]
    with _busy:
        result = function(*map(pickle.loads, arguments))
    return result, [(one.levelno, one.getMessage()) for one in heard.buffer]


def _received(future: Future[Any]) -> Any:
    result, messages = future.result()
    for level, text in messages:
        log.log(level, "%s", text)
    return result
