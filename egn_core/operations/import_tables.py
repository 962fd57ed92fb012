"""`egn import`: add tables of basin forecasts to the history."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from egn_core.config.settings import Config
from egn_core.data.errors import EgnError
from egn_core.ingest.tables.context import ReadLog
from egn_core.ingest.tables.forecast_partitions import forecasts_by_site
from egn_core.ingest.tables.forecast_table import read_forecasts
from egn_core.pipeline.geography import flow_areas
from egn_core.pipeline.misdated import without_future_runs
from egn_core.pipeline.read_inputs import configured_basins, last_known, log_remarks
from egn_core.store import imports
from egn_core.store.import_parts import ImportCoverage, cut_parts, merged
from egn_core.store.objects import Store
from egn_core.system.spill import Spill

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Imported:
    """`runs` are ISO dates. All lists are sorted."""

    values: int
    runs: list[str]
    sites: list[str]
    sources: list[str]

    @classmethod
    def of(cls, values: int, coverages: Sequence[ImportCoverage]) -> "Imported":
        runs = {run for coverage in coverages for run in coverage.runs}
        sites = {site for coverage in coverages for site in coverage.sites}
        return cls(values, sorted(runs), sorted(sites), sorted(h.source for h in coverages))


def import_forecasts(config: Config, patterns: Sequence[str]) -> Imported:
    """Add a table of basin forecasts to the store's history. Nothing is stored of a refused one."""
    basins = configured_basins(config)
    store = Store.open(config.store, create=False)
    sites = set(basins.shapes) if basins else _readable_sites(store)
    remarks, values, coverages = ReadLog(), 0, list[ImportCoverage]()
    with Spill() as spill:
        tables = forecasts_by_site(
            patterns,
            config.forecast_format,
            remarks,
            sites=sites,
            day_start=config.day_start_utc,
            areas=flow_areas(config, basins),
        )
        for part in cut_parts(without_future_runs(tables, ", ".join(patterns))):
            spill.add("parts", part)
            values, coverages = values + part.rows, merged([*coverages, *part.coverages])
        found = Imported.of(values, coverages)
        for line in remarks.accounts():
            log.info("%s", line)
        log_remarks(remarks)
        if basins and (strangers := sorted(set(found.sites) - sites)):
            log.warning(
                "%s: sites %s are not among the basins. They are kept as sites of their own.",
                ", ".join(patterns),
                ", ".join(strangers[:10]),
            )
        store = Store.open(config.store)
        if not _repeats_single_file(store, config, patterns, sites, values):
            imports.save_parts(store, spill.read("parts"), config.day_start_utc)
    return found


def _repeats_single_file(
    store: Store, config: Config, patterns: Sequence[str], sites: set[str], values: int
) -> bool:
    """An import of format 1 can be recognised and mended only from the whole table.

    Under another day start it is imported anew, to record that.
    """
    if not imports.may_repeat_single_file(store, values):
        return False
    table, _ = read_forecasts(
        patterns, config.forecast_format, sites=sites, day_start=config.day_start_utc
    )
    same_days = last_known(config, store).first_day_start_utc == config.day_start_utc
    return imports.mend_single_file(store, table) and same_days


def _readable_sites(store: Store) -> set[str]:
    try:
        return imports.imported_sites(store)
    except EgnError:  # importing again is the remedy for a damaged import, so it must go ahead
        return set()
