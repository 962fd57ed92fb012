"""A Dask cluster that misbehaves costs a retry or a clear error, never an endless wait.

The tests share one cluster with default settings, which the last ones take apart.
"""

import os
import signal

import pytest
from distributed import Client
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.utilities.annotations import quote

from egn_core.config.loading import load_config
from egn_core.data.errors import EgnError
from flows import dask_cluster
from flows.runners import results, task_runner
from tests.support import servers
from tests.support.commands import write_config
from tests.support.dask_tasks import troubled
from tests.support.environment import ROOT

pytestmark = pytest.mark.service

QUICK = {"task_timeout_minutes": 2 / 60}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, prefect_server):
    env = os.environ | {"PYTHONPATH": str(ROOT), "PREFECT_API_URL": prefect_server}
    with (
        servers.dask_cluster(tmp_path_factory.mktemp("dask"), threads=2, nanny=True, env=env) as up,
        temporary_settings({PREFECT_API_URL: prefect_server}),
    ):
        yield up


@pytest.fixture
def run(cluster, tmp_path, monkeypatch):
    """Runs a task for each trouble, and gives how many tries each took."""
    monkeypatch.setattr(dask_cluster, "LOOK_SECONDS", 0.3)

    def run(*troubles, source=None, meanwhile=lambda: None, **operations):
        path = write_config(
            tmp_path,
            basins="b.geojson",
            sources={"cmc": {"tigge": True}},
            operations={"dask_scheduler": cluster[0]} | operations,
        )
        shared = {"folder": quote(str(tmp_path)), "source": source}
        calls = [shared | {"number": n, "trouble": one} for n, one in enumerate(troubles)]
        with task_runner(load_config(path), 1) as (runner, width):
            meanwhile()
            found = sorted(results(runner, troubled, [calls], width))
        assert found == [[n] for n in range(len(troubles))]
        return [len(list(tmp_path.glob(f"{n}-*"))) for n in range(len(troubles))]

    yield run
    (tmp_path / "release").touch()


def test_a_frozen_worker_costs_a_retry_and_comes_back_without_its_profiler(run, cluster):
    assert run("freeze", "none", "none", worker_timeout_seconds=6)[0] >= 2
    with Client(cluster[0], set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        profiling = client.run(lambda dask_worker: "profile" in dask_worker.periodic_callbacks)
    assert list(profiling.values()) == [False, False]


def test_a_task_that_hangs_is_started_again(run):
    assert run("hang", **QUICK, retries=20)[0] >= 2


def test_a_task_that_always_hangs_is_an_error(run):
    with pytest.raises(EgnError, match=r"'hang always 0' has run for.*task_timeout_minutes"):
        run("hang always", **QUICK, retries=1)


def test_a_request_to_tigge_may_take_its_time(run):
    assert run("slow", source="cmc", **QUICK, retries=0) == [1]


def test_a_cluster_that_loses_all_workers_is_an_error(run, cluster):
    with pytest.raises(EgnError, match="has had no worker"):
        run("none", meanwhile=lambda: [*map(servers.kill, cluster[1])], worker_timeout_seconds=1)


def test_a_scheduler_that_freezes_or_goes_is_an_error(run, cluster, monkeypatch):
    with Client(cluster[0], set_as_default=False) as client:
        scheduler = client.run_on_scheduler(os.getpid)
    with monkeypatch.context() as impatient:
        impatient.setattr(dask_cluster, "CONNECT_SECONDS", 1)
        os.kill(scheduler, signal.SIGSTOP)
        with pytest.raises(EgnError, match="cannot be reached"):
            run("none")
        os.kill(scheduler, signal.SIGCONT)
    with pytest.raises(EgnError, match="is gone or does not answer"):
        run("none", meanwhile=lambda: os.kill(scheduler, signal.SIGKILL))
