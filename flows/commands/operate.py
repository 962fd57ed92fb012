"""Commands that run Prefect flows: run, backfill, history, verify, prune and serve."""

import logging
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from egn_core.config.loading import load_config
from egn_core.config.settings import Config
from egn_core.data.errors import EgnError
from egn_core.store.objects import Store
from egn_core.system.clock import utc_now
from flows import server
from flows.commands.common import require_date_order


def _prepared(options: Namespace, *, tolerant: bool, topic: str = "backfill") -> tuple[Config, str]:
    """Find faults in the inputs before the wait for Prefect, and tell the webhook of them."""
    server.start_early()
    from egn_core.data.errors import TransientError
    from egn_core.pipeline.read_inputs import prepare
    from egn_core.publish.alarms import Alarm

    try:
        config = load_config(options.config)
        logging.disable(logging.WARNING)  # the flow says it all again
        with suppress(TransientError):  # the flow retries it
            prepare(config, tolerant=tolerant)
        logging.disable(logging.NOTSET if options.verbose else logging.INFO)
        server.connect()
    except EgnError as error:
        Alarm.of_file(options.config, topic).fail("Starting a run", error)
        raise
    finally:
        logging.disable(logging.NOTSET)
    _set_console(options)
    return config, str(Path(options.config).absolute())


def _set_console(options: Namespace) -> None:
    from tasks.logs import show_only_progress

    if not options.verbose:
        show_only_progress()


def _finish(flow: Callable[..., Any], *arguments: object) -> Any:
    """Run a flow, raise its failure, and return its final state."""
    from prefect import tags

    from flows.automations import TAG

    with tags(TAG):
        state = flow(*arguments, return_state=True)
    if not state.is_completed():
        state.result()
    return state


def run(options: Namespace) -> None:
    server.start_early()
    from egn_core.pipeline.briefing import briefing_of, report_place
    from egn_core.pipeline.misdated import require_begun
    from egn_core.publish.alarms import run_topic
    from egn_core.store.forecasts import require_manifest
    from flows.daily import daily

    require_begun(issue := options.date or utc_now().date())
    print(f"Starting the run of {issue}", file=sys.stderr)
    config, path = _prepared(options, tolerant=True, topic=run_topic(issue))
    outcome = _finish(daily, path, issue, not options.no_wait).result()
    store = Store.open(config.store)
    manifest = require_manifest(store, issue, outcome.revision)
    members = ", ".join(f"{name} {source['members']}" for name, source in manifest.sources.items())
    what = f"revision {manifest.revision}, by {manifest.method}. Members: {members}"
    print(file=sys.stderr)
    if outcome.new:
        print(f"Published {issue}, {what}")
    else:
        print(f"The forecast of {issue} is unchanged. It stays {what}\n{outcome.unchanged}")
    for line in outcome.change.describe() if outcome.change else ():
        print(line)
    print(briefing_of(config, store, manifest).as_text())
    print(f"\nScenarios: {store.location(manifest.scenarios[manifest.method])}")
    print(f"Report:    {report_place(config, store, manifest)}")


def backfill(options: Namespace) -> None:
    require_date_order(options)
    server.start_early()
    from flows.backfill import backfill as flow

    _, path = _prepared(options, tolerant=False)
    print(
        _finish(flow, path, options.start, options.end, options.ingest_only, options.redo).message
    )


def history(options: Namespace) -> None:
    server.set_defaults()
    from egn_core.operations.fill_history import fill_history, past_days, require_sources
    from flows.history import Terminal
    from flows.history import history as flow

    config = load_config(options.config)
    if options.dry_run:
        fill_history(config, options.years, Terminal(options.yes), dry_run=True)
        return
    # These find mistakes before the wait for Prefect.
    past_days(options.years, utc_now().date())
    require_sources(config)
    server.connect()
    _set_console(options)
    _finish(flow, str(Path(options.config).absolute()), options.years, options.yes)


def verify(options: Namespace) -> None:
    server.start_early()
    from egn_core.publish.score_tables import crps_text
    from egn_core.store.verification import INDEX, load_verification
    from flows.verify import verify as flow

    config, path = _prepared(options, tolerant=False, topic="verify")
    _finish(flow, path)
    store = Store.open(config.store)
    if found := load_verification(store):
        print(f"{crps_text(found)}\nThe detailed tables are listed in {store.location(INDEX)}")


def prune(options: Namespace) -> None:
    from egn_core.operations.prune import prune_store

    config, dry_run = load_config(options.config), options.dry_run
    for dropped in prune_store(config, utc_now(), dry_run=dry_run):
        print(dropped.describe(dry_run=dry_run), flush=True)
    if server.has_records():
        server.connect()
        from tasks.records import prune_records

        print(prune_records(config, dry_run=dry_run).describe(dry_run=dry_run))


def serve(options: Namespace) -> None:
    from flows.serve import serve as start

    config = load_config(options.config)
    Store.open(config.store)
    if not 0 < options.port < 2**16:
        raise EgnError(f"--port {options.port} is not a port. Give one from 1 to 65535.")
    path = Path(options.config).absolute()
    start(config, path, options.host, options.port, automations_only=options.automations_only)
