"""What screening and the operator set aside is told everywhere, on synthetic data."""

from datetime import date, timedelta

import pandas as pd
import pytest

from egn_core.config.loading import load_config
from egn_core.operations.backfill import backfill_here
from egn_core.operations.check import check
from egn_core.pipeline.announce import announce
from egn_core.pipeline.history import run_context
from egn_core.pipeline.publish import NoData
from egn_core.pipeline.read_inputs import prepare
from egn_core.store.objects import Store
from tests.support import simulated
from tests.support.commands import backfill, egn, imported_project, numbers, publish, published

pytestmark = pytest.mark.slow

LAST = date(2021, 5, 30)


def with_stuck_gauge(first, last):
    forecasts, observations = simulated.tables(150, sites="ab")
    stuck = (observations.site == "b") & observations.date.between(first, last)
    observations.loc[stuck, "value"] = 12.0
    return forecasts, observations


def test_a_fault_degrades_its_site_while_it_goes_on_and_is_listed_everywhere(tmp_path):
    path = imported_project(tmp_path, with_stuck_gauge("2021-05-15", "2021-05-26"))
    outcomes = backfill(path, [LAST - timedelta(back) for back in range(20)])
    during, after = published(path)[LAST - timedelta(2)], published(path)[LAST]
    assert (during.degraded, during.sites) == (True, {"a": "ok", "b": "degraded"})
    assert (after.degraded, after.sites) == (False, {"a": "ok", "b": "note"})
    (outcome,) = (one for one in outcomes if one.issue == during.issue)
    assert outcome.details[0] == "It is degraded at 1 of 2 sites (b)."
    assert {(flag.code, flag.site) for flag in after.flags} == {("observations_stuck", "b")}
    assert [flag.message for flag in during.flags if flag.degrades] == [
        "the record from 2021-05-15 to 2021-05-26 is stuck at the same value day after day. "
        "It is set aside"
    ]
    (row,) = (row for row in after.set_aside if row["set_aside"])
    assert (row["site"], row["start"], row["end"]) == ("b", "2021-05-15", "2021-05-26")
    egn("report", cwd=tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "2021-05-15 to 2021-05-26" in page
    assert page.count("<li>observations_stuck: ") == 1
    assert "observation was set aside: 12." in page
    assert len(pd.read_csv(tmp_path / "observations.csv")) == 300


def test_a_fault_alerts_with_its_sites_and_a_note_alerts_nobody(tmp_path, webhook):
    path = imported_project(tmp_path, with_stuck_gauge("2021-05-15", "2021-05-26"))
    config = load_config(path)
    for day in (LAST - timedelta(2), LAST - timedelta(1), LAST):
        announce(config, Store.open(config.store), publish(path, day), new=True)
    assert [alert["event"] for alert in webhook] == ["degraded", "resolved"]
    assert "degraded at 1 of 2 sites (b)" in webhook[0]["text"]


def checked(path, **options):
    return list(check(load_config(path), **options))


def test_check_sums_up_past_findings_and_lists_them_on_request(tmp_path):
    path = imported_project(tmp_path, with_stuck_gauge("2021-05-15", "2021-05-26"))
    *_, heading, past, verdict = checked(path)
    assert (heading, verdict) == ("Quality control: no fault is going on", "Verdict: ready to run.")
    assert "from 2021-05-15 to 2021-05-26: 2. Data was set aside for 1 of them" in past
    listed = egn("check", "--findings", cwd=tmp_path).stdout
    assert "b, observations, tmax, 2021-05-15 to 2021-05-26: set aside" in listed
    assert "the same value day after day; 12 °C where 2" in listed


def test_check_says_what_to_do_first(tmp_path):
    path = imported_project(tmp_path, with_stuck_gauge("2021-05-15", "2021-05-30"))
    *_, going_on, _, verdict = checked(path)
    assert going_on.startswith("  going on: b, observations, tmax, 2021-05-15")
    assert "degrade 1 of the 2 sites (b), so look at them first" in verdict
    young = imported_project(tmp_path / "young", simulated.tables(10))
    assert "too few to calibrate well. First load more" in checked(young)[-1]


def test_a_backfill_revises_a_day_whose_observations_can_be_read_again(tmp_path):
    path = imported_project(tmp_path, simulated.tables(150))
    backfill(path, [LAST - timedelta(1)])
    sound = (tmp_path / "observations.csv").read_bytes()
    (tmp_path / "observations.csv").write_bytes(b"")
    config = load_config(path)
    with run_context(config, prepare(config, tolerant=True)) as context:
        assert "observations_unreadable" in backfill_here(context, [LAST], None)[0].details[1]
    (tmp_path / "observations.csv").write_bytes(sound)
    assert [(o.revision, o.details) for o in backfill(path, [LAST])] == [(2, [])]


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
    forecasts, observations = tables = with_stuck_gauge("2021-05-15", "2021-05-28")
    assert backfill(imported_project(tmp_path, tables), [LAST])[0].details
    days = {"site": "b", "start": "2021-05-15", "end": "2021-05-28"}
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
