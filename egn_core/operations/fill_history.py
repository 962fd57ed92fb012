"""`egn history`: fill the store with past runs to train on, newest first. It forecasts nothing."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import groupby
from typing import Protocol

from egn_core.config.settings import Config
from egn_core.data.basins import Basins
from egn_core.data.errors import EgnError
from egn_core.operations.history_plan import DownloadBatch, MissingRuns, describe_runs
from egn_core.pipeline.ingest import Arrival, Ingester
from egn_core.pipeline.read_inputs import configured_basins
from egn_core.pipeline.stored_runs import imported_runs, in_use
from egn_core.store.inputs import save_basins
from egn_core.store.objects import Store

DEFAULT_YEARS, MOST_YEARS = 2.0, 50
# After this many runs in a row have failed, or months of TIGGE, a route is taken to be down.
MOST_FAILURES = {"files": math.inf, "feed": 5, "archive": 20, "tigge": 5}

Lane = Iterator[Arrival]


class User(Protocol):
    def tell(self, line: str) -> None: ...
    def agrees(self, batch: DownloadBatch) -> bool: ...
    def fetch(self, lanes: Mapping[str, Lane], total: int) -> None:
        """Run the named lanes side by side to their ends. They bring `total` runs in all."""


def past_days(years: float | None, today: date) -> list[date]:
    """From yesterday backwards. Today's run is the daily flow's."""
    years = DEFAULT_YEARS if years is None else years
    if not 0 < years <= MOST_YEARS:
        raise EgnError(
            f"--years is {years:g}. Give more than 0 and at most {MOST_YEARS}, as in 0.5."
        )
    return [today - timedelta(back + 1) for back in range(max(math.floor(365.25 * years), 1))]


def require_sources(config: Config) -> Basins:
    if not config.gridded or (basins := configured_basins(config)) is None:
        raise EgnError(
            "No source is configured whose past runs can be fetched. Add basins and a source such "
            "as [sources.ncep] to the configuration, or load your own runs with `egn import`. For "
            "a source with `table`, put the past files in its folder: the next run reads them."
        )
    return basins


def fill_history(config: Config, years: float | None, user: User, *, dry_run: bool = False) -> None:
    """A dry run contacts no provider and writes nothing."""
    today = datetime.now(UTC).date()
    days, basins = past_days(years, today), require_sources(config)
    store = Store.open(config.store, create=not dry_run)
    place = basins if dry_run else save_basins(store, basins)
    user.tell(f"History from {days[-1]} to {days[0]}")
    sources = {}
    for name in config.gridded:
        wanted = _wanted(config, store, basins, name, days, user)
        missing = sources[name] = MissingRuns(
            config, name, Ingester(config, place, name), wanted, today
        )
        missing.take_stock(keep=not dry_run)
        if not dry_run:
            missing.open_archive()
        for line in (
            *(f"{name}: {why}" for why in missing.closed.values()),
            *missing.unreachable(),
        ):
            user.tell(line)
    # What one route fails to bring is offered by the next.
    while batches := [batch for missing in sources.values() for batch in missing.batches()]:
        for batch in batches:
            user.tell(
                batch.describe()
                + ". This is a large download, so it needs --yes or your confirmation"
                * (batch.large and dry_run)
            )
        if dry_run:
            break
        _fetch(sources, batches, user)
    if dry_run:
        for missing in sources.values():
            user.tell(next(missing.summary()))
        user.tell(
            "Nothing was fetched. The times assume 100 Mbit/s, and the routes are fetched at "
            "the same time."
        )
        return
    for line in (line for missing in sources.values() for line in missing.summary()):
        user.tell(line)
    user.tell(
        "The models learn from a run only if its days have observations. `egn check` shows "
        "which days do."
    )
    if thwarted := [name for name, missing in sources.items() if missing.thwarted]:
        raise EgnError(
            f"The history of {', '.join(thwarted)} is incomplete, for the reasons above. What came "
            "is kept, so run the command again to go on."
        )


def _wanted(
    config: Config, store: Store, basins: Basins, source: str, days: list[date], user: User
) -> list[date]:
    """Without the runs that are imported for every basin, or that would not be used."""
    used = in_use(config, source, {day.isoformat() for day in days})
    used -= imported_runs(config, store, source, basins.shapes)
    if passed := [day for day in days if day.isoformat() not in used]:
        user.tell(
            f"{source}: skipping {describe_runs(passed)} as imported, excluded or before "
            "train_start"
        )
    return [day for day in days if day.isoformat() in used]


def _fetch(sources: dict[str, MissingRuns], batches: list[DownloadBatch], user: User) -> None:
    agreed = [batch for batch in batches if not batch.large or user.agrees(batch)]
    closed = {name: set(missing.closed) for name, missing in sources.items()}
    for batch in batches:
        sources[batch.source].begin(batch, agreed=batch in agreed)
        if batch not in agreed:
            user.tell(f"{batch.source}: {batch.title} are left out. To fetch them, add --yes.")
    if agreed:
        lanes = {
            f"{batch.source} from {batch.title}": _lane(sources[batch.source], batch)
            for batch in agreed
            if batch.route != "tigge"
        }
        if queued := [batch for batch in agreed if batch.route == "tigge"]:
            lanes[f"{', '.join(b.source for b in queued)} from TIGGE"] = _tigge_lane(
                sources, queued
            )
        user.fetch(lanes, sum(len(batch.days) for batch in agreed))
    for name, missing in sources.items():
        for route in set(missing.closed) - closed[name]:
            user.tell(f"{name}: {missing.closed[route]}")
        missing.take_stock(keep=True)
        missing.open_archive()


def _lane(missing: MissingRuns, batch: DownloadBatch) -> Lane:
    ingester = missing.ingester
    if batch.route == "archive" and missing.archive:
        arrivals = ingester.from_archive(missing.archive, batch.days)
    else:
        arrivals = (
            ingester.from_files_or_feed(day, feed=batch.route == "feed") for day in batch.days
        )
    failures = 0
    for arrival in arrivals:
        missing.record(arrival)
        yield arrival
        state, reason = missing.reasons[arrival.issue]
        failures = failures + 1 if state in ("failed", "refused") else 0
        if failures >= MOST_FAILURES[batch.route]:
            missing.closed[batch.route] = reason
            return


def _tigge_lane(sources: dict[str, MissingRuns], batches: Sequence[DownloadBatch]) -> Lane:
    """The sources share one place in the queue, so they take turns, a month at a time."""
    months = [
        (month, batch.source, list(days))
        for batch in batches
        for month, days in groupby(batch.days, lambda day: (day.year, day.month))
    ]
    barren = dict.fromkeys(sources, 0)
    for _, source, days in sorted(months, reverse=True):
        if "tigge" in (missing := sources[source]).closed:
            continue
        for arrival in missing.ingester.from_tigge(days):
            missing.record(arrival)
            yield arrival
        reasons = dict(missing.reasons[day] for day in days)
        barren[source] = barren[source] + 1 if set(reasons) == {"failed"} else 0
        if "refused" in reasons or barren[source] >= MOST_FAILURES["tigge"]:
            missing.closed["tigge"] = reasons.get("refused") or reasons["failed"]
