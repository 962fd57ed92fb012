"""Past runs from TIGGE, which serves a run's control and its other members as separate jobs."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta
from itertools import groupby
from typing import NamedTuple

from egn_core.config.source_settings import SourceSettings
from egn_core.data.daily_grids import DailyGrids, fill_gaps
from egn_core.data.errors import EgnError
from egn_core.data.variables import DAILY_VARIABLES
from egn_core.ingest.collect import Collector
from egn_core.ingest.grib.fields import identify
from egn_core.ingest.grib.messages import GribError, split_messages
from egn_core.ingest.providers import PROVIDERS
from egn_core.ingest.providers.data_store import require_access
from egn_core.ingest.providers.job_queue import JobQueue, Objects, part_folder, part_key
from egn_core.ingest.providers.provider import Absent, Provider
from egn_core.system import clock

FIRST_RUN = date(2006, 10, 1)
DELAY = timedelta(days=2)
# mx2t6, mn2t6 and tp, which in TIGGE runs from the start of the run at every centre.
PARAMETERS = "121/122/228228"
OTHER_DEGREES = 0.5
KINDS = ("cf", "pf")


class Order(NamedTuple):
    """What is asked of TIGGE for one source. `collector` gives an empty one for a date.

    A `patient` order waits in the queue. With `redo`, it also asks for runs that TIGGE lacked.
    """

    centre: str
    settings: SourceSettings
    collector: Callable[[date], Collector]
    patient: bool = True
    redo: bool = False

    @property
    def _feed(self) -> Provider | None:
        return next((p for p in PROVIDERS.values() if p.centre == self.centre and p.in_tigge), None)

    def members(self, issue: date) -> int | None:
        """With the control. None for a centre whose count is not known."""
        if feed := self._feed:
            return len(feed.layout_on(issue, self.settings).members)
        return self.settings.on(issue).members

    @property
    def degrees(self) -> float:
        """The live feed's grid, so that a basin's mean is of the same cells."""
        live = self._feed.degrees_on(date.max, self.settings) if self._feed else OTHER_DEGREES
        return self.settings.tigge_grid_degrees or live

    def require_possible(self) -> None:
        """Without asking the service."""
        if self.collector(FIRST_RUN).day_start % 6:
            raise Absent("refused", "TIGGE has 6 h steps. Set day_start_utc to 0, 6, 12 or 18.")
        require_access()

    def request(self, issue: date, kind: str) -> dict[str, str]:
        """All steps and parameters together, since each date is one read from tape."""
        collector, count = self.collector(issue), self.members(issue)
        west, south, east, north = collector.region.box
        hours = range(max(collector.day_start, 6), int(collector.days[-1][1]) + 1, 6)
        numbers = "/".join(map(str, range(1, count))) if count else "all"
        return {
            "class": "ti",
            "expver": "prod",
            "origin": self.centre,
            "levtype": "sfc",
            "type": kind,
            "param": PARAMETERS,
            "time": "00:00:00",
            "step": "/".join(map(str, hours)),
            "area": f"{north}/{west}/{south}/{east}",
            "grid": f"{self.degrees}/{self.degrees}",
            "data_format": "grib",
        } | ({"number": numbers} if kind == "pf" else {})

    def megabytes(self, issue: date) -> float:
        """Of one run, at two bytes a value."""
        collector = self.collector(issue)
        west, south, east, north = collector.region.box
        points = ((east - west) / self.degrees + 1) * ((north - south) / self.degrees + 1)
        messages = 3 * (4 * collector.leads + 1) * (self.members(issue) or 21)
        return messages * (2 * points + 200) / 1e6

    def kinds(self, issue: date, have: DailyGrids | None) -> list[str]:
        """The jobs behind what `have` lacks."""
        kinds = KINDS[: self.members(issue)]
        if have is None:
            return list(kinds)
        gaps = have.members[~have.held.all(axis=(0, 1))]
        return [kind for kind in kinds if ((gaps == 0) == (kind == "cf")).any()]


def check_date(issue: date, today: date) -> None:
    if issue < FIRST_RUN:
        raise Absent(
            "gone", f"TIGGE starts on {FIRST_RUN}. Earlier history can only come by `egn import`"
        )
    if issue > today - DELAY:
        raise Absent(
            "late", f"TIGGE has a run only after 48 hours. For {issue} use the live provider"
        )


def retrieve(
    order: Order, objects: Objects, wanted: Mapping[date, DailyGrids | None]
) -> Iterator[tuple[date, DailyGrids | EgnError]]:
    """Each day's run, given what TIGGE sent of it before. Store it before asking for the next.

    A run that lacks a part for a passing reason is held back, and its other part is kept.
    """
    queue = JobQueue(objects, order.settings, patient=order.patient)
    lacked = {day: why for day in wanted if (why := _known_absence(order, objects, day))}
    yield from lacked.items()
    for _, alike in groupby(sorted(wanted.keys() - lacked, reverse=True), order.members):
        days = list(alike)
        kinds = {day: order.kinds(day, wanted[day]) for day in days}
        requests = {kind: order.request(days[0], kind) for kind in KINDS}
        troubles: dict[date, list[Absent]] = {day: [] for day in days}
        stop: Absent | None = None
        try:
            order.require_possible()
            for kind, request in requests.items():
                for day, absence in queue.retrieve(request, [d for d in days if kind in kinds[d]]):
                    troubles[day].append(absence)
        except Absent as error:
            stop = error
        for day in days:
            keys = [part_key(requests[kind], day) for kind in kinds[day]]
            parts = [content for key in keys if (content := objects.read(key)) is not None]
            gone = [trouble for trouble in troubles[day] if trouble.state == "gone"]
            if len(parts) + len(gone) < len(keys):
                failed = (trouble for trouble in troubles[day] if trouble not in gone)
                yield day, next(failed, stop or Absent("failed", "another process took this run"))
                continue
            if gone and not parts:
                asked = {"asked": str(clock.utc_now().date()), "answer": str(gone[0])}
                objects.write(_absence_key(order, day), json.dumps(asked).encode())
            try:
                yield day, _assembled(order, day, parts, gone, wanted[day])
            except EgnError as error:
                yield day, error
            for key in keys:
                objects.remove(key)


def _absence_key(order: Order, day: date) -> str:
    return f"{part_folder(order.request(day, KINDS[1]))}/{day}.absent"


def _known_absence(order: Order, objects: Objects, day: date) -> Absent | None:
    """A request that brought nothing is repeated only once the run has become twice as old.

    A recent run may still be added to TIGGE. One of years ago will not, and would cost hours.
    """
    with suppress(ValueError, KeyError, TypeError):
        last = json.loads(objects.read(_absence_key(order, day)) or b"")
        asked = date.fromisoformat(last["asked"])
        if clock.utc_now().date() - asked < asked - day and not order.redo:
            return Absent(
                "gone",
                f"{last['answer']}, as of {asked}. To ask again, backfill it with --redo ingest",
            )
    return None


def _assembled(
    order: Order, day: date, parts: list[bytes], gone: Sequence[Absent], have: DailyGrids | None
) -> DailyGrids:
    collector = order.collector(day)
    for absence in gone:
        collector.note(str(absence))
    for content in parts:
        try:
            for raw in split_messages(content, f"TIGGE's run of {day}"):
                field = identify(raw, strict=True)
                if field and (field.centre, field.issue_time.hour) == (order.centre, 0):
                    collector.add(field)
        except GribError as error:
            collector.note(str(error))
    # However few came, an ensemble has a control and at least one more.
    run = collector.daily_grids(range(order.members(day) or 2))
    if run is None:
        raise Absent("gone", "; ".join(collector.notes[:3]) or f"TIGGE sent nothing of {day}")
    if have is not None and have.cells.fingerprint == run.cells.fingerprint:
        run = fill_gaps(run, have, DAILY_VARIABLES)
    return run
