"""Sort more data than memory holds into partitions on disk, and read them back one at a time."""

import pickle
import shutil
import tempfile
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from egn_core.data.errors import EgnError


class Spill:
    """Items under labels, in a private temporary folder that lasts as long as the `with` block.

    Any number of threads may add and read at once.
    """

    def __init__(self) -> None:
        # Each partition's file, and where each item starts in it.
        self._partitions: dict[Hashable, tuple[Path, list[int]]] = {}
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        with _explained("the temporary folder"):
            self._folder = Path(tempfile.mkdtemp(prefix="egn-spill-"))
        return self

    def __exit__(self, *error: object) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def add(self, label: Hashable, item: object) -> None:
        with self._lock, _explained(self._folder):
            path, starts = self._partitions.get(label) or (
                self._folder / str(len(self._partitions)),
                [],
            )
            with path.open("ab") as file:
                start = file.tell()
                pickle.dump(item, file, pickle.HIGHEST_PROTOCOL)
            starts.append(start)
            self._partitions[label] = path, starts

    def labels(self) -> list[Any]:
        """In the order of their first items."""
        with self._lock:
            return list(self._partitions)

    def read(self, label: Hashable) -> Iterator[Any]:
        """In the order added. An unknown label has no items."""
        with self._lock:
            path, starts = self._partitions.get(label, (self._folder, []))
            starts = list(starts)
        for start in starts:
            yield self._load(path, start)

    def _load(self, path: Path, start: int) -> Any:
        with _explained(self._folder), path.open("rb") as file:
            file.seek(start)
            return pickle.load(file)


@contextmanager
def _explained(folder: Path | str) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, pickle.UnpicklingError) as error:
        raise EgnError(
            f"Cannot keep working files in {folder}: {getattr(error, 'strerror', None) or error}. "
            "Free some space there, or set TMPDIR to another folder, and run the command again."
        ) from None
