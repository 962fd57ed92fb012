"""The engine on many days and many sites, beside the release."""

import shutil
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from egn_core.config.loading import load_config
from egn_core.data.archive import Block, Key
from egn_core.data.variables import DAILY_VARIABLES
from egn_core.demo import weather
from egn_core.demo.world import basins_geojson, run_as_grib
from egn_core.pipeline import engine
from egn_core.pipeline.read_inputs import configured_basins
from egn_core.store import shards
from egn_core.store.objects import Store
from tests.benchmarks import release
from tests.benchmarks.measuring import measured, places, stored_history
from tests.support.commands import egn, published, write_config
from tests.support.environment import BIN, REAL_DATA
from tests.support.project import FIRST_DAY

CREEK_END = date(2020, 7, 20)


def _creeks(folder, copies):
    """Copies of Falling Creek, each under a name of its own, as tables with a configuration."""
    source, names = (
        REAL_DATA / "tables/falling_creek_gefs",
        [f"creek{n:02d}" for n in range(copies)],
    )
    write_config(folder)
    forecasts = pd.read_parquet(source / "forecasts.parquet")
    table = forecasts.iloc[np.tile(np.arange(len(forecasts)), copies)].reset_index(drop=True)
    table["site"] = pd.Categorical(names).repeat(len(forecasts))
    table.to_parquet(folder / "forecasts.parquet")
    observed = pd.read_csv(source / "observations.csv")
    table = pd.concat([observed.assign(site=name) for name in names])
    table.to_csv(folder / "observations.csv", index=False)


def _each_version(versions, folder):
    """A copy of the project for each, whose store is marked as of the first format."""
    for name, env in versions.items():
        own = shutil.copytree(folder, folder.with_name(name))
        if (own / "store").exists():
            (own / "store/store.json").write_text('{"format": 1}')
        yield name, {"cwd": own, "env": env}
        shutil.rmtree(own)
    shutil.rmtree(folder)


def _compared(usages):
    said = "; ".join(
        f"{n} {u.seconds:.0f} s, {u.together:.0f} MB in all" for n, u in usages.items()
    )
    old = usages.get(release.COMMIT)
    return said + (f": {old.seconds / usages['now'].seconds:.1f} times as fast" if old else "")


def _year(last):
    return BIN / "egn", "backfill", "--start", last - timedelta(364), "--end", last


def backfill():
    """On Prefect's temporary server, as a user with no set-up would run it."""
    with release.versions() as versions, tempfile.TemporaryDirectory() as top:
        stored_history(folder := Path(top) / "project", FIRST_DAY, 730 + 365)
        usages = {}
        for name, where in _each_version(versions, folder):
            usages[name] = measured(*_year(FIRST_DAY), **where)
            assert len(published(where["cwd"] / "egn.toml")) == 365
        yield f"a year of 5 synthetic basins, after two years of history: {_compared(usages)}"
        _creeks(folder, 5)
        for name, where in _each_version(versions, folder):
            egn("import", "forecasts.parquet", **where)
            # A few of its days have no run, for which the command ends with 1.
            usages[name] = measured(*_year(CREEK_END), check=False, **where)
            assert len(published(where["cwd"] / "egn.toml")) > 330
        yield f"a year of 5 copies of Falling Creek: {_compared(usages)}"


def hindcast():
    command = "hindcast forecasts.parquet observations.csv --test-start 2020-05-15 --out out"
    with release.versions() as versions, tempfile.TemporaryDirectory() as top:
        _creeks(folder := Path(top) / "project", 50)
        usages = {
            name: measured(BIN / "egn", *command.split(), **where)
            for name, where in _each_version(versions, folder)
        }
    yield f"the last three months of 50 copies of Falling Creek: {_compared(usages)}"


def memory():
    """Of 80 copies of Falling Creek against 8."""
    commands = {
        "import": ["forecasts.parquet"],
        "backfill": ["--start", CREEK_END - timedelta(12), "--end", CREEK_END - timedelta(1)],
        "run": ["--date", CREEK_END],
        "verify": [],
    }
    peaks = {}
    with release.versions() as versions, tempfile.TemporaryDirectory() as top:
        for copies in (8, 80):
            _creeks(folder := Path(top) / "project", copies)
            for name, where in _each_version(versions, folder):
                for command, arguments in commands.items():
                    usage = measured(BIN / "egn", command, *arguments, **where)
                    peaks.setdefault((command, name), []).append(usage)
    for (command, name), (few, many) in sorted(peaks.items()):
        yield (
            f"{command}, {name}: {many.megabytes:.0f} MB against {few.megabytes:.0f}: "
            f"{many.megabytes / few.megabytes:.2f} times; all processes together "
            f"{many.together:.0f} against {few.together:.0f}"
        )


def _sharded_history(path, world, where):
    """Fill the store as years of daily runs would have, without making their grids and tables.

    Those are placeholders, which a run lists but never reads.
    """
    config = load_config(path)
    store, fingerprint = Store.open(config.store), configured_basins(config).fingerprint
    days, origins = world.days[: len(world.runs["cmc"]) - 1], []
    for source in world.runs:
        for day in days:
            grids = store.put(f"grids/06z/{source}/{day}.r0001.", "nc", b"placeholder")
            stem = f"ensembles/{fingerprint}/{grids.removeprefix('grids/').removesuffix('nc')}"
            origins.append(store.put(stem, "parquet", b"placeholder"))

    def blocks(_):
        for sites in engine.divide(where):
            pairs = [(site, *variable) for site in sites for variable in enumerate(DAILY_VARIABLES)]
            keys = [Key(site, name, lead) for site, _, name in pairs for lead in range(1, 10)]
            for source, runs in world.runs.items():
                runs = np.moveaxis(runs[:-1], 0, 2).astype(np.float32)
                values = [weather.localise(name, runs[v], *where[site]) for site, v, name in pairs]
                yield Block(source, keys, days, np.arange(runs.shape[-1]), np.concatenate(values))

    folder, divided = f"shards/{fingerprint}/06z", tuple(engine.divide(where))
    layer = shards.extend(store, folder, shards.SegmentLayer(), divided, sorted(origins), blocks)
    catalogue = shards.Catalogue(shards=divided, averaged=layer)
    shards.save_catalogue(store, folder, catalogue, shards.Catalogue())


def many_basins(folder, count):
    """Three years of history, and the last run as GRIB files. Returns the configuration's path."""
    world, where = weather.simulate(FIRST_DAY, 3 * 365 + 1), places(count)
    sources = {name: {"grib": f"{name}.grib2"} for name in world.runs}
    path = write_config(folder, basins="basins.geojson", sources=sources)
    (folder / "basins.geojson").write_bytes(basins_geojson(where))
    weather.observations_table(world, where).to_csv(folder / "observations.csv", index=False)
    for name in sources:
        (folder / f"{name}.grib2").write_bytes(run_as_grib(world, name, -1))
    _sharded_history(path, world, where)
    return path


def thousand():
    """It needs 25 GB of disk. The release would need more memory than that."""
    with tempfile.TemporaryDirectory() as folder:
        path = many_basins(Path(folder), 1000)
        usage = measured(BIN / "egn", "run", "--date", FIRST_DAY, "--config", path)
        assert len(published(path)) == 1
    yield (
        f"a daily run of 1,000 basins with a refit on three years: {usage.seconds / 60:.1f} "
        f"minutes, {usage.together:.0f} MB in all processes, {usage.megabytes:.0f} in the largest"
    )


def released():
    """The release's own measures of `scaling` and `requests`."""
    with release.versions() as versions:
        for part in ("scaling", "requests") if release.COMMIT in versions else ():
            yield from release.own_benchmark(versions[release.COMMIT], part)


PARTS = (backfill, hindcast, memory, thousand, released)
