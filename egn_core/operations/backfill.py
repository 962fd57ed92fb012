"""Issue many days, skipping those that are up to date and going on past bad ones."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from egn_core.config.settings import Config
from egn_core.data.flags import some
from egn_core.methods.periods import periods
from egn_core.methods.table import METHODS, first_stages
from egn_core.pipeline import engine
from egn_core.pipeline.checks import Refused
from egn_core.pipeline.cross_site import load_regional_priors, load_splits, pool_sites, rank_test
from egn_core.pipeline.fit import StoredFits
from egn_core.pipeline.history import SITES_FOR_WORKERS, RunContext, gather_history, sites_of
from egn_core.pipeline.inflow_day import stored_inputs
from egn_core.pipeline.ingest import Arrival
from egn_core.pipeline.predict import ShardMetadata
from egn_core.pipeline.publish import (
    NoData,
    Outcome,
    day_fingerprint,
    publish_day,
    reading_is_mended,
    require_members,
)
from egn_core.pipeline.read_inputs import configured_basins
from egn_core.pipeline.reorder import save_part
from egn_core.pipeline.screen import (
    Executor,
    Screening,
    load_screening,
    open_shard,
    screen_history,
    unnamed,
)
from egn_core.pipeline.stored_runs import imported_runs
from egn_core.store import forecasts
from egn_core.store.objects import DamagedObject, Store
from egn_core.system.processes import Workers
from egn_core.system.threads import in_threads

# For each day, the reason why each configured source did not come.
Absences = Mapping[date, Mapping[str, str]]
RUNS_PER_AVERAGING = 90
# Periods are taken a few at a time: enough to keep workers busy, and to publish as it goes.
SHARDS_AT_A_TIME = 8
# From this many days on, worker processes repay the seconds that they take to start.
DAYS_FOR_WORKERS = 90
_TRY_IT_SAFELY = (
    "To try a change without publishing it, use `egn compare OLD.toml NEW.toml`. To go back, run "
    "the backfill again with the old configuration."
)

log = logging.getLogger(__name__)


def span(days: Sequence[date]) -> str:
    return f"{days[0]} to {days[-1]}" if len(days) > 1 else str(days[0])


def workers_for(context: RunContext, days: Sequence[date]) -> Workers:
    """The context's worker processes if the job is large enough to repay their start."""
    large = len(days) > DAYS_FOR_WORKERS or len(sites_of(context)) > SITES_FOR_WORKERS
    return context.workers if large else Workers(wanted=False)


def gaps_of(
    config: Config, days: Sequence[date], arrivals: Sequence[Arrival]
) -> dict[date, dict[str, str]]:
    """For each day, why each required source is lacking.

    A run that its source no longer has is not lacking if it was imported.
    """
    gone = {arrival.source for arrival in arrivals if arrival.state == "gone"}
    basins, store = configured_basins(config) if gone else None, Store(config.store)
    sites = basins.shapes if basins else ()
    imported = {source: imported_runs(config, store, source, sites) for source in gone}
    gaps: dict[date, dict[str, str]] = {day: {} for day in days}
    for one in arrivals:
        replaced = one.state == "gone" and str(one.issue) in imported[one.source]
        if not (one.stored or replaced or one.source in config.optional):
            gaps[one.issue][one.source] = one.detail
    return gaps


def warn_of_other_settings(config: Config, days: Sequence[date]) -> None:
    """While there is still time to stop. It looks at the last of the days that is published."""
    store = Store(config.store)
    for day in sorted(set(days) & set(forecasts.forecast_dates(store)))[-1:]:
        with suppress(DamagedObject):
            latest = forecasts.latest_manifest(store, day)
            if latest and (found := latest.other_settings(config)):
                log.warning(
                    "This backfill revises published forecasts under changed settings (%s). %s",
                    some(found),
                    _TRY_IT_SAFELY,
                )


def describe_revisions(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """The days that were published before and have a new revision now."""
    changes = {outcome.issue: outcome.change for outcome in outcomes if outcome.change}
    if changes:
        yield (
            f"{len(changes)} of the days were published before, and have a new revision. The last "
            f"is {max(changes)}. {' '.join(changes[max(changes)].describe())}"
        )
    if days := [day for day, change in changes.items() if change.settings]:
        yield (
            f"WARNING: {len(days)} published days ({span(days)}) were revised under changed "
            f"settings. Their earlier revisions are kept. {_TRY_IT_SAFELY}"
        )


def average_runs(context: RunContext, grids: list[str]) -> int:
    return len(context.averager().average_all(grids))


def average_stored(context: RunContext, redo: tuple[date, date] | None, execute: Executor) -> None:
    """Bring the basin ensembles up to date with the stored grids."""
    if context.inputs.basins:
        lacking = context.averager().stock(context.config.day_start_utc, redo).lacking
        starts = range(0, len(lacking), RUNS_PER_AVERAGING)
        batches = enumerate((lacking[n : n + RUNS_PER_AVERAGING] for n in starts), start=1)
        execute(average_runs, {f"average batch {n}": (context, grids) for n, grids in batches})


def fit_cross_site(context: RunContext, screening_key: str, days: list[date]) -> tuple[str, str]:
    """The keys of a period's split decisions and regional priors."""
    return rank_test(context, screening_key, days[0]), pool_sites(context, screening_key, days)


def forecast_shard(
    context: RunContext,
    screening_key: str,
    cross_site_keys: tuple[str, str],
    days: list[date],
    shard: int,
    refit: bool,
) -> list[str]:
    """For each day of one period, the key of a shard's scenarios. `refit` ignores stored fits."""
    screening, config = load_screening(context, screening_key), context.config
    (period,), methods = periods(np.array(days, "M8[D]"), config.model), config.methods
    fitted = {*first_stages(methods), *(METHODS.keys() & methods)}
    stored = StoredFits(context, screening, shard, days[0], fitted)
    cross_site = engine.CrossSiteFits(
        load_splits(context, cross_site_keys[0]), load_regional_priors(context, cross_site_keys[1])
    )
    made = engine.forecast_period(
        open_shard(context, screening, shard),
        period,
        methods,
        screening.inventory,
        cross_site,
        config,
        {} if refit else stored.cached,
        stored_inputs(context, screening.history.shards[shard].sites, refit),
    )
    keys = []
    for issue, day in zip(days, made, strict=True):
        metadata = ShardMetadata(
            issue=issue,
            parts={method: stored.caches[method].save(fits) for method, fits in day.fits.items()},
            input_flags=day.input_flags,
        )
        keys.append(save_part(context, day.scenarios, metadata))
    return keys


def publish_days(
    context: RunContext,
    screening_key: str,
    splits_key: str,
    absences: Absences,
    shards: list[list[str]],
) -> list[Outcome]:
    """`shards` holds what `forecast_shard` gave for the days of `absences`."""
    screening, splits = load_screening(context, screening_key), load_splits(context, splits_key)
    outcomes = []
    for (issue, absent), *parts in zip(absences.items(), *shards, strict=True):
        try:
            outcomes.append(publish_day(context, screening, splits, parts, absent, "backfill"))
        except Refused as error:
            outcomes.append(Outcome(issue, None, details=[str(error)]))
    return outcomes


def issue_days(
    context: RunContext,
    history: str,
    absences: Absences,
    redo: str | None,
    execute: Executor,
    width: int = 1,
) -> Iterator[list[Outcome]]:
    """Outcomes as they come. Any `redo` but `forecast` also ignores stored fits.

    `width` is how many calls `execute` can make at a time.
    """
    days = sorted(absences)
    key = screen_history(context, history, days, execute)
    screening, mended = load_screening(context, key), set[date]()
    settled = list(
        in_threads(lambda d: _settled(context, screening, d, absences[d], redo, mended), days, 8)
    )
    yield [outcome for outcome in settled if outcome]
    due = np.array([d for d, done in zip(days, settled, strict=True) if not done], "M8[D]")
    waiting = [period.issues.tolist() for period in periods(due, context.config.model)]
    at_a_time = -(-SHARDS_AT_A_TIME * width // max(len(screening.numbers), 1))
    for first in range(0, len(waiting), at_a_time):
        wave = {span(p): {day: absences[day] for day in p} for p in waiting[first:][:at_a_time]}
        for outcomes in _issue_wave(context, key, screening.numbers, wave, redo, execute):
            yield [replace(one, new=one.new or one.issue in mended) for one in outcomes]


def _issue_wave(
    context: RunContext,
    screening: str,
    shards: range,
    wave: Mapping[str, Absences],
    redo: str | None,
    execute: Executor,
) -> list[list[Outcome]]:
    """`wave` holds some periods, by name."""
    tests = {
        f"rank test and pool {name}": (context, screening, [*days]) for name, days in wave.items()
    }
    cross_site = dict(zip(wave, execute(fit_cross_site, tests), strict=True))
    calls = {
        f"forecast {name}, shard {n + 1}": (context, screening, cross_site[name], [*days], n)
        for name, days in wave.items()
        for n in shards
    }
    parts = execute(partial(forecast_shard, refit=redo not in (None, "forecast")), calls)
    by_period = (parts[first : first + len(shards)] for first in range(0, len(parts), len(shards)))
    publishing = {
        f"publish {name}": (context, screening, cross_site[name][0], days, own)
        for (name, days), own in zip(wave.items(), by_period, strict=True)
    }
    outcomes = execute(publish_days, publishing)
    context.space.discard(key for keys in parts for key in keys)
    return outcomes


def _settled(
    context: RunContext,
    screening: Screening,
    issue: date,
    absent: Mapping[str, str],
    redo: str | None,
    mended: set[date],
) -> Outcome | None:
    """The outcome of a day that needs no forecast, or can have none.

    A day that needs one only because its scenarios are damaged is added to `mended`.
    """
    try:
        latest = None if redo else forecasts.latest_manifest(context.store, issue)
    except DamagedObject:
        latest = None
    unchanged = latest and latest.fingerprint == day_fingerprint(context, screening, issue)
    if latest and unchanged and not reading_is_mended(context, screening.history, latest):
        if forecasts.has_whole_scenarios(context.store, latest):
            return Outcome.of(latest, new=False)
        mended.add(issue)
        log.warning("The stored scenarios of %s are damaged or missing, and are made again.", issue)
    try:
        require_members(context, screening, issue, absent)
    except NoData as error:
        return Outcome(issue, None, details=[str(error)])
    return None


def backfill_here(
    context: RunContext, days: Sequence[date], redo: str | None = None
) -> list[Outcome]:
    """From stored runs, in this process and without Prefect."""
    batches = issue_days(
        context, gather_history(context), {day: {} for day in days}, redo, unnamed()
    )
    return sorted((outcome for batch in batches for outcome in batch), key=lambda o: o.issue)
