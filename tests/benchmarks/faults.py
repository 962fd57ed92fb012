"""Seeded faults against real commands. Each part raises if its promise is broken."""

import json
import os
import random
import resource
import tempfile
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest import mock

import psutil

from egn_core.config.loading import load_config
from egn_core.store import forecasts, grids
from egn_core.store.objects import Store
from egn_core.system.filesystems import find_files, read_file
from tests.support import servers
from tests.support.commands import egn, numbers, publish, published
from tests.support.environment import AWS_KEY, AWS_SECRET, BIN
from tests.support.project import FIRST_DAY, SMALL, live_project
from tests.support.providers import Centres

RUN = "run", "--date", FIRST_DAY


def backfill(days):
    return "backfill", "--start", FIRST_DAY, "--end", FIRST_DAY + timedelta(days - 1)


class Bench:
    """Needs PREFECT_API_URL, and AWS_ENDPOINT_URL with `bucket` on it."""

    def __init__(self, folder, centres, bucket):
        self.folder, self.centres, self.bucket, self._undisturbed = folder, centres, bucket, {}

    def project(self, s3=False, **keys):
        name = uuid.uuid4().hex
        store = f"{self.bucket}/{name}" if s3 else "store"
        return live_project(self.folder / name, self.centres, store=store, **keys)

    def undisturbed(self, command):
        """Its numbers, and the seconds that it took."""
        if command not in self._undisturbed:
            path, start = self.project(), time.monotonic()
            egn(*command, "--config", path)
            self._undisturbed[command] = numbers(path), time.monotonic() - start
        return self._undisturbed[command]


def kills(bench, count=30):
    rng, reads, partway, done = random.Random(0), 0, 0, 0
    while done < count:
        command = (RUN, backfill(3))[done % 2]
        expected, seconds = bench.undisturbed(command)
        path, asked = bench.project(s3=done % 4 in (1, 2)), len(bench.centres.requests)
        moment = time.monotonic() + rng.uniform(0.15, 1) * seconds
        with servers.process(BIN / "egn", *command, "--config", path) as victim:
            while time.monotonic() < moment:
                assert numbers(path).items() <= expected.items()
                reads += 1
                time.sleep(0.05)
            if victim.poll() is not None:
                continue
        assert numbers(path).items() <= expected.items()
        done, partway = done + 1, partway + (len(bench.centres.requests) > asked)
        egn(*command, "--config", path)
        assert numbers(path) == expected
        assert {manifest.revision for manifest in published(path).values()} == {1}
    return (
        f"{count} kills, {partway} after ingestion began; all reruns equal; {reads} "
        "reads, none partial"
    )


def flaky(bench, days=10):
    expected, rng, failed = bench.undisturbed(backfill(days))[0], random.Random(0), []
    sources = bench.centres.sources(attempts=6, backoff_seconds=0.01)
    path, asked = bench.project(s3=True, sources=sources), len(bench.centres.requests)

    def rule(request):
        if rng.random() < 0.2:
            failed.append(request)
            good = bench.centres.serve(request)
            return rng.choice(
                [servers.SLOW_DOWN, servers.Reply(500), good._replace(cut=len(good.body) // 2)]
            )
        return None

    with (
        servers.s3_proxy(os.environ["AWS_ENDPOINT_URL"], 0.2) as (url, seen),
        mock.patch.object(bench.centres, "rule", rule),
    ):
        env = os.environ | {"AWS_ENDPOINT_URL": url}
        egn(*RUN, "--config", path, env=env)
        egn(*backfill(days), "--config", path, env=env)
    assert numbers(path) == expected
    return (
        f"{days} of {days} days equal, with {len(failed)} of "
        f"{len(bench.centres.requests) - asked} provider "
        f"requests and a fifth of {len(seen)} S3 requests failing"
    )


def races(bench, count=6):
    for number in range(count):
        path = bench.project(s3=number % 2 == 0)
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda path: egn(*RUN, "--config", path), [path] * 2))
        assert numbers(path) == bench.undisturbed(RUN)[0]
        assert forecasts.revisions(Store.open(load_config(path).store), FIRST_DAY) == [1]
    return f"{count} pairs of runs, each leaving one revision"


def refusals(bench):
    """The disk is made full by a limit on the size of files."""
    expected = bench.undisturbed(RUN)[0]

    def limited():
        resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))

    def refused(path, words, **options):
        before = numbers(path)
        assert words in egn(*RUN, "--config", path, status=1, **options).stderr.splitlines()[-1]
        assert numbers(path) == before

    refused(path := bench.project(), "the disk is full", preexec_fn=limited)
    egn(*RUN, "--config", path)
    assert numbers(path) == expected

    store = Store.open(load_config(path).store)
    key = grids.latest_grids(store, 6, "cmc")[FIRST_DAY]
    store.write(key, store.read(key)[:-1])
    for file in path.parent.glob("store/ensembles/*/*/cmc/*"):
        file.write_bytes(b"")
    refused(path, f"{key} is damaged")
    egn(*backfill(1), "--redo", "ingest", "--config", path)
    assert numbers(path) == expected

    wrong = os.environ | {"AWS_SECRET_ACCESS_KEY": "not-the-secret"}
    refused(bench.project(s3=True), "Check AWS_ACCESS_KEY_ID", env=wrong)
    return "a full disk, a damaged object and wrong credentials: one clear error each, nothing lost"


def secrets(bench):
    path, prefect = bench.project(s3=True), os.environ["PREFECT_API_URL"]
    hook = "http://127.0.0.1:9/hook/test-hook-token-77ab"  # refuses, so that its error is logged
    env = os.environ | {"EGN_WEBHOOK_URL": hook, "CDSAPI_KEY": "test-token-41c9"}
    with mock.patch.object(
        bench.centres, "rule", lambda r: servers.Reply(404) if "cmc" in r.path else None
    ):
        done = egn(*RUN, "--verbose", "--config", path, env=env)
    assert "alert was not delivered" in done.stderr
    texts, files = [done.stdout, done.stderr], find_files(load_config(path).store)
    for file in files:
        texts.append(read_file(file, limit=2**30).decode("latin-1"))
    for kind in ("logs", "artifacts", "flow_runs", "task_runs"):
        offset = 0
        while page := servers.ask_prefect(prefect, kind, offset=offset):
            texts.append(json.dumps(page))
            offset += len(page)
    for secret in (AWS_KEY, AWS_SECRET, "test-hook-token", "test-token-41c9"):
        assert not any(secret in text for text in texts), secret
    return f"none of 4 secrets in the output, {len(files)} stored objects or Prefect's records"


def silence(bench):
    """With no runner to see it die, a killed run is found by its missing heartbeat."""
    path, prefect, asked = (
        bench.project(),
        os.environ["PREFECT_API_URL"],
        len(bench.centres.requests),
    )
    with servers.webhook() as (hook, alerts):
        egn(
            "serve",
            "--automations-only",
            "--config",
            path,
            env=os.environ | {"EGN_WEBHOOK_URL": hook},
        )
        with servers.process(BIN / "egn", *RUN, "--config", path):
            servers.eventually(lambda: len(bench.centres.requests) > asked + 50, "downloads")
        start = time.monotonic()
        servers.eventually(lambda: [a for a in alerts if a["event"] == "crashed"], "the alert", 300)
    (run,) = servers.ask_prefect(prefect, "flow_runs", sort="START_TIME_DESC", limit=1)
    assert run["state_type"] == "CRASHED"
    return f"a killed run was marked Crashed and reported after {time.monotonic() - start:.0f} s"


@contextmanager
def killed_and_restarted(centres, port, **options):
    """`egn serve` alone gets SIGKILL in a download of its catch-up. Yields the next one."""
    command, held = (BIN / "egn", "serve", "--port", port), threading.Event()
    api = f"http://127.0.0.1:{port}/api"

    def catching_up():
        running = {"state": {"type": {"any_": ["RUNNING"]}}}
        runs = servers.ask_prefect(api, "flow_runs", flow_runs=running)
        return waiting and any(" catch up " in run["name"] for run in runs)

    waiting = []
    with (
        mock.patch.object(centres, "rule", lambda r: waiting.append(r) or (held.wait() and None)),
        servers.process(*command, **options) as first,
    ):
        try:
            servers.eventually(catching_up, "a catch-up", 300)
            time.sleep(2)
            started = psutil.Process(first.pid).children(recursive=True)
            first.kill()
            servers.eventually(lambda: not servers.living(started), "the end of its processes")
        finally:
            held.set()
    with servers.process(*command, **options) as second:
        yield second


def restart(bench):
    last = (datetime.now(UTC) - timedelta(hours=11, minutes=20)).date()
    path, (port,) = bench.project(first=last - timedelta(1)), servers.free_ports(1)
    publish(path, last - timedelta(2))
    env = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    env["PREFECT_HOME"] = str(path.parent / "prefect")
    with killed_and_restarted(bench.centres, port, env=env, cwd=path.parent) as service:
        start, asked = time.monotonic(), len(bench.centres.requests)
        servers.eventually(lambda: len(bench.centres.requests) > asked + 10, "downloads")
        seconds = time.monotonic() - start
        servers.eventually(lambda: last in published(path), "the newest day")
        started, start = psutil.Process(service.pid).children(recursive=True), time.monotonic()
        service.terminate()
        service.wait()
        assert not servers.living(started)
    return (
        f"catching up went on {seconds:.0f} s after the restart; SIGTERM then ended the service "
        f"and its {len(started)} processes in {time.monotonic() - start:.1f} s"
    )


@contextmanager
def bench_on(folder):
    with (
        servers.seaweedfs() as s3,
        Centres(SMALL).running() as centres,
        mock.patch.dict(os.environ, AWS_ENDPOINT_URL=s3),
    ):
        yield Bench(folder, centres, servers.make_bucket(s3, "faults"))


PARTS = {part.__name__: part for part in (kills, flaky, races, refusals, secrets, silence, restart)}


def main(*parts):
    with (
        tempfile.TemporaryDirectory() as folder,
        servers.prefect() as url,
        bench_on(Path(folder)) as bench,
    ):
        os.environ["PREFECT_API_URL"] = url
        for name in parts or PARTS:
            print(f"{name}: {PARTS[name](bench)}")
