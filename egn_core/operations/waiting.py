"""How long a run waits for its sources, and how it gives up on a download that is too slow."""

import contextvars
import logging
import threading
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from egn_core.config.settings import Config
from egn_core.pipeline.ingest import Arrival, Ingester
from egn_core.pipeline.table_sources import TableIngester
from egn_core.system import clock

# For the last look, which starts at the deadline.
LAST_LOOK = timedelta(seconds=30)
# TIGGE has only runs that are older than this, and queues its requests for hours.
ARCHIVED = timedelta(days=2)

# By store and source, the download that was given up on last.
_given_up: dict[tuple[str, str], Future[Arrival]] = {}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Wait:
    """Sources are asked again until `deadline`.

    Downloads are given up at `cutoff` if any source has come, and at `limit` if none has. Only a
    `patient` run waits in TIGGE's queue, and then without a limit. `released` gets the time at
    which the required sources had ended, after which an optional one has only a last look.
    """

    config: Config
    issue: date
    deadline: datetime
    cutoff: datetime
    limit: datetime
    patient: bool = False
    came: threading.Event = field(default_factory=threading.Event)
    released: Future[datetime] = field(default_factory=Future)

    @classmethod
    def starting(
        cls, config: Config, issue: date, *, until_deadline: bool, patient: bool
    ) -> "Wait":
        now, operations = clock.utc_now(), config.operations
        allowed = timedelta(minutes=operations.download_minutes)
        deadline = datetime.combine(issue, operations.deadline)
        if until_deadline and now < deadline:
            return cls(config, issue, deadline, deadline + LAST_LOOK, deadline + allowed)
        return cls(config, issue, now, now + allowed, now + allowed, patient)

    @property
    def pause(self) -> timedelta:
        return timedelta(minutes=self.config.operations.poll_minutes)

    def takes_parts(self) -> bool:
        """Part of a run is fetched by the looks just before the deadline, while there is time."""
        return clock.utc_now() >= self.deadline - 2 * self.pause

    def would_overrun(self, pause: timedelta) -> bool:
        return clock.utc_now() + pause >= self.cutoff

    def is_over(self, source: str) -> bool:
        now, settings = clock.utc_now(), self.config.sources[source]
        if settings.optional and self.released.done():
            return now >= self.released.result() + LAST_LOOK
        if self.patient and settings.tigge and now.date() - self.issue >= ARCHIVED:
            return False
        return now >= (self.cutoff if self.came.is_set() else self.limit)

    def look(self, source: str, ingester: Ingester | TableIngester) -> Arrival:
        """A download that is given up ends at its next request, and is not started twice."""
        place = self.config.store, source
        if place in _given_up and not _given_up[place].done():
            return Arrival(source, self.issue, "failed", "an earlier download has still not ended")
        running = _in_background(ingester, self.issue)
        while not wait([running], timeout=0.25).done:
            if self.is_over(source):
                ingester.given_up.set()
                _given_up[place] = running
                detail = f"its download had not ended by {clock.utc_now():%H:%M} UTC"
                log.warning("%s %s: %s", source, self.issue, detail)
                return Arrival(source, self.issue, "late", detail)
        if running.result().stored and source not in self.config.optional:
            self.came.set()
        return running.result()


def _in_background(ingester: Ingester | TableIngester, issue: date) -> Future[Arrival]:
    """On a daemon thread, since a read from a hung disk or server cannot be interrupted."""
    future = Future[Arrival]()

    def run() -> None:
        try:
            future.set_result(ingester.ingest([issue])[0])
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True).start()
    return future
