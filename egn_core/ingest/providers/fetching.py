"""Fetch the wanted messages of one file, from whichever mirror has them, and check each."""

import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

from egn_core.config.source_settings import SourceSettings
from egn_core.data.arrays import Ints
from egn_core.ingest.collect import Collector
from egn_core.ingest.grib.fields import Field, identify
from egn_core.ingest.grib.messages import GribError, split_messages
from egn_core.ingest.providers.prefixes import Prefixes
from egn_core.ingest.providers.provider import MessageId, Provider, Span
from egn_core.ingest.providers.transport import Transport, TransportError

LONGEST_BACKOFF = 60.0


class FileFetcher:
    """Safe to use from several threads. What it receives goes into the collector."""

    def __init__(
        self,
        provider: Provider,
        settings: SourceSettings,
        transport: Transport,
        collector: Collector,
    ) -> None:
        self._provider, self._settings = provider, settings
        self._transport, self._collector = transport, collector
        self._prefixes = Prefixes(transport)
        self._roots = list(settings.roots or provider.roots)
        # In a list of the user's own, a root behind two others is taken to stand for the portal.
        self._last_resorts = {provider.portal, *self._roots[2:][-1:] * bool(provider.portal)}
        self._run = datetime.combine(collector.issue, datetime.min.time())

    def fetch(
        self, path: str, wants: Sequence[MessageId]
    ) -> tuple[set[MessageId], TransportError | None]:
        """The messages that did not come, and the most telling reason.

        Mirrors take turns. One that lacks the file or a message, or is blocked, is not asked again,
        and an attempt that brought something does not count against the limit.
        """
        pending, roots = set(wants), list(self._roots)
        faults: dict[str, TransportError] = {}
        failures, stale, spans = 0, set[str](), dict[str, dict[MessageId, Span]]()
        while pending and roots and failures < self._settings.attempts * len(roots):
            root, before = roots.pop(0), len(pending)
            try:
                self._from_root(f"{root}/{path}", pending, spans, whole=root in stale)
                if pending:
                    first = min(pending).describe()
                    raise TransportError(
                        "missing", f"{root}/{path} lacks {len(pending)} messages, as {first}"
                    )
            except TransportError as fault:
                faults[root] = fault
                if fault.kind in ("missing", "blocked"):
                    continue
                if fault.kind == "corrupt":  # the index may be stale: read it again, or do without
                    spans.pop(f"{root}/{path}", None)
                    stale |= {root} if failures >= 1 and self._provider.small_files else set()
                roots.append(root)
                failures = 1 if len(pending) < before else failures + 1
                self._back_off(failures, len(roots), fault.pause)
            else:
                # Later files start with the mirror that worked, unless the others only lag.
                troubled = any(fault.kind != "missing" for fault in faults.values())
                if troubled and root not in self._last_resorts:
                    self._roots = sorted(self._roots, key=lambda other: other != root)
        return pending, _most_telling(list(faults.values())) if pending else None

    def _back_off(self, failures: int, mirrors: int, asked: float) -> None:
        """Wait once every mirror has had its turn, unless that was the last round."""
        rounds, rest = divmod(failures, mirrors)
        if not rest and rounds < self._settings.attempts:
            longest = min(self._settings.backoff_seconds * 2 ** (rounds - 1), LONGEST_BACKOFF)
            self._transport.pause(asked + random.uniform(longest / 2, longest))

    def _from_root(
        self,
        url: str,
        pending: set[MessageId],
        known: dict[str, dict[MessageId, Span]],
        *,
        whole: bool,
    ) -> None:
        """Remove from `pending` each message that comes."""
        if not whole and url not in known and (found := self._read_index(url, pending)) is not None:
            known[url] = found
        if url not in known:
            self._take(self._transport.get(url), url, pending, pending.discard)
            return
        spans = {want: span for want, span in known[url].items() if want in pending}
        short = {
            want: spans.pop(want)
            for want in sorted(spans)
            if self._provider.prefixes and self._prefixes.worthwhile(want.variable, spans[want])
        }
        trouble = None
        for span, wants in [*((span, {want}) for want, span in short.items()), *_joined(spans)]:
            try:
                if min(wants) in short:
                    self._take_prefix(url, span, min(wants), pending.discard)
                else:
                    self._take(self._transport.get(url, span), url, wants, pending.discard)
                if lacking := pending & wants:
                    raise TransportError(
                        "corrupt",
                        f"{url} does not hold {min(lacking).describe()} where its index says",
                    )
            except TransportError as fault:
                if fault.kind != "corrupt":
                    raise
                trouble = fault  # one bad message must not cost those after it
        if trouble:
            raise trouble

    def _read_index(self, url: str, wants: set[MessageId]) -> dict[MessageId, Span] | None:
        """None when the whole file is to be fetched."""
        index = self._provider.index
        if index is None:
            return None
        try:
            text = self._transport.get(index.path(url)).decode()
            return index.spans(text, sorted(wants), self._settings.fields)
        except ValueError as error:
            raise TransportError("corrupt", f"{index.path(url)} cannot be read: {error}") from None
        except TransportError as fault:
            if fault.kind == "missing" and self._provider.small_files:
                return None
            raise

    def _take(
        self, content: bytes, url: str, wants: set[MessageId], done: Callable[[MessageId], None]
    ) -> None:
        wanted = set(wants)
        with _as_fault():
            for raw in split_messages(content, url):
                field = identify(raw)
                if field and (want := self._as_want(field)) in wanted:
                    self._collector.add(field)
                    done(want)

    def _take_prefix(
        self, url: str, span: Span, want: MessageId, done: Callable[[MessageId], None]
    ) -> None:
        def points_of(field: Field) -> Ints:
            if self._as_want(field) != want:
                raise TransportError(
                    "corrupt", f"{url} does not hold {want.describe()} where its index says"
                )
            return self._collector.cells(field).points

        with _as_fault():
            found = self._prefixes.fetch(url, span, want.variable, points_of)
        if not isinstance(found, bytes):
            self._collector.add(*found)
            done(want)
        elif found:
            self._take(found, url, {want}, done)

    def _as_want(self, field: Field) -> MessageId:
        if (field.issue_time, field.centre) != (self._run, self._provider.centre):
            raise TransportError(
                "corrupt",
                f"{field.raw.origin} is from {field.centre}'s run of {field.issue_time}, "
                f"not {self._provider.centre}'s of {self._run}",
            )
        member = -1 if field.member is None else field.member
        return MessageId(member, field.variable, (field.start_hour, field.end_hour))


def _most_telling(faults: list[TransportError]) -> TransportError:
    """A blocked mirror must not end the wait for a file that an open one does not have yet."""
    worst = max(faults, key=lambda fault: (fault.passing, fault.kind == "missing"))
    if worst.kind == "missing" and (blocked := [f for f in faults if f.kind == "blocked"]):
        return TransportError("missing", f"{worst.detail}, and another mirror is {blocked[0]}")
    return worst


@contextmanager
def _as_fault() -> Iterator[None]:
    try:
        yield
    except GribError as error:
        raise TransportError("corrupt", str(error).partition(". ")[0]) from None


def _joined(spans: dict[MessageId, Span]) -> Iterator[tuple[Span, set[MessageId]]]:
    """Neighbouring messages share a request. Cloud mirrors take only one range in each."""
    current, wants = None, set[MessageId]()
    for want, span in sorted(spans.items(), key=lambda item: item[1].start):
        if current and current.end != span.start:
            yield current, wants
            current, wants = None, set()
        current = Span(current.start if current else span.start, span.end)
        wants.add(want)
    if current:
        yield current, wants
