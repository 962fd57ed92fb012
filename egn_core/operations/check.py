"""`egn check`: say what was understood of the configuration, basins, observations and store."""

import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd

from egn_core.config.settings import Config, Selection
from egn_core.data.archive import as_days
from egn_core.data.basins import Basins
from egn_core.data.errors import EgnError
from egn_core.data.flags import MOST_NAMED, Flag, counted, some
from egn_core.data.variables import DAILY_VARIABLES, VARIABLES
from egn_core.ingest.daily import day_window
from egn_core.ingest.providers import PROVIDERS
from egn_core.ingest.providers.download import plan
from egn_core.operations.check_quality import (
    MOST_LISTED,
    Quality,
    describe_quality,
    quality_of,
    verdict,
)
from egn_core.operations.check_sources import check_sources
from egn_core.pipeline.average import Averager
from egn_core.pipeline.geography import flow_areas
from egn_core.pipeline.ingest import leads_of
from egn_core.pipeline.read_inputs import (
    against_the_store,
    configured_basins,
    configured_observations,
    flow_flags,
    last_known,
    with_day_starts,
)
from egn_core.pipeline.read_tables import describe_unknown_sites, read_tables
from egn_core.pipeline.stored_runs import (
    day_start_flags,
    grid_runs,
    in_use,
    lost_import_flags,
    lost_run_flags,
)
from egn_core.store import forecasts, grids, imports
from egn_core.store.audit import audit_all, audit_newest
from egn_core.store.import_parts import ImportCoverage
from egn_core.store.inputs import InputsRecord
from egn_core.store.objects import FORMAT, Store

# With more sites than this, quality control is run only on request.
MOST_SCREENED = 1000


@dataclass
class _Known:
    """What the parts have learnt so far. `record` is None until the store has been read."""

    sites: set[str] = field(default_factory=set)
    sources: set[str] = field(default_factory=set)
    runs: set[str] = field(default_factory=set)
    basins: Basins | None = None
    without_forecasts: set[str] = field(default_factory=set)
    record: InputsRecord | None = None
    observations: pd.DataFrame = field(default_factory=pd.DataFrame)


def check(
    config: Config, *, sources: bool = False, findings: bool = False, all_objects: bool = False
) -> Iterator[str]:
    """Lines of text, of which the last is the verdict.

    Every part is tried, and then any faults are raised together. Providers are contacted only with
    `sources`. Past findings of quality control are listed only with `findings`. Of the
    stored forecasts only the newest is read, unless `all_objects` is set.
    """
    known, faults, warnings = _Known(sources=set(config.sources)), [], 0
    for part in (
        _settings(config),
        _basins(config, known),
        _store(config, known),
        _tables(config, known),
        _objects(config, known, all_objects=all_objects),
        _observations(config, known),
        _selections(config, known),
        check_sources(config) if sources else (),
    ):
        try:
            for line in part:
                warnings += line.lstrip().startswith("WARNING")
                yield line
        except EgnError as error:
            faults += [str(error)] * (str(error) not in faults)
    if faults:
        yield "Verdict: not ready. First fix what the error message names."
        raise EgnError("\n".join(faults))
    if len(known.sites) > MOST_SCREENED and not findings:
        quality = Quality(sorted(map(date.fromisoformat, known.runs)), len(known.sites), [], [], [])
        yield (
            f"Quality control: not run, since {len(known.sites):,} sites take minutes. "
            "`egn check --findings` runs it, and so does every forecast."
        )
    else:
        quality = quality_of(config, known.observations)
        yield from describe_quality(quality, findings=findings)
        yield from quality.inflow
        warnings += sum(line.lstrip().startswith("WARNING") for line in quality.inflow)
    yield verdict(config, quality, not known.observations.empty, warnings)


def _settings(config: Config) -> Iterator[str]:
    yield (
        f"The method is {config.model.method}, with {config.leads} leads. Days start at "
        f"{config.day_start_utc:02d} UTC."
    )
    yield "Sources:" if config.sources else "Sources: none, so forecasts come from imported tables"
    days = [day_window(lead, config.day_start_utc) for lead in range(1, config.leads + 1)]
    for name, source in config.sources.items():
        leads = leads_of(config, name)
        routes = [f"files at {', '.join(source.grib)}"] if source.grib else []
        routes += [f"tables at {', '.join(source.table)}"] if source.table else []
        if chosen := source.provider_of(name):
            provider, today = PROVIDERS[chosen], datetime.now(UTC).date()
            wants = plan(provider, provider.layout_on(today, source), days[:leads], None)
            roots = ", ".join(source.on(today).roots or provider.roots)
            routes.append(f"{provider.title}, {len(wants):,} messages a run, from {roots}")
        yield f"  {name}: {'; else '.join(routes + ['TIGGE'] * source.tigge)}" + (
            "; optional" if source.optional else ""
        )
        if leads < config.leads:
            yield (
                f"  WARNING: {name} reaches only {leads} whole days, and leads is "
                f"{config.leads}. Later days are forecast without it."
            )


def _basins(config: Config, known: _Known) -> Iterator[str]:
    if basins := configured_basins(config):
        known.basins = basins
        known.sites.update(basins.shapes)
        yield f"Basins: {len(basins.shapes)}"
        for name, shape in basins.shapes.items():
            place = f"{shape.centroid.y:.2f}°N {(shape.centroid.x + 180) % 360 - 180:.2f}°E"
            yield f"  {name}: {basins.area_km2(name):,.1f} km², centred at {place}"
        yield from (f"  note: {note}" for note in basins.notes)


def _store(config: Config, known: _Known) -> Iterator[str]:
    store = Store.open(config.store)
    probe = f"probes/{uuid.uuid4().hex}"
    store.write(probe, b"first")
    try:
        exclusive = not store.create(probe, b"second")
    finally:
        store.remove(probe)
    imported, dates = imports.import_keys(store), forecasts.forecast_dates(store)
    record = last_known(config, store)
    holdings, lost = imports.survey(store)
    coverages = with_day_starts(holdings, record)
    imported_sites = {site for coverage in coverages for site in coverage.sites}
    if not config.sources and not grids.grid_sources(store, config.day_start_utc):
        known.without_forecasts = known.sites - imported_sites
    known.sites.update(imported_sites)
    known.sources.update(coverage.source for coverage in coverages)
    known.sources.update(s for h in grids.day_starts(store) for s in grids.grid_sources(store, h))
    known.runs.update(run for coverage in coverages for run in coverage.runs)
    known.runs.update(*(grid_runs(store, config.day_start_utc, name) for name in known.sources))
    known.record = record
    yield (
        f"Store: {store.url}, format {FORMAT}, writable, with {counted(len(imported), 'import')} "
        f"and {counted(len(dates), 'forecast')}"
    )
    if not exclusive:
        yield (
            "  WARNING: it ignores conditional writes, so two runs at once could overwrite each "
            "other's revision. Run one at a time, or use another S3 server."
        )
    yield from _warnings(day_start_flags(config, store, coverages, share=0))
    for source in sorted(known.sources - set(config.sources)):
        yield from _unconfigured(config, store, source, coverages)
    if known.without_forecasts and imported_sites:
        yield (
            f"  WARNING: {some(sorted(known.without_forecasts))} will get no forecast. No source "
            "is configured, and the imports do not have that name. Give the outline the name that "
            f"the imports use ({some(sorted(imported_sites))}), or import its forecasts."
        )
    losses = list(lost_import_flags(store, lost))
    if known.basins:
        losses += lost_run_flags(config, Averager(store, known.basins).stock(config.day_start_utc))
    if losses:
        raise EgnError("\n".join(flag.message for flag in losses))


def _tables(config: Config, known: _Known) -> Iterator[str]:
    """It reads the new and changed files into the store, as a run would."""
    if known.record is None:
        return
    named, faults = set(known.sites), []
    for source in config.tables:
        index = read_tables(
            config, Store(config.store), source, named, flow_areas(config, known.basins)
        )
        known.sites.update(index.sites)
        known.runs.update(map(str, index.runs))
        held = f"{len(index.runs):,} runs"
        if index.runs:
            held += f" from {min(index.runs)} to {max(index.runs)}, for {some(index.sites)}"
        yield f"Tables of {source}: the store has {held}; files found: {len(index.files):,}"
        notes = dict.fromkeys(note for file in index.files.values() for note in file.notes)
        yield from (f"  note: {note}" for note in list(notes)[-MOST_LISTED:])
        if not index.files:
            yield f"  WARNING: no file is at {', '.join(config.sources[source].table)}."
        if named and (strangers := sorted(set(index.sites) - named)):
            yield f"  WARNING: {describe_unknown_sites(source, strangers)}"
        problems = [problem for file in index.files.values() for problem in file.problems]
        yield from (f"  WARNING: {problem}" for problem in problems[-MOST_LISTED:])
        faults += [file.fault for file in index.files.values() if file.fault]
    if faults:
        more = [f"{len(faults) - MOST_NAMED:,} older files cannot be read either."]
        raise EgnError("\n".join(faults[-MOST_NAMED:] + more * (len(faults) > MOST_NAMED)))


def _objects(config: Config, known: _Known, *, all_objects: bool) -> Iterator[str]:
    if known.record is None:
        return
    store = Store(config.store)
    found = audit_all(store) if all_objects else audit_newest(store)
    if all_objects:
        yield (
            f"  Objects verified: {found.objects:,}, of which {len(found.faults)} are damaged "
            "or missing"
        )
    if found.caches:
        yield (
            f"  WARNING: {len(found.caches)} cached objects are damaged ({some(found.caches)}). "
            "The command that needs one makes it again."
        )
    if found.faults:
        raise EgnError("\n".join(found.faults))
    imports.check_imports(store)


def _warnings(flags: Iterable[Flag]) -> Iterator[str]:
    messages = list(dict.fromkeys(flag.message for flag in flags))
    yield from (f"  WARNING: {message}" for message in messages[:MOST_LISTED])
    if len(messages) > MOST_LISTED:
        yield f"  WARNING: and {len(messages) - MOST_LISTED} more of this kind"


def _unconfigured(
    config: Config, store: Store, source: str, coverages: list[ImportCoverage]
) -> Iterator[str]:
    """Without a source of grids, imports are the usual history, and go unremarked."""
    runs = grid_runs(store, config.day_start_utc, source)
    if config.gridded or runs:
        runs.update(run for held in coverages if held.source == source for run in held.runs)
    if runs := in_use(config, source, runs):
        yield (
            f"  WARNING: {source} is not among the configured sources, but the store has "
            f"{len(runs):,} of its runs, from {min(runs)} to {max(runs)}, which are still used. "
            f'To stop that, add an [[exclude]] with source = "{source}".'
        )


def _selections(config: Config, known: _Known) -> Iterator[str]:
    if known.record is None:
        return
    stations = {station for weights in config.stations.values() for station in weights}
    for table, selections in (("exclude", config.exclude), ("accept", config.accept)):
        for number, one in enumerate(selections, start=1):
            places = (
                ("site", known.sites) if one.source else ("site or station", known.sites | stations)
            )
            for name, (kind, names) in (
                (one.source, ("source", known.sources)),
                (one.site, places),
            ):
                if name is not None and name not in names:
                    yield (
                        f"WARNING: [[{table}]] number {number} matches nothing, because {name!r} "
                        f"is no known {kind} ({', '.join(sorted(names)[:10]) or 'there is none'}). "
                        "Correct the name."
                    )


def _observations(config: Config, known: _Known) -> Iterator[str]:
    sites = known.sites
    store = Store(config.store) if known.record else None
    table, remarks = configured_observations(config, config.observations, sites, store)
    yield f"Observations: {len(table):,} values"
    yield from (f"  {line}" for line in remarks.accounts())
    for (site, variable), rows in table.groupby(["site", "variable"]):
        yield f"  {site} {variable}: {_span(rows, VARIABLES[variable].unit)}"
    observed = set(zip(table["site"], table["variable"], strict=True))
    for basin, weights in config.stations.items():
        observed |= {(basin, v) for name in weights for v in VARIABLES if (name, v) in observed}
    observed_sites = {site for site, _ in observed}
    retired = {one.site for one in config.exclude if one == Selection(site=one.site)}
    for site in sorted(sites - known.without_forecasts - retired):
        lacking = [variable for variable in DAILY_VARIABLES if (site, variable) not in observed]
        if lacking and (config.gridded or site not in observed_sites):
            yield (
                f"  WARNING: {site} has no observations of {', '.join(lacking)}, so those "
                "forecasts cannot be calibrated on its own record"
            )
    yield from (f"  note: {note}" for note in remarks.notes)
    yield from (f"  WARNING: {problem}" for problem in remarks.problems)
    yield from _warnings(flow_flags(remarks))
    if known.record:
        found = against_the_store(table, config, Store(config.store), known.record, sites)
        yield from _warnings(found.flags)
        known.observations = found.table if found.flags else table


def _span(rows: pd.DataFrame, unit: str) -> str:
    days, values = as_days(rows["date"]), rows["value"]
    gaps = np.diff(days).astype(int) - 1
    text = f"{days[0]} to {days[-1]}, {len(days):,} days, "
    if gaps.any():
        longest = f"longest {gaps.max()} from {days[gaps.argmax()] + 1}"
        text += f"{gaps.sum():,} missing in {counted(int((gaps > 0).sum()), 'gap')} ({longest})"
    else:
        text += "no gaps"
    return f"{text}; {values.min():g} to {values.max():g} {unit}, mean {values.mean():.2f}"
