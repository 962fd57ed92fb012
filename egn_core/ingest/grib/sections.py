"""Where the sections of a plain GRIB 2 message lie."""

import struct
from typing import NamedTuple

_NO_BITMAP = 255


class Sections(NamedTuple):
    """Offsets of the packing section (5) and the data section (7), and the message's length."""

    packing: int
    data: int
    length: int
    template: int
    points: int


def plain_sections(content: bytes) -> Sections | None:
    """From the start of a message. None unless it is a single field with a value at every point."""
    if content[:4] != b"GRIB" or content[7:8] != b"\2":
        return None
    length, offset, starts = int.from_bytes(content[8:16]), 16, dict[int, int]()
    while offset + 5 <= len(content) and 7 not in starts:
        size, number = struct.unpack_from(">IB", content, offset)
        if size < 5 or number <= max(starts, default=0):
            return None
        starts[number], offset = offset, offset + size
    if not {3, 5, 6, 7} <= set(starts) or offset != length - 4:
        return None
    if content[starts[6] + 5 : starts[7]] != bytes([_NO_BITMAP]):
        return None
    points, template = struct.unpack_from(">IH", content, starts[5] + 5)
    on_grid = int.from_bytes(content[starts[3] + 6 : starts[3] + 10])
    return Sections(starts[5], starts[7], length, template, points) if points == on_grid else None
