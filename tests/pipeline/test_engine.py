"""The numbers depend on no shard, thread, process or path, on synthetic data."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

from egn_core.config.model_settings import ModelSettings
from egn_core.config.settings import Settings
from egn_core.data.archive import Archive, blocks_from_table
from egn_core.pipeline import engine
from egn_core.pipeline.replay import replay
from egn_core.system.processes import on_every_core
from tests.support import simulated
from tests.support.commands import backfill, imported_project, numbers, publish, published
from tests.support.forecasting import issue

pytestmark = pytest.mark.slow

METHODS = ["adaptive", "egn", "emos"]
DAYS = [date(2021, 3, 18) + timedelta(n) for n in range(12)]
MODEL = {"refit_days": 7, "scenarios": 30}


@pytest.fixture(scope="module")
def untidy():
    """Sites that differ in sources, members and length, with a thermometer that gets stuck."""
    f, o = simulated.tables(90, variables=("tmax", "tmin", "precip"), leads=2, sites="abc")
    f = f[(f.site != "a") | (f.source == "x")]
    f = f[(f.site != "b") | (f.member > 1)]
    f = f[(f.site != "c") | (f.issue_time > "2021-02-17")]
    f = f[(f.source != "y") | (f.issue_time != str(DAYS[5]))]
    o.loc[(o.site == "b") & (o.variable == "tmax") & (o.date > "2021-03-14"), "value"] = 11.0
    return f, o


def replayed(tables, **options):
    blocks, settings = [*blocks_from_table(tables[0])], Settings(model=ModelSettings(**MODEL))
    made = replay(blocks, tables[1], np.datetime64(DAYS[0]), METHODS, settings, **options)
    return {
        (f.issue.item(), f.method): (f.values.ravel().tolist(), f.flags)
        for f in made.forecasts
        if f.issue.item() in DAYS
    }


@pytest.fixture(scope="module")
def expected(untidy):
    return replayed(untidy)


def test_the_case_has_a_fault_that_is_found_on_the_way(expected):
    found = [
        "observations_stuck" in {flag.code for flag in expected[day, "adaptive"][1]} for day in DAYS
    ]
    assert (found[0], found[-1]) == (False, True)


@pytest.mark.parametrize("sites", [1, 2])
def test_shards_threads_and_row_order_change_nothing(untidy, expected, monkeypatch, sites):
    monkeypatch.setattr(engine, "SHARD_SITES", sites)
    monkeypatch.setenv("OMP_NUM_THREADS", str(sites))
    assert replayed([table.sample(frac=1, random_state=0) for table in untidy]) == expected


def test_worker_processes_change_nothing(untidy, expected):
    with on_every_core() as execute:
        assert replayed(untidy, execute=execute) == expected


def test_runs_and_backfills_give_the_numbers_and_flags_of_a_hindcast(
    untidy, expected, tmp_path, monkeypatch
):
    monkeypatch.setattr(engine, "SHARD_SITES", 2)
    backfill(later := imported_project(tmp_path / "later", untidy, model=MODEL), DAYS)
    f, o = untidy
    for day in DAYS[::2]:
        then = f[f.issue_time <= str(day)], o[o.date <= str(day - timedelta(2))]
        publish(daily := imported_project(tmp_path / "daily", then, model=MODEL), day)
    assert numbers(later) == {place: values for place, (values, _) in expected.items()}
    assert numbers(daily).items() <= numbers(later).items()
    for day, manifest in published(daily).items():
        other = published(later)[day]
        assert manifest.flags == other.flags == expected[day, "adaptive"][1]
        assert (manifest.fingerprint, manifest.set_aside) == (other.fingerprint, other.set_aside)
    assert not list(tmp_path.glob("*/store/work/*"))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scenarios", [None, 100])
def test_a_centre_with_fewer_leads_keeps_twin_basins_together(method, scenarios, monkeypatch):
    monkeypatch.setattr(engine, "SHARD_SITES", 1)
    f, o = simulated.tables(60, leads=3, sources={"long": (10, 0.0), "short": (12, 1.0)})
    f = f[(f.source == "long") | (f.lead_days == 1)]
    twins = (pd.concat([table, table.assign(site="twin")]) for table in (f, o))
    forecast, _ = issue(Archive.from_tables(*twins), method, scenarios=scenarios)
    for own, twin in zip(*forecast.values.reshape(2, 3, -1), strict=True):
        assert spearmanr(own, twin).statistic > 0.98
