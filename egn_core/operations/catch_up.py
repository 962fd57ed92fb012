"""Which recent days still need work, as the store tells it."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta

import numpy as np

from egn_core.config.settings import Config
from egn_core.data.seeds import fingerprint
from egn_core.pipeline.delivery import owed
from egn_core.pipeline.history import RunContext, load_history
from egn_core.pipeline.publish import OF_READING, past_runs_digest, reading_is_mended
from egn_core.pipeline.revisions import corrected_observations
from egn_core.store import forecasts, imports
from egn_core.store.deliveries import load_ledger
from egn_core.store.forecasts import Manifest
from egn_core.store.objects import DamagedObject, Store
from egn_core.store.sealed import read_sealed, write_sealed

# A late or corrected run is looked for every time until it is this many days old.
REVISION_DAYS = 2
# The daily run has the day to itself for this long after the deadline.
HEAD_START = timedelta(minutes=20)
# Flags that may go once the source is asked again.
_OF_ARRIVAL = {"source_missing", "run_incomplete"}
_STATE_KEY = "operations/catch_up.json"


@dataclass
class CatchUpState:
    """It only spares work: the day of the last sweep, and the inputs that each day was tried on."""

    swept: str | None = None
    tried: dict[str, str] = field(default_factory=dict)

    @classmethod
    def load(cls, store: Store) -> "CatchUpState":
        data = read_sealed(store, _STATE_KEY) or {}
        return cls(data.get("swept"), data.get("tried", {}))

    def save(self, store: Store, days: list[date], swept: date | None) -> None:
        tried = {str(day): self.tried[str(day)] for day in days if str(day) in self.tried}
        write_sealed(store, _STATE_KEY, {"swept": str(swept or self.swept), "tried": tried})


def _last_past(now: datetime, moment: time) -> date:
    return now.date() - timedelta(now.time() < moment)


def last_begun(config: Config, now: datetime) -> date:
    """The newest day whose daily run should have started."""
    return _last_past(now, config.operations.run_at)


def last_due(config: Config, now: datetime) -> date:
    """The newest day that is no longer left to the daily run."""
    return _last_past(now - HEAD_START, config.operations.deadline)


def is_published(store: Store, issue: date) -> bool:
    return _latest(store, issue) is not None


def awaited_day(config: Config, now: datetime) -> date | None:
    """Today, if its daily run should be under way and has published nothing."""
    day = last_begun(config, now)
    awaited = day > last_due(config, now) and not is_published(Store(config.store), day)
    return day if awaited else None


def pending_days(config: Config, now: datetime, *, sweep: bool = False) -> list[date]:
    """Days past their deadline that have no forecast, or one that may still be revised.

    The oldest comes first. Days before the first forecast are a backfill's business. A `sweep`
    adds the older days that were published with inputs missing or in doubt.
    """
    store, last = Store.open(config.store), last_due(config, now)
    dates = forecasts.forecast_dates(store)
    first = max(min(dates, default=last), last - timedelta(config.operations.catch_up_days))
    days = [
        issue
        for issue in (first + timedelta(n) for n in range((last - first).days + 1))
        if (last - issue).days < REVISION_DAYS
        or not forecasts.revisions(store, issue)
        or (sweep and _lacks_inputs(store, issue))
    ]
    early = now.date() > last and is_published(store, now.date())
    return [*days, now.date()] if early else days


def days_to_remake(config: Config, store: Store) -> set[date]:
    """The newest day, and those owed to an export, where they were made under other settings.

    Other past days stay as they were issued, since the settings may have been changed on purpose.
    """
    days = {due.issue for due in owed(config, store, load_ledger(store))}
    days.update(filter(None, [forecasts.newest_date(store)]))
    manifests = filter(None, (_latest(store, day) for day in days))
    return {manifest.issue for manifest in manifests if manifest.other_settings(config)}


def _latest(store: Store, issue: date) -> Manifest | None:
    """A damaged one counts as none, so that the day is published again."""
    with suppress(DamagedObject):
        return forecasts.latest_manifest(store, issue)
    return None


def _lacks_inputs(store: Store, issue: date) -> bool:
    manifest = _latest(store, issue)
    if manifest is None or _doubts_observations(manifest):
        return True
    return any(flag.code in _OF_ARRIVAL | OF_READING for flag in manifest.flags)


def _doubts_observations(manifest: Manifest) -> bool:
    doubts = "observations_", "suspect_", "inflow_outlier", "inflow_missing"
    return any(flag.code.startswith(doubts) for flag in manifest.flags)


def _were_corrected(context: RunContext, manifest: Manifest) -> bool:
    """Whether the observations that this forecast could know have changed since."""
    with suppress(DamagedObject):
        current = context.inputs.observations
        return not corrected_observations(context.config, context.store, manifest, current).empty
    return True


def in_order(days: list[date]) -> list[date]:
    """The newest, which people wait for. Then the others as they came, and the newest again."""
    return [days[-1], *days] if len(days) > 1 else days


def has_news(context: RunContext, history_key: str, issue: date, *, recent: bool = True) -> bool:
    """Whether that day's forecast could now be better.

    For a `recent` one that is also so when a gap before it has been filled.
    """
    history = load_history(context, history_key)
    if (manifest := _latest(context.store, issue)) is None:
        return issue in history.runs
    used, day, past = manifest.inputs, np.datetime64(issue), past_runs_digest(history, issue)
    later = (key for key in history.imports if key not in used["imports"])
    runs = (block.runs for key in later for block in imports.import_blocks(context.store, key))
    return (
        used["ensembles"] != history.ensemble_keys(issue)
        or (recent and used.get("past_ensembles", past) != past)
        or reading_is_mended(context, history, manifest)
        or (_doubts_observations(manifest) and _were_corrected(context, manifest))
        or any((own <= day).any() if recent else day in own for own in runs)
    )


def inputs_stamp(context: RunContext, history_key: str, issue: date) -> str:
    """It changes with anything that `has_news` looks at."""
    history, manifest = load_history(context, history_key), _latest(context.store, issue)
    runs = history.ensemble_keys(issue), past_runs_digest(history, issue), history.imports
    reading = context.inputs, history.faulty_tables
    return fingerprint(manifest and manifest.revision, *runs, *reading)[:16]


def is_reported(store: Store, manifest: Manifest) -> bool:
    return load_ledger(store).reported == (manifest.issue, manifest.revision)
