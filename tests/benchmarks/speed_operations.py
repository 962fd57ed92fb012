"""Whole commands."""

import os
import subprocess
import tempfile
from datetime import timedelta
from itertools import product
from pathlib import Path
from unittest import mock

from egn_core.demo import weather
from egn_core.demo.world import run_as_grib
from egn_core.store.objects import MARKER, Store, to_json
from tests.benchmarks import release
from tests.benchmarks.measuring import fastest, measured, stored_history
from tests.support import servers
from tests.support.commands import egn
from tests.support.environment import BIN
from tests.support.project import FIRST_DAY, SMALL
from tests.support.providers import Centres


def _project(folder, years, basins, **keys):
    """A history, and the next two runs as GRIB files. They share a refit date."""
    sources = {name: {"grib": f"{name}{{date:%Y%m%d}}.grib2"} for name in weather.CENTRES}
    stored_history(folder, FIRST_DAY - timedelta(1), 365 * years, basins, sources=sources, **keys)
    world = weather.simulate(FIRST_DAY + timedelta(1), 365 * years + 2)
    for name in sources:
        for run in (-2, -1):
            day = FIRST_DAY + timedelta(run + 2)
            (folder / f"{name}{day:%Y%m%d}.grib2").write_bytes(run_as_grib(world, name, run))


def run():
    """Five basins with two years of history, on Prefect's temporary server, without a refit."""
    new, again = {}, {}
    with tempfile.TemporaryDirectory() as top:
        _project(folder := Path(top) / "project", 2, 5)
        for name, where in release.each_version(folder):
            egn("run", "--date", FIRST_DAY, **where)
            command = BIN / "egn", "run", "--date", FIRST_DAY + timedelta(1)
            new[name] = measured(*command, **where)
            again[name] = min(measured(*command, **where) for _ in range(3))
    yield f"with nothing new to ingest or fit, the best of three: {release.compared(again)}"
    yield f"with a new run of each centre: {release.compared(new)}"


def requests():
    """The second of two daily runs, since the first arranges the history in shards."""
    with (
        servers.seaweedfs() as s3,
        servers.prefect() as url,
        Centres(SMALL).running() as centres,
        mock.patch.dict(os.environ, AWS_ENDPOINT_URL=s3, PREFECT_API_URL=url),
        tempfile.TemporaryDirectory() as folder,
    ):
        bucket = servers.make_bucket(s3, "speed")
        for (name, env), years in product(release.environments().items(), (1, 10)):
            keys = {"store": f"{bucket}/{name}{years}", "sources": centres.sources()}
            path = stored_history(Path(folder), FIRST_DAY - timedelta(1), 365 * years, 1, **keys)
            Store(keys["store"]).write(MARKER, to_json({"format": release.STORE_FORMAT}))
            egn("run", "--date", FIRST_DAY, "--config", path, env=env)
            with servers.s3_proxy(s3) as (proxy, seen):
                counted = env | {"AWS_ENDPOINT_URL": proxy}
                egn("run", "--date", FIRST_DAY + timedelta(1), "--config", path, env=counted)
            yield f"{name}, with {years} years of history: {len(seen)}"


def start():
    seconds, _ = fastest(
        lambda: subprocess.run([BIN / "egn", "--help"], capture_output=True, check=True)
    )
    yield f"egn --help takes {seconds:.2f} s"


def demo():
    """With an empty kernel cache and no Prefect database, and then again with both."""
    first, second = {}, {}
    for name, env in release.environments().items():
        with tempfile.TemporaryDirectory() as folder:
            env |= {"NUMBA_CACHE_DIR": f"{folder}/numba", "PREFECT_HOME": f"{folder}/prefect"}
            first[name] = measured(BIN / "egn", "demo", "--dir", f"{folder}/first", env=env)
            second[name] = measured(BIN / "egn", "demo", "--dir", f"{folder}/second", env=env)
    yield f"the first: {release.compared(first)}"
    yield "its longest silence: " + "; ".join(f"{n} {u.silence:.1f} s" for n, u in first.items())
    yield f"a later one: {release.compared(second)}"


PARTS = (run, requests, start, demo)
