"""What screening and the operator set aside is told everywhere, on synthetic data."""

from datetime import date, timedelta

import pandas as pd
import pytest

from egn_core.pipeline.publish import NoData
from tests.support import simulated
from tests.support.commands import backfill, egn, imported_project, numbers, publish, published

pytestmark = pytest.mark.slow

LAST = date(2021, 5, 30)


def with_stuck_gauge(first, last):
    forecasts, observations = simulated.tables(150, sites="ab")
    stuck = (observations.site == "b") & observations.date.between(first, last)
    observations.loc[stuck, "value"] = 12.0
    return forecasts, observations


def test_a_recent_fault_degrades_the_forecast_and_is_listed_everywhere(tmp_path):
    path = imported_project(tmp_path, with_stuck_gauge("2021-05-15", "2021-05-26"))
    backfill(path, [LAST - timedelta(back) for back in range(20)])
    manifest = published(path)[LAST]
    assert manifest.degraded
    assert {(flag.code, flag.site) for flag in manifest.flags} == {("observations_stuck", "b")}
    (row,) = (row for row in manifest.set_aside if row["set_aside"])
    assert (row["site"], row["start"], row["end"]) == ("b", "2021-05-15", "2021-05-26")
    assert "2021-05-15 to 2021-05-26: set aside" in egn("check", cwd=tmp_path).stdout
    egn("report", cwd=tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "2021-05-15 to 2021-05-26" in page
    assert page.count('<span class="flag">observations_stuck') == 1
    assert "observation was set aside: 12." in page
    assert len(pd.read_csv(tmp_path / "observations.csv")) == 300


def test_a_hindcast_lists_it_and_counts_what_it_does_not_score(tmp_path):
    imported_project(tmp_path, with_stuck_gauge("2021-05-15", "2021-05-26"))
    options = "history.parquet observations.csv --test-start 2021-05-11 --out ."
    egn("hindcast", *options.split(), cwd=tmp_path)
    scores = pd.read_csv(tmp_path / "scores.csv").query("method == 'adaptive'")
    assert scores[["site", "days", "set_aside"]].to_numpy().tolist() == [["a", 20, 0], ["b", 8, 12]]
    assert "observations_stuck" in set(pd.read_csv(tmp_path / "set_aside.csv").code)


def test_an_old_fault_is_listed_and_degrades_nothing(tmp_path):
    manifest = publish(
        imported_project(tmp_path, with_stuck_gauge("2021-03-01", "2021-03-12")), LAST
    )
    assert not manifest.degraded
    assert "observations_stuck" in [row["code"] for row in manifest.set_aside]


def test_the_operator_overrules_and_a_backfill_notices(tmp_path):
    forecasts, observations = tables = with_stuck_gauge("2021-05-15", "2021-05-26")
    assert backfill(imported_project(tmp_path, tables), [LAST])[0].details
    days = {"site": "b", "start": "2021-05-15", "end": "2021-05-26"}
    (accepted,) = backfill(imported_project(tmp_path, tables, accept=[{"site": "b"}]), [LAST])
    (excluded,) = backfill(path := imported_project(tmp_path, tables, exclude=[days]), [LAST])
    assert [(o.revision, o.details) for o in (accepted, excluded)] == [(2, []), (3, [])]
    sound = observations[(observations.site == "a") | (observations.value != 12.0)]
    publish(without := imported_project(tmp_path / "without", (forecasts, sound)), LAST)
    assert numbers(path) == numbers(without)


def test_with_every_member_excluded_the_error_says_so(tmp_path):
    exclude = [{"source": name, "start": "2021-03-01"} for name in "xy"]
    path = imported_project(tmp_path, exclude=exclude)
    with pytest.raises(NoData, match=r"excluded or set aside(.|\n)*source x"):
        publish(path, date(2021, 3, 1))
    assert not publish(path, date(2021, 2, 28)).degraded
