"""Which route is to bring each past run that a source lacks, and what that will cost."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from egn_core.config.settings import Config
from egn_core.data.daily_grids import IngestReport
from egn_core.data.errors import EgnError
from egn_core.data.flags import counted
from egn_core.ingest import own_files
from egn_core.ingest.providers import dynamical, tigge
from egn_core.ingest.providers.archive_layout import DATASETS
from egn_core.ingest.providers.job_queue import date_ranges
from egn_core.ingest.providers.provider import Absent
from egn_core.pipeline.ingest import Arrival, Ingester
from egn_core.system.threads import in_threads

# What the estimates assume: 100 Mbit/s, the time of a request, and one user's wait for TIGGE.
MEGABYTES_A_SECOND, REQUEST_SECONDS, TIGGE_SECONDS_A_MONTH = 12.5, 0.1, 11 * 3600
LARGE_MEGABYTES = 10_000
TITLES = {"files": "your files", "archive": dynamical.TITLE, "tigge": "TIGGE"}


def size(megabytes: float) -> str:
    return f"{max(megabytes, 1):,.0f} MB" if megabytes < 1000 else f"{megabytes / 1000:,.1f} GB"


def duration(seconds: float) -> str:
    unit, length = next(
        (u, n)
        for u, n in (("days", 86400), ("hours", 3600), ("minutes", 60), ("", 0))
        if seconds >= 2 * n
    )
    return f"{seconds / length:.0f} {unit}" if unit else "a minute or two"


def describe_runs(days: Sequence[date]) -> str:
    ranges = [text.replace("/", " to ") for text in date_ranges(days)]
    when = ", ".join(ranges) if len(ranges) <= 3 else f"between {min(days)} and {max(days)}"
    return f"{counted(len(days), 'run')} ({when})"


@dataclass(frozen=True)
class DownloadBatch:
    """Some days of one source by one route, newest first. A `large` one must be confirmed."""

    source: str
    route: str
    title: str
    days: list[date]
    megabytes: float
    seconds: float
    large: bool

    def describe(self) -> str:
        text = f"{self.source}: {describe_runs(self.days)} from {self.title}"
        if self.route == "files":
            return text
        yearly = f" ({size(365 * self.megabytes / len(self.days))} a year)" * self.large
        queueing = ", nearly all of it in the queue" * (self.route == "tigge")
        return (
            f"{text}, about {size(self.megabytes)}{yearly} and {duration(self.seconds)}{queueing}"
        )


class MissingRuns:
    """What one source lacks of `days`, and what has been tried.

    `closed` says why a route is not to be used, and `reasons` why a day did not come.
    """

    def __init__(
        self, config: Config, source: str, ingester: Ingester, days: list[date], today: date
    ) -> None:
        self.source, self.ingester, self.days = source, ingester, days
        self._settings, self._leads, self._today = config.sources[source], ingester.leads, today
        self._tried: dict[str, set[date]] = defaultdict(set)
        self.accounts: dict[date, IngestReport | None] = {}
        self.archive: dynamical.RemoteArchive | None = None
        self.closed: dict[str, str] = {}
        self.reasons: dict[date, tuple[str, str]] = {}
        self.declined: set[date] = set()
        for route, offered, require_possible in (
            ("archive", ingester.extract.offered, ingester.extract.require_possible),
            ("tigge", self._settings.tigge, ingester.order.require_possible),
        ):
            try:
                if offered:
                    require_possible()
            except EgnError as error:
                self.closed[route] = str(error)

    def take_stock(self, *, keep: bool) -> None:
        """Of the days not yet known to be whole."""
        repository, days = self.ingester.repository, self.lacking()
        repository.look_up(days)
        found = in_threads(lambda day: repository.usable(repository.ensemble(day, keep=keep)), days)
        self.accounts |= zip(days, found, strict=True)

    def lacking(self) -> list[date]:
        return [day for day in self.days if not self.ingester.is_whole(day, self.accounts.get(day))]

    def open_archive(self) -> None:
        """If it is needed, so that its failure shows before anything is agreed."""
        if self.archive is None and any(batch.route == "archive" for batch in self.batches()):
            try:
                self.archive = dynamical.RemoteArchive(self.ingester.extract)
            except EgnError as error:
                self.closed["archive"] = str(error)

    def batches(self) -> list[DownloadBatch]:
        chosen = defaultdict(list)
        for day in self.lacking():
            untried = (r for r in self._routes(day) if day not in self._tried[r])
            if route := next((route for route in untried if route not in self.closed), None):
                chosen[route].append(day)
        return [self._batch(route, days) for route, days in chosen.items()]

    def begin(self, batch: DownloadBatch, *, agreed: bool) -> None:
        self._tried[batch.route].update(batch.days)
        self.declined.update(() if agreed else batch.days)

    def record(self, arrival: Arrival) -> None:
        self.reasons[arrival.issue] = arrival.trouble or (arrival.state, arrival.detail)

    def _routes(self, day: date) -> Iterator[str]:
        """Those that may have the run, cheapest first."""
        ingester, account, feed = self.ingester, self.accounts.get(day), self.ingester.feed
        stored = ingester.route_of(account) if account and account.leads >= self._leads else None
        if self._has_files(day):
            yield "files"
        if stored == "files":
            return
        fed = self._in_feed(day)
        # The gaps of a stored run are few, and a feed that keeps a month beats TIGGE's queue.
        if feed and fed and (stored == "feed" or (self._today - day).days <= (feed.kept_days or 0)):
            yield "feed"
        if ingester.extract.offered and stored != "archive":
            last = self.archive.last_run if self.archive else date.max
            yield from ["archive"] * (ingester.extract.dataset.first_run <= day <= last)
        if self._settings.tigge and tigge.FIRST_RUN <= day <= self._today - tigge.DELAY:
            yield "tigge"
        if fed:
            yield "feed"

    def _has_files(self, day: date) -> bool:
        try:
            return "files" not in self.closed and bool(
                own_files.find_run_files(self._settings.grib, day)
            )
        except EgnError as error:
            self.closed["files"] = str(error)
            return False

    def _in_feed(self, day: date) -> bool:
        feed = self.ingester.feed
        if feed is None or day < feed.first_run or self.ingester.feed_is_limited(day):
            return False
        try:
            feed.check_date(day, self._today, self._settings)
        except Absent:
            return False
        return True

    def title(self, route: str) -> str:
        feed = self.ingester.feed
        return TITLES.get(route) or (f"the GRIB files of {feed.title}" if feed else "the feed")

    def _batch(self, route: str, days: list[date]) -> DownloadBatch:
        megabytes, waiting = self._cost(route, days)
        instead = self._settings.provider_of(self.source) in DATASETS
        large = route == "feed" and (instead or megabytes > LARGE_MEGABYTES)
        seconds = megabytes / MEGABYTES_A_SECOND + waiting
        return DownloadBatch(self.source, route, self.title(route), days, megabytes, seconds, large)

    def _cost(self, route: str, days: list[date]) -> tuple[float, float]:
        """Megabytes, and the seconds spent other than on moving them."""
        ingester = self.ingester
        if route == "archive":
            megabytes, requests = ingester.extract.cost()
            at_a_time = self._settings.connections or dynamical.RUNS_AT_A_TIME
            return len(days) * megabytes, len(days) * requests * REQUEST_SECONDS / at_a_time
        if route == "tigge":
            months = len({(day.year, day.month) for day in days})
            return len(days) * ingester.order.megabytes(days[0]), months * TIGGE_SECONDS_A_MONTH
        if route == "feed" and ingester.feed:
            runs = sum(self._share_to_fetch(day) for day in days)
            finer = ingester.feed.degrees / ingester.feed.degrees_on(days[0], self._settings)
            return runs * self._leads * ingester.feed.megabytes_a_lead * finer**1.3, 0.0
        return 0.0, 0.0

    def _share_to_fetch(self, day: date) -> float:
        account = self.accounts.get(day)
        if account is None or self.ingester.route_of(account) != "feed":
            return 1.0
        return 1 - account.member_days_received / (3 * self._leads * account.members_expected)

    @property
    def thwarted(self) -> bool:
        """Whether runs are lacking because something went wrong, or most were not agreed to."""
        lacking = self.lacking()
        failed = any(self.reasons.get(day, ("",))[0] in ("failed", "refused") for day in lacking)
        declined = len(self.declined.intersection(lacking)) > len(self.days) / 2
        return bool(lacking and self.closed) or failed or declined

    def summary(self) -> Iterator[str]:
        held = {day: account for day, account in self.accounts.items() if account}
        routes = Counter(self.title(self.ingester.route_of(account)) for account in held.values())
        origins = ", ".join(f"{count:,} from {title}" for title, count in routes.most_common())
        yield f"{self.source} has {f'{describe_runs([*held])}: {origins}' if held else 'no run'}"
        groups = defaultdict(list)
        for day in self.lacking():
            groups[self._why(day)[0], day in held].append(day)
        for (_, in_part), days in groups.items():
            reason = self._why(days[0])[1]
            yield f"  still needed{', in part' * in_part}: {describe_runs(days)}. {reason}"

    def unreachable(self) -> Iterator[str]:
        """Before a start: the days that no route can bring."""
        planned = {day for batch in self.batches() for day in batch.days}
        if days := [day for day in self.lacking() if day not in planned]:
            yield f"{self.source}: no route has {describe_runs(days)}. {self._why(days[0])[1]}"

    def _why(self, day: date) -> tuple[str, str]:
        """The kind of reason for which a day is lacking, and the reason or the remedy."""
        state, reason = self.reasons.get(day, ("", ""))
        if not reason and self.archive and day > self.archive.last_run:
            state, reason = "beyond", f"{dynamical.TITLE} ends on {self.archive.last_run}."
        if closed := [route for route in self._routes(day) if route in self.closed]:
            state, reason = closed[0], self.closed[closed[0]]
        if day in self.declined:
            sentence = f"{reason.rstrip('.')}. " if reason else ""
            return f"{state} declined", f"{sentence}To fetch {self.title('feed')}, add --yes."
        if reason:
            return state, reason
        feed = self.ingester.feed
        if not self._settings.tigge and day >= tigge.FIRST_RUN and feed and feed.in_tigge:
            return "tigge off", f"TIGGE has them: set tigge = true under [sources.{self.source}]."
        if day > self._today - tigge.DELAY and self._settings.tigge:
            return "early", "TIGGE has a run only after 48 hours."
        return "none", (
            "If you have these runs, set the source's `grib` to their files, or load "
            "them with `egn import`."
        )
