"""Read the user's own files, and copy what was understood of them into the store."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import pandas as pd

from egn_core.config.settings import Config, Settings
from egn_core.data.basins import Basins
from egn_core.data.errors import EgnError
from egn_core.data.flags import Flag, summarise_flags
from egn_core.data.inflow import FLOW
from egn_core.ingest.gridded.opening import open_observations
from egn_core.ingest.outlines import read_basins
from egn_core.ingest.tables.context import ReadLog
from egn_core.ingest.tables.observation_table import read_observations
from egn_core.pipeline import lost_observations
from egn_core.pipeline.geography import flow_areas
from egn_core.pipeline.read_tables import read_tables
from egn_core.pipeline.stored_runs import day_start_flags, lost_import_flags
from egn_core.store import imports, inputs
from egn_core.store.forecasts import newest_manifest
from egn_core.store.import_parts import ImportCoverage, merged
from egn_core.store.inputs import InputsRecord
from egn_core.store.objects import DamagedObject, Store
from egn_core.store.observed_grids import ObservedGrids

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Inputs:
    """Store keys. From here on a run needs nothing but the store, so it can run anywhere.

    `problems` are the observation rows that were left out.
    """

    basins: str | None
    observations: str
    problems: list[str] = field(default_factory=list)
    flags: list[Flag] = field(default_factory=list)


def log_remarks(remarks: ReadLog) -> None:
    for note in remarks.notes:
        log.info("%s", note)
    for problem in (*remarks.problems, *(flag.message for flag in flow_flags(remarks))):
        log.warning("%s", problem)


def flow_flags(remarks: ReadLog) -> list[Flag]:
    return [
        Flag("flow_unreadable", f"{fault} Its flow is left out.", variable=FLOW)
        for fault in remarks.flow_faults
    ]


def configured_basins(config: Settings) -> Basins | None:
    if config.basins is None:
        return None
    return read_basins(config.basins, **config.basin_format.model_dump())


def configured_observations(
    config: Settings,
    patterns: Sequence[str],
    sites: Collection[str],
    store: Store | None = None,
    *,
    with_set_aside: bool = False,
) -> tuple[pd.DataFrame, ReadLog]:
    """With a `store`, the basin means of gridded files are kept there for the next time."""
    if sites and (strangers := sorted(set(config.stations) - set(sites))):
        raise EgnError(
            f"[stations] names {', '.join(strangers)}, which is not among the sites "
            f"({', '.join(sorted(sites)[:10])}). Correct the name in the configuration."
        )
    basins = cache(partial(configured_basins, config))  # only grids and flows need them
    return read_observations(
        patterns,
        config.observation_format,
        sites=sites or None,
        stations=config.stations,
        day_start=config.day_start_utc,
        opener=partial(open_observations, basins, ObservedGrids(store) if store else None),
        with_set_aside=with_set_aside,
        areas=flow_areas(config, basins()) if config.inflow else None,
    )


def named_sites(store: Store, basins_key: str | None) -> set[str]:
    """The sites of the outlines and of the imports."""
    outlined = inputs.load_basins(store, basins_key).shapes if basins_key else ()
    return {*imports.imported_sites(store), *outlined}


def last_known(config: Config, store: Store) -> InputsRecord:
    """The store's record of the inputs. For a store that has none yet, the newest forecast's."""
    return inputs.load_record(store) or _first_record(config, store)


def _first_record(config: Config, store: Store) -> InputsRecord:
    try:
        last = newest_manifest(store)
    except DamagedObject:  # a run mends it, so it must go ahead
        last = None
    if last is None:
        return InputsRecord(first_day_start_utc=config.day_start_utc)
    return InputsRecord(last.inputs["observations"], None, last.configuration["day_start_utc"])


def with_day_starts(
    imported: Sequence[ImportCoverage], record: InputsRecord
) -> list[ImportCoverage]:
    """Imports that recorded no day start are taken to have the first one that the store knew."""
    first = record.first_day_start_utc
    return merged(
        replace(h, day_start_utc=first) if h.day_start_utc is None else h for h in imported
    )


def against_the_store(
    table: pd.DataFrame, config: Config, store: Store, record: InputsRecord, sites: Collection[str]
) -> lost_observations.Comparison:
    def load(key: str | None) -> pd.DataFrame | None:
        try:
            return inputs.load_observations(store, key) if key else None
        except DamagedObject:
            log.warning(
                "%s is damaged, so this run cannot notice if the files have lost observations",
                store.location(key or ""),
            )
            return None

    known = load(record.observations), load(record.absent)
    return lost_observations.compare(table, *known, config, sites)


def prepare(config: Config, *, tolerant: bool = False, store: Store | None = None) -> Inputs:
    """With `tolerant`, unreadable observations give way to the last copy, and a flag says so."""
    basins = configured_basins(config)
    store = store or Store.open(config.store)
    for note in basins.notes if basins else []:
        log.info("%s", note)
    basins_key = inputs.save_basins(store, basins) if basins else None
    saved = inputs.load_record(store)
    record = saved or _first_record(config, store)
    holdings, lost = imports.survey(store, remember=True)
    imported = with_day_starts(holdings, record)
    sites = {site for h in imported for site in h.sites} | set(basins.shapes if basins else ())
    areas = flow_areas(config, basins)
    sites = sites.union(*[read_tables(config, store, n, sites, areas).sites for n in config.tables])
    try:
        table, remarks = configured_observations(config, config.observations, sites, store)
    except EgnError as error:
        if not (tolerant and record.observations):
            raise
        message = f"{error} The observations last read were used instead."
        problems, flags = [], [Flag("observations_unreadable", message)]
    else:
        log_remarks(remarks)
        record, flags = _save_observations(table, config, store, record, sites)
        problems, flags = remarks.problems, [*flow_flags(remarks), *flags]
    if record != saved:
        inputs.save_record(store, record)
    flags += [*lost_import_flags(store, lost), *day_start_flags(config, store, imported)]
    for line in summarise_flags(flags):
        log.warning("%s", line)
    return Inputs(basins_key, record.observations or "", problems, flags)


def _save_observations(
    table: pd.DataFrame, config: Config, store: Store, record: InputsRecord, sites: Collection[str]
) -> tuple[InputsRecord, list[Flag]]:
    key = inputs.save_observations(store, table)
    if key == record.observations and record.absent is None:
        return record, []
    found = against_the_store(table, config, store, record, sites)
    if found.flags:
        key = inputs.save_observations(store, found.table)
    absent = inputs.save_observations(store, found.absent) if len(found.absent) else None
    return replace(record, observations=key, absent=absent), found.flags
