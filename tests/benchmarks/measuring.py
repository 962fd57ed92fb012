"""Time and peak memory of a command, and the synthetic history that several benchmarks share."""

import subprocess
import sys
import tempfile
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

from egn_core.config.loading import load_config
from egn_core.data.daily_grids import IngestReport
from egn_core.demo import weather
from egn_core.demo.world import PLACES, basins_geojson
from egn_core.pipeline.read_inputs import configured_basins
from egn_core.store.ensembles import Ensemble, save_ensemble
from egn_core.store.objects import Store
from egn_core.system.threads import in_threads
from tests.support.commands import write_config

# A child's peak memory starts at its parent's, so a small process starts the command.
_LAUNCHER = """import os, subprocess, sys, threading, time, psutil
child, together = subprocess.Popen(sys.argv[2:], stderr=subprocess.PIPE), [0]
said = [time.monotonic()]
def listen():
    while text := child.stderr.read1():
        said.append(time.monotonic())
        os.write(2, text)
(listener := threading.Thread(target=listen, daemon=True)).start()
def watch():
    while not time.sleep(1):
        try:
            together.append(sum(p.memory_full_info().pss for p in psutil.Process().children(True)))
        except psutil.Error:
            pass
threading.Thread(target=watch, daemon=True).start()
_, status, usage = os.wait4(child.pid, 0)
said.append(time.monotonic())
listener.join(1)
silence = max(later - earlier for earlier, later in zip(said, said[1:]))
open(sys.argv[1], "w").write(f"{usage.ru_maxrss * 1024 / 1e6} {max(together) / 1e6} {silence}")
sys.exit(status != 0)"""


class Usage(NamedTuple):
    """`megabytes` is the peak of the largest process.

    `together` is that of all, Prefect's temporary server too, sampled each second. A page that
    they share, as of a library, counts once. `silence` is the longest time in seconds without
    a word on standard error.
    """

    seconds: float
    megabytes: float
    together: float
    silence: float
    output: str


def measured(*command, check=True, **options):
    with tempfile.NamedTemporaryFile() as peak:
        start, command = time.perf_counter(), [sys.executable, "-c", _LAUNCHER, peak.name, *command]
        done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
        assert done.returncode == 0 or not check, done.stderr[-3000:]
        largest, together, silence = map(float, Path(peak.name).read_text().split())
        seconds = time.perf_counter() - start
        return Usage(seconds, largest, max(largest, together), silence, done.stdout)


def fastest(work, repeats=3):
    """The least seconds, and the result."""
    times = []
    for _ in range(repeats):
        start, result = time.perf_counter(), work()
        times.append(time.perf_counter() - start)
    return min(times), result


def places(count):
    rng = np.random.default_rng(0)
    more = {f"b{n:03d}": (rng.uniform(-74, -68), rng.uniform(48, 51)) for n in range(count - 5)}
    return dict([*PLACES.items(), *more.items()][:count])


def stored_history(folder, last_run, runs, basins=5, **keys):
    """A project whose store holds basin ensembles of 103 members. Returns the configuration's path.

    The grids behind them are placeholders, which runs list but never read.
    """
    world, where = weather.simulate(last_run, runs), places(basins)
    path = write_config(folder, basins="basins.geojson", **keys)
    (folder / "basins.geojson").write_bytes(basins_geojson(where))
    weather.observations_table(world, where).to_csv(folder / "observations.csv", index=False)
    config = load_config(path)
    store, fingerprint = Store.open(config.store), configured_basins(config).fingerprint

    def save(run):
        for source, members in world.runs.items():
            table = weather.forecasts_table(
                replace(world, runs={source: members}), where, slice(run, run + 1)
            )
            key = store.put(f"grids/06z/{source}/{world.days[run]}.r0001.", "nc", b"placeholder")
            size = members.shape[-1]
            account = IngestReport(9, size, size, 27 * size, 27 * size)
            save_ensemble(store, fingerprint, key, Ensemble(table, account, {}))

    def as_released(account):
        return {name: value for name, value in asdict(account).items() if value != ""}

    with mock.patch("egn_core.store.ensembles.asdict", as_released):  # which knew fewer fields
        list(in_threads(save, range(runs), 4))
    return path
