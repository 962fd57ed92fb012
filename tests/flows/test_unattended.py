"""Deadlines, catching up, deliveries and their alerts: the real flows on a simulated clock."""

import shutil
import threading
from contextlib import ExitStack
from datetime import date, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

from egn_core.config.loading import load_config
from egn_core.data.errors import EgnError
from egn_core.operations.status import describe_status, store_status
from egn_core.pipeline.delivery import deliver, owed
from egn_core.pipeline.ingest import Ingester
from egn_core.pipeline.read_inputs import configured_basins
from egn_core.store import forecasts
from egn_core.store.audit import audit_all
from egn_core.store.deliveries import load_ledger
from egn_core.store.leases import LeaseHeld, lease
from egn_core.store.objects import Store
from flows.cli import main
from tests.support import simulated
from tests.support.commands import backfill, imported_project, published, write_config
from tests.support.project import FIRST_DAY, live_project
from tests.support.providers import Centres
from tests.support.servers import Reply
from tests.support.unattended import Clock, without_prefect

pytestmark = pytest.mark.service

QUICK = {"model": {"method": "raw"}, "compare": []}
DAYS = [date(2021, 2, 20) + timedelta(n) for n in range(6)]


def at(day, hour):
    return datetime(day.year, day.month, day.day) + timedelta(hours=hour)


def events(webhook):
    return [alert["event"] for alert in webhook]


@pytest.fixture
def clock():
    with Clock(at(DAYS[0], 12)).installed() as installed:
        yield installed


@pytest.fixture
def flows(clock):
    with without_prefect() as both:
        yield both


def test_after_an_outage_today_comes_first_and_is_revised_last(tmp_path, clock, flows, monkeypatch):
    (daily, catch_up), order, publish = flows, [], forecasts.publish
    with Centres({"cmc": 2}).running() as centres:
        path = str(live_project(tmp_path, centres, **QUICK))
        clock.go_to(at(FIRST_DAY, 8))
        daily(path, FIRST_DAY)
        monkeypatch.setattr(
            forecasts,
            "publish",
            lambda s, draft, *more: order.append(draft.issue.day) or publish(s, draft, *more),
        )
        clock.go_to(at(FIRST_DAY + timedelta(3), 12))
        catch_up(path)
        assert catch_up(path) == []
    assert order == [5, 3, 4, 5]
    assert [manifest.revision for manifest in published(path).values()] == [1, 1, 1, 2]


def test_an_old_day_that_lacks_a_centre_is_looked_at_once_a_day(tmp_path, clock, flows):
    daily, catch_up = flows
    with Centres({"cmc": 2, "ncep": 2}).running() as centres:
        path = str(live_project(tmp_path, centres, **QUICK))
        centres.rule = lambda request: Reply(404) if "gefs.20260702" in request.path else None
        clock.go_to(at(FIRST_DAY, 12))
        daily(path, FIRST_DAY)
        clock.go_to(at(FIRST_DAY + timedelta(2), 12))
        catch_up(path)
        centres.rule = lambda request: None
        clock.sleep(3600)
        catch_up(path)
        assert published(path)[FIRST_DAY].degraded
        clock.sleep(15 * 3600)
        assert str(FIRST_DAY) in catch_up(path)
    assert not published(path)[FIRST_DAY].degraded


@pytest.mark.parametrize(("hour", "given_up"), [(8, 11.01), (12, 13.01)])
def test_a_download_that_hangs_is_left_behind(tmp_path, clock, flows, hour, given_up):
    """At the deadline, or after `download_minutes` in a run that starts later than that."""
    release = threading.Event()

    def hang(request):
        if "ncep" in request.path:
            clock.go_to(at(FIRST_DAY, given_up))
            release.wait()

    with Centres({"cmc": 2, "ncep": 2}).running() as centres, ExitStack() as stack:
        stack.callback(release.set)
        centres.rule, path = hang, str(live_project(tmp_path, centres, **QUICK))
        clock.go_to(at(FIRST_DAY, hour))
        flows[0](path, FIRST_DAY)
        (flag,) = (f for f in published(path)[FIRST_DAY].flags if f.source == "ncep")
    assert flag.code == "source_missing"
    assert "its download had not ended" in flag.message


def test_a_download_that_is_given_up_asks_for_nothing_more(tmp_path):
    with Centres({"cmc": 2}).running() as centres:
        config = load_config(live_project(tmp_path, centres, **QUICK))
        ingester = Ingester(config, configured_basins(config), "cmc")
        centres.rule = lambda request: ingester.given_up.set()
        (arrival,) = ingester.ingest([FIRST_DAY])
    assert (arrival.state, len(centres.requests)) == ("failed", 1)


def test_a_future_date_is_refused(tmp_path, flows, capsys):
    path = str(write_config(tmp_path))
    assert main(["run", "--date", str(DAYS[1]), "--config", path]) == 1
    assert "2021-02-21 is in the future: today is 2021-02-20" in capsys.readouterr().err
    with pytest.raises(EgnError, match="in the future"):
        flows[0](path, DAYS[1])


def test_a_dead_holder_loses_its_lease_and_a_living_one_keeps_it(place, clock):
    store = Store.open(place)
    with lease(store, "work"):
        (key,) = (f"leases/work/{name}" for name in store.names("leases/work"))
        held = store.read(key)
        clock.moved = lambda now: store.write(key, held + b" ")  # it renews
        with pytest.raises(LeaseHeld), lease(store, "work"):
            pass
        clock.moved = lambda now: None
    # Killed, on a machine whose clock is years ahead.
    store.write(key, held.replace(b"2021", b"2031"))
    start = clock.now
    with lease(store, "work"):
        assert 20 <= (clock.now - start).total_seconds() < 30
    start = clock.now
    with lease(store, "work"):
        assert (clock.now, len(store.names("leases/work"))) == (start, 1)


def test_a_holder_whose_clock_is_behind_keeps_its_lease(tmp_path, clock):
    store, key = Store.open(str(tmp_path)), "leases/work/000000001.json"
    renewals = (f'{{"held": true, "at": "2001-01-01T00:00:{n:02d}"}}'.encode() for n in range(60))
    store.write(key, next(renewals))
    clock.moved = lambda now: store.write(key, next(renewals))
    with pytest.raises(LeaseHeld), lease(store, "work"):
        pass


def test_a_run_that_loses_its_lease_stops_and_its_last_place_is_owed_again(
    tmp_path, clock, monkeypatch
):
    wanted = [{"format": "table", "out": name} for name in ("a.csv", "b.csv")]
    path = imported_project(tmp_path, exports=wanted, **QUICK)
    config, store, written = load_config(path), Store(str(tmp_path / "store")), []
    clock.go_to(at(DAYS[0], 12))
    backfill(path, DAYS[:1])

    def stalled(product, kind, place):
        written.append(place)
        with monkeypatch.context() as other_run:
            other_run.setattr("egn_core.publish.exports.export", lambda *_: None)
            assert len(deliver(config, store)) == 2  # it sees no renewal, and takes over

    monkeypatch.setattr("egn_core.store.leases.RENEWAL", timedelta(hours=1))
    monkeypatch.setattr("egn_core.publish.exports.export", stalled)
    with pytest.raises(EgnError, match="Another run took over"):
        deliver(config, store)
    assert [due.place for due in owed(config, store, load_ledger(store))] == written


def issue_in(path):
    return pd.read_csv(path).issue_time[0][:10]


def test_a_failed_export_shows_alerts_daily_and_is_made_later(tmp_path, clock, flows, webhook):
    daily, catch_up = flows
    exports = [{"format": "table", "out": f"out/{name}.csv"} for name in ("latest", "{date}")]
    path = str(imported_project(tmp_path, exports=exports, report={"out": "out/r.html"}, **QUICK))
    (tmp_path / "out").write_text("in the way")
    with pytest.raises(EgnError, match="not every export"):
        daily(path, DAYS[0])
    said = describe_status(store_status(load_config(path), clock.now, 1))
    assert said.startswith("NOT DELIVERED: 3")
    assert "latest.csv: failed" in said
    assert main(["status", "--config", path]) == 4
    for hours, alerts in ((1, 1), (11, 1), (12, 2), (1, 2)):
        clock.sleep(3600 * hours)
        with pytest.raises(EgnError, match="not every export"):
            catch_up(path)
        assert events(webhook) == ["failed"] * alerts
    (tmp_path / "out").unlink()
    clock.go_to(at(DAYS[2], 8))
    daily(path, DAYS[2])
    assert events(webhook) == ["failed", "failed", "resolved"]
    assert [issue_in(tmp_path / f"out/{name}.csv") for name in (*DAYS[:3], "latest")] == [
        str(day) for day in (*DAYS[:3], DAYS[2])
    ]
    assert str(DAYS[2]) in (tmp_path / "out/r.html").read_text()
    assert main(["status", "--config", path]) == 0


def test_an_older_day_never_replaces_a_newer_one(tmp_path, clock, flows, capsys):
    names = "latest", "{date:%Y%m}", "{date}"
    exports = [{"format": "table", "out": f"{name}.csv"} for name in names]
    path = str(imported_project(tmp_path, exports=exports, **QUICK))
    clock.go_to(at(DAYS[2], 12))
    for day in (DAYS[1], DAYS[0]):
        flows[0](path, day)
    by_hand = ["export", "--config", path, "--format", "table", "--date", str(DAYS[0]), "--out"]
    assert main([*by_hand, str(tmp_path / "latest.csv")]) == 1
    assert "expect the newer forecast of 2021-02-21" in capsys.readouterr().err
    assert main([*by_hand, str(tmp_path / "mine.csv")]) == 0
    found = [issue_in(tmp_path / f"{name}.csv") for name in ("latest", "202102", DAYS[0], "mine")]
    assert found == [str(DAYS[n]) for n in (1, 1, 0, 0)]


def test_what_was_delivered_is_not_sent_again_and_a_new_export_gets_no_past(tmp_path, clock, flows):
    daily, catch_up = flows
    exports = [{"format": "table", "out": "a/{date}.csv"}]
    path = str(imported_project(tmp_path, exports=exports, **QUICK))
    clock.go_to(at(DAYS[1], 12))
    for day in DAYS[:2]:
        daily(path, day)
    shutil.rmtree(tmp_path / "a")  # its consumer has taken the files
    write_config(tmp_path, exports=[*exports, {"format": "table", "out": "b/{date}.csv"}], **QUICK)
    catch_up(path)
    assert [file.name for file in tmp_path.glob("[ab]/*")] == [f"{DAYS[1]}.csv"]


def test_two_formats_do_not_take_turns_in_one_folder(tmp_path, flows):
    exports = [{"format": kind, "out": "model"} for kind in ("hsami", "raven")]
    path = str(imported_project(tmp_path, exports=exports, **QUICK))
    with pytest.raises(EgnError, match="Give each export its own"):
        flows[0](path, DAYS[0])
    assert (tmp_path / "model/a/member_001.csv").exists()


@pytest.mark.parametrize("broken", ["egn.toml", "store/store.json"])
def test_a_fault_of_the_configuration_or_the_store_alerts_once(
    tmp_path, clock, flows, webhook, broken
):
    path, file = str(imported_project(tmp_path, **QUICK)), tmp_path / broken
    sound = file.read_bytes()
    file.write_text("{")
    for _ in range(3):
        clock.sleep(3600)
        with pytest.raises(EgnError):
            flows[1](path)
    file.write_bytes(sound)
    for _ in range(2):
        clock.sleep(3600)
        flows[1](path)
    assert events(webhook) == ["failed", "resolved"]


def test_catching_up_revises_a_day_once_its_observations_can_be_read(
    tmp_path, clock, flows, webhook
):
    (daily, catch_up), path = flows, str(imported_project(tmp_path, **QUICK))
    daily(path, DAYS[0])
    (file := tmp_path / "observations.csv").rename(tmp_path / "away")
    clock.go_to(at(DAYS[1], 8))
    daily(path, DAYS[1])
    for mended in (False, False, True):
        clock.sleep(4 * 3600)
        if mended:
            (tmp_path / "away").rename(file)
        catch_up(path)
    assert events(webhook) == ["degraded", "revised"]
    assert not published(path)[DAYS[1]].degraded


def test_an_old_day_is_revised_when_the_spike_that_it_flagged_is_corrected(tmp_path, clock, flows):
    (daily, catch_up), path = flows, str(imported_project(tmp_path, **QUICK))
    sound = pd.read_csv(file := tmp_path / "observations.csv")
    spiked = sound.copy()
    spiked.loc[(sound.date == "2021-02-18") & (sound.variable == "tmax"), "value"] = 55
    spiked[spiked.date < "2021-02-19"].to_csv(file, index=False)
    daily(path, DAYS[0])
    for day, table, degraded in ((DAYS[3], spiked, True), (DAYS[4], sound, False)):
        table.to_csv(file, index=False)
        clock.go_to(at(day, 12))
        catch_up(path)
        assert published(path)[DAYS[0]].degraded == degraded
    assert published(path)[DAYS[0]].revision == 2


def test_a_threshold_alerts_once_for_each_forecast_and_then_ends(tmp_path, clock, flows, webhook):
    table, observations = simulated.tables(60, variables=("precip",), leads=2)
    storm = table.issue_time.isin(pd.to_datetime(DAYS[:2])) & (table.member <= 3)
    table.loc[storm, "value"] += 25
    wanted = [{"site": "a", "above": 50, "days": 2, "alert_chance": c} for c in (0.3, 0.9)]
    path = str(
        imported_project(
            tmp_path,
            (table, observations),
            thresholds=wanted,
            accept=[{"source": "x"}, {"source": "y"}],
            **QUICK,
        )
    )
    for day in DAYS[:4]:
        clock.go_to(at(day, 8))
        flows[0](path, day)
        clock.go_to(at(day, 12))
        flows[1](path)
    assert events(webhook) == ["threshold", "threshold", "resolved"]
    # 6 of the 13 members have it.
    assert webhook[0]["text"].splitlines()[1:] == [
        "a, precipitation ≥ 50 mm in 2 days: 46% (likeliest Sat 20 Feb to Sun 21 Feb)"
    ]
    assert Path(path).with_name("store").joinpath("alerts/threshold.json").exists()


def test_a_table_joins_the_centres_and_an_optional_centre_is_not_awaited(tmp_path, clock, flows):
    with Centres({"cmc": 2, "ncep": 2}).running() as centres:
        sources = centres.sources() | {"met": {"table": "met.csv"}}
        sources["ncep"]["optional"] = True
        path = live_project(tmp_path, centres, sites=["north"], sources=sources, **QUICK)
        (tmp_path / "met.csv").write_text(
            f"issued,date,site,tmax\n{FIRST_DAY},{FIRST_DAY},NORTH,21"
        )
        centres.rule = lambda request: Reply(404) if "gefs." in request.path else None
        clock.go_to(at(FIRST_DAY, 8))
        flows[0](str(path), FIRST_DAY)
    manifest = published(path)[FIRST_DAY]
    members = {name: source["members"] for name, source in manifest.sources.items()}
    assert (clock.now, members) == (at(FIRST_DAY, 8), {"cmc": 2, "ncep": 0, "met": 1})
    assert manifest.sites == {"north": "note"}
    assert audit_all(Store(load_config(path).store)).faults == []
