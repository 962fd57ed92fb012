"""A trial's settings on the production store, and what a new revision says of itself."""

import shutil
from datetime import date, datetime

import pandas as pd
import pytest

from egn_core.config.differences import differences
from egn_core.config.loading import load_config
from egn_core.operations.backfill import describe_revisions
from egn_core.operations.status import describe_status, store_status
from egn_core.pipeline.delivery import deliver
from egn_core.store import forecasts
from egn_core.store.objects import Store
from tests.support.commands import backfill, imported_project, published, write_config
from tests.support.unattended import Clock, without_prefect

YESTERDAY, TODAY = date(2021, 2, 27), date(2021, 2, 28)
NOON = datetime(2021, 2, 28, 12)


@pytest.fixture
def production(tmp_path):
    exports = [{"format": "table", "out": "out/{date}.csv"}]
    return imported_project(tmp_path, model={"method": "emos"}, compare=[], exports=exports)


def trial(production):
    path = production.with_name("trial.toml")
    path.write_text(production.read_text().replace('"emos"', '"raw"'))
    return path


def delivered(path, day):
    return set(pd.read_csv(path.with_name("out") / f"{day}.csv").source)


def test_a_service_makes_the_day_again_before_it_delivers(production):
    config = load_config(production)
    with Clock(NOON).installed(), without_prefect() as (daily, catch_up):
        for day in (YESTERDAY, TODAY):
            daily(str(production), day)
        said = "\n".join(describe_revisions(backfill(trial(production), [YESTERDAY, TODAY])))
        assert "2 published days" in said
        assert 'model.method from "emos" to "raw"' in said
        assert "egn compare" in said
        status = store_status(config, NOON, 2)
        assert (status.method, [day.method for day in status.days]) == ("raw", ["raw", "raw"])
        assert "was made by raw under other settings" in describe_status(status)

        assert deliver(config, Store(config.store)) == []
        assert catch_up(str(production)) == [str(TODAY)]
        assert delivered(production, YESTERDAY) == delivered(production, TODAY) == {"emos"}
        assert [(m.revision, m.method) for m in published(production).values()] == [
            (2, "raw"),
            (3, "emos"),
        ]
        status = store_status(config, NOON, 2)
        assert (status.warnings, {one.state for one in status.deliveries}) == ([], {"delivered"})
        assert catch_up(str(production)) == []


def test_a_setting_that_moves_no_number_is_still_put_right_once(production):
    shutil.copy(production.with_name("observations.csv"), production.with_name("copy.csv"))
    other = production.with_name("trial.toml")
    other.write_text(production.read_text().replace("observations.csv", "copy.csv"))
    with Clock(NOON).installed(), without_prefect() as (_, catch_up):
        backfill(other, [TODAY])
        assert (catch_up(str(production)), catch_up(str(production))) == ([str(TODAY)], [])
    assert published(production)[TODAY].change.moved == ()
    assert delivered(production, TODAY) == {"emos"}


def test_only_what_decides_a_forecast_counts(tmp_path):
    def against(folder="a", **keys):
        first = load_config(write_config(tmp_path / "a", sources={"met": {"table": "m"}}))
        keys = {"sources": {"met": {"table": "m"}}} | keys
        second = load_config(write_config(tmp_path / folder, **keys))
        return differences(first.model_dump(mode="json"), second, TODAY)

    assert against("moved", operations={"retries": 9}, thresholds=[{"above": 4}]) == []
    assert against(store="elsewhere/store", model={"seed": 0}) == []
    assert against(exclude=[{"site": "a", "start": "2021-03-01"}]) == []
    assert against(exclude=[{"site": "a"}]) == ['exclude from not set to [{"site": "a"}]']
    assert against(sources={}) == ['sources from ["met"] to not set']
    assert against(model={"refit_days": 7}) == ["model.refit_days from 30 to 7"]
    assert against(observation_format={"temperature_unit": "F"}) != []
    assert against(observations="other.csv") != []


def correct(path, day, by):
    table = pd.read_csv(file := path.with_name("observations.csv"))
    row = (table.date == str(day)) & (table.variable == "tmax")
    before = table.value[row].item()
    table.loc[row, "value"] = round(before + by, 2)
    table.to_csv(file, index=False)
    return f"a tmax on {day}, from {before:g} to {before + by:g}"


def test_a_run_says_why_it_changed_nothing_or_what_it_changed(tmp_path):
    path = imported_project(tmp_path, compare=[])
    with Clock(NOON).installed(), without_prefect() as (daily, _):
        assert daily(str(path), TODAY).message == "Revision 1 of 2021-02-28 is published."
        assert "unchanged. The runs, observations and settings" in daily(str(path), TODAY).message
        recent = correct(path, YESTERDAY, 2)
        said = daily(str(path), TODAY).message
        assert "Revision 1 of 2021-02-28 is unchanged" in said
        assert recent in said
        assert "only the observations up to 2021-02-26" in said
        assert "the one of 2021-03-01" in said
        used = correct(path, date(2021, 2, 26), 3)
        assert f"because an observation changed ({used})" in daily(str(path), TODAY).message
    store, second = Store(load_config(path).store), published(path)[TODAY]
    before, now = (
        forecasts.load_scenarios(store, forecasts.load_manifest(store, TODAY, revision))
        .query("variable == 'tmax'")
        .groupby("lead_days")
        .value.mean()
        for revision in (1, 2)
    )
    move = second.change.moved[0]
    assert (move.variable, move.site) == ("tmax", "a")
    assert move.now - move.before == pytest.approx((now - before).max(), abs=2e-3)
    assert move.describe() in describe_status(store_status(load_config(path), NOON, 1))
