"""`egn compare`: replay a store's runs under two configurations, and score both alike.

Each replay is a backfill into a scratch store, so it gives the numbers that would be published.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd

from egn_core.config.differences import differences
from egn_core.config.settings import Config
from egn_core.data.errors import EgnError
from egn_core.data.flags import some
from egn_core.data.forecast import Forecast, forecast_from_table
from egn_core.operations.backfill import issue_days, workers_for
from egn_core.pipeline.history import (
    RunContext,
    gather_history,
    load_history,
    run_context,
)
from egn_core.pipeline.publish import Outcome
from egn_core.pipeline.read_inputs import prepare
from egn_core.pipeline.replay import Progress
from egn_core.pipeline.screen import load_screening, screen_history, unnamed
from egn_core.pipeline.verify import by_shard, sort_into_shards
from egn_core.store import forecasts, table_runs
from egn_core.store.inputs import load_observations
from egn_core.store.objects import Store
from egn_core.store.scratch import scratch_over
from egn_core.system import clock
from egn_core.system.processes import Workers
from egn_core.system.spill import Spill
from egn_core.verify.cases import line_up
from egn_core.verify.paired import NAMES, PairedScores, daily_sums, paired_scores
from egn_core.verify.tabulate import Opener


@dataclass(frozen=True)
class Comparison:
    """`days` are the issue dates that both forecast. `notes` qualify the scores."""

    changes: list[str]
    days: list[date]
    scores: list[PairedScores]
    notes: list[str]


def compare(
    a: Config,
    b: Config,
    start: date | None = None,
    end: date | None = None,
    progress: Progress = lambda done, total: None,
) -> Comparison:
    """Both read the runs in A's store, and are scored on the observations as A screens them."""
    if a.day_start_utc != b.day_start_utc:
        raise EgnError(
            f"day_start_utc is {a.day_start_utc} in the first configuration and {b.day_start_utc} "
            "in the second, so their days are not the same days. Give both the same hour."
        )
    base = Store.open(a.store, create=False)
    with ExitStack() as stack:
        contexts = {}
        for name, config in zip(NAMES, (a, b), strict=True):
            config = config.model_copy(update={"store": a.store, "compare": []})
            store = stack.enter_context(scratch_over(base))
            inputs = prepare(config, store=store)
            contexts[name] = stack.enter_context(run_context(config, inputs, store))
        histories = {name: gather_history(context) for name, context in contexts.items()}
        days = _issue_dates(contexts["A"], histories["A"], start, end)
        workers = workers_for(contexts["A"], days)
        made: dict[str, dict[date, Outcome]] = {name: {} for name in NAMES}
        done = 0
        for name, context in contexts.items():
            for outcomes in _replay(context, histories[name], days, workers):
                made[name] |= {one.issue: one for one in outcomes if one.revision}
                progress(done := done + len(outcomes), len(NAMES) * len(days))
        shared = sorted(made["A"].keys() & made["B"].keys())
        found = _scores(contexts, histories["A"], shared)
        of_tables = [note for context in contexts.values() for note in _of_tables(context, days)]
    if not found:
        raise EgnError(
            f"Nothing from {days[0]} to {days[-1]} has an observation and a forecast under both "
            "configurations. Choose other dates, or look at any [[exclude]] and the sites' names."
        )
    changes = differences(a.model_dump(mode="json"), b)
    notes = [*_of_settings(a, b), *dict.fromkeys(of_tables), *_of_days(made)]
    return Comparison(changes, shared, found, notes)


def _issue_dates(
    context: RunContext, history: str, start: date | None, end: date | None
) -> list[date]:
    """Those with a run. By default, the last `verification_days` that have observations."""
    runs = load_history(context, history).runs
    observed = load_observations(context.store, context.inputs.observations)["date"]
    last = min(clock.utc_now().date(), end or date.max, *runs[-1:])
    if len(observed):
        last = min(last, observed.max().date())
    first = start or last - timedelta(context.config.report.verification_days - 1)
    if days := [run for run in runs if first <= run <= last]:
        return days
    held = f"runs from {runs[0]} to {runs[-1]}" if runs else "no runs"
    until = f"end on {observed.max():%Y-%m-%d}" if len(observed) else "are empty"
    raise EgnError(
        f"There is nothing to replay: {context.store.url} holds {held}, and the observations "
        f"{until}. Choose dates that have both, or add runs with `egn history` or `egn import`."
    )


def _replay(
    context: RunContext, history: str, days: list[date], workers: Workers
) -> Iterator[list[Outcome]]:
    execute = unnamed(workers.starmap)
    return issue_days(context, history, {day: {} for day in days}, None, execute, workers.count)


def _scores(
    contexts: dict[str, RunContext], history: str, days: Sequence[date]
) -> list[PairedScores]:
    """`history` is the key of A's, whose screened observations both are scored on."""

    def load(issue: date) -> dict[str, Forecast]:
        return {
            name: forecast_from_table(
                forecasts.load_scenarios(own.store, forecasts.require_manifest(own.store, issue))
            )
            for name, own in contexts.items()
        }

    first = contexts["A"]
    screening = load_screening(first, screen_history(first, history))
    lag = first.config.model.observation_lag_days
    with Spill() as spill:
        sort_into_shards(screening, spill, days, load)
        calls = ((*shard, lag) for shard in by_shard(first, screening, spill, NAMES))
        return paired_scores(first.execute(screening.history)(_score_shard, calls))


def _score_shard(usable: Opener, made: dict[str, list[Forecast]], lag_days: int) -> pd.DataFrame:
    return daily_sums(cases for leads in line_up(usable(), made, lag_days) for cases in leads)


def _of_settings(a: Config, b: Config) -> Iterator[str]:
    if os.path.realpath(a.store) != os.path.realpath(b.store):
        yield f"B names another store, which was not read. Both used the runs in {a.store}."
    if names := sorted(set(a.gridded) ^ set(b.gridded)):
        yield (
            f"Only one of them configures {some(names)}, but nothing is downloaded here, and every "
            "run in the store is used. To try without a source, give B an [[exclude]] for it."
        )


def _of_tables(context: RunContext, days: Sequence[date]) -> Iterator[str]:
    for source in context.config.tables:
        index = table_runs.load_index(context.store, context.config.day_start_utc, source)
        if faults := [file.fault for file in index.files.values() if file.fault]:
            yield f"WARNING: {len(faults)} of the files of {source} cannot be read. {faults[-1]}"
        if not index.runs.keys() & days:
            yield f"WARNING: {source} has no run in this period, so it was not tried."


def _of_days(made: dict[str, dict[date, Outcome]]) -> Iterator[str]:
    for name, other in (NAMES, NAMES[::-1]):
        if lacking := sorted(map(str, made[other].keys() - made[name].keys())):
            yield (
                f"{name} has no forecast on {len(lacking)} days on which {other} has one "
                f"({some(lacking)}). Those days are not scored."
            )
    a, b = (sum(bool(one.details) for one in made[name].values()) for name in NAMES)
    if a or b:
        yield f"{a} of A's forecasts are degraded, and {b} of B's."
