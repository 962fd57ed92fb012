"""Whole-object reads and writes on a folder or S3. No reader ever sees part of an object."""

import hashlib
import json
import os
from collections.abc import Callable
from copy import copy
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import tenacity

from egn_core.data.errors import EgnError, TransientError
from egn_core.store.cache import ObjectCache
from egn_core.store.keys import is_ours
from egn_core.system.filesystems import explained, filesystem, is_s3, write_local

FORMAT = 3
MARKER = "store.json"

Result = TypeVar("Result")


class DamagedObject(EgnError):
    """A stored object is missing, or no longer matches its checksum."""


class Entry(NamedTuple):
    """`modified` is in UTC."""

    key: str
    size: int
    modified: datetime


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def to_json(data: Any) -> bytes:
    return json.dumps(data, indent=1, ensure_ascii=False, allow_nan=False).encode() + b"\n"


def to_compact_json(data: Any) -> bytes:
    """For what only programs read."""
    return json.dumps(data, separators=(",", ":"), ensure_ascii=False, allow_nan=False).encode()


class Store:
    """Keys are relative to `url`. Most end in `<checksum>.<suffix>`, and so never change."""

    def __init__(self, url: str) -> None:
        self.url = url.rstrip("/")
        self._cache = ObjectCache(0)

    def with_cache(self) -> "Store":
        """For the length of one run: `put` and `get` do not repeat what they have lately done."""
        caching = copy(self)
        caching._cache = ObjectCache()
        return caching

    @classmethod
    def open(cls, url: str, *, create: bool = True) -> "Store":
        """Open a store after checking its format. Without `create`, nothing is written.

        With it, an older store is marked as current. Its objects stay as they are, and are still
        read; the mark keeps older versions from misreading those that follow.
        """
        store = cls(url)
        marker = store.read(MARKER)
        if marker is None and create:
            store.create(MARKER, to_json({"format": FORMAT}))
            marker = store.read(MARKER)
        if marker is not None and store._checked_format(marker) < FORMAT and create:
            store.write(MARKER, to_json({"format": FORMAT}))
        return store

    def _checked_format(self, marker: bytes) -> int:
        try:
            found = int(json.loads(marker)["format"])
        except (ValueError, KeyError, TypeError):
            raise self.damaged(
                MARKER, f'Restore it; in this version it reads {{"format": {FORMAT}}}'
            ) from None
        if found > FORMAT:
            raise EgnError(
                f"The store at {self.url} has format {found}, and this version reads formats up "
                f"to {FORMAT}. Upgrade egn-pipeline. Nothing was changed."
            )
        return found

    def location(self, key: str) -> str:
        return f"{self.url}/{key}"

    def damaged(self, key: str, remedy: str) -> DamagedObject:
        return DamagedObject(
            f"The stored object {self.location(key)} is damaged or missing. {remedy}."
        )

    def _call(self, action: str, key: str, work: Callable[[Any, str], Result]) -> Result:
        # Tenacity's decorator would hold what is written until the next garbage collection.
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(TransientError),
            stop=tenacity.stop_after_attempt(4) | tenacity.stop_after_delay(30),
            wait=tenacity.wait_random_exponential(0.2),
            reraise=True,
        )

        def attempt() -> Result:
            with explained(action, self.location(key)):
                return work(filesystem(self.url), self.location(key))

        return retrying(attempt)

    def read(self, key: str) -> bytes | None:
        def work(fs: Any, path: str) -> bytes | None:
            try:
                return bytes(fs.cat_file(path))
            except FileNotFoundError:
                return None

        return self._call("read", key, work)

    def names(self, folder: str, prefix: str = "") -> list[str]:
        """The sorted names that start with `prefix` directly in a folder, which need not exist."""

        def work(fs: Any, path: str) -> list[str]:
            try:
                if not is_s3(path):
                    found = os.listdir(path)  # noqa: PTH208
                elif prefix:
                    found = fs.find(path, maxdepth=1, withdirs=True, prefix=prefix)
                else:
                    found = fs.ls(path, detail=False)
            except FileNotFoundError:
                return []
            names = (name.rsplit("/", 1)[-1] for name in found)
            return sorted(n for n in names if n and n.startswith(prefix) and not n.startswith("."))

        return self._call("list", folder, work)

    def entries(self, folder: str) -> list[Entry]:
        """Every object of ours under a folder, at any depth, in the order of their keys."""

        def work(fs: Any, path: str) -> list[Entry]:
            root, found = fs._strip_protocol(path), []
            for name, about in sorted(fs.find(path, detail=True).items()):
                if is_ours(key := folder + name.removeprefix(root)):
                    at = about.get("LastModified") or datetime.fromtimestamp(about["mtime"], UTC)
                    found.append(Entry(key, about["size"], at.astimezone(UTC).replace(tzinfo=None)))
            return found

        return self._call("list", folder, work)

    def write(self, key: str, content: bytes) -> None:
        def work(fs: Any, path: str) -> None:
            fs.pipe_file(path, content) if is_s3(path) else write_local(Path(path), content)

        self._call("write", key, work)

    def create(self, key: str, content: bytes) -> bool:
        """Write unless the key is taken. True when the key now holds `content`."""

        def work(fs: Any, path: str) -> bool:
            try:
                if is_s3(path):
                    fs.pipe_file(path, content, mode="create")
                else:
                    write_local(Path(path), content, replace=False)
            except OSError as error:
                # Servers agree on the status of a failed condition, but not on its name.
                reply = getattr(error.__cause__, "response", {}).get("ResponseMetadata", {})
                if isinstance(error, FileExistsError) or reply.get("HTTPStatusCode") == 412:
                    return False
                raise
            return True

        # A retry may find the key taken by its own first attempt.
        return self._call("write", key, work) or self.read(key) == content

    def remove(self, key: str) -> None:
        """A key that this product cannot have written is left alone."""

        def work(fs: Any, path: str) -> None:
            fs.rm_file(path) if is_s3(path) else Path(path).unlink(missing_ok=True)

        self._cache.drop(key)
        if is_ours(key):
            self._call("remove", key, work)

    def put(self, stem: str, suffix: str, content: bytes) -> str:
        """Store under `<stem><checksum>.<suffix>`, which is returned.

        This also mends a damaged copy.
        """
        key = f"{stem}{checksum(content)}.{suffix}"
        if self._cache.get(key) is None:
            self.write(key, content)
            self._cache.add(key, content)
        return key

    def get(self, key: str, remedy: str) -> bytes:
        """Read what `put` stored, and prove it whole."""
        if (content := self._cache.get(key)) is None:
            content = self.read(key)
            if content is None or checksum(content) != key.rsplit(".", 1)[0][-16:]:
                raise self.damaged(key, remedy)
            self._cache.add(key, content)
        return content

    def is_whole(self, key: str) -> bool:
        try:
            self.get(key, "")
        except DamagedObject:
            return False
        return True
