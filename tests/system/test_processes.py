"""Worker processes."""

import logging
import operator
import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest

from egn_core.data.errors import EgnError, TransientError
from egn_core.system.processes import Workers
from tests.support.servers import eventually, living

UNGUARDED = """import os, sys
from egn_core.system.processes import Workers
print("began", flush=True)
workers = Workers()
workers.count = 2
print(workers.call(os.getpid), flush=True)
sys.stdin.read()
"""


@pytest.fixture(scope="module")
def workers():
    with closing(Workers()) as found:
        found.count = 2
        yield found


def test_results_keep_their_order_and_come_from_another_process(workers):
    assert list(workers.starmap(pow, ((n, 2) for n in range(30)))) == [n * n for n in range(30)]
    assert workers.call(os.getpid) != os.getpid()


def test_a_copy_does_the_work_itself(workers):
    assert pickle.loads(pickle.dumps(workers)).call(os.getpid) == os.getpid()


def test_messages_and_errors_reach_the_caller(workers, caplog):
    def refuse():
        raise EgnError("the cause")

    with caplog.at_level(logging.INFO, "egn_core"):
        workers.call(lambda: logging.getLogger("egn_core.any").warning("%d%% done", 5))
    assert caplog.record_tuples[-1] == ("egn_core", logging.WARNING, "5% done")
    with pytest.raises(EgnError, match="the cause"):
        workers.call(refuse)


def test_a_dead_worker_costs_a_retry(workers):
    with pytest.raises(TransientError, match="lack of memory"):
        workers.call(lambda: os.kill(os.getpid(), signal.SIGKILL))
    assert workers.call(pow, 2, 3) == 8


def test_workers_do_not_run_the_script_again_or_outlive_it(tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, script], text=True, **pipes) as parent:
        assert parent.stdout.readline() == "began\n"
        worker = int(parent.stdout.readline())
        children = psutil.Process(parent.pid).children(recursive=True)
        assert worker in [child.pid for child in children]
        parent.kill()
        eventually(lambda: not living(children), "the end of the workers")
        assert parent.stdout.read() == ""


def test_an_argument_is_sent_again_only_if_it_is_the_same_object(workers):
    shared = [100]
    calls = (([n], shared) for n in range(50))  # each list is freed, so that its id comes back
    assert list(workers.starmap(operator.add, calls)) == [[n, 100] for n in range(50)]


def test_a_frozen_worker_is_ended_and_one_that_waits_is_not(monkeypatch):
    monkeypatch.setattr("egn_core.system.watchdog.POLL_SECONDS", 0.25)
    with closing(Workers(patience=2)) as workers:
        workers.count = 2
        assert workers.call(time.sleep, 3) is None
        with pytest.raises(TransientError, match="froze"):
            workers.call(lambda: os.kill(os.getpid(), signal.SIGSTOP))
        assert workers.call(pow, 2, 3) == 8
