"""Fetch only as much of a CCSDS message as reaches the region's last row."""

import threading
from collections import defaultdict, deque
from collections.abc import Callable

import numpy as np

from egn_core.data.arrays import Floats, Ints
from egn_core.ingest.grib.ccsds import packing_of
from egn_core.ingest.grib.fields import Field, identify
from egn_core.ingest.grib.messages import RawMessage
from egn_core.ingest.providers.provider import Span
from egn_core.ingest.providers.transport import Transport, TransportError

FIRST_SHARE = 0.3
# Past this share of a message, or under this many bytes, the saving is not worth a request.
LARGEST_SHARE = 0.8
SMALLEST_MESSAGE = 4096
MARGIN = 1.03


class Prefixes:
    """Learns from each message how much of the next one of that variable to ask for."""

    def __init__(self, transport: Transport) -> None:
        self._transport, self._lock = transport, threading.Lock()
        self._needed: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=50))

    def _share(self, variable: str) -> float:
        with self._lock:
            needed = sorted(self._needed[variable])
        return MARGIN * needed[int(0.95 * len(needed))] if needed else FIRST_SHARE

    def _learn(self, variable: str, share: float) -> None:
        with self._lock:
            self._needed[variable].append(share)

    def worthwhile(self, variable: str, span: Span) -> bool:
        size = 0 if span.end is None else span.end - span.start
        return size > SMALLEST_MESSAGE and self._share(variable) < LARGEST_SHARE

    def fetch(
        self, url: str, span: Span, variable: str, points_of: Callable[[Field], Ints]
    ) -> tuple[Field, Floats] | bytes:
        """The field and its values, or the whole message if it is of an unusual kind.

        `points_of` sees the header first, and may refuse it.
        """
        length = (span.end or 0) - span.start

        def extended(content: bytes, end: float) -> bytes:
            more = Span(span.start + len(content), span.start + min(int(end), length))
            return content + self._transport.get(url, more) if len(content) < length else content

        content = extended(b"", max(self._share(variable) * length, 1024))
        if not content.startswith(b"GRIB"):
            raise TransportError("corrupt", f"{url} is not GRIB where its index says")
        packing = packing_of(content)
        if packing is None or packing.length != length:
            self._learn(variable, 1.0)
            return extended(content, length)
        header = RawMessage(packing.header(content), url)
        if (field := identify(header)) is None:
            return b""
        points = points_of(field)
        count, asked = int(points.max()) + 1, len(content)
        for margin in (1.1, 1.5, np.inf, None):
            if len(packed := packing.unpack(content, len(content))) >= count:
                # The estimate takes rows to be equally dense. A miss has just shown otherwise.
                enough = packing.end_for(count, len(content), len(packed))
                self._learn(variable, (enough if len(content) == asked else len(content)) / length)
                return field, field.converted(packing.physical(packed[points]))
            if margin:
                end = packing.end_for(count, len(content), len(packed))
                content = extended(content, min(margin * end + 256, length))
        return content
