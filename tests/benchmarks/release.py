"""The last release, taken from git, to measure beside the present code."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from tests.support import simulated
from tests.support.commands import egn
from tests.support.environment import ROOT

COMMIT = "a958376"
STORE_FORMAT = 2
NOW = "now"


@cache
def _sources():
    folder = tempfile.mkdtemp(prefix="egn-release-")
    atexit.register(shutil.rmtree, folder)
    sources = {NOW: ROOT}
    if not os.environ.get("SPEED_ALONE"):
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        sources[COMMIT] = Path(folder)
    for path in sources.values():
        packages = [path / name for name in ("egn_core", "tasks", "flows")]
        subprocess.run([sys.executable, "-m", "compileall", "-q", *packages], check=True)
    return sources


def environments():
    """For each of the two, the environment in which `egn` is that version.

    SPEED_ALONE=1 leaves the release out.
    """
    return {name: os.environ | {"PYTHONPATH": str(path)} for name, path in _sources().items()}


@cache
def _warm_up():
    """Compile the kernels of each, and build Prefect's database."""
    forecasts, observations = simulated.tables(60, variables=("tmax", "tmin", "precip"), leads=2)
    for env in environments().values():
        with tempfile.TemporaryDirectory() as folder:
            forecasts.to_parquet(Path(folder) / "f.parquet")
            observations.to_csv(Path(folder) / "o.csv", index=False)
            (Path(folder) / "egn.toml").write_text('store = "store"\nobservations = "o.csv"')
            egn("import", "f.parquet", cwd=folder, env=env)
            egn("run", "--date", "2021-02-25", cwd=folder, env=env)


def each_version(folder):
    """A copy of the project for each version, as the options of a subprocess. It is then removed.

    The files are hard links, which is safe because the store replaces a file and never changes it.
    """
    _warm_up()
    for name, env in environments().items():
        own = shutil.copytree(folder, folder.with_name(name), copy_function=os.link)
        if (marker := own / "store/store.json").exists():
            marker.unlink()
            marker.write_text(f'{{"format": {STORE_FORMAT}}}')
        yield name, {"cwd": own, "env": env}
        shutil.rmtree(own)
    shutil.rmtree(folder)


def compared(usages):
    """`usages` are by version."""
    said = "; ".join(f"{n} {u.seconds:.1f} s, {u.together:.0f} MB" for n, u in usages.items())
    old = usages.get(COMMIT)
    return said + (f": {old.seconds / usages[NOW].seconds:.2f} times as fast" if old else "")
