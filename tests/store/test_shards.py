"""The shards are a cache: whatever happens to the store, they hold what it holds."""

import shutil
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from egn_core.config.loading import load_config
from egn_core.data.archive import Archive, blocks_from_table
from egn_core.data.daily_grids import IngestReport
from egn_core.pipeline import engine
from egn_core.pipeline.history import gather_history, load_archive, load_history, run_context
from egn_core.pipeline.read_inputs import configured_basins, prepare
from egn_core.store import imports, shards
from egn_core.store.ensembles import Ensemble, save_ensemble
from egn_core.store.objects import Store
from tests.support import servers, simulated
from tests.support.commands import numbers, publish, write_basins, write_config
from tests.support.providers import BASINS

pytestmark = pytest.mark.slow

FORECASTS, OBSERVATIONS = simulated.tables(60, leads=2, sites=tuple(BASINS))
RUNS = sorted(set(FORECASTS.issue_time))


class Project:
    """Puts runs in the store as ingestion and `egn import` do, and remembers them."""

    def __init__(self, folder, **keys):
        self.path = write_config(folder, basins="b.geojson", **keys)
        write_basins(folder / "b.geojson", BASINS)
        OBSERVATIONS.to_csv(folder / "observations.csv", index=False)
        self.config = load_config(self.path)
        self.store, self.imported, self.runs = Store.open(self.config.store), [], {}
        self.basins, self.revision = configured_basins(self.config).fingerprint, 0

    def ingest(self, table):
        for (source, run), rows in table.groupby(["source", "issue_time"]):
            self.remove((source, run))
            self.revision += 1
            stem = f"grids/06z/{source}/{run:%F}.r{self.revision:04d}."
            key = self.store.put(stem, "nc", b"placeholder")
            save_ensemble(
                self.store, self.basins, key, Ensemble(rows, IngestReport(2, 1, 1, 1, 1), {})
            )
            self.runs[source, run] = key, rows

    def remove(self, run):
        if run in self.runs:
            self.store.remove(self.runs.pop(run)[0])

    def import_table(self, table):
        imports.save_import(self.store, table)
        self.imported.append(table)

    def held(self):
        with run_context(self.config, prepare(self.config)) as context:
            history = load_history(context, gather_history(context))
            return values_of([b for s in history.shards for b in load_archive(context, s).blocks])

    def expected(self):
        tables = [*self.imported, *(rows for _, rows in self.runs.values())]
        return values_of([block for table in tables for block in blocks_from_table(table)])


def values_of(blocks):
    return {
        (block.source, block.keys[key], block.runs[run], block.members[member]): value
        for block in Archive(blocks).blocks
        for (key, run, member), value in np.ndenumerate(block.values)
        if not np.isnan(value)
    }


@pytest.mark.parametrize("seed", range(3))
def test_any_sequence_of_changes_is_followed(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(engine, "SHARD_SITES", 1)
    monkeypatch.setattr(shards, "MOST_RECENT", 4)
    monkeypatch.setattr(shards, "GRACE", timedelta(0))
    rng, project = np.random.default_rng(seed), Project(tmp_path)
    for step in range(16):
        days = FORECASTS.issue_time.isin(rng.choice(RUNS[:9], 2))
        lacking = (FORECASTS.member == rng.integers(9)) | (FORECASTS.lead_days == rng.integers(6))
        table = FORECASTS[days & ~lacking].assign(value=lambda t, step=step: t.value + step)
        if (change := rng.integers(5)) == 0:
            project.import_table(table)
        elif change == 1 and project.runs:
            project.remove(list(project.runs)[rng.integers(len(project.runs))])
        else:
            project.ingest(table)
        assert project.held() == project.expected()
    assert len(list(tmp_path.glob("store/shards/*/*/*.parquet"))) <= 2 * 2 * 2 * 2


@pytest.mark.parametrize("harm", ["segment", "catalogue", "deleted"])
def test_a_harmed_cache_is_made_again(tmp_path, harm):
    project, day = Project(tmp_path), pd.Timestamp(RUNS[-1]).date()
    project.ingest(FORECASTS)
    publish(project.path, day)
    before = numbers(project.path)
    if harm == "deleted":
        shutil.rmtree(tmp_path / "store/shards")
    else:
        name = "*.parquet" if harm == "segment" else "catalogue.json"
        next(tmp_path.glob(f"store/shards/*/*/{name}")).write_bytes(b"damaged")
    assert publish(project.path, day).revision == 1
    assert numbers(project.path) == before


def test_more_history_takes_no_more_requests(tmp_path, bucket, moto, monkeypatch):
    counts = []
    for days in (34, 59):
        monkeypatch.setenv("AWS_ENDPOINT_URL", moto)
        project = Project(tmp_path / str(days), store=f"{bucket}/{days}")
        one = FORECASTS[FORECASTS.source == "x"]
        project.ingest(one[one.issue_time < RUNS[days]])
        project.held()
        project.ingest(one[one.issue_time == RUNS[days]])
        with servers.s3_proxy(moto) as (url, seen):
            monkeypatch.setenv("AWS_ENDPOINT_URL", url)
            assert project.held() == project.expected()
        counts.append(len(seen))
    assert counts[0] == counts[1]
