"""How much memory this process may count on, and how it is allocated."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

LEAST = 2 * 10**9
# New objects between two looks for garbage. At Python's 700, imports take a third longer.
OBJECTS_BETWEEN_COLLECTIONS = 50_000
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8  # of malloc.h
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


@cache
def allowance() -> int:
    """In bytes: the least of the machine's, the container's and the process's, but 2 GB or more."""
    if sys.platform == "win32":
        return 4 * LEAST
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return max(LEAST, min(limit for limit in limits if limit > 0))


def scaled(limit: int, highest: int) -> int:
    """A `limit` that holds in 2 GB, for each whole 2 GB that there is."""
    return min(highest, limit * (allowance() // LEAST))


def use_one_allocator() -> None:
    """Have Arrow use the system's. This works only before Arrow is imported.

    Its own would hold freed memory beside the system's, and it reserves a gigabyte at once, which
    counts against `ulimit -v`.
    """
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def collect_garbage_less_often() -> None:
    """For a process of our own. Its last collection, which takes a second, is left out too."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def return_freed_memory() -> None:
    """Otherwise glibc keeps what each thread has freed, and a run grows with its shards."""
    _tune_allocator({_ARENA_MAX: 2, _MMAP_THRESHOLD: 2**22})


def reuse_freed_memory() -> None:
    """For a worker, which takes one shard after another: fresh pages cost time."""
    _tune_allocator({_MMAP_MAX: 0, _TRIM_THRESHOLD: 2**28})


def _tune_allocator(settings: dict[int, int]) -> None:
    with suppress(OSError, AttributeError, TypeError):  # no glibc
        for setting in settings.items():
            ctypes.CDLL(None).mallopt(*setting)


def trim() -> None:
    """Hand back what the allocators still hold of a stage that has ended."""
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
