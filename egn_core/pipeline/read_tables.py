"""Bring the new and changed files of a source that reads tables into the store."""

import logging
from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import date, timedelta

import pandas as pd

from egn_core.config.settings import Config
from egn_core.data.errors import EgnError
from egn_core.data.flags import some
from egn_core.data.seeds import fingerprint
from egn_core.ingest.site_names import site_key
from egn_core.ingest.tables.context import Areas, ReadLog
from egn_core.ingest.tables.rows import joined
from egn_core.ingest.tables.source_files import SourceFile, runs_in_file, source_files
from egn_core.store import table_runs
from egn_core.store.objects import DamagedObject, Store
from egn_core.store.table_runs import FileRecord, TableIndex
from egn_core.system import clock
from egn_core.system.spill import Spill
from egn_core.system.threads import in_threads

# A forecast may be written on the evening before its issue date. One that is earlier is misdated.
AHEAD = timedelta(days=1)
MOST_PROBLEMS = 3
# A fault may pass although the file stays the same, so the newest faulty files are always retried.
MOST_RETRIED = 5
# In the index, this name stands for the folder when its files cannot be listed.
_LISTING = ""

log = logging.getLogger(__name__)


def read_tables(
    config: Config,
    store: Store,
    source: str,
    sites: Collection[str],
    areas: Areas,
    redo: Collection[date] = (),
) -> TableIndex:
    """Returns the source's index. A file that cannot be read is recorded there, and not raised.

    `sites` are the names that outlines and imports use. Flow is read only with `areas`. The runs
    of the dates in `redo` are stored anew even if their files have not changed.
    """
    hour = config.day_start_utc
    old = table_runs.load_index(store, hour, source)
    patterns = config.sources[source].table
    options = config.forecast_format.model_dump_json()
    reading = fingerprint(options, sorted(sites), areas, *config.tables)
    try:
        files, records = source_files(patterns), {}
    except EgnError as error:
        files, records = [], old.files | {_LISTING: FileRecord(fault=str(error))}
    with Spill() as spill:
        reader = _Reader(config, source, spill, sites, old.sites, areas)
        faulty = [file for file in files if old.files.get(file.name, FileRecord()).fault]
        for file in files:
            last = old.files.get(file.name, FileRecord())
            last = last.model_copy(update={"runs": _without(last.runs, redo)})
            unchanged = last.stamp == file.stamp and old.reading == reading
            done = unchanged and not (redo or file in faulty[-MOST_RETRIED:])
            records[file.name] = last if done else reader.read(file, last)
        withdrawn = _withdrawn(old, records)
        runs, own_sites = _store_runs(store, (hour, source), old, spill, withdrawn, redo)
    new = TableIndex(runs=runs, sites=own_sites, files=records, reading=reading)
    if new != old:
        table_runs.save_index(store, hour, source, new)
    if sites and (strangers := sorted(set(new.sites) - set(old.sites) - set(sites))):
        log.warning("%s", describe_unknown_sites(source, strangers))
    return new


def describe_unknown_sites(source: str, sites: Sequence[str]) -> str:
    return (
        f"{source} has forecasts for {some(sites)}, which no outline or import has. They are "
        "forecast as sites of their own. If a name is misspelt, correct the file."
    )


def _without(runs: dict[date, int], days: Collection[date]) -> dict[date, int]:
    return {day: digest for day, digest in runs.items() if day not in days}


class _Reader:
    """Reads files, and puts each run that is new or has changed in `spill`, under its date."""

    def __init__(
        self,
        config: Config,
        source: str,
        spill: Spill,
        sites: Collection[str],
        earlier_sites: Collection[str],
        areas: Areas,
    ) -> None:
        self._config, self._source, self._spill, self._areas = config, source, spill, areas
        # So that `LAC` in one file is the `Lac` of an outline, or else of an earlier file.
        taken = set(map(site_key, sites))
        self._spellings = {*sites, *(s for s in earlier_sites if site_key(s) not in taken)}

    def read(self, file: SourceFile, last: FileRecord) -> FileRecord:
        config, remarks, digests, future = self._config, ReadLog(), {}, []
        runs = runs_in_file(
            file.path,
            self._source,
            config.sources.keys() - {self._source},
            config.forecast_format,
            remarks,
            sites=set(self._spellings),
            day_start=config.day_start_utc,
            areas=self._areas,
        )
        try:
            for issue, rows in runs:
                if issue > clock.utc_now().date() + AHEAD:
                    future.append(str(issue))
                    continue
                self._spellings.update(rows["site"].unique())
                digests[issue] = int(pd.util.hash_pandas_object(rows, index=False).sum())
                if digests[issue] != last.runs.get(issue):
                    self._spill.add(issue, rows.assign(file=file.name))
        except EgnError as error:
            return FileRecord(stamp=file.stamp, runs=last.runs, fault=str(error))
        if future:
            misdated = (
                f"{file.path}: its runs of {some(future)} are dated in the future, and are left "
                "out. Check the issue dates, and the order of day and month."
            )
            remarks.problems.insert(0, misdated)
        problems, notes = (
            tuple(said[:MOST_PROBLEMS]) for said in (remarks.problems, remarks.notes)
        )
        return FileRecord(stamp=file.stamp, runs=digests, problems=problems, notes=notes)


def _withdrawn(old: TableIndex, records: dict[str, FileRecord]) -> dict[date, set[str]]:
    """For each issue date, the files that held its run and no longer do."""
    found = defaultdict(set)
    for name, before in old.files.items():
        for issue in before.runs.keys() - records.get(name, FileRecord()).runs.keys():
            found[issue].add(name)
    return found


def _merged(stored: pd.DataFrame, fresh: list[pd.DataFrame], withdrawn: set[str]) -> pd.DataFrame:
    """A run's rows, in which later ones overrule earlier ones.

    The `fresh` tables come last, and each replaces what its file gave before. The rows of
    `withdrawn` files are kept, since people overwrite and archive old files. They come first, so
    that a file which once had the wrong date no longer hides the right one.
    """
    kept = stored[~stored["file"].isin([table["file"].iloc[0] for table in fresh])]
    gone = kept["file"].isin(withdrawn)
    return joined([kept[gone], kept[~gone], *fresh])


def _store_runs(
    store: Store,
    place: tuple[int, str],
    old: TableIndex,
    spill: Spill,
    withdrawn: dict[date, set[str]],
    redo: Collection[date],
) -> tuple[dict[date, str], tuple[str, ...]]:
    """The keys of all the source's runs, and their sites. `place` is the day start and source."""
    runs, sites, dropped = dict(old.runs), set(old.sites), set[str]()

    def update(issue: date) -> None:
        fresh, stored, key = list(spill.read(issue)), None, runs.pop(issue, None)
        try:
            stored = table_runs.load_rows(store, key) if key else None
        except DamagedObject:
            log.warning(
                "%s is damaged, and is made again from the files", store.location(key or "")
            )
        if stored is not None:
            rows = _merged(stored, fresh, withdrawn.get(issue, set()))
            dropped.update(set(stored["site"].unique()) - set(rows["site"].unique()))
        elif fresh:
            rows = joined(fresh)
        else:
            return
        sites.update(rows["site"].unique())
        runs[issue] = table_runs.save_rows(store, *place, issue, rows, key)

    list(in_threads(update, sorted({*spill.labels(), *withdrawn, *redo})))
    # A corrected name may have been the last use of a site.
    found = table_runs.sites_in(store, runs.values()) if dropped else tuple(sorted(sites))
    return dict(sorted(runs.items())), found
