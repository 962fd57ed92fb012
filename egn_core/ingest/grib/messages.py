"""Cut files and downloads into whole GRIB messages.

ecCodes' own file reader needs a local path and can pass over damage in silence.
"""

import io
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from egn_core.errors import EgnError
from egn_core.filesystems import explained, filesystem

LARGEST_MESSAGE = 2**30
# Bulletin headers and padding between messages are shorter than this, in bytes other than zero.
LONGEST_GAP = 256


class GribError(EgnError):
    """A message is damaged, or of a kind that cannot be read safely."""


class RawMessage(NamedTuple):
    """`origin` says where the bytes are from, for error messages."""

    content: bytes
    origin: str


def read_messages(path: str) -> Iterator[RawMessage]:
    with explained("read", path), filesystem(path).open(path, "rb") as stream:
        yield from _scan(stream, path)


def split_messages(content: bytes, origin: str) -> Iterator[RawMessage]:
    return _scan(io.BytesIO(content), origin)


def _scan(stream: BinaryIO, name: str) -> Iterator[RawMessage]:
    count = 0
    while head := _next_head(stream, name, count):
        count += 1
        origin = f"{name}, message {count}"
        length = int.from_bytes(head[8:16] if head[7:8] == b"\2" else head[4:7])
        if len(head) == 16 and (head[7] not in (1, 2) or not 16 < length <= LARGEST_MESSAGE):
            raise GribError(f"{origin}: its header is damaged. Copy or download the file again.")
        content = head + stream.read(max(length - len(head), 0))
        if len(head) < 16 or len(content) < length or not content.endswith(b"7777"):
            raise GribError(
                f"{origin}: it is truncated or damaged ({len(content):,} bytes read, and no end "
                "mark). Copy or download the file again."
            )
        fields = _fields(content, origin) if head[7] == 2 else [content]
        yield from (RawMessage(field, origin) for field in fields)
    if not count:
        raise GribError(f"{name} holds no GRIB message. Check that it is GRIB, and not empty.")


def _next_head(stream: BinaryIO, name: str, count: int) -> bytes:
    """The first 16 bytes of the next message, or nothing at the end."""
    window, gap = stream.read(16), 0
    while window and not window.startswith(b"GRIB"):
        start = window.find(b"G", 1)
        skipped = window[:start] if start > 0 else window
        gap += len(skipped) - skipped.count(0)
        if gap > LONGEST_GAP:
            place = f"after message {count}" if count else "at its start"
            raise GribError(
                f"{name} is not GRIB {place}. Check that it is the right file, unpacked and whole."
            )
        window = window[len(skipped) :] + stream.read(len(skipped))
    return window


def _fields(content: bytes, origin: str) -> list[bytes]:
    """A GRIB 2 message may repeat its later sections, and ecCodes would show only the first field."""
    latest: dict[int, memoryview] = {}
    bodies, offset, view, bitmap = [], 16, memoryview(content), None
    while offset < len(content) - 4:
        size, number = int.from_bytes(view[offset : offset + 4]), content[offset + 4]
        if size < 5 or offset + size > len(content) - 4 or not 1 <= number <= 7:
            raise GribError(f"{origin}: its sections are damaged. Copy or download it again.")
        latest[number] = view[offset : offset + size]
        if number == 6 and size > 5:
            bitmap = latest[6] if latest[6][5] == 0 else bitmap
            if latest[6][5] == 254 and bitmap:  # "the same bitmap as before"
                latest[6] = bitmap
        if number == 7:
            bodies.append([latest[n] for n in sorted(latest)])
        offset += size
    if len(bodies) <= 1:
        return [content]
    return [
        b"".join([content[:8], (20 + sum(map(len, body))).to_bytes(8), *body, b"7777"])
        for body in bodies
    ]
