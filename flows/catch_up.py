"""The catch-up flow: finish whatever downtime, a late centre or a killed run has left undone."""

import datetime as dt
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, cast

from prefect import tags
from prefect.states import State

from egn_core.config.loading import load_config
from egn_core.config.settings import Config
from egn_core.operations import catch_up as plan
from egn_core.pipeline.announce import announce
from egn_core.pipeline.delivery import owed
from egn_core.pipeline.history import run_context
from egn_core.pipeline.publish import NoData, Outcome
from egn_core.publish.alarms import Alarm, was_told
from egn_core.store import forecasts
from egn_core.store.deliveries import load_ledger
from egn_core.store.leases import LeaseHeld, lease
from egn_core.store.objects import Store
from egn_core.system.clock import utc_now
from flows.automations import TAG
from flows.common import Future, alerting, cancelled_if_stopped, finished
from flows.daily import (
    daily,
    deliver_outputs,
    exporting,
    final_state,
    gather,
    issue_day,
    summarised,
)
from flows.naming import name_scheduled_runs, named_flow
from tasks import inputs, outputs

log = logging.getLogger("egn_core.catch_up")


@named_flow("egn-catch-up")
def catch_up(config: str) -> list[str]:
    """Make the forecasts that downtime or a late centre has left undone, and deliver what is owed.

    Each day that it makes shows as a daily run. A day with still no data is left for the next time.

    Args:
        config: The path of the configuration file, on the machine that does the run.

    Returns:
        The days that it published.
    """
    name_scheduled_runs()  # in a work pool, nothing else runs often enough to do it
    with alerting(config, "catch-up", "Catching up") as watch, ExitStack() as held:
        settings = load_config(config)
        store = Store.open(settings.store)
        try:
            confirm = held.enter_context(lease(store, "catch-up"))
        except LeaseHeld:
            log.info("Another run is catching up.")
            watch.undecided = True
            return []
        published = _catch_up(config, settings, store, confirm)
        if plan.is_published(store, begun := plan.last_begun(settings, utc_now())):
            Alarm.of_file(config, "daily").clear(f"The forecast of {begun} is published after all.")
    return published


def _catch_up(
    path: str, config: Config, store: Store, confirm_lease: Callable[[], None]
) -> list[str]:
    now, state, errors = utc_now(), plan.CatchUpState.load(store), list[Exception]()

    @contextmanager
    def going_on() -> Iterator[None]:
        """One bad day must not cost the others."""
        try:
            yield
        except NoData as error:
            log.warning("%s", error)
        except Exception as error:
            errors.append(error)

    remake = plan.days_to_remake(config, store)
    days = sorted({*remake, *plan.pending_days(config, now, sweep=state.swept != str(now.date()))})
    published, runs = list[str](), dict[dt.date, list[Future]]()
    with going_on():
        read = finished(config, inputs.read_inputs, config, True)
        for issue in plan.in_order(days):
            confirm_lease()
            with going_on():
                runs[issue] = runs.get(issue) or gather(
                    config, read, issue, wait=False, patient=False
                )
                if _revise(path, config, read, issue, runs[issue], state, always=issue in remake):
                    published.append(str(issue))
                remake.discard(issue)
        with going_on():
            _tell(config, store, read)
    with going_on(), exporting(store):
        if owed(config, store, load_ledger(store)):
            finished(config, outputs.export, config, None)
    confirm_lease()
    state.save(store, days, None if errors else now.date())
    if errors:
        raise next((error for error in errors if not was_told(error)), errors[0])
    return list(dict.fromkeys(published))


def _revise(
    path: str,
    config: Config,
    read: Future,
    issue: dt.date,
    runs: list[Future],
    state: plan.CatchUpState,
    *,
    always: bool,
) -> bool:
    """Whether it published a new revision. Unless `always`, it tries only if there is news."""
    recent = (plan.last_due(config, utc_now()) - issue).days < plan.REVISION_DAYS
    with run_context(config, read.result()) as context:
        history = finished(config, inputs.average, context, after=runs or [read])
        key = history.result()
        tried = state.tried.get(str(issue)) == plan.inputs_stamp(context, key, issue)
        if not always and (tried or not plan.has_news(context, key, issue, recent=recent)):
            return False

        def make() -> Outcome:
            screening, published = issue_day(context, history, issue, runs)
            state.tried[str(issue)] = plan.inputs_stamp(context, key, issue)
            outcome: Outcome = published.result()
            if outcome.new:
                deliver_outputs(context, screening, published)
            else:
                summarised(context, screening, published, None, after=[]).result()
            return outcome

        return as_daily_run(path, issue, make).new


def as_daily_run(path: str, issue: dt.date, make: Callable[[], Outcome]) -> Outcome:
    """Call `make` in a subflow that has the daily flow's name, where people look for a forecast."""

    @named_flow(daily.name)
    def caught_up(config: str, date: dt.date) -> State[Any]:
        with cancelled_if_stopped():
            return final_state(make())

    with tags(TAG):
        return cast(Outcome, caught_up(path, issue))


def _tell(config: Config, store: Store, read: Future) -> None:
    """The newest forecast's alerts and report, should its own run not have got that far."""
    manifest = forecasts.newest_manifest(store)
    if manifest is None or manifest.other_settings(config):
        return
    announce(config, store, manifest, new=False)
    if not plan.is_reported(store, manifest):
        with run_context(config, read.result()) as context:
            history = finished(config, inputs.average, context, after=[read])
            screening = finished(config, inputs.screen, context, history, [])
            finished(config, outputs.report, context, screening, Outcome.of(manifest, new=False))
