"""Run `egn` as a user would, and set up small projects for it."""

import json
import subprocess
from datetime import datetime
from unittest import mock

from egn_core.config.loading import load_config
from egn_core.operations.backfill import backfill_here
from egn_core.operations.import_tables import import_forecasts
from egn_core.pipeline.history import gather_history, run_context
from egn_core.pipeline.read_inputs import prepare
from egn_core.pipeline.screen import open_shard, screen_store
from egn_core.store import forecasts
from egn_core.store.objects import Store
from egn_core.system import clock
from tests.support import simulated
from tests.support.environment import BIN


def egn(*arguments, status=0, **options):
    command = [str(part) for part in (BIN / "egn", *arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml(k)} = {toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value, default=str, ensure_ascii=False)


def write_config(folder, **keys):
    """Returns the path."""
    keys = {"store": "store", "observations": "observations.csv"} | keys
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "egn.toml").write_text("".join(f"{k} = {toml(v)}\n" for k, v in keys.items()))
    return folder / "egn.toml"


def write_basins(path, shapes):
    features = [
        {"type": "Feature", "properties": {"site": name}, "geometry": shape.__geo_interface__}
        for name, shape in shapes.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return str(path)


def imported_project(folder, tables=None, **keys):
    """The path of a configuration whose store holds synthetic history."""
    path = write_config(folder, **keys)
    table, observations = tables or simulated.tables(
        60, variables=("tmax", "tmin", "precip"), leads=2
    )
    observations.to_csv(folder / "observations.csv", index=False)
    table.to_parquet(folder / "history.parquet")
    # A simulated clock may stand before the last run, which the tests take to come on its day.
    with mock.patch.object(clock, "utc_now", return_value=datetime(2200, 1, 1)):
        import_forecasts(load_config(path), [str(folder / "history.parquet")])
    return path


def publish(path, day):
    """The daily flow from screening to publication, without Prefect. Returns the manifest."""
    from flows import daily  # Prefect takes seconds to load
    from tests.support.unattended import without_prefect

    config = load_config(path)
    with without_prefect(), run_context(config, prepare(config)) as context:
        outcome = daily.issue_day(context, gather_history(context), day, [])[1].result()
        return forecasts.load_manifest(context.store, day, outcome.revision)


def backfill(path, days, redo=None):
    config = load_config(path)
    with run_context(config, prepare(config)) as context:
        return backfill_here(context, days, redo)


def stored_archive(path):
    """The first shard of the store's history, before screening."""
    config = load_config(path)
    with run_context(config, prepare(config)) as context:
        return open_shard(context, screen_store(context), 0).weather.raw


def published(path):
    """The latest manifest of each day."""
    store = Store.open(load_config(path).store, create=False)
    latest = {day: forecasts.latest_manifest(store, day) for day in forecasts.forecast_dates(store)}
    return {day: manifest for day, manifest in latest.items() if manifest}


def numbers(path):
    """The scenarios of each day and method, read whole from the store."""
    store = Store.open(load_config(path).store, create=False)
    return {
        (day, method): forecasts.load_scenarios(store, manifest, method).value.tolist()
        for day, manifest in published(path).items()
        for method in manifest.scenarios
    }
