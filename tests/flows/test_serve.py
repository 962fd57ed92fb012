"""`egn serve` and the work pool, with real servers.

Set EGN_SCREENSHOTS to a folder to keep pictures.
"""

import os
import signal
import subprocess
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest
import yaml
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from egn_core.config.loading import load_config
from egn_core.demo import warm_up
from tests.benchmarks.faults import killed_and_restarted
from tests.support import browser, servers
from tests.support.commands import egn, imported_project, publish, published
from tests.support.environment import BIN, ROOT
from tests.support.project import live_project
from tests.support.providers import Centres
from tests.support.servers import ask_prefect, call_prefect, eventually

pytestmark = pytest.mark.service

DEPLOY = ROOT / "deploy"


def start_run(api, deployment, when, **options):
    state = {"type": "SCHEDULED", "state_details": {"scheduled_time": when.isoformat()}}
    url = f"{api}/deployments/{deployment['id']}/create_flow_run"
    return call_prefect("POST", url, json={"state": state}, **options).json()["id"]


def ended(api, run, **options):
    found = httpx.get(f"{api}/flow_runs/{run}", timeout=60, **options).json()
    return found if found["state_type"] in ("COMPLETED", "FAILED", "CRASHED") else None


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A service that comes back after two days of downtime, and is killed as it catches up."""
    folder, (port,), now = (
        tmp_path_factory.mktemp("served"),
        servers.free_ports(1),
        datetime.now(UTC),
    )
    last, api = (now - timedelta(hours=12, minutes=20)).date(), f"http://127.0.0.1:{port}/api"
    with Centres({"cmc": 3}).running() as centres, servers.webhook() as (hook, alerts):
        path = live_project(folder, centres, last - timedelta(1), operations={"deadline": "12:00"})
        publish(path, last - timedelta(2))
        env = os.environ | {"PREFECT_HOME": str(folder / "prefect"), "EGN_WEBHOOK_URL": hook}
        env |= {
            "http_proxy": "http://127.0.0.1:9",  # nothing on this machine may be sent there
            "PREFECT_RUNNER_POLL_FREQUENCY": "1",
            "PREFECT_SERVER_SERVICES_LATE_RUNS_LOOP_SECONDS": "1",
        }
        with killed_and_restarted(
            centres, port, env=env, cwd=folder, log=folder / "log"
        ) as service:
            missed = {last - timedelta(1), last}
            eventually(lambda: missed <= published(path).keys(), "the missed days")
            assert f"Serving. The UI is at http://127.0.0.1:{port}" in (folder / "log").read_text()
            deployments = {
                d["entrypoint"].rpartition(".")[2]: d for d in ask_prefect(api, "deployments")
            }
            yield {
                "api": api,
                "path": path,
                "last": last,
                "newest": (now - timedelta(hours=8, minutes=30)).date(),  # a day begins at run_at
                "alerts": alerts,
                "service": service,
                "centres": centres,
            } | deployments


def told(served, event, flow):
    return [a for a in served["alerts"] if a["event"] == event and f"egn-{flow}" in a["text"]]


def test_serve_schedules_the_flows_and_catches_up(served):
    crons = {
        name: [s["schedule"]["cron"] for s in served[name]["schedules"]]
        for name in ("daily", "verify", "prune", "backfill")
    }
    assert crons == {
        "daily": ["30 8 * * *"],
        "verify": ["0 13 * * *"],
        "prune": ["0 15 * * *"],
        "backfill": [],
    }
    assert [(served["last"] - day).days for day in published(served["path"])][:3] == [2, 1, 0]
    run = start_run(served["api"], served["prune"], datetime.now(UTC))
    assert (
        "Dropped reports"
        in eventually(lambda: ended(served["api"], run), "pruning")["state"]["message"]
    )
    assert len(told(served, "crashed", "catch-up")) == 1
    eventually(lambda: [a for a in served["alerts"] if "Catching up succeeded" in a["text"]], "it")


def test_operators_can_read_the_runs_and_the_deployments(served):
    api, project = served["api"], served["path"].parent.name
    for name in ("daily", "catch_up", "verify", "prune", "backfill"):
        deployment = served[name]
        parameters = deployment["parameter_openapi_schema"]["properties"].values()
        assert all(len(one["description"]) > 15 for one in (deployment, *parameters))

    def runs():
        return ask_prefect(api, "flow_runs", sort="EXPECTED_START_TIME_ASC")

    eventually(lambda: all(run["name"].startswith(f"{project} ") for run in runs()), "names")
    upcoming = [run for run in runs() if run["deployment_id"] == served["daily"]["id"]][-1]
    assert upcoming["name"] == f"{project} daily {upcoming['expected_start_time'][:10]}"
    caught_up = [run for run in runs() if run["parent_task_run_id"]]
    missed = {f"{project} daily {served['last'] - timedelta(n)}" for n in (0, 1)}
    assert missed <= {run["name"] for run in caught_up}
    # The newest day comes first. Before the deadline, that is today's own daily run.
    daily = [r for r in runs() if r["flow_id"] == served["daily"]["flow_id"] and r["start_time"]]
    first = min(daily, key=lambda run: run["start_time"])
    assert first["name"] == f"{project} daily {served['newest']}"
    assert {run["flow_id"] for run in caught_up} == {served["daily"]["flow_id"]}
    assert ask_prefect(api, "artifacts", flow_runs={"id": {"any_": [caught_up[0]["id"]]}})


def test_the_server_answers_only_its_own_pages(served):
    api = served["api"]
    own, other = api.removesuffix("/api"), "http://other.example"

    def status(**headers):
        return httpx.post(f"{api}/flows/filter", content="{}", headers=headers).status_code

    assert [status(), status(origin=own)] == [200, 200]
    assert [status(origin=origin) for origin in (other, "null", "http://127.0.0.1:1")] == [403] * 3
    assert status(origin=other, host="other.example") == 403
    with pytest.raises(InvalidStatus, match="403"):
        connect(f"{api}/events/out".replace("http", "ws"), origin=other, subprotocols=["prefect"])
    assert (served["path"].parent / "prefect/egn-ui").is_dir()


@browser.needs_chromium
def test_a_late_run_makes_its_own_day_and_shows_in_the_ui(served):
    api, day = served["api"], served["last"] - timedelta(1)
    run = start_run(api, served["daily"], datetime(day.year, day.month, day.day, 8, tzinfo=UTC))
    found = eventually(lambda: ended(api, run), "the run")
    assert (found["name"], found["state_name"]) == (
        f"{served['path'].parent.name} daily {day}",
        "Completed",
    )

    def look(words, picture):
        page.get_by_text(words).first.wait_for()
        if folder := os.environ.get("EGN_SCREENSHOTS"):
            page.wait_for_timeout(1500)
            page.screenshot(path=f"{folder}/{picture}.png")

    with browser.page() as page:
        page.set_default_timeout(60_000)
        page.goto(api.replace("/api", f"/v2/runs/flow-run/{run}"))
        look(f"daily {day}", "run")
        page.get_by_role("tab", name="Artifacts").click()
        look(f"Not degraded: {day}", "artifacts")
        (artifact,) = ask_prefect(api, "artifacts", flow_runs={"id": {"any_": [run]}})
        page.goto(api.replace("/api", f"/v2/artifacts/artifact/{artifact['id']}"))
        look("18 of 18", "summary")
        page.goto(api.replace("/api", "/v2/runs"))
        look(f"daily {day}", "runs")
        page.goto(api.replace("/api", "/v2/deployments/deployment/") + served["daily"]["id"])
        look("Description", "deployment")


def test_late_and_killed_runs_reach_the_webhook(served):
    api, service = served["api"], served["service"]
    port = httpx.URL(served["centres"].url).port

    def kill_the_run(request):
        for child in psutil.Process(service.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if any(link.raddr and link.raddr.port == port for link in child.net_connections()):
                    child.kill()

    served["centres"].rule = kill_the_run
    service.send_signal(signal.SIGSTOP)  # the runner only: its server goes on
    try:
        run = start_run(api, served["daily"], datetime.now(UTC) - timedelta(days=9))
        again = [
            start_run(api, served["prune"], datetime.now(UTC) - timedelta(hours=n)) for n in (1, 2)
        ]
        for name in ("daily", "prune"):
            eventually(lambda name=name: told(served, "late", name), "the late alert")
        for other in again:
            eventually(
                lambda r=other: httpx.get(f"{api}/flow_runs/{r}").json()["state_name"] == "Late",
                "Late",
            )
            call_prefect("DELETE", f"{api}/flow_runs/{other}")
    finally:
        service.send_signal(signal.SIGCONT)
    assert eventually(lambda: ended(api, run), "the crash")["state_type"] == "CRASHED"
    eventually(lambda: told(served, "crashed", "daily"), "the crash alert")
    assert len(told(served, "late", "prune")) == 1
    (*_, alert) = eventually(lambda: told(served, "resolved", "daily"), "the end of its lateness")
    assert alert["attachments"][0]["content"]["body"][0]["text"] == alert["text"]
    started = psutil.Process(service.pid).children(recursive=True)
    service.terminate()
    assert (service.wait(60), servers.living(started)) == (143, [])
    with pytest.raises(httpx.ConnectError):
        httpx.get(f"{api}/health")


def test_serve_refuses_to_listen_widely_without_a_password(tmp_path):
    imported_project(tmp_path)
    assert (
        "PREFECT_SERVER_API_AUTH_STRING"
        in egn("serve", "--host", "0.0.0.0", cwd=tmp_path, status=1).stderr
    )


@pytest.mark.skipif(servers.POSTGRESQL is None, reason="needs Debian's postgresql")
def test_the_work_pool_on_postgresql(tmp_path):
    """The commands are those of the Dockerfile and the compose file."""
    path, login = imported_project(tmp_path / "config"), ("operator", "test-password")
    worker = yaml.safe_load((DEPLOY / "Dockerfile").read_text().partition("\nCMD ")[2])
    setup = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["setup"]["command"][
        -1
    ]
    setup = (
        setup.partition("\n")[2]
        .replace("/opt/egn", str(DEPLOY))
        .replace("/config/egn.toml", str(path))
    )
    with (
        servers.postgresql() as database,
        servers.prefect(
            PREFECT_SERVER_DATABASE_CONNECTION_URL=database,
            PREFECT_SERVER_API_AUTH_STRING=":".join(login),
        ) as api,
    ):
        env = os.environ | {
            "PATH": f"{BIN}:{os.environ['PATH']}",
            "EGN_CONFIG": str(path),
            "PREFECT_API_URL": api,
        }
        env |= {"PREFECT_API_AUTH_STRING": ":".join(login), "PREFECT_WORKER_QUERY_SECONDS": "1"}
        with servers.process(*worker, env=env, cwd=tmp_path, log=tmp_path / "log"):
            eventually(
                lambda: httpx.get(f"{api}/work_pools/egn", auth=login).is_success, "the pool"
            )
            done = subprocess.run(
                ["sh", "-ec", setup], env=env, cwd=tmp_path, capture_output=True, text=True
            )
            assert done.returncode == 0, done.stdout + done.stderr
            assert httpx.post(f"{api}/deployments/filter").status_code == 401
            deployments = {
                d["name"]: d for d in httpx.post(f"{api}/deployments/filter", auth=login).json()
            }
            assert set(deployments) == {"daily", "catch-up", "verify", "prune", "backfill"}
            run = start_run(
                api, deployments["daily"], datetime(2021, 3, 1, 8, tzinfo=UTC), auth=login
            )
            found = eventually(lambda: ended(api, run, auth=login), "the run")
    assert found["state_name"] == "Completed", (tmp_path / "log").read_text()
    assert [str(day) for day in published(path)] == ["2021-03-01"]


def test_the_deployment_files_have_no_default_secret_or_open_port():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert [port for service in services.values() for port in service.get("ports", [])] == [
        "127.0.0.1:4200:4200"
    ]
    secrets = [
        value
        for service in services.values()
        for name, value in service["environment"].items()
        if any(word in name for word in ("PASSWORD", "AUTH", "ACCESS_KEY", "CONNECTION_URL"))
    ]
    assert len(secrets) == 11
    assert all(":?set it" in value for value in secrets)
    assert list(load_config(DEPLOY / "egn.toml").sources) == ["cmc", "ncep", "ecmwf"]


def test_one_service_builds_the_image():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert [name for name, service in services.items() if "build" in service] == ["server"]


def test_the_image_and_the_service_keep_their_compiled_kernels():
    image, unit = ((DEPLOY / name).read_text() for name in ("Dockerfile", "egn.service"))
    assert image.index("ENV NUMBA_CACHE_DIR=/var/cache/egn") < image.index(f"-m {warm_up.__name__}")
    assert {"CacheDirectory=egn", "Environment=NUMBA_CACHE_DIR=/var/cache/egn"} <= {*unit.split()}


def test_what_the_example_writes_is_writable_under_systemd_and_compose():
    unit = dict(
        line.split("=", 1)
        for line in (DEPLOY / "egn.service").read_text().splitlines()
        if "=" in line and line[0] != "#"
    )
    folder = Path(unit["ExecStart"].split()[-1]).parent
    assert str(folder) in unit["ReadWritePaths"].split()
    worker = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["worker"]
    assert [volume.rpartition("}:")[2] for volume in worker["volumes"]] == ["/config"]
    config = load_config(DEPLOY / "egn.toml")
    places = [config.report.out, *(export.out for export in config.exports)]
    assert [Path(place).is_relative_to(DEPLOY) for place in places] == [True, True]
