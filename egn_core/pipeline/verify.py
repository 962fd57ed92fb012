"""Score what was really published, one shard at a time."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import starmap

from egn_core.data.forecast import Forecast, forecast_from_table
from egn_core.data.usable import Usable
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.screen import Screening, open_shard
from egn_core.store import forecasts
from egn_core.store.forecasts import Manifest
from egn_core.store.objects import DamagedObject, Store
from egn_core.system.spill import Spill
from egn_core.system.threads import in_threads
from egn_core.verify.cases import RAW
from egn_core.verify.tabulate import Opener, Verification, verify

# Whatever method it used on each day.
PUBLISHED = "published"

log = logging.getLogger(__name__)


def as_used(store: Store, issue: date) -> Manifest | None:
    """The last revision that a daily run made. A later backfill does not rewrite that record."""
    latest = None
    for revision in reversed(forecasts.revisions(store, issue)):
        manifest = forecasts.load_manifest(store, issue, revision)
        if manifest.is_premature:
            break
        if manifest.origin == "run":
            return manifest
        latest = latest or manifest
    return latest


def _day(store: Store, issue: date, compare: Collection[str]) -> dict[str, Forecast]:
    try:
        if (manifest := as_used(store, issue)) is None:
            return {}
        methods = {manifest.method, *compare} & set(manifest.scenarios)
        made = {
            m: forecast_from_table(forecasts.load_scenarios(store, manifest, m)) for m in methods
        }
    except DamagedObject as error:
        log.warning("%s is not scored. %s", issue, error)
        return {}
    return {PUBLISHED: made[manifest.method]} | {m: made[m] for m in compare if m in made}


def _usable(context: RunContext, screening: Screening, shard: int) -> Usable:
    return open_shard(context, screening, shard).screened.usable


def sort_into_shards(
    screening: Screening,
    spill: Spill,
    dates: Sequence[date],
    load: Callable[[date], Mapping[str, Forecast]],
    sites: Collection[str] = (),
) -> list[list[str]]:
    """Cut up the forecasts that `load` gives by name. Returns the names, for each day with any."""
    shards = enumerate(screening.history.shards)
    shard_of = {s: n for n, shard in shards for s in shard.sites if s in sites or not sites}

    def sort_day(issue: date) -> list[str]:
        day = load(issue)
        for name, forecast in day.items():
            rows = defaultdict(list)
            for row, key in enumerate(forecast.keys):
                rows[shard_of.get(key.site)].append(row)
            for shard in rows.keys() - {None}:
                keys = [forecast.keys[row] for row in rows[shard]]
                own = replace(forecast, keys=keys, values=forecast.values[rows[shard]])
                spill.add((shard, name), own)
        return list(day)

    return [names for names in in_threads(sort_day, dates) if names]


def by_shard(
    context: RunContext, screening: Screening, spill: Spill, names: Sequence[str]
) -> Iterator[tuple[Opener, dict[str, list[Forecast]]]]:
    """What `sort_into_shards` put in `spill`, each with the means to read its observations."""
    for shard in sorted({shard for shard, _ in spill.labels()}):
        made = {name: list(spill.read((shard, name))) for name in names}
        yield partial(_usable, context, screening, shard), made


def verify_published(
    context: RunContext,
    screening: Screening,
    days: int,
    *,
    until: date | None = None,
    sites: Collection[str] = (),
    references: bool = True,
) -> Verification:
    """The `days` runs up to `until`, which defaults to the newest forecast."""
    store, config = context.store, context.config
    dates = [issue for issue in forecasts.forecast_dates(store) if until is None or issue <= until]
    dates = [issue for issue in dates if ((until or dates[-1]) - issue).days < days]
    compare = [method for method in config.compare if method != RAW and references]
    with Spill() as spill:
        load = partial(_day, store, compare=compare)
        found = sort_into_shards(screening, spill, dates, load, sites)
        # A reference that was switched on midway would cut the period short for all the others.
        names = [PUBLISHED, *(method for method in compare if all(method in day for day in found))]
        return verify(
            by_shard(context, screening, spill, names),
            lag_days=config.model.observation_lag_days,
            thresholds=config.report.rain_thresholds_mm,
            execute=starmap if sites else context.execute(screening.history),
        )
