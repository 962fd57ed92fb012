"""How commands reach Prefect, and how Prefect reaches the webhook."""

import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import timedelta

import httpx
import pytest
from prefect.settings import PREFECT_FLOWS_HEARTBEAT_FREQUENCY, temporary_settings
from starlette.datastructures import Headers

from egn_core.publish.alerts import payload
from egn_core.system.filesystems import redact
from flows import automations, server
from flows.server_app import is_welcome
from tests.support.commands import egn, imported_project
from tests.support.servers import Reply, http_server

TEMPORARY = """from flows import server
server.connect()
import httpx, prefect
url = prefect.get_client(sync_client=True).api_url
print(httpx.post(f"{url}flows/filter").status_code)
"""


@pytest.fixture
def environment(monkeypatch):
    monkeypatch.setattr(os, "environ", own := dict(os.environ))
    return own


@pytest.mark.service
def test_the_temporary_server_needs_no_proxy_and_has_a_password():
    with http_server(lambda request: Reply(502)) as proxy:
        env = os.environ | {"http_proxy": proxy}
        done = subprocess.run([sys.executable, "-c", TEMPORARY], env=env, capture_output=True)
    assert done.stdout.split() == [b"401"], done.stderr


BURST = """from flows import server
server.connect()
from prefect import flow, get_run_logger, task
@task
def step(number): get_run_logger().info("step %s", number)
@flow
def burst(): [step(number) for number in range(40)]
burst()
"""


@pytest.mark.service
def test_the_temporary_server_records_the_last_tasks_before_it_stops(tmp_path):
    env = os.environ | {"PREFECT_HOME": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", BURST], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "View at" not in done.stderr
    with closing(sqlite3.connect(tmp_path / "prefect.db")) as database:
        states = "select state_name, count(*) from {} group by 1"
        assert database.execute(states.format("task_run")).fetchall() == [("Completed", 40)]
        assert database.execute(states.format("flow_run")).fetchall() == [("Completed", 1)]
        logged = "select count(*) from log where message like 'step %'"
        assert database.execute(logged).fetchone() == (40,)
    assert not (tmp_path / "egn.building").exists()
    assert not (tmp_path / "memo_store.toml").exists()  # a lasting server must register its blocks


@pytest.mark.service
@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("prefect.db", "not a database" * 100, "is not a database). If its database is damaged"),
        ("egn.lock/file", "", "use Prefect's folder"),
        (
            "profiles.toml",
            'active = "a"\n[profiles.a]\nPREFECT_API_URL = "http://127.0.0.1:9/api"',
            "The Prefect server at http://127.0.0.1:9/api cannot be used",
        ),
    ],
    ids=["database", "folder", "profile"],
)
def test_a_server_that_cannot_be_had_is_a_plain_error(tmp_path, name, text, said):
    (file := tmp_path / "prefect" / name).parent.mkdir(parents=True)
    file.write_text(text)
    env = os.environ | {"PREFECT_HOME": str(tmp_path / "prefect")}
    path = imported_project(tmp_path)
    assert said in egn("verify", "--config", path, env=env, status=1).stderr


def test_the_users_exceptions_from_the_proxy_stay(environment):
    environment.update(HTTPS_PROXY="http://proxy.example", NO_PROXY=".corp.example")
    server.set_defaults()
    assert environment["no_proxy"] == ".corp.example,localhost,127.0.0.1,::1"


@pytest.mark.parametrize(("written", "meant"), [("s3%40c", "s3@c"), ("s@3/c", "s@3/c")])
def test_a_password_in_the_address_is_taken_out_of_it(environment, written, meant):
    environment["PREFECT_API_URL"] = url = f"http://me:{written}@host.example:4200/api"
    assert redact(f"at {url} now") == "at http://***@host.example:4200/api now"
    server.set_defaults()
    assert environment["PREFECT_API_URL"] == "http://host.example:4200/api"
    assert environment["PREFECT_API_AUTH_STRING"] == f"me:{meant}"


@pytest.mark.parametrize(
    ("host", "origin", "listed", "password", "welcome"),
    [
        ("[::1]:4200", "http://[::1]:4200", [], False, True),
        ("localhost:8000", "http://localhost:8000", [], False, True),
        ("egn.example", None, [], False, False),
        ("egn.example", "https://egn.example", [], True, True),
        ("egn.example", "https://other.example", [], True, False),
        ("egn.example", "https://egn.example", ["https://egn.example"], False, True),
        ("127.0.0.1:4200", "https://egn.example", ["https://egn.example"], False, True),
        ("[", None, [], False, False),
    ],
)
def test_who_is_answered(host, origin, listed, password, welcome):
    headers = Headers({"host": host} | ({"origin": origin} if origin else {}))
    assert is_welcome(headers, listed, has_password=password) == welcome


def test_prefects_alerts_go_through_a_proxy_and_notice_a_refusal(monkeypatch):
    seen, statuses = [], iter([200, 500])
    with http_server(lambda request: seen.append(request) or Reply(next(statuses))) as proxy:
        monkeypatch.setenv("http_proxy", proxy)
        block = automations.webhook_block(hook := "http://127.0.0.1:9/hook")
        block.notify('The run "a" crashed.', "crashed")
        with pytest.raises(httpx.HTTPStatusError):
            block.notify("again", "crashed")
    assert seen[0].path == hook
    assert json.loads(seen[0].body) == payload(hook, "crashed", 'The run "a" crashed.')


def test_silence_is_measured_in_the_users_heartbeats():
    with temporary_settings({PREFECT_FLOWS_HEARTBEAT_FREQUENCY: 180}):
        assert automations._silence()[0].within == timedelta(minutes=9)


def test_names_stay_text_in_slack_and_teams():
    text = "<!channel> *A&B* _x_ [a](b) source_missing"
    assert payload("https://hooks.slack.com/x", "e", text)["text"].startswith(
        "&lt;!channel&gt; *A&amp;B"
    )
    card = payload("https://teams.example/x", "e", text)["attachments"][0]["content"]
    assert card["body"][0]["text"] == r"\<!channel> \*A&B\* \_x\_ \[a\](b) source_missing"


def test_a_write_that_the_end_of_the_temporary_server_cancels_prints_no_traceback():
    script = """
import asyncio, logging, prefect.main
from flows.temporary_server import hide_cancellations
hide_cancellations()
for name in ("sqlalchemy.pool", "prefect.server.services.task_run_recorder"):
    logging.getLogger(name).error("cancelled", exc_info=asyncio.CancelledError())
    logging.getLogger(name).error("broken", exc_info=OSError())
"""
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert (said.count("cancelled"), said.count("broken")) == (0, 2)
