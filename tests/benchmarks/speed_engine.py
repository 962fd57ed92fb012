"""The engine on many days and many sites, beside the release."""

import sys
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
from egn_core.verify import scores
from tests.benchmarks import release, scipy_emos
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


def _year(last):
    return BIN / "egn", "backfill", "--start", last - timedelta(364), "--end", last


def backfill():
    """On Prefect's temporary server, as a user with no set-up would run it."""
    with tempfile.TemporaryDirectory() as top:
        _creeks(folder := Path(top) / "project", 5)
        usages = {}
        for name, where in release.each_version(folder):
            egn("import", "forecasts.parquet", **where)
            # A few of its days have no run, for which the command ends with 1.
            usages[name] = measured(*_year(CREEK_END), check=False, **where)
            assert len(published(where["cwd"] / "egn.toml")) > 330
        yield f"a year of 5 copies of Falling Creek: {release.compared(usages)}"
        stored_history(folder, FIRST_DAY, 730 + 365)
        for name, where in release.each_version(folder):
            usages[name] = measured(*_year(FIRST_DAY), **where)
            assert len(published(where["cwd"] / "egn.toml")) == 365
        yield f"a year of 5 synthetic basins, after two years: {release.compared(usages)}"


def _mean_crps(scenarios, observations):
    table = pd.read_parquet(scenarios).astype({"site": str, "variable": str})
    members = table.pivot(index=[*Key._fields, "issue_time"], columns="member", values="value")
    cases = members.index.to_frame(index=False)
    leads = pd.to_timedelta(cases["lead_days"] - 1, "D")
    cases["date"] = cases["issue_time"].dt.tz_localize(None) + leads
    cases = cases.merge(pd.read_csv(observations, parse_dates=["date"]), how="left")
    cases["crps"] = scores.crps(cases["value"].to_numpy(), members.to_numpy())
    means = cases.dropna(subset="value").groupby("variable")["crps"].mean()
    return f"{len(cases)} forecasts, CRPS " + ", ".join(f"{n} {v:.3f}" for n, v in means.items())


def hindcast():
    """Falling Creek's test period, as whole commands, beside a plain EMOS in SciPy."""
    tables, start = ("forecasts.parquet", "observations.csv"), "2019-06-01"
    usages = {"emos": {}, "adaptive": {}}
    with tempfile.TemporaryDirectory() as top:
        _creeks(folder := Path(top) / "project", 1)
        peer = measured(sys.executable, scipy_emos.__file__, *tables, start, "../peer", cwd=folder)
        scored = _mean_crps(Path(top) / "peer", folder / tables[1])
        yield f"SciPy EMOS: {peer.seconds:.1f} s for {peer.output.strip()} fits; {scored}"
        for name, where in release.each_version(folder):
            for method, own in usages.items():
                options = "--test-start", start, "--method", method, "--out", "out"
                own[name] = measured(BIN / "egn", "hindcast", *tables, *options, **where)
                if name == release.NOW:
                    made = where["cwd"] / "out/scenarios.parquet"
                    yield f"{method}: {_mean_crps(made, folder / tables[1])}"
    for method, own in usages.items():
        yield f"{method}: {release.compared(own)}"


def tenfold():
    """The time and the memory of commands on 80 copies of Falling Creek, against 8."""
    commands = {
        "import": ["forecasts.parquet"],
        "backfill": ["--start", CREEK_END - timedelta(12), "--end", CREEK_END - timedelta(1)],
        "run": ["--date", CREEK_END],
        "verify": [],
    }
    usages = {}
    with tempfile.TemporaryDirectory() as top:
        for copies in (8, 80):
            _creeks(folder := Path(top) / "project", copies)
            for name, where in release.each_version(folder):
                for command, arguments in commands.items():
                    usage = measured(BIN / "egn", command, *arguments, **where)
                    usages.setdefault((command, name), []).append(usage)
    for (command, name), (few, many) in sorted(usages.items()):
        yield (
            f"{command}, {name}: {many.seconds:.0f} s against {few.seconds:.0f}, "
            f"{many.seconds / few.seconds:.1f} times; {many.together:.0f} MB against "
            f"{few.together:.0f}, {many.together / few.together:.2f} times"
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
    """It needs 25 GB of disk."""
    with tempfile.TemporaryDirectory() as top:
        many_basins(folder := Path(top) / "project", 1000)
        usages = {}
        for name, where in release.each_version(folder):
            usages[name] = measured(BIN / "egn", "run", "--date", FIRST_DAY, **where)
            assert len(published(where["cwd"] / "egn.toml")) == 1
    yield f"a daily run of 1,000 basins with a refit on three years: {release.compared(usages)}"


PARTS = (backfill, hindcast, tenfold, thousand)
