"""The objects that one run has lately read or written, so that it need not ask for them again.

Only keys that end in a checksum are kept. What they name can never change.
"""

import threading
from collections import OrderedDict
from typing import Any

# This holds all that a run of a few basins reads. Larger runs read each object too seldom to gain.
CAPACITY_BYTES = 2**26
LARGEST_SHARE = 1 / 8


class ObjectCache:
    """The least recently used object goes first. A copy in another process starts empty."""

    def __init__(self, capacity: int = CAPACITY_BYTES) -> None:
        self._capacity, self._size = capacity, 0
        self._contents = OrderedDict[str, bytes]()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return ObjectCache, (self._capacity,)

    def get(self, key: str) -> bytes | None:
        with self._lock:
            if key in self._contents:
                self._contents.move_to_end(key)
            return self._contents.get(key)

    def add(self, key: str, content: bytes) -> None:
        with self._lock:
            if key not in self._contents and len(content) < LARGEST_SHARE * self._capacity:
                self._contents[key] = content
                self._size += len(content)
            while self._size > self._capacity:
                self._size -= len(self._contents.popitem(last=False)[1])

    def drop(self, key: str) -> None:
        with self._lock:
            self._size -= len(self._contents.pop(key, b""))
