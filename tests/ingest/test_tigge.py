"""Against a loopback stand-in for the ECMWF Data Store only."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, timedelta

import pytest

from egn_core.config.loading import load_config
from egn_core.config.source_settings import SourceSettings
from egn_core.ingest.providers import data_store
from egn_core.operations.waiting import Wait
from egn_core.pipeline.ingest import Ingester
from egn_core.pipeline.read_inputs import Inputs, configured_basins
from egn_core.store import grids
from egn_core.store.inputs import save_basins
from egn_core.store.objects import Store
from egn_core.system import clock
from tasks.inputs import ingest as ingest_task
from tests.support.data_store import days_of
from tests.support.environment import BIN
from tests.support.ingestion import RUN, accounts, checked_by_hand, days_ago, history, project
from tests.support.providers import SIZES
from tests.support.servers import SLOW_DOWN, Reply, eventually, process

pytestmark = pytest.mark.service

DAYS = [date(2016, 12, day) for day in range(27, 32)]
ONLY = {"tigge": True, "provider": "none"}


def states(arrivals):
    return [arrival.state for arrival in arrivals]


@pytest.mark.parametrize("source", SIZES)
def test_only_the_unavailable_day_is_lost_nwp_downscale_51(ingest, centres, tigge, source):
    centres.rule = lambda request: Reply(404)
    tigge.absent = {(DAYS[2], "cf"), (DAYS[2], "pf")}
    arrivals, _ = ingest(source, *DAYS, tigge=True)
    assert states(arrivals) == ["complete"] * 2 + ["gone"] + ["complete"] * 2
    assert "Expected 90, got 72" in arrivals[2].detail
    assert (tigge.jobs[0]["param"], tigge.jobs[0]["step"]) == ("121/122/228228", "6/12/18/24/30")
    assert tigge.jobs[0]["grid"] == ("0.25/0.25" if source == "ecmwf" else "0.5/0.5")
    centres.rule = lambda request: None
    assert ingest(source, RUN, tigge=True)[0].state == "complete"


@pytest.mark.parametrize("words", [None, "MARS returned no data, please check your selection"])
def test_a_day_that_tigge_lacks_is_asked_for_again_only_when_twice_as_old(
    centres, tigge, tmp_path, monkeypatch, words
):
    (day,), path = days_ago(3), project(tmp_path, {"cmc": centres.sources()["cmc"] | ONLY})
    tigge.absent, now = {(day, "cf"), (day, "pf")}, clock.utc_now()
    tigge.words_of_absence = words or tigge.words_of_absence
    assert history(path, 3) == 0
    asked, tigge.absent = len(tigge.jobs), set()
    assert (history(path, 3), len(tigge.jobs)) == (0, asked)
    monkeypatch.setattr(clock, "utc_now", lambda: now + timedelta(3))
    assert history(path, 3) == 0
    assert day in accounts(tmp_path, "cmc")


def test_catching_up_leaves_a_job_in_the_queue_and_takes_it_up_later(centres, tigge, tmp_path):
    sources = {"cmc": centres.sources()["cmc"] | ONLY}
    config, tigge.held = load_config(project(tmp_path, sources)), {"pf"}
    wait = Wait.starting(config, DAYS[0], until_deadline=False, patient=False)
    read = Inputs(save_basins(Store.open(config.store), configured_basins(config)), "")

    def look():
        return ingest_task.fn(config, read, "cmc", DAYS[0], wait, final=False)

    queued = look()
    assert ("still in the queue" in queued.message, queued.name) == (True, "Awaited")
    tigge.held = set()
    assert (look().name, len(tigge.jobs)) == ("Completed", 2)


def test_scattered_days_take_two_jobs_and_bring_no_others(ingest, tigge, tmp_path):
    days = [*DAYS[:3], DAYS[4]]
    assert states(ingest("cmc", *days, **ONLY)[0]) == ["complete"] * 4
    assert [job["date"] for job in tigge.jobs] == [["2016-12-27/2016-12-29", "2016-12-31"]] * 2
    assert {(a.route, a.version) for a in accounts(tmp_path, "cmc").values()} == {
        ("tigge", "GEPS 4.1")
    }
    assert not [path for path in (tmp_path / "store/tigge").rglob("*") if path.is_file()]


def test_members_are_listed_by_centre_and_date(ingest, centres, tigge):
    centres.sizes = SIZES
    arrivals, _ = ingest("ncep", date(2020, 9, 23), date(2020, 9, 24), **ONLY)
    assert [arrival.detail[:16] for arrival in arrivals] == ["21 of 21 members", "31 of 31 members"]
    listed = [job["number"] for job in tigge.jobs if job["type"] == "pf"]
    assert listed == ["/".join(map(str, range(1, last + 1))) for last in (30, 20)]


@pytest.mark.parametrize(("kind", "came"), [("pf", "1 of 21"), ("cf", "20 of 21")])
def test_a_run_that_lacks_a_job_is_partial_and_only_that_is_asked_again(
    ingest, centres, tigge, kind, came
):
    centres.sizes, tigge.absent = SIZES, {(DAYS[0], kind)}
    arrival, _ = ingest("cmc", DAYS[0], **ONLY)
    assert (arrival.state, arrival.detail[: len(came)]) == ("partial", came)
    tigge.absent = set()
    arrival, held = ingest("cmc", DAYS[0], **ONLY)
    assert (arrival.state, len(held)) == ("complete", 63)
    ingest("cmc", DAYS[0], **ONLY)
    assert [job["type"] for job in tigge.jobs] == ["cf", "pf", kind]


def test_a_lone_control_that_an_older_release_called_complete_is_mended(ingest, tigge, tmp_path):
    ingest("cmc", DAYS[0], members=1, **ONLY)
    store = Store(str(tmp_path / "store"))
    run = grids.load_grids(store, key := grids.latest_grids(store, 6, "cmc")[DAYS[0]])
    old = replace(run.account, route="", version="", signature="0123456789abcdef")
    grids.save_grids(store, replace(run, account=old), key)
    assert len(ingest("cmc", DAYS[0], **ONLY)[1]) == 9


def test_a_full_queue_is_waited_out_and_never_halved(ingest, tigge):
    tigge.rejections = 7
    assert states(ingest("cmc", *DAYS, **ONLY)[0]) == ["complete"] * 5
    assert [days_of(job["date"]) for job in tigge.jobs] == [DAYS] * 9


def test_a_queue_that_stays_full_is_a_failure_and_not_a_loss(ingest, tigge):
    tigge.rejections = 10**6
    arrivals, _ = ingest("cmc", *DAYS, attempts=1, **ONLY)
    assert states(arrivals) == ["failed"] * 5
    assert "temporarily limited" in arrivals[0].detail


def test_a_fault_of_the_tapes_is_not_final_and_keeps_the_other_part(ingest, tigge):
    tigge.damaged = {(DAYS[4], "pf")}
    assert states(ingest("cmc", *DAYS, **ONLY)[0]) == ["complete"] * 4 + ["failed"]
    tigge.damaged, before = set(), len(tigge.jobs)
    assert states(ingest("cmc", *DAYS, **ONLY)[0]) == ["complete"] * 5
    assert [(job["type"], job["date"]) for job in tigge.jobs[before:]] == [("pf", ["2016-12-31"])]


def test_a_month_that_fails_throughout_is_not_asked_for_day_by_day(ingest, tigge, monkeypatch):
    month = [DAYS[-1] - timedelta(n) for n in range(31)]
    tigge.damaged = {(day, "cf") for day in month}
    assert set(states(ingest("cmc", *month, **ONLY)[0])) == {"failed"}
    assert len(tigge.jobs) == 15


def test_a_mistyped_request_is_refused_at_once(ingest, tigge):
    arrivals, _ = ingest("cmc", *DAYS, centre="cwoa", **ONLY)
    assert (set(states(arrivals)), len(tigge.jobs)) == ({"refused"}, 1)
    assert "Check the source's centre" in arrivals[0].detail


def test_an_oversized_request_is_halved(ingest, tigge):
    tigge.most_days = 0
    assert "Lower leads" in ingest("cmc", *DAYS, **ONLY)[0][0].detail
    tigge.most_days = 3
    assert states(ingest("cmc", *DAYS, **ONLY)[0]) == ["complete"] * 5
    assert len(tigge.jobs) == 4


def test_a_wrong_token_is_explained_and_not_shown(ingest, tigge, monkeypatch):
    monkeypatch.setenv("CDSAPI_KEY", "wrong-token")
    arrival, _ = ingest("cmc", **ONLY)
    assert arrival.state == "refused"
    assert "Check CDSAPI_KEY" in arrival.detail
    assert "wrong-token" not in arrival.detail


def test_a_proxys_page_is_not_blamed_on_the_token(ingest, tigge):
    tigge.rule = lambda _: Reply(403, b"<html>Blocked</html>", {"Content-Type": "text/html"})
    arrival, _ = ingest("cmc", **ONLY)
    assert (arrival.state, "HTTPS_PROXY" in arrival.detail) == ("refused", True)


def test_the_address_of_a_sister_store_is_passed_over_or_explained(ingest, tigge, monkeypatch):
    monkeypatch.setenv("CDSAPI_URL", tigge.url.replace("/api", "/climate"))
    arrival, _ = ingest("cmc", **ONLY)
    assert (arrival.state, "unset CDSAPI_URL" in arrival.detail) == ("refused", True)
    assert ingest("cmc", tigge_url=tigge.url, **ONLY)[0].state == "complete"
    monkeypatch.setenv("CDSAPI_URL", "https://cds.climate.copernicus.eu/api")
    assert data_store.address(SourceSettings()) == "https://ecds.ecmwf.int/api"  # only named


@pytest.mark.parametrize("reply", [SLOW_DOWN, Reply(429)])
@pytest.mark.parametrize("expired", [False, True])
def test_a_job_outlives_failed_polls_unless_it_expires(ingest, tigge, reply, expired):
    tigge.rule = lambda request: reply if "/jobs/" in request.path else None
    assert ingest("cmc", **ONLY)[0].state == "failed"
    tigge.rule = lambda request: None
    tigge.jobs[0]["status"] = "expired" if expired else "accepted"
    assert ingest("cmc", **ONLY)[0].state == "complete"
    assert len(tigge.jobs) == 2 + expired


def test_a_job_in_the_queue_survives_a_kill_and_a_change_of_days(centres, tigge, tmp_path, prefect):
    path, tigge.held = project(tmp_path, {"cmc": centres.sources()["cmc"] | ONLY}), {"pf"}
    with process(BIN / "egn", "history", "--config", path, "--years", 2.5 / 365):
        eventually(lambda: 1 in tigge.polls, "the second job")
    tigge.held = set()
    assert history(path, 3) == 0
    assert [days_of(job["date"]) for job in tigge.jobs] == [days_ago(2)] * 2 + [days_ago(3)] * 2
    assert sorted(tigge.downloads) == [0, 1, 2, 3]
    assert (len(accounts(tmp_path, "cmc")), len(checked_by_hand(tmp_path))) == (2, 9)


def test_all_sources_share_one_place_in_the_queue(centres, tigge, tmp_path, place):
    sources = {name: centres.sources()[name] | ONLY for name in SIZES}
    config = load_config(project(tmp_path, sources, store=place))
    ingesters = [Ingester(config, configured_basins(config), name) for name in SIZES]
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda ingester: ingester.ingest(DAYS[:1]), ingesters))
    assert [states(arrivals) for arrivals in found] == [["complete"]] * 3
    assert [job["status"] for job in tigge.jobs] == ["successful"] * 6


def test_a_process_that_loses_the_race_withdraws_and_sees_the_winners_job_out(
    ingest, tigge, tmp_path
):
    """The winner's job is one that an earlier try left on record."""
    tigge.rule = lambda request: SLOW_DOWN if "/jobs/" in request.path else None
    ingest("ncep", **ONLY)
    record = tmp_path / "store/tigge/job.json"
    hidden, tigge.jobs[0]["status"] = record.rename(tmp_path / "hidden"), "successful"

    def win(request):
        if request.method == "POST" and hidden.exists():
            hidden.rename(record)

    tigge.rule = win
    assert [ingest(name, **ONLY)[0].state for name in ("cmc", "ncep")] == ["complete"] * 2
    assert [f"{job['origin']} {job['type']} {job['status']}" for job in tigge.jobs] == [
        "kwbc cf successful",
        "cwao cf dismissed",
        "cwao cf successful",
        "cwao pf successful",
        "kwbc pf successful",
    ]


def test_ecmwfs_runs_without_extremes_come_from_tigge(ingest, centres, tigge):
    old, absent, new = date(2024, 6, 1), date(2024, 11, 12), date(2024, 11, 13)
    assert len(ingest("ecmwf", old)[1]) == 3
    tigge.absent, asked = {(absent, "cf"), (absent, "pf")}, len(centres.requests)
    arrivals, _ = ingest("ecmwf", old, absent, new, tigge=True)
    received = [arrival.detail.split(", ")[1] for arrival in arrivals]
    assert received == [f"{n} of {n} daily fields" for n in (9, 3, 9)]
    assert not any("20240601" in request.path for request in centres.requests[asked:])


def test_a_lone_control_does_not_replace_a_stored_ensemble(ingest, centres, tigge):
    centres.sizes, day = {"ecmwf": 5}, date(2024, 6, 1)
    before, tigge.absent = ingest("ecmwf", day)[1], {(day, "pf")}
    assert ingest("ecmwf", day, tigge=True)[1] == before
