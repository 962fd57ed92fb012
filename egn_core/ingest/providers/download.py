"""Download one run from a provider: decide what is needed, fetch it, and account for it."""

import logging
import threading
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date

from egn_core.config.source_settings import SourceSettings
from egn_core.data.daily_grids import DailyGrids, fill_gaps
from egn_core.data.errors import EgnError
from egn_core.data.progress import if_quiet
from egn_core.data.variables import DAILY_VARIABLES
from egn_core.ingest.collect import Collector
from egn_core.ingest.daily import Window, covering_windows, instants, made_of, signed_windows
from egn_core.ingest.providers.fetching import FileFetcher
from egn_core.ingest.providers.provider import Absent, MessageId, Provider, RunLayout
from egn_core.ingest.providers.transport import Transport, TransportError
from egn_core.system.threads import in_threads

# After this many files in a row have used up their attempts, the provider is taken to be down.
MOST_FAILURES = 6
# A run that is still absent when this many days old will not come.
LATE_DAYS = 1

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Download:
    """With `worth_retrying`, something is missing for a reason that may pass within minutes."""

    grids: DailyGrids
    worth_retrying: bool


def needed_windows(
    provider: Provider, layout: RunLayout, variable: str, day: Window
) -> list[Window]:
    offered = layout.windows[variable]
    if variable == "precip":
        windows = [window for _, window in signed_windows(offered, day) or []]
    elif variable == "t2m":
        windows = instants(day) if {*instants(day)} <= {*offered} else []
    else:
        windows = covering_windows(offered, day) or []
    if not windows:
        raise EgnError(
            f"{provider.title} has no {variable} windows that make up hours {day[0]:g} to "
            f"{day[1]:g}. Set day_start_utc to 0, 6, 12 or 18, or lower leads."
        )
    return windows


def plan(
    provider: Provider, layout: RunLayout, days: Sequence[Window], have: DailyGrids | None
) -> set[MessageId]:
    """The messages behind every member-day that `have` lacks."""
    held = set()
    if have is not None:
        found = zip(*have.held.nonzero(), strict=True)
        held = {(DAILY_VARIABLES[v], lead, have.members[m]) for v, lead, m in found}
    return {
        MessageId(member, variable, window)
        for variable in layout.windows
        for lead, day in enumerate(days)
        for window in needed_windows(provider, layout, variable, day)
        for member in layout.members
        if any((made, lead, member) not in held for made in made_of(variable))
    }


def download_run(
    provider: Provider,
    settings: SourceSettings,
    collector: Collector,
    *,
    today: date,
    have: DailyGrids | None = None,
    partial: bool = True,
    given_up: threading.Event | None = None,
) -> Download:
    """Without `partial`, a run whose last step is not yet there is left for later."""
    provider.check_date(collector.issue, today, settings)
    layout, settings = provider.layout_on(collector.issue, settings), settings.on(collector.issue)
    wants = plan(provider, layout, collector.days, have)
    threads = settings.connections or provider.connections
    with closing(
        Transport(threads, settings.timeout_seconds, settings.requests_per_minute, given_up)
    ) as transport:
        job = _PendingRun(
            FileFetcher(provider, settings, transport, collector), layout, wants, collector.source
        )
        if job.probe(partial) or have is not None:
            job.fetch(wants, threads)
    log.info(
        "%s %s: %d requests, %.1f MB",
        provider.title,
        collector.issue,
        transport.requests,
        transport.bytes / 1e6,
    )
    for fault in job.faults():
        collector.note(str(fault))
    variables = tuple(made for variable in layout.windows for made in made_of(variable))
    grids = collector.daily_grids(layout.members, variables)
    if grids is None:
        raise _absence(provider, collector, job.faults(), today)
    account = replace(grids.account, messages_expected=len(wants), remarks=list(layout.remarks))
    grids = replace(grids, account=account)
    if have is not None:
        if have.cells.fingerprint != grids.cells.fingerprint:  # the gaps alone would be no run
            return download_run(
                provider, settings, collector, today=today, partial=partial, given_up=given_up
            )
        grids = fill_gaps(grids, have, variables)
    return Download(grids, any(fault.passing for fault in job.faults()))


def _absence(
    provider: Provider, collector: Collector, faults: list[TransportError], today: date
) -> Absent:
    run = f"{provider.title} of {collector.issue}"
    if trouble := [fault for fault in faults if fault.passing]:
        return Absent("failed", f"{run} could not be downloaded ({trouble[0]}). Try again later")
    if blocked := [fault for fault in faults if fault.kind == "blocked"]:
        return Absent("refused", f"{run} could not be downloaded. It is {blocked[0]}")
    reason = faults[0] if faults else "; ".join(collector.notes[:1])
    if (today - collector.issue).days <= LATE_DAYS:
        return Absent("late", f"{run} is not yet published ({reason})")
    return Absent(
        "gone",
        f"{run} is gone for good, or its files have new names ({reason}). Check the source's "
        f"roots and pattern, and its fields, with `egn check --sources`. {provider.elsewhere}",
    )


class _PendingRun:
    """What is still wanted of a run, and why it has not come."""

    def __init__(
        self, fetcher: FileFetcher, layout: RunLayout, wants: set[MessageId], source: str
    ) -> None:
        self._fetcher, self._layout, self._source = fetcher, layout, source
        self._untried, self._faults = set(wants), dict[MessageId, TransportError]()
        self._total, self._failures, self._lock = len(wants), 0, threading.Lock()
        self._last_failure: TransportError | None = (
            None  # stands for the files that are then not tried
        )

    def faults(self) -> list[TransportError]:
        return sorted({str(fault): fault for fault in self._faults.values()}.values(), key=str)

    def probe(self, partial: bool) -> bool:
        """Try a few files, to learn cheaply whether the run is there at all."""
        ordered = sorted(self._untried, key=lambda want: (want.window[1], want.member))
        last_step = [want for want in ordered if want.window[1] == ordered[-1].window[1]]
        samples = [*last_step[-1:], *last_step[:1]]
        if partial:
            samples += [*ordered[:1], *ordered[len(ordered) // 2 :][:1]]
        for sample in samples:
            path = self._layout.paths(sample)[0]
            self.fetch({want for want in self._untried if self._layout.paths(want)[0] == path}, 1)
            if len(self._untried) + len(self._faults) < self._total:
                return True
        return False

    def fetch(self, wants: set[MessageId], threads: int) -> None:
        """Look for each message in its likeliest file, then in the next, and so on."""
        pending, choice = wants & self._untried, 0
        self._untried -= pending
        while pending:
            files = defaultdict(list)
            for want in sorted(pending):
                for path in self._layout.paths(want)[choice : choice + 1]:
                    files[path].append(want)
            pending = set()
            for done, lacking in enumerate(in_threads(self._fetch_file, files.items(), threads), 1):
                pending |= lacking
                if_quiet("Downloading %s: file %d of %d", self._source, done, len(files))
            choice += 1

    def _fetch_file(self, file: tuple[str, list[MessageId]]) -> set[MessageId]:
        if self._failures >= MOST_FAILURES:
            lacking, fault = set(file[1]), self._last_failure
        else:
            lacking, fault = self._fetcher.fetch(*file)
        with self._lock:
            down = fault is not None and fault.kind != "missing" and len(lacking) == len(file[1])
            self._failures = self._failures + 1 if down else 0
            self._last_failure = fault if down else self._last_failure
            for want in file[1]:
                earlier = self._faults.pop(want, None)
                if fault and want in lacking:
                    self._faults[want] = (
                        fault if earlier is None or fault.kind != "missing" else earlier
                    )
        return lacking
