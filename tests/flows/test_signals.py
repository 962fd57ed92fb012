"""SIGINT and SIGTERM end a command that is stuck in a download, and all that it started."""

import os
import signal
import threading
from contextlib import ExitStack

import psutil
import pytest

from tests.support import servers
from tests.support.environment import BIN
from tests.support.project import FIRST_DAY, live_project
from tests.support.providers import Centres

pytestmark = pytest.mark.service


@pytest.mark.parametrize(
    ("command", "send", "number", "own_server"),
    [
        (f"backfill --start {FIRST_DAY} --end {FIRST_DAY}", os.killpg, signal.SIGINT, True),
        (f"run --date {FIRST_DAY}", os.kill, signal.SIGTERM, False),
    ],
)
def test_a_signal_ends_everything(tmp_path, request, command, send, number, own_server):
    api = None if own_server else request.getfixturevalue("prefect")
    asked, release, log = threading.Event(), threading.Event(), tmp_path / "log"
    (temporary := tmp_path / "tmp").mkdir()
    env = os.environ | {"TMPDIR": str(temporary)}
    with Centres({"cmc": 2}).running() as centres, ExitStack() as stack:
        stack.callback(release.set)
        centres.rule = lambda request: asked.set() or (release.wait() and None)
        path = live_project(tmp_path, centres, sources=centres.sources(timeout_seconds=900))
        with servers.process(BIN / "egn", *command.split(), cwd=tmp_path, log=log, env=env) as egn:
            assert asked.wait(300), log.read_text()
            started = psutil.Process(egn.pid).children(recursive=True)
            send(egn.pid, number)
            assert egn.wait(60) == 128 + number
            assert (bool(started), servers.living(started)) == (own_server, [])
    assert "Traceback" not in log.read_text()
    assert "egn: interrupted" in log.read_text()
    assert list(temporary.glob("egn-*")) == []
    if api:
        runs = servers.ask_prefect(api, "flow_runs")
        assert [r["state_type"] for r in runs if r["parameters"]["config"] == str(path)] == [
            "CANCELLED"
        ]
