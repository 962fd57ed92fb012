"""`egn hindcast`: from two tables to a folder of scenarios, scores and a report."""

import logging
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import pandas as pd

from egn_core.config.settings import Settings
from egn_core.data.archive import Block, Day, all_runs, blocks_from_table
from egn_core.data.errors import EgnError
from egn_core.data.flags import Flag, degrading, summarise_flags
from egn_core.data.forecast import Forecast, scenarios_as_arrow
from egn_core.data.listing import COLUMNS, Row
from egn_core.data.usable import Usable
from egn_core.ingest.tables.forecast_table import read_forecasts
from egn_core.pipeline.background import Background, shard_background
from egn_core.pipeline.geography import flow_areas
from egn_core.pipeline.read_inputs import (
    configured_basins,
    configured_observations,
    flow_flags,
    log_remarks,
)
from egn_core.pipeline.replay import Hindcast, Progress, replay
from egn_core.publish.credits import credit
from egn_core.publish.escaping import to_csv
from egn_core.publish.product import Product
from egn_core.publish.report.content import Report
from egn_core.publish.report.page import render
from egn_core.store.codecs import large_to_parquet
from egn_core.store.objects import to_compact_json
from egn_core.system.filesystems import write_file
from egn_core.system.processes import on_every_core
from egn_core.verify.tabulate import Verification, verify

VALUES_PER_ROW_GROUP = 2**20
# Worker processes take seconds to start, which pays from this many series times days.
FORECASTS_FOR_WORKERS = 10_000

log = logging.getLogger(__name__)


def read_tables(
    forecasts: str, observations: str, settings: Settings
) -> tuple[list[Block], pd.DataFrame, list[str]]:
    """Also returns the account of the rows that were left out."""
    areas = flow_areas(settings, configured_basins(settings)) if settings.inflow else None
    table, remarks = read_forecasts([forecasts], settings.forecast_format, areas=areas)
    log_remarks(remarks)
    observed, more = configured_observations(settings, [observations], set(table["site"].unique()))
    log_remarks(more)
    blocks = list(blocks_from_table(table))
    keys = [key for block in blocks for key in block.keys]
    wanted = {(n, v) for site, v, _ in keys for n in (site, *settings.stations.get(site, ()))}
    if wanted.isdisjoint(observed[["site", "variable"]].drop_duplicates().itertuples(index=False)):
        raise EgnError(
            f"{observations} has no observation of any site and variable in {forecasts}, such as "
            f"{keys[0].site} {keys[0].variable}. Use the same names in both."
        )
    return (
        blocks,
        observed,
        [*(flag.message for flag in flow_flags(more)), *remarks.problems, *more.problems],
    )


def run_hindcast(
    tables: tuple[str, str],
    test_start: date,
    out: str,
    settings: Settings,
    *,
    methods: Sequence[str],
    fit_once: bool,
    progress: Progress,
) -> Verification:
    blocks, observed, problems = read_tables(*tables, settings)
    write_file(f"{out}/flags.csv", b"")  # an unwritable folder should not cost the whole replay
    start, series = Day(test_start), len({key for block in blocks for key in block.keys})
    large = series * (all_runs(blocks) >= start).sum() > FORECASTS_FOR_WORKERS
    with on_every_core(large) as execute:
        options: dict[str, Any] = {"fit_once": fit_once, "progress": progress, "execute": execute}
        options["basins"] = configured_basins(settings) if settings.inflow else None
        result = replay(blocks, observed, start, methods, settings, **options)
        found = verify(
            _by_shard(result, methods),
            lag_days=settings.model.observation_lag_days,
            thresholds=settings.report.rain_thresholds_mm,
            execute=execute,
        )
    for name, content in _files(result, methods[0], found, settings, problems).items():
        write_file(f"{out}/{name}", content)
    return found


def _files(
    result: Hindcast,
    method: str,
    found: Verification,
    settings: Settings,
    problems: list[str],
) -> dict[str, bytes]:
    flags = [(f.issue, f.method, *flag) for f in result.forecasts for flag in f.flags]
    every = [flag for f in result.forecasts for flag in f.flags]
    warnings = summarise_flags(degrading(every))
    for line in warnings:
        log.warning("%s", line)
    for line in summarise_flags(flag for flag in every if not flag.degrades):
        log.info("%s", line)
    fits = [{"first_issue": str(issue)} | c.to_json() for issue, c in result.calibrations]
    notes = problems[:5] + [f"Over the whole period, {line}" for line in warnings[:8]]
    archives = [part.raw for shard in result.inputs.shards for part in shard.parts]
    longest = max(key.lead_days for archive in archives for key in archive.keys)
    # By then the last valid day is known.
    end = result.inputs.issues[-1] + longest + settings.model.observation_lag_days
    set_aside = result.inputs.set_aside(end, settings)
    return {
        "scenarios.parquet": large_to_parquet(
            map(scenarios_as_arrow, _row_groups(result.forecasts))
        ),
        "scores.csv": to_csv(found.scores)
        if len(found.scores)
        else b"site,variable,lead_days,method,days,crps\n",
        "source_scores.csv": to_csv(found.source_scores),
        "scenario_scores.csv": to_csv(found.scenario_scores),
        "volumes.csv": to_csv(found.volumes),
        "flags.csv": to_csv(
            pd.DataFrame(flags, columns=["issue_time", "method", *Flag._fields]).astype(
                {"lead_days": "Int64"}
            )
        ),
        "set_aside.csv": to_csv(pd.DataFrame(set_aside, columns=COLUMNS)),
        "fits.json": to_compact_json(fits),
        **({"inflow_volumes.csv": to_csv(found.inflow_volumes)} if settings.inflow else {}),
        "report.html": render(_report(result, method, found, settings, set_aside, notes)),
    }


def _by_shard(
    result: Hindcast, methods: Sequence[str]
) -> Iterator[tuple[Usable, dict[str, list[Forecast]]]]:
    for shard in result.inputs.shards:
        sites = set(shard.sites)
        made = {m: [f.of_sites(sites) for f in result.forecasts if f.method == m] for m in methods}
        yield shard.screened.usable, made


def _row_groups(forecasts: Sequence[Forecast]) -> Iterator[Sequence[Forecast]]:
    made = [forecast for forecast in forecasts if forecast.keys]
    step = max(VALUES_PER_ROW_GROUP // max(forecast.values.size for forecast in made), 1)
    return (made[first : first + step] for first in range(0, len(made), step))


def _report(
    result: Hindcast,
    method: str,
    found: Verification,
    settings: Settings,
    set_aside: Sequence[Row],
    notes: list[str],
) -> Report:
    """Shown on the last run that has all its series."""
    shown = max(
        (f for f in result.forecasts if f.method == method), key=lambda f: (len(f.keys), f.issue)
    )
    fitted = [c for issue, c in result.calibrations if issue <= shown.issue and c.method != "emos"]
    parts = [part for shard in result.inputs.shards for part in shard.parts]
    sources = {block.source for part in parts for block in part.raw.blocks}
    thanks = credit(sources, settings.sources)
    product = Product(shown, settings.day_start_utc, label=settings.label, credit=thanks)
    served = [c for issue, c in result.calibrations if issue <= shown.issue and c.method == method]
    given = product.leads, served[-1].fits if served else {}, settings.model
    background = Background.joined(
        shard_background(shard, shown.of_sites(shard.sites), *given)
        for shard in result.inputs.shards
    )
    return Report(
        product,
        background.plot_contexts,
        background.explanations,
        method,
        found,
        found,
        fitted[-1] if fitted else None,
        settings.report.rain_thresholds_mm,
        set_aside,
        notes=notes,
        hindcast=True,
        inflow_models=result.inflow_models[shown.issue],
    )
