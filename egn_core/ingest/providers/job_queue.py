"""One TIGGE job at a time for all sources, kept in the store so that it outlives the process.

Whoever finds a job on record sees it to its end before submitting another. That serves a restart
and a second process alike, and leaves no lock for a kill to strand. A finished job is cut into one
part for each day, which waits in the store until its run is whole.
"""

import json
import logging
import tempfile
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Protocol

from egn_core.config.source_settings import SourceSettings
from egn_core.data.seeds import fingerprint
from egn_core.ingest.grib.fields import identify
from egn_core.ingest.grib.messages import GribError, read_messages
from egn_core.ingest.providers.data_store import DataStore, JobFailed
from egn_core.ingest.providers.provider import Absent

Request = Mapping[str, str]
JOB = "tigge/job.json"
LONGEST_WAIT = 1800.0
# Times `attempts`. With the default settings the waits add up to a day, which outlasts a quota.
PATIENCE = 10
# When a job, its halves, its quarters and its eighths all fail, the fault is not in a few days.
MOST_FAILURES = 15

log = logging.getLogger(__name__)
_TURN = threading.Lock()


class Objects(Protocol):
    """What is needed of the store."""

    def read(self, key: str) -> bytes | None: ...
    def names(self, folder: str, prefix: str = "") -> list[str]: ...
    def write(self, key: str, content: bytes) -> None: ...
    def create(self, key: str, content: bytes) -> bool: ...
    def remove(self, key: str) -> None: ...


def part_folder(request: Request) -> str:
    return f"tigge/parts/{fingerprint(sorted(request.items()))[:16]}"


def part_key(request: Request, day: date) -> str:
    return f"{part_folder(request)}/{day}.grib"


def date_ranges(days: Sequence[date]) -> list[str]:
    """To the store, `a/b` is every day from a to b, and anything more goes in a list."""
    runs = groupby(enumerate(sorted(days)), lambda pair: pair[1] - timedelta(pair[0]))
    ranges = ([day for _, day in run] for _, run in runs)
    return [f"{run[0]}/{run[-1]}" if len(run) > 1 else str(run[0]) for run in ranges]


def _absence(request: Request, setback: JobFailed) -> Absent:
    what = f"{request['type']} members of that run ({setback})"
    if setback.kind == "empty":
        return Absent("gone", f"TIGGE has no {what}")
    if setback.kind == "tape":
        return Absent("failed", f"TIGGE's archive failed on the {what}. Try again later")
    remedy = (
        "Lower leads or region_margin_degrees, or raise tigge_grid_degrees"
        if setback.kind == "large"
        else "Check the source's centre, members and tigge_grid_degrees"
    )
    return Absent("refused", f"TIGGE refused the request ({setback}). {remedy}")


class JobQueue:
    def __init__(self, objects: Objects, settings: SourceSettings, *, patient: bool) -> None:
        self._objects, self._settings, self._patient = objects, settings, patient

    @cached_property
    def _service(self) -> DataStore:
        return DataStore(self._settings)

    def retrieve(self, request: Request, days: Sequence[date]) -> Iterator[tuple[date, Absent]]:
        """Put each day's part in the store, and yield the days whose part did not come.

        One unavailable day fails a whole job, so a failed one is halved to isolate it. The larger
        pieces go first, so that a damaged stretch does not hold back the rest.
        """
        pieces, failures, sound = deque([days]), 0, False
        while pieces:
            try:
                self._obtain(request, piece := pieces.popleft())
            except JobFailed as setback:
                failures += setback.kind == "tape"
                absence, lacking = _absence(request, setback), self._lacking(request, piece)
                if setback.kind == "invalid" or (failures >= MOST_FAILURES and not sound):
                    raise absence from None
                if len(lacking) > 1:
                    pieces += [lacking[len(lacking) // 2 :], lacking[: len(lacking) // 2]]
                    continue
                if setback.kind == "large":
                    raise absence from None
            else:
                sound = True
                absence = Absent("gone", f"TIGGE sent no {request['type']} messages of that run")
            yield from ((day, absence) for day in self._lacking(request, piece))

    def _lacking(self, request: Request, days: Sequence[date]) -> list[date]:
        there = set(self._objects.names(part_folder(request)))
        return [day for day in sorted(days) if f"{day}.grib" not in there]

    def _obtain(self, request: Request, days: Sequence[date]) -> None:
        """A full queue says nothing about the data, so the same job is offered again."""
        settings, losses = self._settings, 0
        for attempt in range(1, PATIENCE * settings.attempts + 1):
            try:
                with _TURN:
                    return self._take_turn(request, days)
            except JobFailed as setback:
                if setback.kind not in ("busy", "lost"):
                    raise
                reason, losses = str(setback), losses + (setback.kind == "lost")
            if losses > 1 or not self._patient or attempt == PATIENCE * settings.attempts:
                break
            pause = min(5 * settings.backoff_seconds * 2**attempt, LONGEST_WAIT)
            log.info("TIGGE did not take the job (%s). Asking again in %.0f s", reason, pause)
            time.sleep(pause)
        raise Absent("failed", f"TIGGE would not take the job ({reason}). Try again later")

    def _take_turn(self, request: Request, days: Sequence[date]) -> None:
        while lacking := self._lacking(request, days):
            ours = {"parts": part_folder(request), "date": date_ranges(lacking)}
            if (record := self._objects.read(JOB)) is None:
                log.info(
                    "Asking TIGGE for %s %s of %s",
                    *(request["origin"], request["type"], ", ".join(ours["date"])),
                )
                job = self._service.submit({**request, "date": ours["date"]})
                if not self._objects.create(JOB, record := json.dumps(ours | {"id": job}).encode()):
                    self._service.withdraw(job)  # another process was quicker
                    continue
            try:
                found = json.loads(record)
                job, parts = str(found.pop("id")), str(found["parts"])
            except (ValueError, KeyError, TypeError, AttributeError):
                log.warning("%s is damaged, so the job that it named is given up", JOB)
                self._objects.remove(JOB)
                continue
            try:
                with self._on_record(record):
                    self._finish(record, job, parts)
            except JobFailed:
                if found == ours:
                    raise
            if found == ours:
                return

    @contextmanager
    def _on_record(self, record: bytes) -> Iterator[None]:
        """A job stays on record if it was only the network or this process that failed."""

        def strike() -> None:
            if self._objects.read(JOB) == record:
                self._objects.remove(JOB)

        try:
            yield
        except JobFailed:
            strike()
            raise
        strike()

    def _finish(self, record: bytes, job: str, parts: str) -> None:
        log.info("Waiting for TIGGE's job %s", job)
        if not self._service.wait(job, patient=self._patient):
            raise Absent(
                "late",
                f"TIGGE's job {job} is still in the queue. A later catch-up takes it up, and "
                "`egn backfill` waits for it",
            )
        if self._objects.read(JOB) != record:  # another process has fetched it
            return
        with tempfile.TemporaryDirectory() as folder:
            self._service.download(job, result := Path(folder) / "result.grib")
            spans: dict[date, list[tuple[int, int]]] = defaultdict(list)
            try:
                for raw in read_messages(str(result), log.warning):
                    if field := identify(raw):
                        spans[field.issue_time.date()].append(raw.span)
            except GribError as error:
                raise JobFailed("lost", str(error).replace(str(result), "its result")) from None
            with result.open("rb") as file:
                for day, messages in spans.items():
                    content = bytearray()
                    for start, end in dict.fromkeys(messages):
                        file.seek(start)
                        content += file.read(end - start)
                    self._objects.write(f"{parts}/{day}.grib", bytes(content))
