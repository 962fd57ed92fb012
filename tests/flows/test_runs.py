"""Runs and backfills through Prefect."""

import re
import threading
from datetime import UTC, date, datetime, timedelta

import httpx
import pandas as pd
import pytest

from egn_core.config.loading import load_config
from egn_core.pipeline.ingest import Ingester
from egn_core.pipeline.read_inputs import prepare
from tests.support import servers, simulated
from tests.support.commands import (
    backfill,
    egn,
    imported_project,
    numbers,
    publish,
    published,
    write_config,
)
from tests.support.environment import BIN
from tests.support.project import FIRST_DAY, SMALL, live_project
from tests.support.providers import Centres
from tests.support.servers import Reply, ask_prefect, eventually

pytestmark = pytest.mark.service

RUN = "run", "--date", FIRST_DAY
STAGES = {
    "read basins and observations": set(),
    **{f"ingest {name}": {"read basins and observations"} for name in SMALL},
    "average": {f"ingest {name}" for name in SMALL},
    "screen": {"average"},
    "rank test": {"screen"},
    "fit lead 1": {"screen", "rank test"},
    "fit lead 2": {"screen", "rank test"},
    "pool sites": {"screen"},
    "fit second stage": {"screen", "pool sites", "fit lead 1", "fit lead 2"},
    "forecast": {"screen", "fit second stage"},
    "ECC-Q": {"forecast"},
    "publish": {"screen", "rank test", "ECC-Q"},
    "export": {"publish"},
    "report": {"screen", "publish"},
    "summary": {"screen", "publish", "export", "report"},
}


@pytest.fixture
def centres():
    with Centres(SMALL).running() as running:
        yield running


def flow_runs(prefect, path):
    runs = ask_prefect(prefect, "flow_runs", sort="START_TIME_ASC")
    return [run for run in runs if run["parameters"]["config"] == str(path)]


def task_runs(prefect, run):
    return ask_prefect(prefect, "task_runs", flow_runs={"id": {"any_": [run["id"]]}})


def summary(prefect, run):
    """The run's only artifact."""
    (artifact,) = ask_prefect(prefect, "artifacts", flow_runs={"id": {"any_": [run["id"]]}})
    return artifact["data"]


def graph(prefect, run):
    """Each task's type of state, and the tasks that the UI draws an edge from."""

    def drawn():
        url = f"{prefect}/flow_runs/{run['id']}/graph-v2"
        nodes = dict(httpx.get(url).json()["nodes"])
        ended = {node["state_type"] for node in nodes.values()} <= {"COMPLETED", "FAILED"}
        return ended and "summary" in [node["label"] for node in nodes.values()] and nodes

    eventually(drawn, "the graph")
    nodes = drawn()
    names = {key: node["label"].rpartition(" - ")[2] for key, node in nodes.items()}
    names = {key: name.removesuffix(f" {FIRST_DAY}") for key, name in names.items()}
    return {
        names[key]: (node["state_type"], {names[parent["id"]] for parent in node["parents"]})
        for key, node in nodes.items()
    }


def test_import_then_run_gives_the_numbers_of_hindcast(real, tmp_path, prefect):
    tables = [
        real / "tables/falling_creek_gefs" / name
        for name in ("forecasts.parquet", "observations.csv")
    ]
    write_config(tmp_path, observations=str(tables[1]))
    egn("import", tables[0], cwd=tmp_path)
    egn("run", "--date", "2020-07-20", cwd=tmp_path)
    egn("export", "--date", "2020-07-20", "--format", "table", "--out", "run.parquet", cwd=tmp_path)
    egn("hindcast", *tables, "--test-start", "2020-07-20", "--out", tmp_path)
    run, replayed = (pd.read_parquet(tmp_path / f"{name}.parquet") for name in ("run", "scenarios"))
    assert run.groupby("variable").lead_days.nunique().tolist() == [9, 9, 9]
    assert run.equals(replayed[replayed.issue_time == "2020-07-20"].reset_index(drop=True))


def test_a_late_centre_degrades_the_day_then_revises_it(tmp_path, centres, prefect, webhook):
    path = live_project(
        tmp_path, centres, exports=[{"format": "table", "out": "a.csv"}], label="Nord"
    )
    centres.rule = lambda request: Reply(404) if "ecmwf" in request.path else None
    said = egn(*RUN, cwd=tmp_path)
    assert "nothing came from ecmwf" in said.stdout
    assert ("Fitting the models" in said.stderr, "Task run" in said.stderr) == (True, False)
    centres.rule, asked = lambda request: None, len(centres.requests)
    assert "Task run 'publish'" in egn(*RUN, "--verbose", cwd=tmp_path).stderr
    assert all("ecmwf" in request.path for request in centres.requests[asked:])
    manifest = published(path)[FIRST_DAY]
    assert (manifest.revision, manifest.degraded) == (2, False)
    assert [alert["event"] for alert in webhook] == ["degraded", "revised"]
    first, second = flow_runs(prefect, path)
    assert [(run["name"], run["state_name"], {*run["tags"]}) for run in (first, second)] == [
        ("Nord daily 2026-07-02 ⚠ DEGRADED", "Degraded", {"egn", "degraded"}),
        ("Nord daily 2026-07-02", "Completed", {"egn"}),
    ]
    missing, revised = (graph(prefect, run) for run in (first, second))
    assert missing["ingest ecmwf"][0] == "FAILED"
    assert {state for state, _ in revised.values()} == {"COMPLETED"}
    assert {name: parents for name, (_, parents) in revised.items()} == STAGES
    assert missing["average"][1] == STAGES["average"]
    shown = summary(prefect, first)
    assert shown.startswith("**The forecast of 2026-07-02 (Nord) is degraded at 2 of 2 sites")
    total = re.search(r"north +(\S+ \(.*?\))", said.stdout)[1]
    for words in ("nothing came from ecmwf", f"| north | {total} |", "reports/2026-07-02.html"):
        assert words in shown.partition("###")[0]
    headings = [line.split()[1] for line in shown.splitlines() if line.startswith("###")]
    assert headings == ["Members", "Recent", "Split", "Fit"]


def test_reused_fits_inputs_that_are_set_aside_and_thresholds_show(tmp_path, prefect):
    thresholds = [{"variable": "tmax", "above": -40, "alert_chance": 0.5}]
    path = imported_project(tmp_path, exclude=[{"end": "2021-01-03"}], thresholds=thresholds)
    publish(path, date(2021, 2, 27))
    said = egn("run", "--date", "2021-02-28", cwd=tmp_path).stdout
    (run,) = flow_runs(prefect, path)
    graph(prefect, run)
    reused = {task["name"] for task in task_runs(prefect, run) if task["state_name"] == "Reused"}
    assert reused == {"fit lead 1", "fit lead 2", "fit second stage"}
    assert "the start to 2021-01-03" in summary(prefect, run)
    assert all("ALERT: a, Tmax ≥ -40 °C" in text for text in (said, summary(prefect, run)))
    assert run["name"] == f"{tmp_path.name} daily 2021-02-28 ⚠ THRESHOLD"


def test_the_run_waits_for_a_centre_until_the_deadline(tmp_path, centres, prefect):
    now = datetime.now(UTC)
    if (now + timedelta(minutes=5)).date() != now.date():
        pytest.skip("a deadline cannot be set this close to midnight UTC")
    operations = {"deadline": "23:59", "poll_minutes": 0.01}
    path, seen = live_project(tmp_path, centres, now.date(), operations=operations), set()

    def absent_until_it_is_awaited(request):
        if "cmc" in request.path and "Awaited" not in seen:
            (run,) = flow_runs(prefect, path)
            seen.update(task["state_name"] for task in task_runs(prefect, run))
            return Reply(404)
        return None

    centres.rule = absent_until_it_is_awaited
    assert "Waiting for cmc" in egn("run", cwd=tmp_path).stderr
    manifest = published(path)[now.date()]
    assert (manifest.revision, manifest.degraded) == (1, False)
    (run,) = flow_runs(prefect, path)
    graph(prefect, run)
    assert {task["state_type"] for task in task_runs(prefect, run)} == {"COMPLETED"}


def test_a_hung_download_holds_neither_the_forecast_nor_the_command(tmp_path, centres, prefect):
    """The day's members have been imported."""
    sources, release = centres.sources(timeout_seconds=3600), threading.Event()
    keys = {
        "sources": sources,
        "operations": {"download_minutes": 0.02},
        "model": {"method": "raw"},
    }
    path = live_project(tmp_path, centres, FIRST_DAY + timedelta(1), compare=[], **keys)
    centres.rule = lambda request: release.wait() and None
    try:
        assert "its download had not ended" in egn(*RUN, cwd=tmp_path).stderr
    finally:
        release.set()
    assert list(published(path)) == [FIRST_DAY]


def test_no_centre_fails_loudly_and_only_passing_faults_are_retried(
    tmp_path, centres, prefect, webhook
):
    path = live_project(tmp_path, centres)
    centres.rule = lambda request: servers.SLOW_DOWN if "cmc" in request.path else Reply(404)
    assert "No source has members" in egn(*RUN, cwd=tmp_path, status=1).stderr
    assert (published(path), [alert["event"] for alert in webhook]) == ({}, ["failed"])
    (run,) = flow_runs(prefect, path)
    assert run["state_type"] == "FAILED"
    eventually(
        lambda: "FAILED" in [task["state_type"] for task in task_runs(prefect, run)], "tasks"
    )
    tries = {
        task["name"].removesuffix(" 2026-07-02"): task["run_count"]
        for task in task_runs(prefect, run)
    }
    assert [tries[name] for name in ("ingest cmc", "ingest ncep")] == [4, 1]


def test_a_backfill_goes_past_a_bad_day_and_resumes(tmp_path, centres, prefect, bucket):
    path = live_project(tmp_path, centres, store=f"{bucket}/store")
    command = "backfill", "--start", FIRST_DAY, "--end", FIRST_DAY + timedelta(2)
    centres.rule = lambda request: Reply(404) if "20260703" in request.path else None
    said = egn(*command, cwd=tmp_path, status=1).stderr
    assert "No run is usable on 1 day: 2026-07-03" in said
    assert "3/3 [" in said
    assert "Task run" not in said
    assert [day.day for day in published(path)] == [2, 4]
    centres.rule, asked = lambda request: None, len(centres.requests)
    assert "9 of 9 runs" in egn(*command, "--ingest-only", cwd=tmp_path).stdout
    assert all("20260703" in request.path for request in centres.requests[asked:])
    assert len(published(path)) == 2
    assert "2 days published, 1 already up to date" in egn(*command, cwd=tmp_path).stdout
    before = numbers(path)
    assert "Task run" in egn(*command, "--redo", "average", "--verbose", cwd=tmp_path).stderr
    assert numbers(path) == before


def test_skill_below_raw_raises_an_alert(tmp_path, prefect, webhook):
    table, observations = simulated.tables(90, sources={"x": (10, 0.0)})
    observations.loc[observations.index < 65, "value"] += 5  # a sensor that was then mended
    path = imported_project(tmp_path, (table, observations), model={"method": "egn"}, accept=[{}])
    backfill(path, [day.date() for day in observations.date[68:]])
    done = egn("verify", cwd=tmp_path)
    assert "published" in done.stdout
    assert "Flow run" not in done.stderr
    assert [alert["event"] for alert in webhook] == ["low_skill"]


def test_a_dask_backfill_survives_a_killed_worker(tmp_path, centres, prefect, bucket):
    days, model = [FIRST_DAY + timedelta(n) for n in range(3)], {"refit_days": 2}
    command = "backfill", "--start", days[0], "--end", days[-1]
    local = live_project(tmp_path / "local", centres, model=model)
    for source in SMALL:
        Ingester(load_config(local), prepare(load_config(local)).basins, source).ingest(days)
    for day in days:
        publish(local, day)
    with servers.dask_cluster(tmp_path) as (address, workers):
        path = live_project(
            tmp_path,
            centres,
            store=f"{bucket}/s",
            model=model,
            operations={"dask_scheduler": address},
        )
        asked = len(centres.requests)
        with servers.process(BIN / "egn", *command, cwd=tmp_path, log=tmp_path / "log") as running:
            eventually(lambda: len(centres.requests) > asked + 150, "downloads")
            assert running.poll() is None
            servers.kill(workers[0])
            assert running.wait(400) == 0, (tmp_path / "log").read_text()
    assert numbers(path) == numbers(local)
    assert len(published(path)) == 3
