"""Inflow in a project: its paths, its outputs and its faults. The rivers are synthetic."""

import re
from dataclasses import replace
from datetime import timedelta
from unittest import mock

import fewsxml
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import egn_core
from egn_core.config.loading import load_config
from egn_core.data.errors import EgnError
from egn_core.data.forecast import scenarios_table
from egn_core.inflow import calibration
from egn_core.operations.check import check
from egn_core.operations.export import Request, export_day
from egn_core.operations.hindcast import run_hindcast
from egn_core.pipeline.delivery import deliver
from egn_core.pipeline.export import product_of
from egn_core.publish.chances import chances
from egn_core.store import forecasts
from egn_core.store.audit import audit_all
from egn_core.store.objects import Store
from tests.support.commands import backfill, imported_project, publish, published, write_config
from tests.support.rivers import LAST_RUN, River

pytestmark = pytest.mark.slow
TWO = River.synthetic(sites=("a", "b"))
# Only `a` has a gauge.
RIVER = replace(TWO, observations=TWO.observations.query("site == 'a' or variable != 'flow'"))
TODAY = LAST_RUN.item()
KEYS = {"model": {"method": "emos", "scenarios": 20}, "compare": ["raw"], "sites": RIVER.sites}
INFLOW = KEYS | {"inflow": {}}


def project(folder, river=RIVER, **keys):
    return imported_project(folder, (river.forecasts, river.observations), **keys)


def scenarios(path, day=TODAY):
    table = forecasts.load_scenarios(Store(load_config(path).store), published(path)[day])
    return table.astype({"site": str, "variable": str, "source": str})


def values(table, condition="member > 0"):
    return table.query(condition).value.tolist()


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A project that has published today."""
    thresholds = [
        {"variable": "flow", "above": 0.0},
        {"variable": "volume", "above": 1e4, "days": 3},
    ]
    path = project(tmp_path_factory.mktemp("made"), **INFLOW, thresholds=thresholds)
    publish(path, TODAY)
    return path


def exported(path, kind, name, **options):
    export_day(load_config(path), Request(kind, str(path.parent / name), **options), TODAY, None)
    return path.parent / name


def test_the_weather_is_the_same_with_inflow_without_it_and_without_any_flow(made, tmp_path):
    dry = replace(RIVER, observations=RIVER.observations.query("variable != 'flow'"))
    off, never = project(tmp_path / "off", **KEYS), project(tmp_path / "never", dry, **KEYS)
    first, second = (publish(path, TODAY) for path in (off, never))
    assert (first.fingerprint, first.scenarios) == (second.fingerprint, second.scenarios)
    assert (first.flags, first.inflow, first.bridge) == (second.flags, [], None)
    assert values(scenarios(made), "variable != 'flow'") == values(scenarios(off))
    assert set(scenarios(made).query("variable == 'flow'").site) == {"a"}
    with pytest.raises(EgnError, match=r"without \[inflow\]"):
        exported(off, "raven", "raven", bridge=True)


def test_neither_the_path_nor_later_data_change_a_number(made, tmp_path):
    day, path = TODAY - timedelta(5), project(tmp_path / "all", **INFLOW)
    backfill(path, [day - timedelta(1), day, TODAY])
    assert values(scenarios(path)) == values(scenarios(made))
    then = replace(
        RIVER,
        forecasts=RIVER.forecasts[RIVER.forecasts.issue_time <= str(day)],
        observations=RIVER.observations[RIVER.observations.date <= str(day - timedelta(2))],
    )
    earlier = project(tmp_path / "then", then, **INFLOW)
    assert publish(earlier, day).fingerprint == published(path)[day].fingerprint
    assert values(scenarios(earlier, day)) == values(scenarios(path, day))
    replayed = RIVER.replay(fit_once=False, **KEYS["model"]).forecasts[-1]
    assert values(scenarios_table([replayed])) == values(scenarios(made))


def test_a_second_run_reuses_the_calibration_of_the_first_of_january(made):
    with mock.patch.object(calibration, "calibrate", side_effect=AssertionError):
        manifest = publish(made, TODAY)
    (model,) = manifest.inflow
    assert (manifest.revision, str(model.calibrated_on)) == (1, "2024-01-01")
    assert model.nse > 0.9
    assert not audit_all(Store(load_config(made).store)).faults


@pytest.mark.parametrize(("lag", "revision"), [(1, 2), (2, 1)])
def test_yesterdays_flow_counts_only_under_a_lag_of_one_day(tmp_path, lag, revision):
    path = project(tmp_path, **KEYS, inflow={"observation_lag_days": lag})
    publish(path, TODAY)
    before = np.mean(values(scenarios(path), "variable == 'flow'"))
    yesterday = str(TODAY - timedelta(1))
    river = RIVER.changed("flow", lambda r: r.value.mask(r.date == yesterday, 1.2 * r.value))
    river.observations.to_csv(tmp_path / "observations.csv", index=False)
    assert publish(path, TODAY).revision == revision
    assert (np.mean(values(scenarios(path), "variable == 'flow'")) > 1.05 * before) == (lag == 1)


def test_exports_and_thresholds_hold_the_flow(made):
    flows = scenarios(made).query("variable == 'flow'").value.to_numpy().reshape(3, 20)
    with xr.open_dataset(exported(made, "cf", "a.nc")) as dataset:
        assert dataset.flow.units == "m3 s-1"
        assert (flows == dataset.flow[:, 0].T).all()
        assert dataset.flow[:, 1].isnull().all()
    series = fewsxml.read(str(exported(made, "fews", "a.xml"))).series
    assert [s.header.units for s in series if s.header.parameterId == "flow"] == ["m3/s"] * 20
    total = pd.read_csv(exported(made, "summary", "a.csv")).iloc[3]
    assert total["volume mean (hm³)"] == pytest.approx(flows.sum() / 20 * 86400 / 1e6, abs=1e-3)
    config = load_config(made)
    product = product_of(config, Store(config.store), published(made)[TODAY])
    assert [(c.site, c.event, c.share) for c in chances(product, config.thresholds)] == [
        ("a", "Inflow ≥ 0 m³/s", 1.0),
        ("a", "inflow volume ≥ 10000 hm³ in 3 days", 0.0),
    ]


def test_the_bridge_starts_each_basin_on_the_day_after_its_last_observation(tmp_path):
    late = RIVER.changed(
        "precip", lambda r: r.value.mask((r.site == "b") & (r.date > str(TODAY - timedelta(4))))
    )
    exports = [{"format": kind, "out": kind, "bridge": True} for kind in ("raven", "hsami")]
    path = project(tmp_path, late, **INFLOW, exports=exports)
    publish(path, TODAY)
    deliver(load_config(path), Store(load_config(path).store))
    observed = RIVER.observations.set_index(["site", "variable", "date"]).value
    for site, days in (("a", 1), ("b", 3)):
        with xr.open_dataset(tmp_path / "raven" / f"{site}.nc") as raven:
            dates = pd.date_range(TODAY - timedelta(days), TODAY + timedelta(2))
            assert list(raven.time.to_numpy()) == list(dates)
            ahead = values(scenarios(path), f"site == '{site}' and variable == 'precip'")
            assert raven.pr[:, days:].T.to_numpy().ravel().tolist() == ahead
            yesterday = raven.tasmax[:, days - 1].to_numpy()
            assert yesterday.std() > 0.5
            assert abs(yesterday.mean() - observed[site, "tmax", dates[days - 1]]) < 3
            hsami = pd.read_csv(tmp_path / "hsami" / site / "member_002.csv", parse_dates=["date"])
            assert list(hsami.date) == list(dates)
            assert hsami.tmax.tolist() == pytest.approx(raven.tasmax[1].to_numpy(), abs=1e-3)
    with xr.open_dataset(exported(path, "raven", "plain") / "b.nc") as plain:
        assert plain.sizes["time"] == 3


def test_flows_dropped_into_a_folder_replace_ours_and_leave_the_weather_alone(tmp_path):
    own, keys = RIVER.own_flows(members=13, leads=4), INFLOW | {"model": {"method": "emos"}}
    sources = {"own": {"table": "own/*.csv", "optional": True}}
    (tmp_path / "own").mkdir()
    own[own.issue_time < LAST_RUN].to_csv(tmp_path / "own" / "past.csv", index=False)
    path = project(tmp_path, **keys, sources=sources)
    first = publish(path, TODAY)
    weather = values(scenarios(path), "variable != 'flow'")
    assert [model.name for model in first.inflow] == ["GR4J"]
    assert not first.degraded
    assert [flag.code for flag in first.flags if flag.variable == "flow"] == ["inflow_built_in"]
    own[own.issue_time == LAST_RUN].to_csv(tmp_path / "own" / "today.csv", index=False)
    second = publish(path, TODAY)
    assert [model.name for model in second.inflow] == ["the flows of own"]
    assert second.change.causes == ("the run of own came",)
    assert values(scenarios(path), "variable != 'flow'") == weather
    flows = scenarios(path).query("variable == 'flow'")
    assert (flows.lead_days.max(), flows.member.max()) == (3, 10)
    truth = RIVER.observations.query("variable == 'flow'").value.iloc[-3:].mean()
    assert flows.value.mean() == pytest.approx(truth, rel=0.2)


def test_a_project_may_have_nothing_but_its_own_flows(tmp_path):
    river = replace(RIVER, forecasts=RIVER.own_flows())
    with pytest.raises(EgnError, match=r"Add the line \[inflow\]"):
        project(tmp_path, river)
    path = project(tmp_path, river, inflow={})
    assert publish(path, TODAY).sources == {"own": {"members": 10}}
    replayed = river.replay(fit_once=False, scenarios=None).forecasts[-1]
    assert values(scenarios(path)) == values(scenarios_table([replayed]))
    assert "a: inflow can be made from the flows of own" in "\n".join(check(load_config(path)))


def test_the_weather_is_published_when_the_task_fails_or_the_flow_cannot_be_read(made, tmp_path):
    path = project(tmp_path, **INFLOW)
    with mock.patch("tasks.method.inflow_day", side_effect=MemoryError("none left")):
        manifest = publish(path, TODAY)
    assert [(f.code, f.site) for f in manifest.flags if f.degrades] == [("inflow_missing", None)]
    weather = values(scenarios(made), "variable != 'flow'")
    assert values(scenarios(path)) == weather
    table = RIVER.observations.assign(unit=lambda t: t.variable.map({"flow": "furlongs"}))
    table.to_csv(tmp_path / "observations.csv", index=False)
    manifest = publish(path, TODAY)
    assert {f.code for f in manifest.flags if f.degrades} == {
        "flow_unreadable",
        "observations_lost",
    }
    assert values(scenarios(path)) == values(scenarios(made))
    write_config(tmp_path, **KEYS)
    assert not publish(path, TODAY).degraded


def test_check_says_for_each_basin_whether_inflow_can_be_made(made, tmp_path):
    said = "\n".join(check(load_config(made)))
    fit = r"fitted on [\d,]+ days of observed flow, with NSE 0\.9"
    assert re.search(f"  a: inflow can be made from GR4J, {fit}", said)
    assert "  b: no inflow, since no flow is observed" in said
    path = project(tmp_path, **INFLOW | {"sites": {"A ": {"area_km2": 864}}})
    said = "\n".join(check(load_config(path)))
    assert "WARNING: a gets no calibrated inflow: its area and latitude are not known" in said
    assert "WARNING: [sites] names A , which is not a known site" in said


def test_a_hindcast_scores_the_flow_and_reports_the_fit(made, tmp_path):
    tables = str(made.parent / "history.parquet"), str(made.parent / "observations.csv")
    options = {"methods": ["emos"], "fit_once": True, "progress": lambda done, total: None}
    run_hindcast(tables, TODAY - timedelta(12), str(tmp_path), load_config(made), **options)
    scores = pd.read_csv(tmp_path / "scores.csv").query("variable == 'flow' and lead_days == 3")
    crps, skill = (scores.set_index("method")[name] for name in ("crps", "skill"))
    assert list(crps.index) == ["emos", "persistence", "climatology"]
    assert skill["emos"] == pytest.approx(1 - crps["emos"] / crps["persistence"], abs=1e-4)
    assert list(pd.read_csv(tmp_path / "inflow_volumes.csv").method) == list(crps.index)
    page = (tmp_path / "report.html").read_text()
    assert all(
        text in page for text in ("NSE", "GR4J", "Inflow volume over all days", "no flood warning")
    )


@pytest.mark.filterwarnings("ignore:tmin is above tmax")
def test_the_api_makes_inflow_on_request_and_its_model_file_keeps_the_calibration(made, tmp_path):
    raw = egn_core.read_forecasts(made.parent / "history.parquet")["x"]
    observed = egn_core.read_observations(made.parent / "observations.csv")
    past, new = {"x": raw.isel(issue_time=slice(-1))}, {"x": raw.isel(issue_time=[-1])}
    depths = observed.assign(flow=(observed.flow / 10).assign_attrs(units="mm/day"))
    egn_core.fit(past, depths, method="emos", inflow=True, sites=RIVER.sites).save(tmp_path / "m")
    with mock.patch.object(calibration, "calibrate", side_effect=AssertionError):
        found = egn_core.predict(egn_core.Model.load(tmp_path / "m"), new)
    assert (found.flow.units, found.attrs["inflow"][0][:7]) == ("m³/s", "a: GR4J")
    assert egn_core.crps(found, observed).flow.mean() < 0.15 * observed.flow[-3:].mean()
    plain = egn_core.predict(egn_core.fit(past, depths, method="emos"), new)
    xr.testing.assert_equal(plain, found.drop_vars("flow"))
    assert "flow" in egn_core.open_forecasts(made.parent / "store")
