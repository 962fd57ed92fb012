"""What is lost, damaged or misdated in a store is noticed, and can be mended."""

from datetime import date, datetime, timedelta

import pandas as pd
import pytest
import shapely

from egn_core.config.loading import load_config
from egn_core.data.errors import EgnError
from egn_core.operations.import_tables import import_forecasts
from egn_core.operations.status import describe_status, store_status
from egn_core.pipeline.delivery import deliver
from egn_core.pipeline.ingest import Ingester
from egn_core.pipeline.misdated import begun_days
from egn_core.pipeline.read_inputs import prepare
from egn_core.store import forecasts, imports
from egn_core.store.objects import Store
from egn_core.system import clock
from flows.cli import main
from tests.support import simulated
from tests.support.commands import (
    backfill,
    imported_project,
    numbers,
    published,
    write_basins,
    write_config,
)
from tests.support.project import FIRST_DAY, live_project
from tests.support.providers import Centres
from tests.support.servers import Reply

RAW = {"model": {"method": "raw"}, "compare": []}
TABLE, OBSERVED = simulated.tables(12, variables=("tmax", "tmin", "precip"), leads=2)
DAYS = sorted(set(TABLE["issue_time"].dt.date))


@pytest.fixture
def say(capsys):
    def say(path, *arguments, status=0):
        assert main([*map(str, arguments), "--config", str(path)]) == status
        return "".join(capsys.readouterr())

    return say


def runs(days):
    return TABLE[TABLE["issue_time"].dt.date.isin(days)]


def load(path, table, name="more"):
    table.to_parquet(file := path.with_name(f"{name}.parquet"))
    return import_forecasts(load_config(path), [str(file)])


def codes(path, day):
    backfill(path, [day])
    return {flag.code for flag in published(path)[day].flags if flag.degrades}


@pytest.fixture
def path(tmp_path):
    """Three imports, of four runs each."""
    path = imported_project(tmp_path, (runs(DAYS[:4]), OBSERVED), **RAW)
    load(path, runs(DAYS[4:8]), "second")
    load(path, runs(DAYS[8:]), "third")
    return path


def set_clock(monkeypatch, day):
    monkeypatch.setattr(clock, "utc_now", lambda: datetime(day.year, day.month, day.day, 13))


@pytest.mark.parametrize(("number", "name"), [(1, "history"), (2, "second"), (3, "third")])
def test_a_lost_import_fails_the_check_and_degrades_until_it_is_back(path, say, number, name):
    day = DAYS[5] if number == 3 else DAYS[-1]
    next(path.parent.glob(f"store/imports/00000{number}.*")).unlink()
    assert f"has lost imports/00000{number}." in say(path, "check", status=1)
    assert codes(path, day) == {"import_lost"}
    say(path, "import", path.with_name(f"{name}.parquet"))
    say(path, "check")
    assert codes(path, day) == set()


@pytest.mark.parametrize("lost", ["000002.*", "000003.*", "*.json"])
def test_without_the_summary_the_newest_forecast_tells_of_a_loss(path, say, lost):
    backfill(path, DAYS[:1])
    for file in [
        *path.parent.glob(f"store/imports/{lost}"),
        path.parent / "store/inputs/imports.json",
    ]:
        file.unlink()
    assert "--forget-lost" in say(path, "check", status=1)


def test_a_lost_import_can_be_let_go(path, say):
    next(path.parent.glob("store/imports/000003.*")).unlink()
    load(path, runs(DAYS[-1:]))  # a later import does not cover it up
    assert codes(path, DAYS[-1]) == {"import_lost"}
    assert "without imports/000003." in say(path, "import", "--forget-lost")
    say(path, "check")
    assert codes(path, DAYS[-1]) == set()


def test_lost_grids_are_noticed(tmp_path, say):
    later = FIRST_DAY + timedelta(1)
    with Centres({"cmc": 2}).running() as centres:
        path = live_project(tmp_path, centres, **RAW)
        config = load_config(path)
        Ingester(config, prepare(config).basins, "cmc").ingest([FIRST_DAY, later])
    next(tmp_path.glob(f"store/grids/06z/cmc/{FIRST_DAY}*")).unlink()
    assert "lost the grids of 1 runs of cmc" in say(path, "check", status=1)
    assert "runs_lost" in codes(path, later)


def test_every_object_is_verified_on_request(path, say):
    backfill(path, DAYS[-2:])
    store = path.parent / "store"
    assert "of which 0 are damaged or missing" in say(path, "check", "--all-objects")
    kept = "scenarios", "calibrations", "forecasts", "observations", "imports/parts"
    for folder in kept:
        file = min(file for file in (store / folder).rglob("*") if file.is_file())
        whole = file.read_bytes()
        file.write_bytes(whole[:-9])
        assert file.name in say(path, "check", "--all-objects", status=1)
        file.unlink()
        if folder != "forecasts":  # nothing names a day's only manifest
            assert file.name in say(path, "check", "--all-objects", status=1)
        file.write_bytes(whole)


def test_damaged_scenarios_fail_the_check_and_a_backfill_mends_them(path, say):
    backfill(path, DAYS[-1:])
    made, (file,) = numbers(path), path.parent.glob("store/scenarios/*/*")
    file.write_bytes(b"x")
    assert f"egn backfill --start {DAYS[-1]}" in say(path, "check", status=1)
    assert [outcome.new for outcome in backfill(path, DAYS[-1:])] == [True]
    assert numbers(path) == made


def test_status_goes_on_past_damaged_objects(path, monkeypatch):
    set_clock(monkeypatch, DAYS[-1])
    backfill(path, DAYS[-2:])
    store, config = path.parent / "store", load_config(path)
    for file in (store / f"forecasts/{DAYS[-2]}/r0001.json", *store.glob("observations/*")):
        file.write_bytes(b"x")
    found = store_status(config, clock.utc_now(), 7)
    assert (found.overdue, [day.state for day in found.days]) == (False, ["ok", "damaged"])
    assert "`egn run` makes it anew" in describe_status(found)
    prepare(config)  # as a run begins
    assert store_status(config, clock.utc_now(), 7).warnings == []
    (store / f"forecasts/{DAYS[-1]}/r0001.json").write_bytes(b"x")
    assert store_status(config, clock.utc_now(), 7).overdue


def test_future_runs_are_left_out(tmp_path, monkeypatch):
    set_clock(monkeypatch, DAYS[5])
    path = write_config(tmp_path)
    with pytest.raises(EgnError, match="every run is dated in the future"):
        load(path, runs(DAYS[6:]))
    assert imports.import_keys(Store(load_config(path).store)) == []
    assert load(path, TABLE).runs[-1] == str(DAYS[5])
    assert begun_days(DAYS) == DAYS[:6]
    with pytest.raises(EgnError, match="is in the future"):
        begun_days(DAYS[6:])


def test_a_store_with_a_future_forecast_recovers(tmp_path, monkeypatch, say):
    exports = [{"format": "table", "out": "out.csv"}]
    path = imported_project(tmp_path, (TABLE, OBSERVED), exports=exports, **RAW)
    config, store = load_config(path), Store(str(tmp_path / "store"))
    today, future = DAYS[5], DAYS[9]
    set_clock(monkeypatch, today)
    backfill(path, [DAYS[4], future])
    with monkeypatch.context() as older_release:
        older_release.setattr(forecasts, "forecast_dates", forecasts.stored_dates)
        older_release.setattr(forecasts.Manifest, "is_premature", False)
        deliver(config, store)

    def exported():
        return date.fromisoformat(pd.read_csv(tmp_path / "out.csv")["issue_time"][0][:10])

    assert exported() == future
    found = store_status(config, clock.utc_now(), 7)
    assert (found.overdue, found.latest, len(found.warnings)) == (True, str(DAYS[4]), 1)
    backfill(path, [today])
    say(path, "export", "--format", "table", "--out", tmp_path / "out.csv")
    assert (exported(), deliver(config, store)) == (today, [])

    set_clock(monkeypatch, future)  # its day comes, and it still is no forecast
    assert store_status(config, clock.utc_now(), 7).overdue
    assert (deliver(config, store), exported()) == ([], today)
    assert codes(path, future) == {"run_misdated"}
    load(path, runs([future]).assign(value=lambda table: table["value"] + 1))
    assert codes(path, future) == set()


def test_a_basin_and_leads_that_get_no_forecast_are_flagged(tmp_path, say):
    write_basins(tmp_path / "b.geojson", {"renamed": shapely.box(0, 40, 1, 41)})
    path = imported_project(tmp_path, (TABLE, OBSERVED), basins="b.geojson", leads=15, **RAW)
    said = say(path, "check")
    assert "renamed will get no forecast" in said
    assert "raw ensemble" not in said
    assert codes(path, DAYS[-1]) == {"basin_missing", "leads_missing"}
    assert published(path)[DAYS[-1]].sites["renamed"] == "degraded"


def test_imported_sites_that_differ_only_in_case_both_get_a_forecast(tmp_path):
    def two(table):
        return pd.concat(
            [table.assign(site="Lac"), table.assign(site="lac", value=table["value"] + 1)]
        )

    path = imported_project(tmp_path, (two(TABLE), two(OBSERVED)), **RAW)
    assert codes(path, DAYS[-1]) == set()
    assert set(published(path)[DAYS[-1]].sites) == {"Lac", "lac"}


def test_a_stored_run_with_too_few_leads_is_not_called_complete(tmp_path):
    with Centres({"cmc": 2}).running() as centres:
        config = load_config(live_project(tmp_path, centres, **RAW))
        Ingester(config, key := prepare(config).basins, "cmc").ingest([FIRST_DAY])
        centres.rule = lambda request: Reply(404)
        longer = config.model_copy(update={"leads": 15})
        (arrival,) = Ingester(longer, key, "cmc").ingest([FIRST_DAY])
    assert (arrival.state, arrival.detail[-17:]) == ("partial", "2 of the 15 leads")


def test_a_huge_period_means_all_days(path, say):
    backfill(path, DAYS[-1:])
    write_config(path.parent, report={"recent_days": 10**12, "verification_days": 10**12}, **RAW)
    say(path, "report", "--out", path.with_name("report.html"))
    assert str(DAYS[-1]) in path.with_name("report.html").read_text()


def test_the_check_of_very_many_sites_runs_quality_control_only_on_request(path, say, monkeypatch):
    monkeypatch.setattr("egn_core.operations.check.MOST_SCREENED", 0)
    said = say(path, "check")
    assert ("Quality control: not run" in said, "12 past runs" in said) == (True, True)
    assert "not run" not in say(path, "check", "--findings")
