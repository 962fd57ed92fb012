"""The backfill flow: the daily stages for a range of days, in coarse tasks."""

import datetime as dt
from collections.abc import Callable, Iterator
from itertools import chain, groupby
from typing import Any, Literal

from prefect.states import Completed, State
from prefect.utilities.annotations import quote

from egn_core.config.loading import load_config
from egn_core.config.settings import Config
from egn_core.data.errors import EgnError
from egn_core.data.flags import counted, some
from egn_core.operations.backfill import (
    average_stored,
    describe_revisions,
    gaps_of,
    issue_days,
    span,
    warn_of_other_settings,
    workers_for,
)
from egn_core.pipeline.history import RunContext, run_context
from egn_core.pipeline.ingest import Arrival
from egn_core.pipeline.misdated import begun_days
from egn_core.pipeline.publish import Outcome
from egn_core.pipeline.read_inputs import Inputs
from egn_core.pipeline.screen import Calls
from flows.common import alerting
from flows.naming import named_flow
from flows.runners import Progress, results, task_runner
from tasks import artifacts
from tasks.inputs import average, ingest_days, read_inputs
from tasks.pieces import Piece, piece
from tasks.policy import retried

Stage = Literal["ingest", "average", "fit", "forecast"]
DAYS_PER_DOWNLOAD = 7
MOST_LISTED = 200


@named_flow("egn-backfill")
def backfill(
    config: str, start: dt.date, end: dt.date, ingest_only: bool = False, redo: Stage | None = None
) -> State[Any]:
    """Make and publish the forecasts of a range of past days, skipping those that are done.

    It writes no exports or reports. It fails, after doing all it can, if a day has no data.

    Args:
        config: The path of the configuration file, on the machine that does the run.
        start: The first issue date.
        end: The last issue date, which is included.
        ingest_only: Only fetch and store the centres' runs, and forecast nothing.
        redo: Repeat this stage and those after it, even for days that are done. Usually empty.
    """
    with alerting(config, "backfill", f"The backfill of {start} to {end}"):
        settings = load_config(config)
        days = [start + dt.timedelta(days=n) for n in range((end - start).days + 1)]
        if not days:
            raise EgnError(
                f"The backfill ends on {end}, before it starts on {start}. Swap the dates."
            )
        days = begun_days(days)
        inputs = retried(read_inputs, settings)(settings, False)
        if not ingest_only:
            warn_of_other_settings(settings, days)
        arrivals = _ingest(settings, inputs, days, redo == "ingest")
        absent: dict[dt.date, dict[str, str]] = {day: {} for day in days}
        for arrival in (arrival for arrival in arrivals if not arrival.stored):
            absent[arrival.issue][arrival.source] = arrival.detail
        with run_context(settings, inputs) as context:
            outcomes = _from_stored(context, absent, redo, ingest_only)
        gaps = gaps_of(settings, days, arrivals)
        if ingest_only:
            nothing_came = [day for day in days if len(absent[day]) == len(settings.sources)]
            empty = nothing_came if settings.required else []
            summary = f"{sum(a.stored for a in arrivals)} of {len(arrivals)} runs are in the store."
        else:
            empty, summary = [o.issue for o in outcomes if o.revision is None], _summary(outcomes)
            for outcome in outcomes:
                if outcome.revision is None and not gaps[outcome.issue]:
                    gaps[outcome.issue] = {"forecast": outcome.details[0]}
        return _conclude(summary, empty, gaps, [a for a in arrivals if a.state == "partial"])


def _batches(config: Config, source: str, days: list[dt.date]) -> Iterator[list[dt.date]]:
    """TIGGE queues each request for hours, so it is asked for a month at a time."""
    if config.sources[source].tigge:
        return (list(month) for _, month in groupby(days, lambda day: (day.year, day.month)))
    return (
        days[first : first + DAYS_PER_DOWNLOAD] for first in range(0, len(days), DAYS_PER_DOWNLOAD)
    )


def _ingest(config: Config, inputs: Inputs, days: list[dt.date], redo: bool) -> list[Arrival]:
    shared = {"config": config, "inputs": inputs, "redo": redo}
    # Tables are read here, and not on a cluster, whose workers may not see the user's files.
    read = retried(ingest_days, config)
    tables = [read(config, inputs, name, days, span(days), redo) for name in config.tables]
    if not config.gridded:
        return list(chain(*tables))
    # One lane for each source keeps every provider within its limit on connections.
    lanes = [
        [
            shared | {"source": source, "days": batch, "label": span(batch)}
            for batch in _batches(config, source, days)
        ]
        for source in config.gridded
    ]
    with (
        task_runner(config, len(lanes)) as (runner, width),
        Progress("ingest", len(days) * len(lanes), "run") as progress,
    ):
        return list(chain(*tables, progress.count(results(runner, read, lanes, width))))


def _from_stored(
    context: RunContext,
    absent: dict[dt.date, dict[str, str]],
    redo: Stage | None,
    ingest_only: bool,
) -> list[Outcome]:
    """Average the stored runs and, unless `ingest_only`, forecast from them."""
    config, days = context.config, sorted(absent)
    # Threads would only wait for each other, so on one machine a task hands its call to a worker.
    workers = workers_for(context, days)
    if not (ingest_only or config.operations.dask_scheduler):
        workers.start()
    with task_runner(config, workers.count) as (runner, width):
        width = width if config.operations.dask_scheduler else workers.count

        def execute(function: Callable[..., Any], calls: Calls) -> list[Any]:
            lane = [
                {"name": name, "call": quote(Piece(workers, function, arguments))}
                for name, arguments in calls.items()
            ]
            found = dict(chain(*results(runner, retried(piece, config), [lane], width)))
            return [found[name] for name in calls]

        average_stored(context, (days[0], days[-1]) if redo == "average" else None, execute)
        if ingest_only:
            return []
        history = retried(average, config).with_options(task_run_name="arrange shards")(context)
        with Progress("forecast", len(days), "day") as progress:
            batches = filter(None, issue_days(context, history, absent, redo, execute, width))
            return sorted(progress.count(batches), key=lambda outcome: outcome.issue)


def _summary(outcomes: list[Outcome]) -> str:
    done = [outcome for outcome in outcomes if outcome.revision]
    new, degraded = sum(o.new for o in done), [str(o.issue) for o in done if o.details]
    summary = (
        f"{counted(new, 'day')} published, {len(done) - new} already up to date; "
        f"{len(degraded)} of these are degraded."
    )
    which = f"Degraded: {some(degraded)}. `egn report --date DATE` gives a day's reasons."
    return "\n".join([summary, *[which] * bool(degraded), *describe_revisions(done)])


def _conclude(
    summary: str,
    empty: list[dt.date],
    absent: dict[dt.date, dict[str, str]],
    partial: list[Arrival],
) -> State[Any]:
    gaps = [(day, name, why) for day, reasons in absent.items() for name, why in reasons.items()]
    gaps = sorted(gaps + [(arrival.issue, arrival.source, arrival.detail) for arrival in partial])
    rows = [dict(zip(("day", "source", "missing"), gap, strict=True)) for gap in gaps[:MOST_LISTED]]
    artifacts.show("backfill-gaps", summary, artifacts.markdown_table(rows, "Nothing is missing."))
    lines = [summary, *(f"  {day} {name}: {why}" for day, name, why in gaps[:MOST_LISTED])]
    if len(gaps) > MOST_LISTED:
        lines.append(f"  and {len(gaps) - MOST_LISTED} more gaps, which --verbose lists")
    if empty:
        spans = [
            [d for _, d in run]
            for _, run in groupby(enumerate(empty), lambda p: p[1].toordinal() - p[0])
        ]
        dates = ", ".join(map(span, spans))
        fault = f"No run is usable on {counted(len(empty), 'day')}: {dates}."
        raise EgnError("\n".join([fault, *lines]))
    return Completed(message="\n".join(lines))
