"""Bring each configured place up to date with the store.

What is owed follows from the forecasts and the ledger, so a run that is killed forgets nothing.
"""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from functools import cache, lru_cache, partial
from typing import NamedTuple

from egn_core.config.settings import Config, ExportSettings
from egn_core.data.errors import EgnError
from egn_core.store import forecasts
from egn_core.store.deliveries import Delivery, Ledger, load_ledger, save_ledger
from egn_core.store.leases import LeaseLost, lease
from egn_core.store.objects import DamagedObject, Store
from egn_core.system import clock
from egn_core.system.filesystems import redact, write_file

REPORT = "report"
UNFINISHED = "The run that was writing it has not finished."
LATEST_REPORT = "reports/latest.html"
# How long a run waits for another one's deliveries.
PATIENCE = timedelta(minutes=5)

log = logging.getLogger(__name__)


class ExportTarget(NamedTuple):
    """What a place should hold."""

    place: str
    format: str
    issue: date
    revision: int

    def is_met(self, ledger: Ledger) -> bool:
        last = ledger.places.get(self.place)
        return bool(
            last and not last.error and (last.format, last.issue, last.revision) == self[1:]
        )


def report_key(issue: date) -> str:
    return f"reports/{issue}.html"


def owed(
    config: Config, store: Store, ledger: Ledger, again: date | None = None
) -> list[ExportTarget]:
    """Newest first. The exports of `again` are owed even if they were delivered."""
    found = list(_exports(config, store, ledger, again)) if config.exports else []
    if config.report.out and ledger.reported:
        report = ExportTarget(config.report.out, REPORT, *ledger.reported)
        found += [] if report.is_met(ledger) else [report]
    return sorted(found, key=lambda due: due.issue, reverse=True)


def _exports(
    config: Config, store: Store, ledger: Ledger, again: date | None
) -> Iterator[ExportTarget]:
    """A place belongs to the newest of the days that its pattern sends there."""
    if (newest := forecasts.newest_date(store)) is None:
        return
    dates = [day for day in reversed(forecasts.forecast_dates(store)) if day <= newest]
    revision = cache(lambda day: max(forecasts.revisions(store, day), default=0))
    first = max(ledger.since or newest, newest - timedelta(config.operations.catch_up_days))
    for wanted in {(export.format, export.out): export for export in config.exports}.values():
        failed = {d.issue for d in ledger.places.values() if d.error and d.format == wanted.format}
        certain = {newest, *failed, *([again] if again else [])}
        days = certain | {day for day in dates if day >= first}
        places = {wanted.out.format(date=day) for day in days}
        for day in dates:
            if (place := wanted.out.format(date=day)) in places and revision(day):
                places.remove(place)
                due = ExportTarget(place, wanted.format, day, revision(day))
                if day == again or (
                    not due.is_met(ledger) and (day in certain or _was_meant(store, due, wanted))
                ):
                    yield due


def _was_meant(store: Store, due: ExportTarget, wanted: ExportSettings) -> bool:
    """A past day is not owed to an export that was added since, nor if a backfill made it."""
    with suppress(DamagedObject):
        manifest = forecasts.load_manifest(store, due.issue, due.revision)
        then = manifest.configuration.get("exports", ())
        return manifest.origin == "run" and wanted.model_dump(mode="json") in then
    return False


class _Turn(NamedTuple):
    """One run's turn to deliver. Each write is preceded by proof that the turn is still its own."""

    store: Store
    ledger: Ledger
    confirm: Callable[[], None]

    def save(self) -> None:
        self.confirm()
        save_ledger(self.store, self.ledger)


@contextmanager
def _alone(store: Store) -> Iterator[_Turn]:
    with lease(store, "deliveries", PATIENCE) as confirm:
        yield _Turn(store, load_ledger(store), confirm)


def deliver(config: Config, store: Store, again: date | None = None) -> list[str]:
    """Write all that is owed, even when some of it fails. Returns the places written.

    A forecast that was made under other settings stays owed, until a catch-up has made it again.
    """
    if not (config.exports or config.report.out):
        return []
    from egn_core.pipeline.export import product_of, with_bridge, with_raw_runs
    from egn_core.publish.exports import export

    # The exports of one day follow each other, and share its manifest and its scenarios.
    manifest = lru_cache(1)(partial(forecasts.load_manifest, store))
    scenarios = lru_cache(1)(lambda *which: product_of(config, store, manifest(*which)))
    written, errors = [], list[EgnError]()
    with _alone(store) as turn:
        if dues := owed(config, store, turn.ledger, again):
            turn.ledger.since = turn.ledger.since or again or dues[0].issue
        for due in dues:
            which = due.issue, due.revision
            with suppress(DamagedObject):  # which the delivery itself reports
                if warning := manifest(*which).settings_warning(config):
                    log.warning("Not delivered to %s. %s", due.place, warning)
                    continue
            try:
                _require_own_place(config, due)
                with _recorded(turn, due):
                    if due.format == REPORT:
                        write_file(due.place, _stored_report(store, due.issue))
                    else:
                        product = scenarios(*which)
                        if due.format == "summary":
                            product = with_raw_runs(product, store, manifest(*which))
                        if wants_bridge(config, due):
                            product = with_bridge(product, store, manifest(*which))
                        export(product, due.format, due.place)
            except LeaseLost:
                raise
            except EgnError as error:
                errors.append(error)
            else:
                log.info("Delivered revision %d of %s to %s", due.revision, due.issue, due.place)
                written.append(due.place)
        _forget_old(config, turn, {due.place for due in dues})
    if errors:
        text = "The forecast is published, but not every export is written. Later runs try again."
        raise type(errors[0])("\n  ".join([text, *dict.fromkeys(map(str, errors))]))
    return written


def wants_bridge(config: Config, due: ExportTarget) -> bool:
    """Whether that place is configured to start on the day after the last observation."""
    return any(e.bridge and _same(e.out.format(date=due.issue), due.place) for e in config.exports)


def _require_own_place(config: Config, due: ExportTarget) -> None:
    for other in config.exports:
        if other.out.format(date=due.issue).rstrip("/") == due.place.rstrip("/"):
            if other.format != due.format:
                raise EgnError(
                    f"{due.place} is where the {other.format} export is written, and the "
                    f"{due.format} export would replace it. Give each export its own `out`."
                )
            return


def _stored_report(store: Store, issue: date) -> bytes:
    if (page := store.read(report_key(issue))) is None:
        raise store.damaged(report_key(issue), f"Run `egn run --date {issue}` to make it again")
    return page


@contextmanager
def _recorded(turn: _Turn, due: ExportTarget) -> Iterator[None]:
    """Should the run die meanwhile, the ledger does not vouch for what it left half made."""

    def record(error: str | None) -> None:
        at = clock.utc_now().isoformat(timespec="seconds")
        turn.ledger.places[due.place] = Delivery(
            format=due.format, issue=due.issue, revision=due.revision, at=at, error=error
        )
        turn.save()

    record(UNFINISHED)
    try:
        try:
            yield
        except EgnError as error:
            record(redact(str(error)))
            raise
        record(None)
    except LeaseLost:
        # This write may have overtaken a newer one by the run that took over.
        with _alone(turn.store) as fresh:
            fresh.ledger.places.pop(due.place, None)
            fresh.save()
        raise


def _forget_old(config: Config, turn: _Turn, tried: set[str]) -> None:
    """A failure that was not tried again is at a place that is no longer configured."""
    ledger = turn.ledger
    newest = max((one.issue for one in ledger.places.values()), default=date.max)
    first = newest - timedelta(config.operations.catch_up_days)
    kept = {
        place: one
        for place, one in ledger.places.items()
        if place in tried or (one.error is None and one.issue >= first)
    }
    if kept != ledger.places:
        ledger.places = kept
        turn.save()


def save_report(store: Store, issue: date, revision: int, page: bytes) -> None:
    """Store a day's report, unless a later revision has come."""
    with _alone(store) as turn:
        ledger = turn.ledger
        if revision >= max(forecasts.revisions(store, issue), default=0):
            store.write(report_key(issue), page)
            if issue == forecasts.newest_date(store):
                store.write(LATEST_REPORT, page)
                ledger.reported = issue, revision
                # A report changes within a revision too, as observations come.
                kept = ledger.places.items()
                ledger.places = {place: one for place, one in kept if one.format != REPORT}
                turn.save()


@contextmanager
def by_hand(config: Config, store: Store, due: ExportTarget) -> Iterator[None]:
    """Around `egn export`. At a configured place it counts as a delivery, under the same rules."""
    patterns = {e.out for e in config.exports if _same(e.out.format(date=due.issue), due.place)}
    if not patterns:
        yield
        return
    due = due._replace(place=min(patterns).format(date=due.issue))
    _require_own_place(config, due)
    with _alone(store) as turn:
        if (last := turn.ledger.places.get(due.place)) and last.issue > due.issue:
            raise EgnError(
                f"{due.place} belongs to a configured export, whose readers expect the newer "
                f"forecast of {last.issue} there. Write {due.issue} to another place with --out."
            )
        with _recorded(turn, due):
            yield


def require_unconfigured(config: Config, store: Store, place: str) -> None:
    """For an export that is not one whole forecast, which is what a configured place holds."""
    days = forecasts.forecast_dates(store) if config.exports else []
    if any(_same(p, place) for p in {e.out.format(date=d) for e in config.exports for d in days}):
        raise EgnError(
            f"{place} belongs to a configured export, whose readers expect one whole forecast "
            "there. Give another --out."
        )


def _same(one: str, other: str) -> bool:
    return os.path.realpath(one) == os.path.realpath(other)
