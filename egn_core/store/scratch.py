"""A store to try things in: it shows what another one holds, and never writes to that one."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from egn_core.store.objects import Store
from egn_core.system.filesystems import explained

# What says that work is done or under way is not taken over, so every day is made afresh.
_NOT_SHOWN = ("forecasts", "work", "inputs/latest.json")


class ScratchStore(Store):
    """Writes go to a folder. Reads look there first, and then in `base`."""

    def __init__(self, base: Store, folder: str) -> None:
        super().__init__(base.url)
        self._base, self._own = base, Store(folder)

    def read(self, key: str) -> bytes | None:
        content = self._own.read(key)
        if content is None and not key.startswith(_NOT_SHOWN):
            return self._base.read(key)
        return content or None

    def names(self, folder: str, prefix: str = "") -> list[str]:
        shown = [] if folder.startswith(_NOT_SHOWN) else self._base.names(folder, prefix)
        return sorted({*shown, *self._own.names(folder, prefix)})

    def write(self, key: str, content: bytes) -> None:
        self._own.write(key, content)

    def create(self, key: str, content: bytes) -> bool:
        return self._own.create(key, content)

    def remove(self, key: str) -> None:
        """An empty object hides the one in `base`."""
        self._cache.drop(key)
        if key.startswith(_NOT_SHOWN):
            self._own.remove(key)
        else:
            self._own.write(key, b"")


@contextmanager
def scratch_over(base: Store) -> Iterator[ScratchStore]:
    with explained("make a folder in", tempfile.gettempdir()):
        folder = tempfile.TemporaryDirectory(prefix="egn-scratch-", ignore_cleanup_errors=True)
    with folder:
        yield ScratchStore(base, folder.name)
