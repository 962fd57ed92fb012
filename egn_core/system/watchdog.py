"""End worker processes that are frozen, since their pool would wait for them for ever."""

import logging
import os
import tempfile
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import psutil

POLL_SECONDS = 1.0

log = logging.getLogger("egn_core")


def beat(folder: Path) -> None:
    """A worker's heartbeat, which shows that it is alive while it waits and uses no CPU."""
    with suppress(OSError):
        (folder / str(os.getpid())).touch()


class Watchdog:
    """A process is frozen if it neither beats nor uses the CPU for `patience` seconds.

    Polls are counted in place of time, so a machine that wakes from sleep ends nobody.
    """

    def __init__(self, patience: float) -> None:
        self._patience, self._closed = patience, threading.Event()
        self._temporary = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self.folder = Path(self._temporary.name)
        self._pids: Callable[[], Iterable[int]] = list
        threading.Thread(target=self._watch, daemon=True).start()

    def follow(self, pids: Callable[[], Iterable[int]]) -> None:
        self._pids = pids

    def close(self) -> None:
        self._closed.set()
        self._temporary.cleanup()

    def _watch(self) -> None:
        seen: dict[int, tuple[object, int]] = {}
        while not self._closed.wait(POLL_SECONDS):
            for pid in self._pids():
                with suppress(psutil.Error):
                    sign = self._sign_of_life(process := psutil.Process(pid))
                    last, polls = seen.get(pid, (None, 0))
                    seen[pid] = sign, (polls + 1 if sign == last else 0)
                    if seen[pid][1] * POLL_SECONDS >= self._patience:
                        log.warning("Worker process %d is frozen, and is ended.", pid)
                        process.kill()

    def _sign_of_life(self, process: psutil.Process) -> object:
        beaten = 0
        with suppress(OSError):
            beaten = (self.folder / str(process.pid)).stat().st_mtime_ns
        return beaten, process.cpu_times()[:2]
