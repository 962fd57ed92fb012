"""Flag past runs that a forecast cannot use: lost ones, and those of another day start."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from datetime import date

import numpy as np

from egn_core.config.settings import Config
from egn_core.data.flags import Flag, some
from egn_core.pipeline.average import Stock
from egn_core.store import ensembles, grids, imports, table_runs
from egn_core.store.import_parts import ImportCoverage
from egn_core.store.objects import Store

# Up to this share of a source's runs may be lost, or lie under another day start, without a flag.
STRAY_SHARE = 0.1


def in_use(config: Config, source: str, runs: set[str]) -> set[str]:
    """The ISO dates among `runs` that neither train_start nor an [[exclude]] rules out wholly."""
    days = np.array(sorted(runs), "M8[D]")
    used = days + np.timedelta64(config.leads, "D") > np.datetime64(
        config.model.train_start or date.min
    )
    for one in config.exclude:
        if one.source == source and one.site is None and one.variable is None:
            first, last = np.array([one.start or date.min, one.end or date.max], "M8[D]")
            used &= (days < first) | (days > last)
    return set(days[used].astype(str).tolist())


def imported_runs(config: Config, store: Store, source: str, sites: Collection[str]) -> set[str]:
    """The ISO dates of a source's runs that an import holds for all of `sites`."""
    return {
        run
        for held in imports.survey(store).holdings
        if held.source == source
        and held.day_start_utc in (None, config.day_start_utc)
        and set(sites) <= set(held.sites)
        for run in held.runs
    }


def grid_runs(store: Store, day_start: int, source: str) -> set[str]:
    return {day.isoformat() for day in grids.latest_grids(store, day_start, source)}


def table_dates(store: Store, day_start: int, source: str) -> set[str]:
    return {day.isoformat() for day in table_runs.load_index(store, day_start, source).runs}


def lost_import_flags(store: Store, lost: Sequence[str]) -> Iterator[Flag]:
    if lost:
        yield Flag(
            "import_lost",
            f"The store at {store.url} has lost {some(lost)}, so forecasts are calibrated on less "
            "history. Restore that from a backup, or run `egn import` on the same table again. To "
            "go on without it, run `egn import --forget-lost`.",
        )


def lost_run_flags(config: Config, stock: Stock) -> Iterator[Flag]:
    """A few runs may have been deleted on purpose, as the remedy for a damaged one."""
    kept = Counter(ensembles.source_and_date(key)[0] for key in stock.done)
    for source, runs in stock.lost.items():
        if len(lost := in_use(config, source, runs)) > STRAY_SHARE * kept[source]:
            yield Flag(
                "runs_lost",
                f"{config.store} has lost the grids of {len(lost):,} runs of {source}, "
                f"from {min(lost)} to {max(lost)}. Restore them from a backup, or fetch them again "
                "with `egn backfill`. To go on without them, cover them with an [[exclude]].",
                source=source,
            )


def day_start_flags(
    config: Config, store: Store, imported: Sequence[ImportCoverage], share: float = STRAY_SHARE
) -> Iterator[Flag]:
    """A flag for each source whose history is for days that start at another hour.

    Runs are listed only if the store has any under another hour.
    """
    hour = config.day_start_utc

    def grave(source: str, runs: set[str], sites: Sequence[str] = ()) -> str | None:
        """The runs that the present hour lacks, in words, if they are too many."""
        present = grid_runs(store, hour, source) | table_dates(store, hour, source)
        for coverage in imported:
            same = (coverage.source, coverage.day_start_utc) == (source, hour)
            present |= set(coverage.runs if same and set(sites) <= set(coverage.sites) else ())
        stray = in_use(config, source, runs - present)
        if len(stray) <= share * len(present):
            return None
        return f"{len(stray):,} runs of {source}, from {min(stray)} to {max(stray)},"

    def flag(source: str, fault: str, other: int | None, remedy: str) -> Flag:
        message = (
            f"day_start_utc is {hour}, but {fault}. Set it back to {other}, or {remedy}. To do "
            "without those runs, cover them with an [[exclude]] or set train_start."
        )
        return Flag("day_start_changed", message, source=source)

    for other in (found for found in grids.day_starts(store) if found != hour):
        for source in grids.grid_sources(store, other):
            if runs := grave(source, grid_runs(store, other, source)):
                fault = f"{runs} are stored for days from {other:02d} UTC and cannot be used"
                yield flag(source, fault, other, "ingest them again with `egn backfill`")
    for source in config.tables:
        for other in (found for found in table_runs.day_starts(store) if found != hour):
            if runs := grave(source, table_dates(store, other, source)):
                fault = f"{runs} are stored for days from {other:02d} UTC and cannot be used"
                yield flag(source, fault, other, "put their files back where `table` looks")
    for old in (coverage for coverage in imported if coverage.day_start_utc != hour):
        if runs := grave(old.source, set(old.runs), old.sites):
            fault = f"{runs} were imported for days from {old.day_start_utc:02d} UTC and are used"
            remedy = f"`egn import` them again for days from {hour:02d} UTC"
            yield flag(old.source, fault, old.day_start_utc, remedy)
