"""The stages of runs and backfills, without Prefect."""

from datetime import date, datetime, timedelta
from unittest import mock

import pandas as pd
import pytest
import shapely

from egn_core.config.loading import load_config
from egn_core.data.errors import EgnError
from egn_core.demo import weather
from egn_core.demo.world import run_as_grib
from egn_core.methods import fitting
from egn_core.methods.adaptive import second_stage
from egn_core.operations.catch_up import has_news, pending_days
from egn_core.operations.status import store_status
from egn_core.pipeline import advice, history
from egn_core.pipeline.history import gather_history, run_context
from egn_core.pipeline.ingest import Ingester
from egn_core.pipeline.read_inputs import prepare
from egn_core.pipeline.screen import screen_store
from egn_core.pipeline.verify import verify_published
from egn_core.store import forecasts
from egn_core.store.objects import Store
from egn_core.system import processes
from tests.support import commands, simulated
from tests.support.commands import imported_project, numbers, publish, stored_archive, write_basins
from tests.support.project import FIRST_DAY, live_project
from tests.support.providers import BASINS, Centres

pytestmark = pytest.mark.slow

DAYS = [date(2021, 2, 20) + timedelta(n) for n in range(6)]


def backfill(path, days=DAYS):
    return commands.backfill(path, days)


def ingest(path, days):
    config = load_config(path)
    return Ingester(config, prepare(config).basins, "cmc").ingest(days)


def correct(folder, day, change):
    table = pd.read_csv(folder / "observations.csv")
    table.loc[(table.date == str(day)) & (table.variable == "tmax"), "value"] += change
    table.to_csv(folder / "observations.csv", index=False)


@pytest.fixture
def centres():
    with Centres({"cmc": 3}).running() as running:
        yield running


def test_a_backfill_gives_the_numbers_of_daily_runs(tmp_path, place):
    table, observations = simulated.tables(60, variables=("tmax", "precip"), leads=2)
    model = {"refit_days": 4}
    for day in DAYS:
        then = table[table.issue_time <= str(day)], observations[observations.date < str(day)]
        publish(daily := imported_project(tmp_path / "daily", then, model=model), day)
    later = imported_project(tmp_path / "later", (table, observations), store=place, model=model)
    backfill(later, DAYS[::-1])
    assert numbers(later) == numbers(daily)


def test_only_what_a_change_touches_is_issued_again(tmp_path, place):
    path = imported_project(tmp_path, store=place)
    assert [outcome.new for outcome in backfill(path)] == [True] * 6
    assert [outcome.new for outcome in backfill(path)] == [False] * 6
    correct(tmp_path, DAYS[1], 3)
    assert [outcome.new for outcome in backfill(path)] == [False] * 3 + [True] * 3
    path = imported_project(tmp_path, store=place, model={"wet_threshold_mm": 0.5})
    assert [outcome.new for outcome in backfill(path)] == [True] * 6
    fresh = imported_project(tmp_path / "fresh", model={"wet_threshold_mm": 0.5})
    backfill(fresh)
    assert numbers(path) == numbers(fresh)


def test_a_changed_basin_needs_no_download(tmp_path, place, centres):
    path = live_project(tmp_path, centres, store=place)
    ingest(path, [FIRST_DAY])
    before, asked = (
        stored_archive(path).series["north", "tmax", 1].pooled()[-1],
        len(centres.requests),
    )
    write_basins(tmp_path / "basins.geojson", BASINS | {"north": shapely.box(-72, 52, -71, 53)})
    assert ingest(path, [FIRST_DAY])[0].state == "complete"
    after = stored_archive(path).series["north", "tmax", 1].pooled()[-1]
    assert after - before == pytest.approx(-0.5, abs=0.01)
    assert len(centres.requests) == asked


def test_unreadable_observations_give_a_flagged_forecast(tmp_path):
    config = load_config(path := imported_project(tmp_path))
    manifest = publish(path, DAYS[0])
    (tmp_path / "observations.csv").write_text("")
    inputs = prepare(config, tolerant=True)
    assert inputs.observations == manifest.inputs["observations"]
    assert [flag.code for flag in inputs.flags] == ["observations_unreadable"]
    with pytest.raises(EgnError, match="empty"):
        prepare(config)


def test_verification_scores_what_was_published_and_follows_corrections(tmp_path, place):
    config = load_config(path := imported_project(tmp_path, store=place))
    manifest = publish(path, DAYS[0])
    members = (
        forecasts.load_scenarios(Store.open(place), manifest)
        .query("variable == 'tmax' and lead_days == 1")
        .value
    )
    correct(tmp_path, DAYS[0] - timedelta(3), 4)
    assert backfill(path, DAYS[:1])[0].revision == 2

    def bias():
        with run_context(config, prepare(config)) as context:
            found = verify_published(context, screen_store(context), 30).scores
        assert set(found.method) == {
            "published",
            "egn",
            "emos",
            "raw",
            "raw:x",
            "raw:y",
            "climatology",
        }
        return found.query(
            "variable == 'tmax' and lead_days == 1 and method == 'published'"
        ).bias.item()

    observed = (
        pd.read_csv(tmp_path / "observations.csv")
        .query(f"date == '{DAYS[0]}' and variable == 'tmax'")
        .value.item()
    )
    assert bias() == pytest.approx(members.mean() - observed, abs=1e-4)
    correct(tmp_path, DAYS[0], 1)
    assert bias() == pytest.approx(members.mean() - observed - 1, abs=1e-4)


def test_status_and_missed_days_come_from_the_store(tmp_path, place):
    config = load_config(path := imported_project(tmp_path, store=place))
    backfill(path, [DAYS[0], DAYS[2]])
    morning, noon = datetime(2021, 2, 23, 9), datetime(2021, 2, 23, 12, 30)
    assert [store_status(config, now, 7).overdue for now in (morning, noon)] == [False, True]
    assert [day.state for day in store_status(config, noon, 7).days] == [
        "missing",
        "ok",
        "missing",
        "ok",
    ]
    assert pending_days(config, morning) == DAYS[1:3]
    assert pending_days(config, noon) == DAYS[1:4]


@pytest.mark.parametrize("setting", [{"label": "Trial"}, {"day_start_utc": 12}])
def test_a_setting_that_the_files_show_is_noticed(tmp_path, setting):
    backfill(imported_project(tmp_path), DAYS[:1])
    path = imported_project(tmp_path, **setting)
    assert [backfill(path, DAYS[:1])[0].new for _ in range(2)] == [True, False]
    assert commands.published(path)[DAYS[0]].configuration.items() >= setting.items()


def news(path, day):
    config = load_config(path)
    with run_context(config, prepare(config)) as context:
        return has_news(context, gather_history(context), day)


def test_catching_up_notices_a_centre_that_is_imported_late(tmp_path):
    table, observations = simulated.tables(60)
    late = (table.source == "y") & (table.issue_time == str(DAYS[1]))
    path = imported_project(tmp_path, (table[~late], observations))
    assert news(path, DAYS[0])
    assert [publish(path, day).degraded for day in DAYS[:2]] == [False, True]
    assert [news(path, day) for day in DAYS[:2]] == [False, False]
    imported_project(tmp_path, (table[late], observations))
    assert [news(path, day) for day in DAYS[:2]] == [False, True]
    assert not publish(path, DAYS[1]).degraded
    assert not news(path, DAYS[1])


def test_catching_up_notices_a_corrected_grib_file(tmp_path):
    path = imported_project(
        tmp_path,
        basins=write_basins(tmp_path / "b.geojson", BASINS),
        sources={"cmc": {"grib": "cmc.grib2"}},
    )
    noon, seen = datetime(2021, 2, 20, 12), []
    for seed in (1, 2):
        world = weather.simulate(DAYS[0], 1, seed)
        (tmp_path / "cmc.grib2").write_bytes(run_as_grib(world, "cmc", 0))
        assert pending_days(load_config(path), noon) == DAYS[:1]
        ingest(path, DAYS[:1])
        seen += [news(path, DAYS[0]), publish(path, DAYS[0]).revision, news(path, DAYS[0])]
    assert seen == [True, 1, False, True, 2, False]


def test_later_days_of_a_period_reuse_its_fits(tmp_path, monkeypatch):
    path = imported_project(tmp_path)
    first = publish(path, DAYS[0])
    monkeypatch.setattr(fitting, "_first_stage", None)
    with monkeypatch.context() as young:  # its second stage is renewed every four days
        young.setattr(second_stage, "SiteFit", None)
        assert publish(path, DAYS[1]).calibrations == first.calibrations
    assert backfill(path, DAYS[2:])[-1].new


def test_worker_processes_change_no_number(tmp_path, centres, monkeypatch):
    def issued(name):
        path = live_project(tmp_path / name, centres)
        ingest(path, [FIRST_DAY])
        publish(path, FIRST_DAY)
        return numbers(path)

    alone = issued("alone")
    monkeypatch.setattr(history, "SITES_FOR_WORKERS", 0)
    monkeypatch.setattr(history, "RUNS_FOR_WORKERS", 0)
    monkeypatch.setattr(processes, "cores", lambda: 2)
    with mock.patch.object(processes, "_received", wraps=processes._received) as received:
        assert issued("workers") == alone
    assert received.called


@pytest.mark.parametrize(("members", "scenarios"), [(1, 50), (4, 4)])
def test_a_small_ensemble_is_published_beside_raw_with_advice(tmp_path, members, scenarios):
    path = imported_project(tmp_path, simulated.tables(60, sources={"x": (members, 1.0)}))
    with mock.patch.object(advice, "log") as log:
        manifest = publish(path, date(2021, 3, 1))
    assert len(numbers(path)[manifest.issue, "adaptive"]) == scenarios
    assert not manifest.degraded
    assert log.warning.call_count == (scenarios < 10)
