"""The end of `egn check`: what quality control finds, and the verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta

import pandas as pd

from egn_core.config.settings import Config
from egn_core.data.flags import some
from egn_core.data.listing import Row, describe_listing
from egn_core.operations.check_inflow import describe_inflow
from egn_core.pipeline.history import run_context
from egn_core.pipeline.read_inputs import Inputs, configured_basins
from egn_core.pipeline.screen import screen_store, set_aside
from egn_core.store.codecs import to_parquet
from egn_core.store.inputs import save_basins
from egn_core.store.objects import Store

MOST_LISTED = 20


@dataclass(frozen=True)
class Quality:
    """The store's runs and sites, and the findings: those `going_on` degrade the latest run.

    `inflow` has the lines on each basin's inflow, where that is switched on.
    """

    runs: Sequence[date]
    sites: int
    exclusions: list[Row]
    going_on: list[Row]
    others: list[Row]
    inflow: Sequence[str] = ()


def quality_of(config: Config, observations: pd.DataFrame) -> Quality:
    """As a run today would see it. The observations are not recorded as the last ones used."""
    basins = configured_basins(config)
    basins_key = save_basins(Store(config.store), basins) if basins else None
    with run_context(config, Inputs(basins_key, "")) as context:
        key = context.space.put("observations", "parquet", to_parquet(observations))
        context = replace(context, inputs=replace(context.inputs, observations=key))
        screening = screen_store(context)
        today = datetime.now(UTC).date()
        runs = [run for run in screening.history.runs if run <= today]
        rows = set_aside(context, screening, today)
        # A project that works from past imports is judged as on its last run.
        issue = today if config.sources else max(runs, default=today)
        inflow = list(describe_inflow(context, screening, issue)) if config.inflow else []
    sites = sum(len(shard.sites) for shard in screening.history.shards)
    quality = Quality(runs, sites, [], [], [], inflow)
    for row in rows:
        lag = timedelta(0 if row["source"] else config.lag_days(row["variable"]))
        if row["code"] == "excluded":
            quality.exclusions.append(row)
        elif row["degrades"] and row["end"] >= str(max(runs, default=today) - lag):
            quality.going_on.append(row)
        else:
            quality.others.append(row)
    return quality


def describe_quality(quality: Quality, *, findings: bool) -> Iterator[str]:
    """With `findings`, all of them are listed, each with a value that it concerns."""
    if not quality.runs:
        yield "Quality control: the store has no run yet to judge the observations by"
    else:
        yield f"Quality control: {'' if quality.going_on else 'no fault is going on'}".rstrip()
    lines = describe_listing(quality.going_on, examples=findings)
    yield from (f"  going on: {line}" for line in (lines if findings else lines[:MOST_LISTED]))
    if len(lines) > MOST_LISTED and not findings:
        yield f"  going on: and {len(lines) - MOST_LISTED} more"
    yield from (f"  {line}" for line in describe_listing(quality.exclusions))
    if others := quality.others:
        first, last = min(row["start"] for row in others), max(row["end"] for row in others)
        aside = sum(row["set_aside"] for row in others)
        yield (
            f"  Findings that are over or mild, from {first} to {last}: {len(others):,}. Data was "
            f"set aside for {aside:,} of them. "
            f"{'They are:' if findings else '`egn check --findings` lists them.'}"
        )
    if findings:
        yield from (f"  {line}" for line in describe_listing(others, examples=True))


def verdict(config: Config, quality: Quality, observed: bool, warnings: int) -> str:
    """Ready to run, or the one thing to do first."""
    if not quality.runs and not config.sources:
        return "Verdict: not ready. First configure a source, or load runs with `egn import`."
    if not observed:
        return "Verdict: there is nothing to calibrate on. First add observations."
    if len(quality.runs) < config.model.enough_days:
        remedy = "run `egn history`" if config.gridded else "load more with `egn import`"
        return (
            f"Verdict: the store's {len(quality.runs)} past runs are too few to calibrate well. "
            f"First {remedy}."
        )
    text = "Verdict: ready to run."
    if sites := sorted({row["site"] for row in quality.going_on}):
        text += (
            f" The faults that are going on degrade {len(sites)} of the {quality.sites} sites "
            f"({some(sites)}), so look at them first."
        )
    if warnings:
        text += f" Read the {f'{warnings} warnings' if warnings > 1 else 'warning'} above."
    return text
