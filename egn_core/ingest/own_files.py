"""A run from the user's own GRIB files, which may hold many dates and centres."""

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import lru_cache, partial

from egn_core.data.daily_grids import DailyGrids
from egn_core.data.errors import EgnError
from egn_core.data.progress import if_quiet
from egn_core.data.seeds import fingerprint
from egn_core.ingest.collect import Collector
from egn_core.ingest.grib.fields import identify
from egn_core.ingest.grib.messages import GribError, RawMessage, read_messages, split_messages
from egn_core.ingest.message_means import grib_paths
from egn_core.system.filesystems import explained, filesystem, find_files
from egn_core.system.threads import cores, in_threads

# Sources are read side by side. More decoding threads than cores would slow each other down.
_DECODERS = threading.Semaphore(cores())


@dataclass(frozen=True)
class GribFile:
    """`stamp` changes when the file does. A `shared` file serves many dates."""

    path: str
    stamp: str
    shared: bool


@dataclass
class _MessageIndex:
    """For each run, where its messages are: {(start, end): origin}."""

    runs: dict[datetime, dict[tuple[int, int], str]] = field(
        default_factory=lambda: defaultdict(dict)
    )
    faults: list[str] = field(default_factory=list)


def find_run_files(patterns: Sequence[str], issue: date) -> list[GribFile]:
    """The files that may hold the run. A shared one is left out if it is whole and does not."""
    files = []
    for pattern in patterns:
        place = pattern.format(date=issue)
        shared = pattern.format(date=issue.replace(day=issue.day % 28 + 1)) == place
        for path in grib_paths(find_files(place)):
            with explained("read", path):
                info = filesystem(path).info(path)
            stamp = f"{info['size']} {info.get('ETag') or info.get('mtime')}"
            files.append(GribFile(path, stamp, shared))
    run = datetime.combine(issue, datetime.min.time())
    return [f for f in files if not f.shared or run in _catalogue(f).runs or _catalogue(f).faults]


def signature(files: Sequence[GribFile]) -> str:
    return fingerprint(*files)[:16]


@lru_cache(maxsize=4096)
def _catalogue(file: GribFile) -> _MessageIndex:
    """Read a shared file once, so that each date then costs only its own messages."""
    catalogue = _MessageIndex()
    for raw in _readable(file.path, catalogue.faults.append):
        if_quiet("Listing the runs in %s", raw.origin)
        try:
            if found := identify(raw):
                catalogue.runs[found.issue_time][raw.span] = raw.origin
        except GribError as error:
            catalogue.faults.append(str(error))
    return catalogue


def _readable(path: str, note: Callable[[str], None]) -> Iterator[RawMessage]:
    """The messages before any damage. Each is whole, so they are safe to use."""
    try:
        yield from read_messages(path, note)
    except GribError as error:
        note(str(error))


def _messages(file: GribFile, run: datetime, note: Callable[[str], None]) -> Iterator[RawMessage]:
    if not file.shared:
        yield from _readable(file.path, note)
        return
    catalogue = _catalogue(file)
    for fault in catalogue.faults:
        note(fault)
    with explained("read", file.path), filesystem(file.path).open(file.path, "rb") as stream:
        for (start, end), origin in catalogue.runs.get(run, {}).items():
            stream.seek(start)
            for raw in split_messages(stream.read(end - start), origin):
                yield raw._replace(origin=origin)


def read_run(
    files: Sequence[GribFile],
    collector: Collector,
    centre: str | None,
    members: int | None,
) -> DailyGrids | None:
    """`members` counts those expected, which are numbered from 0, or from 1 if none is 0."""
    run = datetime.combine(collector.issue, datetime.min.time())
    centres, others, damaged = set[str](), set[str](), set[str]()

    def note(path: str, text: str) -> None:
        damaged.add(path)
        collector.note(text)

    def take(item: tuple[str, RawMessage]) -> tuple[str, int | None] | None:
        path, raw = item
        try:
            found = identify(raw, strict=True)
            if found is None:
                return None
            if found.issue_time != run or centre not in (None, found.centre):
                others.add(f"{found.centre} at {found.issue_time:%Y-%m-%d %H} UTC")
                return None
            if collector.system in ("ifs", "aifs") and found.system not in (None, collector.system):
                others.add(f"one of {str(found.system).upper()}")
                return None
            centres.add(found.centre)
            if not collector.add(found):
                damaged.add(path)
        except GribError as error:
            note(path, str(error))
            return None
        return path, found.member

    def take_in_turn(item: tuple[str, RawMessage]) -> tuple[str, int | None] | None:
        with _DECODERS:
            return take(item)

    messages = ((f.path, m) for f in files for m in _messages(f, run, partial(note, f.path)))
    taken = []
    for count, found in enumerate(in_threads(take_in_turn, messages), start=1):
        taken += [found] if found else []
        if_quiet("Reading %s: GRIB message %d", collector.source, count)
    seen, counts = {member for _, member in taken}, Counter(path for path, _ in taken)
    if len(centres) > 1:
        raise EgnError(
            f"The files of {collector.source} hold runs of {', '.join(sorted(centres))}. Choose "
            f"one with centre under [sources.{collector.source}]."
        )
    first = 1 if members in seen and 0 not in seen else 0
    grids = collector.daily_grids(range(first, first + (members or 0)))
    if grids is None:
        if others:
            collector.note(f"the files hold other runs only, such as {min(others)}")
        elif centres:
            collector.note("the files hold no member's Tmax, Tmin or precipitation for these leads")
        return None
    return replace(
        grids,
        account=replace(grids.account, signature=signature(files)),
        files={file.path: None if file.path in damaged else counts[file.path] for file in files},
    )
