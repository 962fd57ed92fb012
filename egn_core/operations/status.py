"""What the store holds, and what is late, missing or degraded. It asks nothing but the store."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta

from egn_core.config.settings import Config
from egn_core.data.flags import DEGRADED, counted, describe_degraded, summarise_flags
from egn_core.data.inflow import FLOW
from egn_core.pipeline.delivery import UNFINISHED, owed
from egn_core.pipeline.export import product_of
from egn_core.publish.briefing import MOST_CHANCES, describe_thresholds
from egn_core.publish.chances import at_risk_lines, chances
from egn_core.store import forecasts, grids, imports, inputs, table_runs
from egn_core.store.deliveries import load_ledger
from egn_core.store.forecasts import Manifest
from egn_core.store.objects import DamagedObject, Store

# The time that a run may take after the deadline.
GRACE = timedelta(hours=1)
DAMAGED = "damaged"


@dataclass(frozen=True)
class DayStatus:
    """`state` is `ok`, `degraded`, `missing` or `damaged`. `members` is by source.

    `change` says why it was revised, and how far it moved.
    """

    date: str
    state: str
    revision: int | None
    members: dict[str, int]
    flags: list[str]
    sites: dict[str, str]
    method: str | None = None
    change: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class DeliveryStatus:
    """`state` is `delivered`, `failed`, or `pending` while untried or being written."""

    place: str
    format: str
    date: str
    revision: int
    state: str
    at: str | None = None
    error: str | None = None


@dataclass(frozen=True)
class Status:
    store: str
    due: str
    overdue: bool
    latest: str | None
    method: str | None
    forecasts: int
    days: list[DayStatus]
    latest_runs: dict[str, str | None]
    late_sources: list[str]
    imports: int
    last_observation: str | None
    deliveries: list[DeliveryStatus]
    warnings: list[str]


def due_date(config: Config, now: datetime) -> date:
    """The latest issue date that should be published by `now`, in UTC."""
    deadline = datetime.combine(date.min, config.operations.deadline) - datetime.min
    return (now - deadline - GRACE).date()


def store_status(config: Config, now: datetime, days: int) -> Status:
    store = Store.open(config.store, create=False)
    dates, newest = forecasts.forecast_dates(store), forecasts.newest_date(store)
    due = due_date(config, now)
    last = max(due, newest or due)
    # Days before the first forecast are not missing, and the newest one is always of interest.
    window = (
        last - timedelta(back)
        for back in range(min(days, (last - min(dates, default=last)).days + 1))
    )
    shown = {day: _day(store, day) for day in sorted({*window, last, newest or last}, reverse=True)}
    sources = sorted({*config.sources, *grids.grid_sources(store, config.day_start_utc)})
    stored = {source: grids.latest_grids(store, config.day_start_utc, source) for source in sources}
    for source in config.tables:
        stored[source] |= table_runs.load_index(store, config.day_start_utc, source).runs
    runs = {s: max((d for d in own if d <= now.date()), default=None) for s, own in stored.items()}
    warnings = [
        f"The forecast of {day} is dated in the future, and is ignored."
        for day in forecasts.stored_dates(store)[len(dates) :]
    ]
    try:
        manifest = forecasts.newest_manifest(store)
        warnings += filter(None, [manifest.settings_warning(config) if manifest else ""])
        observed = _last_observation(store, manifest)
    except DamagedObject as error:
        observed, warnings = None, [*warnings, str(error)]
    return Status(
        store=store.url,
        due=str(due),
        overdue=newest is None or newest < due or shown[newest].state == DAMAGED,
        latest=str(newest) if newest else None,
        method=shown[newest].method if newest else None,
        forecasts=len(dates),
        days=list(shown.values()),
        latest_runs={source: str(run) if run else None for source, run in runs.items()},
        late_sources=[s for s in config.required if (runs[s] or date.min) < due],
        imports=len(imports.import_keys(store)),
        last_observation=observed,
        deliveries=_deliveries(config, store, newest, now) if newest else [],
        warnings=warnings,
    )


def _last_observation(store: Store, newest: Manifest | None) -> str | None:
    """Of the weather, if there is any. A fresh flow must not hide that the weather has stopped."""
    if newest is None:
        return None
    table = inputs.load_observations(store, newest.inputs["observations"])
    weather = table["variable"] != FLOW
    days = table["date"][weather] if weather.any() else table["date"]
    return f"{max(days):%Y-%m-%d}" if len(days) else None


def _deliveries(config: Config, store: Store, newest: date, now: datetime) -> list[DeliveryStatus]:
    """All that are owed, and those of the newest forecast that were made."""
    ledger, found = load_ledger(store), {}
    for place, kind, issue, revision in owed(config, store, ledger):
        last = ledger.places.get(place)
        found[place] = DeliveryStatus(place, kind, str(issue), revision, "pending")
        if last and last.error:
            writing = last.error == UNFINISHED and now - datetime.fromisoformat(last.at) < GRACE
            state = "pending" if writing else "failed"
            found[place] = replace(found[place], state=state, at=last.at, error=last.error)
    return [
        *found.values(),
        *(
            DeliveryStatus(place, one.format, str(one.issue), one.revision, "delivered", one.at)
            for place, one in ledger.places.items()
            if place not in found and one.issue == newest and not one.error
        ),
    ]


def _day(store: Store, day: date) -> DayStatus:
    try:
        manifest = forecasts.latest_manifest(store, day)
    except DamagedObject as error:
        return DayStatus(str(day), DAMAGED, None, {}, [str(error)], {})
    if manifest is None:
        return DayStatus(str(day), "missing", None, {}, [], {})
    members = {name: source["members"] for name, source in manifest.sources.items()}
    state = "degraded" if manifest.degraded else "ok"
    flags = summarise_flags(manifest.flags)
    change = manifest.change.describe() if manifest.change else []
    return DayStatus(
        str(day), state, manifest.revision, members, flags, manifest.sites, manifest.method, change
    )


def describe_risks(config: Config, status: Status) -> list[str]:
    """The thresholds that are at risk in the latest forecast."""
    if not (config.thresholds and status.latest):
        return []
    store = Store.open(config.store, create=False)
    try:
        manifest = forecasts.require_manifest(store, date.fromisoformat(status.latest))
        found = chances(product_of(config, store, manifest), config.thresholds)
    except DamagedObject as error:
        return [f"The thresholds cannot be judged. {error}"]
    risks = at_risk_lines(found, MOST_CHANCES)
    return [
        f"Forecast of {status.latest}. {describe_thresholds(found)}",
        *(f"    {r}" for r in risks),
    ]


def _headlines(status: Status) -> list[str]:
    counts = Counter(delivery.state for delivery in status.deliveries)
    faults = []
    if status.latest is None:
        faults.append("No forecast has been made yet. Make the first with `egn run`.")
    elif status.overdue:
        faults.append(f"OVERDUE: the forecast of {status.due} is not published")
    if counts["failed"]:
        faults.append(f"NOT DELIVERED: {counts['failed']} of the exports")
    waiting = f"Pending: {counts['pending']} of the exports. A run or a catch-up will write them."
    return (faults or ["Up to date"]) + [waiting] * bool(counts["pending"])


def describe_status(status: Status, risks: Sequence[str] = ()) -> str:
    lines = [
        *_headlines(status),
        *risks,
        f"Store: {status.store}, with {counted(status.forecasts, 'forecast')} and "
        + counted(status.imports, "import"),
        f"Latest forecast: {status.latest or 'none'}"
        + f", by {status.method}" * bool(status.method),
        f"Last observation in the files when it was made: {status.last_observation or 'none'}",
        *(f"WARNING: {warning}" for warning in status.warnings),
    ]
    for source, run in status.latest_runs.items():
        late = source in status.late_sources and status.latest is not None
        lines.append(f"Latest run of {source}: {run or 'none'}" + " (late)" * late)
    for one in status.deliveries:
        at = f" at {one.at} UTC" if one.at else ""
        lines.append(
            f"Export of {one.date}, revision {one.revision}, as {one.format} to {one.place}: "
            f"{one.state}{at}" + (f"\n    {one.error}" if one.error else "")
        )
    for day in status.days if status.latest else ():
        members = ", ".join(f"{name} {count}" for name, count in day.members.items())
        lines.append(
            f"{day.date}  {day.state:<9}"
            + (
                f" revision {day.revision}, by {day.method}; members: {members}"
                if day.revision
                else ""
            )
        )
        if day.state == DEGRADED and day.sites:
            lines.append(f"    {describe_degraded(day.sites)}")
        lines += [f"    {line}" for line in (*day.flags, *day.change)]
    return "\n".join(lines)
