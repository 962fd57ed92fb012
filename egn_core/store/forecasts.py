"""Published forecasts. A revision exists from the moment its manifest does, which comes last."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from datetime import date
from itertools import chain
from typing import Any

import pandas as pd
import pyarrow as pa

from egn_core.config.differences import differences
from egn_core.config.settings import Settings
from egn_core.data.errors import EgnError
from egn_core.data.flags import Flag, some
from egn_core.data.inflow import InflowModel
from egn_core.data.revision import Change
from egn_core.store.codecs import from_parquet, large_to_parquet
from egn_core.store.objects import DamagedObject, Store, checksum, to_json
from egn_core.store.sealed import sealed
from egn_core.system import clock
from egn_core.system.threads import in_threads


@dataclass(frozen=True)
class Manifest:
    """All that is known of one revision. `scenarios` and `calibrations` map methods to keys.

    `fingerprint` covers every input and setting that the numbers depend on. `origin` is `run` or
    `backfill`. `set_aside` lists what was excluded, set aside or flagged in the inputs. `sites`
    gives each site's status, and the forecast is `degraded` if any site is. `change` says how
    it differs from the revision before. `inflow` has the model behind each site's flows, and
    `bridge` is the key of the weather scenarios between the last observation and the first lead.
    """

    issue_date: str
    revision: int
    published_at: str
    origin: str
    method: str
    degraded: bool
    flags: list[Flag]
    scenarios: dict[str, str]
    calibrations: dict[str, str]
    splits: list[dict[str, Any]]
    sources: dict[str, dict[str, Any]]
    inputs: dict[str, Any]
    fingerprint: str
    seed: int
    code_version: str
    configuration: dict[str, Any]
    set_aside: list[dict[str, Any]] = field(default_factory=list)
    sites: dict[str, str] = field(default_factory=dict)
    change: Change | None = None
    inflow: list[InflowModel] = field(default_factory=list)
    bridge: str | None = None

    @property
    def scenario_keys(self) -> list[str]:
        return [*self.scenarios.values(), *filter(None, [self.bridge])]

    @property
    def issue(self) -> date:
        return date.fromisoformat(self.issue_date)

    @property
    def is_premature(self) -> bool:
        """Published before its day began, so from a misdated run. It never counts as a forecast."""
        return self.published_at < self.issue_date

    @property
    def key(self) -> str:
        return manifest_key(self.issue, self.revision)

    def other_settings(self, settings: Settings) -> list[str]:
        """Where `settings` differ from those that it was made under. Empty if they are its own."""
        return differences(self.configuration, settings, self.issue)

    def settings_warning(self, settings: Settings) -> str:
        """Empty if they are its own."""
        if not (found := self.other_settings(settings)):
            return ""
        return (
            f"Revision {self.revision} of {self.issue} was made by {self.method} under other "
            f"settings. This configuration changes {some(found)}. `egn run --date {self.issue}` "
            "makes the day again with this configuration."
        )


def manifest_key(issue: date, revision: int) -> str:
    return f"forecasts/{issue}/r{revision:04d}.json"


def save_scenarios(store: Store, issue: date, method: str, table: pa.Table) -> str:
    # Kept apart from the manifests, so that a day is listed under `forecasts` only once published.
    return store.put(f"scenarios/{issue}/{method}.", "parquet", large_to_parquet([table]))


def load_scenarios(store: Store, manifest: Manifest, method: str | None = None) -> pd.DataFrame:
    return load_table(store, manifest, manifest.scenarios[method or manifest.method])


def load_table(store: Store, manifest: Manifest, key: str) -> pd.DataFrame:
    """One of its `scenario_keys`."""
    remedy = f"Run `egn run --date {manifest.issue}` to make it again, or restore it from a backup"
    return from_parquet(store.get(key, remedy))


def stored_dates(store: Store) -> list[date]:
    """A date may be listed with no revision, if a writer was stopped as it made the folder."""
    dates = []
    for name in store.names("forecasts"):
        if re.fullmatch(r"\d{4}-\d\d-\d\d", name):
            with suppress(ValueError):
                dates.append(date.fromisoformat(name))
    return dates


def forecast_dates(store: Store) -> list[date]:
    """The stored dates up to today. A later one can only come from a misdated run."""
    today = clock.utc_now().date()
    return [day for day in stored_dates(store) if day <= today]


def revisions(store: Store, issue: date) -> list[int]:
    names = store.names(f"forecasts/{issue}")
    return [int(name[1:5]) for name in names if re.fullmatch(r"r\d{4}\.json", name)]


def load_manifest(store: Store, issue: date, revision: int) -> Manifest:
    key = manifest_key(issue, revision)
    try:
        data = json.loads(store.read(key) or b"")
        if data.pop("checksum") == checksum(to_json(data)):
            data["flags"] = [Flag(**flag) for flag in data["flags"]]
            data["change"] = data.get("change") and Change.from_json(data["change"])
            data["inflow"] = [InflowModel.from_json(model) for model in data.get("inflow", ())]
            return Manifest(**{f.name: data[f.name] for f in fields(Manifest) if f.name in data})
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise store.damaged(key, f"Run `egn run --date {issue}` to publish the day again")


def latest_manifest(store: Store, issue: date) -> Manifest | None:
    found = revisions(store, issue)
    manifest = load_manifest(store, issue, found[-1]) if found else None
    return None if manifest is None or manifest.is_premature else manifest


def latest_manifests(store: Store, start: date | None, end: date | None) -> Iterator[Manifest]:
    """Of each published day from `start` to `end`, both included. There must be one."""
    dates = forecast_dates(store)
    wanted = (day for day in dates if (start or day) <= day <= (end or day))
    latest = filter(None, in_threads(lambda day: latest_manifest(store, day), wanted, 8))
    if (first := next(latest, None)) is None:
        held = _describe_dates(dates)
        raise EgnError(
            f"Nothing is published from {start or 'the start'} to {end or 'today'} in {store.url}, "
            f"which holds {held}. Check the place and the dates, or make them with `egn backfill`."
        )
    return chain([first], latest)


def _describe_dates(dates: list[date]) -> str:
    return f"forecasts from {dates[0]} to {dates[-1]}" if dates else "no forecast yet"


def premature_manifest(store: Store, issue: date) -> Manifest | None:
    with suppress(DamagedObject):
        if (first := load_manifest(store, issue, 1)).is_premature:
            return first
    return None


def newest_date(store: Store) -> date | None:
    for day in reversed(forecast_dates(store)):
        try:
            if latest_manifest(store, day):
                return day
        except DamagedObject:
            return day
    return None


def newest_manifest(store: Store) -> Manifest | None:
    latest = (latest_manifest(store, day) for day in reversed(forecast_dates(store)))
    return next(filter(None, latest), None)


def require_manifest(store: Store, issue: date | None, revision: int | None = None) -> Manifest:
    """Without a date, the newest forecast; without a revision, the latest."""
    day = issue or newest_date(store)
    found = revisions(store, day) if day else []
    if day and revision and revision not in found:
        listed = ", ".join(map(str, found)) or "none"
        raise EgnError(f"The forecast of {day} has no revision {revision}. It has: {listed}.")
    if day is None or not found:
        held = _describe_dates(forecast_dates(store))
        raise EgnError(
            f"Nothing is published{f' for {issue}' if issue else ''} in {store.url}, which holds "
            f"{held}. Make it with `egn run{f' --date {issue}' if issue else ''}`."
        )
    return load_manifest(store, day, revision or found[-1])


def has_whole_scenarios(store: Store, manifest: Manifest) -> bool:
    return all(store.is_whole(key) for key in manifest.scenario_keys)


def publish(
    store: Store, draft: Manifest, change_from: Callable[[Manifest], Change] | None = None
) -> tuple[Manifest, bool]:
    """Add `draft` as the next revision, unless the latest one already says the same.

    Returns the revision, and whether it is new. Of two runs that race for a revision number, one
    wins and the other looks again. `change_from` tells how `draft` differs from a revision.
    """
    while True:
        found = revisions(store, draft.issue)
        try:
            latest = load_manifest(store, draft.issue, found[-1]) if found else None
        except DamagedObject:
            latest = None
        if latest and not latest.is_premature:
            if _says_the_same(latest, draft):
                return latest, False
            change = change_from(latest) if change_from else None
        else:
            change = (
                Change(since=found[-1], causes=("that revision is damaged or misdated",))
                if found
                else None
            )
        manifest = replace(draft, revision=max(found, default=0) + 1, change=change)
        flags = [flag._asdict() for flag in manifest.flags]
        data = vars(manifest) | {"flags": flags, "change": change and change.to_json()}
        data["inflow"] = [model.to_json() for model in manifest.inflow]
        if store.create(manifest.key, sealed(data)):
            return manifest, True


def _says_the_same(latest: Manifest, draft: Manifest) -> bool:
    """Settings count even where they move no number, since a service delivers only its own."""
    if _substance(latest) != _substance(draft):
        return False
    return not latest.other_settings(Settings.model_validate(draft.configuration))


def _substance(manifest: Manifest) -> tuple[object, ...]:
    flags = {(flag.code, *flag[2:]) for flag in manifest.flags}
    return manifest.fingerprint, manifest.method, manifest.scenarios, manifest.bridge, flags
