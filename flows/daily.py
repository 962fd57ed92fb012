"""The daily flow: wait for the centres, then take the method through its stages."""

import datetime as dt
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from prefect.runtime import flow_run
from prefect.states import Completed, State

from egn_core.config.loading import load_config
from egn_core.config.settings import Config
from egn_core.data.progress import progress
from egn_core.operations.catch_up import is_published
from egn_core.operations.waiting import Wait
from egn_core.pipeline.announce import announce
from egn_core.pipeline.chain import run_chain
from egn_core.pipeline.history import RunContext, run_context
from egn_core.pipeline.misdated import require_begun
from egn_core.pipeline.publish import Outcome, require_members
from egn_core.pipeline.screen import load_screening
from egn_core.publish.alarms import Alarm, Watch, run_topic
from egn_core.publish.briefing import Briefing
from egn_core.store import forecasts
from egn_core.store.objects import Store
from egn_core.system import clock
from flows.common import Future, absences, alerting, finished, started
from flows.naming import mark_run, named_flow
from flows.task_stages import TaskStages
from tasks import inputs, method, outputs
from tasks.summary import summarise


def _issue_date() -> dt.date:
    """From the scheduled time, so that a late or repeated run makes the right day."""
    return dt.date.fromisoformat(str(flow_run.scheduled_start_time.astimezone(dt.UTC))[:10])


@named_flow("egn-daily")
def daily(config: str, date: dt.date | None = None, wait: bool = True) -> State[Any]:
    """Make one day's forecast: fetch the centres' runs, calibrate, publish, export and report.

    It is safe to run again. A day whose inputs have changed gets a new revision.

    Args:
        config: The path of the configuration file, on the machine that does the run.
        date: The issue date. Leave it empty for the day on which the run is scheduled, in UTC.
        wait: Whether to wait for a late centre until the deadline, or to go on without it.
    """
    issue = date or _issue_date()
    with alerting(config, run_topic(issue), f"The run of {issue}"):
        require_begun(issue)
        settings = load_config(config)
        progress.info("Reading the basins and the observations")
        read = finished(settings, inputs.read_inputs, settings, True)
        runs = gather(settings, read, issue, wait=wait)
        progress.info("Averaging over the basins")
        with run_context(settings, read.result()) as context:
            history = finished(settings, inputs.average, context, after=runs or [read])
            screening, published = issue_day(context, history, issue, runs)
            deliver_outputs(context, screening, published)
    return final_state(published.result())


def final_state(outcome: Outcome) -> State[Any]:
    issue = outcome.issue
    said = [
        f"Revision {outcome.revision} of {issue} is {'published' if outcome.new else 'unchanged'}.",
        *(outcome.change.describe() if outcome.change else filter(None, [outcome.unchanged])),
        *outcome.details[:4],
    ]
    name = "Degraded" if outcome.details else "Completed"
    return Completed(name=name, message=" ".join(said), data=outcome)


def gather(
    config: Config, read: Future, issue: dt.date, *, wait: bool, patient: bool = True
) -> list[Future]:
    """Ingest all sources at once. With `wait`, each is asked again until the deadline.

    No source waits for another, and one that is too slow is left behind. A call that is not
    `patient` is a catch-up's: it does not wait in TIGGE's queue, and none of its looks is final.
    Once the required sources have ended, the optional ones get a last look. For a day that is
    published already, nobody is waiting, and that look may take its time.
    """
    limits = Wait.starting(config, issue, until_deadline=wait, patient=patient)
    runs, ended = dict[str, Future](), SimpleQueue[tuple[str, bool]]()
    planned, running = dict.fromkeys(config.sources, dt.datetime.min), 0
    awaited = set(config.required)
    urgent = bool(config.optional) and not is_published(Store(config.store), issue)

    def look(name: str) -> None:
        last = clock.utc_now() >= limits.deadline or not awaited
        arguments = config, read, name, issue, limits, last and patient
        runs[name] = started(config, inputs.ingest, *arguments)
        runs[name].add_done_callback(lambda _: ended.put((name, last)))

    if planned:
        progress.info("Fetching %s", ", ".join(planned))
    while planned or running:
        if urgent and not awaited and not limits.released.done():
            limits.released.set_result(clock.utc_now())
        due_by = clock.utc_now() if awaited else dt.datetime.max
        for name in [name for name, moment in planned.items() if moment <= due_by]:
            del planned[name]
            look(name)
            running += 1
        pause = (min(planned.values(), default=limits.limit) - clock.utc_now()).total_seconds()
        if not running:
            clock.sleep(pause)
            continue
        with suppress(Empty):
            name, last = ended.get(timeout=max(pause, 0) if planned else None)
            running -= 1
            hopeful = inputs.arrival_of(runs[name]).state in ("partial", "late", "failed")
            if not hopeful or last or limits.is_over(name):
                awaited.discard(name)
                continue
            if name in awaited:
                progress.info("Waiting for %s until %s UTC", name, f"{limits.deadline:%H:%M}")
            planned[name] = min(clock.utc_now() + limits.pause, limits.deadline)
    return list(runs.values())


def issue_day(
    context: RunContext, history: Future, issue: dt.date, runs: Sequence[Future]
) -> tuple[Future, Future]:
    """The futures of the screening and of the outcome."""
    config, absent = context.config, absences(map(inputs.arrival_of, runs), issue)
    progress.info("Checking the quality of the inputs")
    screening = finished(config, inputs.screen, context, history, [issue])
    loaded = load_screening(context, screening.result())
    require_members(context, loaded, issue, absent)
    stages = TaskStages(context, screening, issue, loaded.history.leads)
    splits, _, scenarios = run_chain(stages, config.methods, inflow=bool(config.inflow))
    progress.info("Publishing")
    published = finished(config, method.publish, context, screening, splits, scenarios, absent)
    return screening, published


def deliver_outputs(context: RunContext, screening: Future, published: Future) -> None:
    """The alerts, the exports, the report and the summary. None is skipped if another fails."""
    progress.info("Writing the exports and the report")
    config, store, outcome = context.config, context.store, published.result()
    manifest = forecasts.load_manifest(store, outcome.issue, outcome.revision)
    # The exports do not wait for the report.
    exports = [started(config, outputs.export, config, published)] if config.exports else []
    try:
        announce(config, store, manifest, new=outcome.new)
    finally:
        for export in exports:
            export.wait()
        report = started(config, outputs.report, context, screening, published)
        report.wait()
        if config.report.out:  # this also tries again what the first left owing
            exports = [started(config, outputs.copy_report, config, after=[report])]
        summary = summarised(context, screening, published, report, after=[report, *exports])
        with exporting(store):
            for export in exports:
                export.result()
        report.result()
        summary.result()


def summarised(
    context: RunContext,
    screening: Future,
    published: Future,
    report: Future | None,
    after: list[Future],
) -> Future:
    """Write the run's artifact, and mark the run if it is degraded or has a threshold alert."""
    recent = report.result(raise_on_failure=False) if report else None
    arguments = context, screening, published, recent
    summary = started(context.config, summarise, *arguments, after=after)
    if isinstance(found := summary.result(raise_on_failure=False), Briefing):
        mark_run(found.verdicts)
    return summary


def exporting(store: Store) -> AbstractContextManager[Watch]:
    return Alarm.of(store, "exports").watching("Exporting")
