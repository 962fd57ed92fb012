"""Commands for getting started: demo, init, check and import."""

import os
import shlex
import sys
from argparse import Namespace
from datetime import UTC, date, datetime, timedelta
from importlib.resources import files
from pathlib import Path

from egn_core.config.loading import load_config
from egn_core.data.errors import EgnError
from egn_core.data.flags import counted
from egn_core.system.filesystems import explained, write_local

DEMO_PAST_DAYS = 18


def _build_demo(folder: Path, today: date) -> None:
    from egn_core.demo import tutorial, warm_up, world
    from egn_core.demo.weather import forecasts_table
    from egn_core.store.imports import save_import
    from egn_core.store.objects import Store

    weather = world.build(folder, today)
    store = Store.open(load_config(folder / "egn.toml").store)
    save_import(store, forecasts_table(weather, world.PLACES, slice(-1)))
    tutorial.write_files(folder)
    warm_up.compile_methods()


def demo(options: Namespace) -> None:
    from egn_core.system.processes import on_a_spare_core

    folder, today = Path(options.dir).absolute(), datetime.now(UTC).date()
    print(f"Building a synthetic world in {folder}", file=sys.stderr)
    # Quality control takes as long to compile as all the rest. It comes back through the cache.
    with on_a_spare_core("egn_core.demo.warm_up", "qc"):
        _build_demo(folder, today)
    from egn_core.demo import world
    from egn_core.operations.backfill import backfill_here
    from egn_core.pipeline.history import run_context
    from egn_core.pipeline.read_inputs import prepare
    from egn_core.pipeline.screen import screen_store
    from egn_core.pipeline.verify import verify_published
    from egn_core.publish.score_tables import crps_text
    from flows import server
    from flows.commands.operate import run

    # The demo keeps out of the user's own Prefect database and alerts.
    os.environ.setdefault("PREFECT_HOME", str(folder / "prefect"))
    os.environ.pop("EGN_WEBHOOK_URL", None)
    server.start_early()
    print(f"Issuing the last {DEMO_PAST_DAYS} days, to have something to verify", file=sys.stderr)
    past = [today - timedelta(days=back) for back in range(DEMO_PAST_DAYS, 0, -1)]
    config = load_config(config_path := folder / "egn.toml")
    with run_context(config, prepare(config)) as context:
        backfill_here(context, past)
        run(Namespace(config=config_path, date=today, no_wait=True, verbose=False))
        scores = verify_published(context, screen_store(context), config.report.recent_days)
    print(f"\nThese scores are of synthetic data.\n{crps_text(scores)}\n")
    print(f"The forecast as a table: {folder / 'scenarios.csv'}")
    print(f"Open the report in a browser: {folder / 'report.html'}")
    print(f"The files for the manual's tutorial: {folder / world.TUTORIAL}")
    explain = f"egn explain --site {world.STORMIEST} --config {shlex.quote(str(config_path))}"
    print(f"To see how the forecast came about: {explain}")


def init(options: Namespace) -> None:
    path = Path(options.folder) / "egn.toml"
    if path.exists():
        raise EgnError(
            f"{path} exists already and was left as it is. Edit it, or choose another folder."
        )
    with explained("write", str(path)):
        write_local(path, (files("egn_core.config") / "egn.toml").read_bytes())
    print(
        f"Wrote {path}. Name your files and sources in it. Then, in its folder, run:\n"
        "  egn check            # see how your files are understood\n"
        "  egn check --sources  # try the weather centres' servers\n"
        "  egn history          # download past runs for the calibration to learn from"
    )


def check(options: Namespace) -> None:
    from egn_core.operations.check import check as lines

    config = load_config(options.config)
    asked = {name: getattr(options, name) for name in ("sources", "findings", "all_objects")}
    for line in lines(config, **asked):
        print(line, flush=True)


def import_tables(options: Namespace) -> None:
    from egn_core.operations.import_tables import import_forecasts
    from egn_core.store.imports import forget_lost
    from egn_core.store.objects import Store

    config = load_config(options.config)
    if options.forget_lost:
        lost = forget_lost(Store.open(config.store))
        print(f"Forecasts go on without {', '.join(lost)}." if lost else "No import is lost.")
        return
    found = import_forecasts(config, options.forecasts)
    print(
        f"Imported {found.values:,} values: {counted(len(found.runs), 'run')} from "
        f"{found.runs[0]} to {found.runs[-1]}, for {counted(len(found.sites), 'site')}, "
        f"of {', '.join(found.sources)}"
    )
