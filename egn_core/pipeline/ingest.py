"""Bring one source's runs into the store, asking only for what the store still lacks."""

import logging
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime

from egn_core.config.settings import Config
from egn_core.data.basins import Basins
from egn_core.data.daily_grids import DailyGrids, IngestReport
from egn_core.data.errors import EgnError, TransientError
from egn_core.ingest import own_files
from egn_core.ingest.collect import Collector
from egn_core.ingest.providers import PROVIDERS, dynamical, tigge
from egn_core.ingest.providers.download import LATE_DAYS, download_run
from egn_core.ingest.providers.provider import Absent
from egn_core.pipeline.average import Averager
from egn_core.pipeline.source_repository import SourceRepository
from egn_core.store.objects import Store
from egn_core.system.threads import in_threads

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Arrival:
    """`state` is `complete` or `partial` for a run in the store.

    Otherwise it is `late` (not yet published), `gone` (for good), `failed` (the provider did not
    deliver) or `refused` (the files or the settings need a person). `trouble` is one of those
    four, and why, when an attempt to better a stored run came to nothing.
    """

    source: str
    issue: date
    state: str
    detail: str
    worth_retrying: bool = False
    trouble: tuple[str, str] | None = None

    @property
    def stored(self) -> bool:
        return self.state in ("complete", "partial")


def leads_of(config: Config, source: str) -> int:
    """`leads`, or as many whole days as the source's feed reaches, if that is fewer."""
    settings = config.sources[source]
    if (feed := PROVIDERS.get(settings.provider_of(source) or "")) is None:
        return config.leads
    hours = feed.layout_on(datetime.now(UTC).date(), settings).windows["precip"][-1][1]
    return min(config.leads, int(hours - config.day_start_utc) // 24)


class Ingester:
    """A fault of the source becomes an Arrival. A fault of the store is raised.

    `basins_key` may be the basins themselves, and then nothing is written until a run comes.
    Unless it is `patient`, a job in TIGGE's queue is left there for a later call to take up.
    """

    def __init__(
        self,
        config: Config,
        basins_key: str | Basins,
        source: str,
        *,
        redo: bool = False,
        partial: bool = True,
        patient: bool = True,
    ) -> None:
        config = config.model_copy(update={"leads": leads_of(config, source)})
        self._config, self._source, self._settings = config, source, config.sources[source]
        self.leads, self.given_up = config.leads, threading.Event()
        self._store = Store.open(config.store, create=isinstance(basins_key, str))
        self._partial, self._today = partial, datetime.now(UTC).date()
        averager, settings = Averager(self._store, basins_key), self._settings
        self.repository = SourceRepository(config, self._store, averager, source, redo=redo)
        self.feed = PROVIDERS.get(settings.provider_of(source) or "")
        self.order = tigge.Order(
            settings.centre_of(source) or "", settings, self.collector, patient, redo
        )
        days, region = (config.day_start_utc, config.leads), self.repository.region
        self.extract = dynamical.Extract(source, settings, *days, averager.basins, region)

    def collector(self, day: date) -> Collector:
        config, system = self._config, self._settings.system_of(self._source)
        days = config.day_start_utc, config.leads
        return Collector(self._source, day, *days, self.repository.region, system)

    def ingest(self, days: Sequence[date]) -> list[Arrival]:
        """From the user's files, else the live feed, else TIGGE."""
        self.repository.look_up(days)
        # TIGGE has the fields that the feed lacked on some dates, so there it goes first.
        limited = [day for day in days if self._settings.tigge and self.feed_is_limited(day)]
        arrivals = {day: self.from_files_or_feed(day, feed=day not in limited) for day in days}
        if self._settings.tigge:
            wanted = [day for day in days if self._calls_for_tigge(arrivals[day], day in limited)]
            arrivals |= {arrival.issue: arrival for arrival in self.from_tigge(wanted)}
            for day in (day for day in limited if arrivals[day].state == "gone"):
                if (second_best := self.from_files_or_feed(day)).state != "gone":
                    arrivals[day] = second_best
        for arrival in arrivals.values():
            # A run that is gone needs no warning here: it is imported, or will be flagged.
            level = logging.INFO if arrival.state in ("complete", "gone") else logging.WARNING
            log.log(
                level, "%s %s, %s: %s", self._source, arrival.issue, arrival.state, arrival.detail
            )
        return list(arrivals.values())

    def feed_is_limited(self, day: date) -> bool:
        return bool(self.feed and self.feed.layout_on(day, self._settings).remarks)

    def route_of(self, account: IngestReport) -> str:
        """Runs in a store of format 1 do not say. There, TIGGE's were read as files."""
        read = "files" if self._settings.grib or not self._settings.tigge else "tigge"
        return account.route or (read if account.signature else "feed")

    def is_whole(self, day: date, account: IngestReport | None) -> bool:
        """Whether it has every lead, variable and member."""
        if account is None or account.leads < self._config.leads or account.remarks:
            return False
        by_tigge = self.route_of(account) == "tigge"
        least = (self.order.members(day) or 2) if by_tigge else 0
        return account.complete and account.members_expected >= least

    def _calls_for_tigge(self, arrival: Arrival, limited: bool) -> bool:
        if not arrival.stored:
            return arrival.state == "gone"
        account = self.repository.usable(self.repository.ensemble(arrival.issue))
        if self.is_whole(arrival.issue, account):
            return False
        route = self.route_of(account) if account else None
        # A few gaps in a run from the feed are not worth hours in the queue.
        short = account is None or account.leads < self._config.leads
        feed_lacks_it = short and arrival.trouble is not None and arrival.trouble[0] == "gone"
        return route != "files" and (route == "tigge" or limited or feed_lacks_it)

    def from_files_or_feed(self, day: date, *, feed: bool = True) -> Arrival:
        account = self.repository.usable(self.repository.ensemble(day))
        settled, have = account is not None and account.leads >= self._config.leads, None
        route = self.route_of(account) if account else None
        if account and route != "files" and self.feed and not (settled and account.complete):
            # Of a run that came from the feed, only the gaps are asked for.
            have, settled = self.repository.grids(day) if route == "feed" else None, False
        try:
            files = own_files.find_run_files(self._settings.grib, day)
            if (
                account
                and settled
                and not (files and own_files.signature(files) != account.signature)
            ):
                return self._arrival(day, account)
            run, route, worth_retrying = self._fetch(day, files, have, feed)
        except EgnError as error:
            return self._absent(day, error)
        return self._arrival(day, self.repository.save(run, route), worth_retrying)

    def _fetch(
        self, day: date, files: list[own_files.GribFile], have: DailyGrids | None, feed: bool
    ) -> tuple[DailyGrids, str, bool]:
        settings, collector = self._settings, self.collector(day)
        centre, members = settings.centre_of(self._source), settings.on(day).members
        if files and (run := own_files.read_run(files, collector, centre, members)):
            return run, "files", False
        if self.feed and feed:
            for note in collector.notes:
                log.warning("%s", note)
            download = download_run(
                self.feed,
                settings,
                self.collector(day),
                today=self._today,
                have=have,
                partial=self._partial,
                given_up=self.given_up,
            )
            return download.grids, "feed", download.worth_retrying
        places = ", ".join(pattern.format(date=day) for pattern in settings.grib)
        reason = "; ".join(collector.notes[:3]) or f"no file of that run is at {places}"
        recent = (self._today - day).days <= LATE_DAYS
        raise Absent("late" if recent and settings.grib else "gone", reason if places else "")

    def from_tigge(self, days: Sequence[date]) -> Iterator[Arrival]:
        wanted: dict[date, DailyGrids | None] = {}
        for day in days:
            try:
                tigge.check_date(day, self._today)
            except Absent as error:
                yield self._absent(day, error)
                continue
            account = self.repository.usable(self.repository.ensemble(day))
            shape = (
                self._config.leads,
                self.repository.region.fingerprint,
                self.order.members(day) or 2,
            )
            alike = (
                account
                and account.route == "tigge"
                and (account.leads, account.region) == shape[:2]
                and account.members_expected >= shape[2]
            )
            wanted[day] = self.repository.grids(day) if alike else None
        for day, run in tigge.retrieve(self.order, self._store, wanted):
            if isinstance(run, EgnError):
                yield self._absent(day, run)
            else:
                yield self._arrival(day, self.repository.save(run, "tigge"))

    def from_archive(
        self, archive: dynamical.RemoteArchive, days: Sequence[date]
    ) -> Iterator[Arrival]:
        def one(day: date) -> Arrival:
            try:
                run = archive.run(day)
            except Absent as error:
                return self._absent(day, error)
            return self._arrival(day, self.repository.save(run, "archive"))

        return in_threads(one, days, self._settings.connections or dynamical.RUNS_AT_A_TIME)

    def _absent(self, day: date, error: EgnError) -> Arrival:
        passing = isinstance(error, TransientError)
        state = "failed" if passing else getattr(error, "state", "refused")
        if (stored := self.repository.ensemble(day)) is None:
            return Arrival(self._source, day, state, str(error), state == "failed")
        if str(error):
            log.warning("%s %s: the stored run is kept. %s", self._source, day, error)
        return self._arrival(day, stored.account, state == "failed", (state, str(error)))

    def _arrival(
        self,
        day: date,
        account: IngestReport,
        worth_retrying: bool = False,
        trouble: tuple[str, str] | None = None,
    ) -> Arrival:
        state, detail = "complete" if account.complete else "partial", account.describe()
        if account.leads < self._config.leads:
            state = "partial"
            detail += f"; it has {account.leads} of the {self._config.leads} leads"
        retry = worth_retrying and state == "partial"
        return Arrival(self._source, day, state, detail, retry, trouble)
