"""Backfills on a Dask cluster with default settings and an S3 store, all on loopback."""

import os
import signal
import tempfile
import time
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from tests.support import servers
from tests.support.commands import egn, numbers
from tests.support.environment import BIN
from tests.support.project import FIRST_DAY, live_project
from tests.support.providers import Centres

BACKFILLS = 20
DAYS = 4
COMMAND = "backfill", "--start", FIRST_DAY, "--end", FIRST_DAY + timedelta(DAYS - 1)
MODEL = {"refit_days": 2}
LONGEST_SECONDS = 600


class Bench(NamedTuple):
    """`expected` are the numbers of the same backfill on threads and in a folder."""

    folder: Path
    centres: Centres
    bucket: str
    expected: dict

    def project(self, name, address):
        store, operations = f"{self.bucket}/{name}", {"dask_scheduler": address}
        return live_project(
            self.folder / name, self.centres, store=store, model=MODEL, operations=operations
        )

    def cluster(self, name):
        (home := self.folder / f"cluster-{name}").mkdir()
        return servers.dask_cluster(home, threads=2, nanny=True)


@contextmanager
def bench():
    with (
        tempfile.TemporaryDirectory() as folder,
        Centres({"cmc": 3, "ncep": 3}).running() as centres,
        servers.moto() as s3,
        servers.prefect() as prefect,
    ):
        os.environ.update(AWS_ENDPOINT_URL=s3, PREFECT_API_URL=prefect)
        local = live_project(Path(folder) / "local", centres, model=MODEL)
        egn(*COMMAND, "--config", local)
        assert len({day for day, _ in numbers(local)}) == DAYS
        yield Bench(Path(folder), centres, servers.make_bucket(s3, "cluster"), numbers(local))


@contextmanager
def backfill(bench, path):
    """It runs during the block, and must then end by itself with the expected numbers."""
    log = path.with_name("log")
    with servers.process(BIN / "egn", *COMMAND, cwd=path.parent, log=log) as running:
        yield
        assert running.wait(LONGEST_SECONDS) == 0, log.read_text()
    assert numbers(path) == bench.expected


def repeated(bench, count=BACKFILLS):
    seconds = []
    with bench.cluster("repeated") as (address, _):
        for number in range(count):
            path, start = bench.project(f"run{number}", address), time.monotonic()
            with backfill(bench, path):
                pass
            seconds.append(time.monotonic() - start)
            print(f"  backfill {number + 1}: {seconds[-1]:.0f} s")
    return (
        f"{count} of {count} backfills in a row gave the local numbers, in {min(seconds):.0f} to "
        f"{max(seconds):.0f} s each"
    )


def frozen(bench):
    """One worker is stopped, with its nanny, while it runs a task."""
    with (
        bench.cluster("frozen") as (address, workers),
        backfill(bench, bench.project("frozen", address)),
    ):
        pid = servers.eventually(lambda: servers.busy_worker(address), "a task")
        (group,) = (worker.pid for worker in workers if worker.pid == os.getpgid(pid))
        os.killpg(group, signal.SIGSTOP)
        start = time.monotonic()
    return f"the backfill gave the local numbers {time.monotonic() - start:.0f} s after the freeze"


PARTS = {"repeated": repeated, "frozen": frozen}


def main(*parts):
    if unknown := set(parts) - set(PARTS):
        raise SystemExit(f"No part is named {', '.join(unknown)}. The parts: {', '.join(PARTS)}.")
    with bench() as ready:
        for name in parts or PARTS:
            print(f"{name}: {PARTS[name](ready)}")
