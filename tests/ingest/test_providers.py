"""Against loopback stand-ins only. A name that ends in a link's number recalls a public report."""

import itertools
import re
import threading
import time
from datetime import UTC, date, datetime, timedelta

import eccodes
import pytest

from egn_core.config.loading import load_config
from egn_core.config.source_settings import SourceSettings
from egn_core.data.errors import EgnError
from egn_core.data.upgrades import upgrade_notice, version_of
from egn_core.demo.grib_writer import CONVENTIONS, Encoder
from egn_core.ingest.grib import fields
from egn_core.ingest.providers import PROVIDERS, gefs, ifs
from egn_core.ingest.providers.provider import Absent, MessageId, Span
from egn_core.pipeline.average import Averager
from egn_core.pipeline.ingest import Ingester
from egn_core.pipeline.read_inputs import configured_basins
from egn_core.store.ensembles import load_ensemble
from egn_core.store.inputs import save_basins
from egn_core.store.objects import Store
from egn_core.system.filesystems import write_file
from tests.support.commands import write_basins, write_config
from tests.support.data_store import tigge_run
from tests.support.ingestion import RUN, accounts
from tests.support.providers import BASINS, SIZES, WITH_AIFS
from tests.support.servers import SLOW_DOWN, Reply

pytestmark = pytest.mark.service

SOURCES = list(SIZES)


def first(count, pattern, reply):
    """A rule that spoils the first `count` matching requests."""
    seen = itertools.count()
    return lambda request: (
        reply(request) if re.search(pattern, request.path) and next(seen) < count else None
    )


@pytest.mark.parametrize("source", SOURCES)
def test_a_full_nine_day_run_gives_the_values_worked_by_hand(ingest, centres, source):
    """This crosses ECMWF's change from 3 h to 6 h windows (reformatters 517) and GEFS's resets."""
    centres.sizes = SIZES
    arrival, held = ingest(source, leads=9)
    assert arrival.state == "complete"
    assert len(held) == 3 * SIZES[source] * 9
    assert f"{SIZES[source]} of {SIZES[source]} members" in arrival.detail
    if source != "cmc":
        assert all(
            "Range" in r.headers for r in centres.requests if not r.path.endswith(("idx", "index"))
        )
    asked = len(centres.requests)
    ingest(source, leads=9)
    assert len(centres.requests) == asked


@pytest.mark.parametrize(
    ("source", "day"),
    [
        ("cmc", date(2025, 10, 1)),  # wps 4859
        ("cmc", date(2025, 10, 28)),
        ("ncep", date(2020, 9, 23)),
        ("ncep", date(2020, 9, 24)),
        ("ecmwf", date(2026, 5, 12)),  # ecmwf-opendata 101
        ("ecmwf", date(2026, 5, 13)),
        ("aifs", date(2025, 7, 2)),  # metres, under ECMWF's local code
    ],
)
def test_layouts_change_by_date(ingest, centres, source, day):
    arrival, held = ingest(source, day)
    assert (arrival.state, len(held)) == ("complete", 9)
    assert any("oper" in r.path for r in centres.requests) == (day == date(2026, 5, 13))


@pytest.mark.parametrize("day", [date(2023, 6, 1), date(2024, 2, 28), date(2024, 2, 29)])
def test_old_ecmwf_runs_give_precipitation_only_and_say_so_opendata_34(ingest, day, caplog):
    arrival, held = ingest("ecmwf", day)
    assert arrival.state == "complete"
    assert {variable for variable, *_ in held} == {"precip"}
    assert "no Tmax or Tmin" in caplog.text


@pytest.mark.parametrize(
    ("name", "day"),
    [("geps", RUN - timedelta(31)), ("gefs", date(2016, 1, 1)), ("ifs", date(2022, 1, 1))],
)
def test_a_date_that_a_provider_cannot_have_names_tigge(name, day):
    with pytest.raises(Absent, match="use TIGGE") as caught:
        PROVIDERS[name].check_date(day, RUN, SourceSettings())
    assert caught.value.state == "gone"


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    ("reply", "day", "state", "words"),
    [
        (Reply(404), datetime.now(UTC).date(), "late", "not yet published"),
        (Reply(404), RUN, "gone", "gone for good"),
        (SLOW_DOWN, RUN, "failed", "throttled"),  # open-data-registry 2927
        (Reply(302, headers={"Location": "/busy"}), RUN, "failed", "throttled"),
        (Reply(200, b"<!DOCTYPE html><html>Maintenance</html>"), RUN, "failed", "web page"),
    ],
)
def test_ways_of_not_coming_are_told_apart_cheaply(
    ingest, centres, source, reply, day, state, words
):
    centres.rule = lambda request: reply
    arrival, held = ingest(source, day)
    assert (arrival.state, held) == (state, set())
    assert words in arrival.detail
    assert len(centres.requests) <= 6 * 3  # six files, three attempts each


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("fault", ["slow down", "cut", "short", "html", "hang"])
def test_passing_faults_are_retried(ingest, centres, source, fault):
    def spoil(request):
        good = centres.serve(request)
        time.sleep(1.5 * (fault == "hang"))
        return {
            "cut": good._replace(cut=len(good.body) // 2),
            "short": good._replace(body=good.body[:-9]),
            "html": Reply(200, b"<html>Busy</html>"),
        }.get(fault, SLOW_DOWN)

    centres.rule = first(1 if fault == "hang" else 2, r"(grib2|f\d+)$", spoil)
    arrival, held = ingest(source, timeout_seconds=1)
    assert (arrival.state, len(held)) == ("complete", 9)


def test_a_throttled_bucket_gives_way_to_its_mirror(ingest, centres):
    centres.rule = lambda request: None if request.path.startswith("/mirror") else SLOW_DOWN
    arrival, _ = ingest("ecmwf", roots=[f"{centres.url}/ecmwf", f"{centres.url}/mirror/ecmwf"])
    assert arrival.state == "complete"
    assert sum(not r.path.startswith("/mirror") for r in centres.requests) == 1


@pytest.mark.parametrize("source", SOURCES)
def test_a_missing_message_is_named_then_fetched_alone_herbie_535_551(ingest, centres, source):
    centres.keep = lambda _, variable, member, window: (
        (variable, member, window[1]) != ("tmax", 2, 18)
    )
    arrival, held = ingest(source, leads=2)
    assert (arrival.state, len(held)) == ("partial", 17)
    assert "missing: member 2 tmax lead 1" in arrival.detail
    centres.keep, centres.files, asked = lambda *_: True, {}, len(centres.requests)
    arrival, held = ingest(source, leads=2)
    assert (arrival.state, len(held)) == ("complete", 18)
    assert len(centres.requests) - asked < asked / 4


def test_an_index_without_its_file_is_a_named_gap_registry_1994(ingest, centres):
    centres.rule = first(99, r"gep01.*f012$", lambda _: Reply(404))
    arrival, held = ingest("ncep")
    assert "member 1 tmax/tmin/precip lead 1" in arrival.detail
    assert {member for _, member, _ in held} == {0, 2}


@pytest.mark.parametrize(("source", "state"), [("ncep", "complete"), ("ecmwf", "failed")])
def test_a_stale_index_never_gives_wrong_values_reformatters_620(ingest, centres, source, state):
    def shifted(request):
        text = centres.serve(request).body.decode()
        return Reply(
            200,
            re.sub(
                r'(?m)(^\d+:|"_offset": )(\d+)', lambda m: f"{m[1]}{int(m[2]) + 7}", text
            ).encode(),
        )

    centres.rule = first(10**6, r"(idx|index)$", shifted)
    assert ingest(source)[0].state == state


def test_an_index_that_points_at_another_member_is_caught(ingest, centres):
    def swapped(request):
        text = centres.serve(request).body.replace(b'"number": "1"', b'"number": "x"')
        return Reply(200, text.replace(b'"number": "2"', b'"number": "1"').replace(b'"x"', b'"2"'))

    centres.rule = first(99, r"-12h-enfo-ef.index", swapped)
    arrival, held = ingest("ecmwf")
    assert arrival.state == "partial"
    assert {m for variable, m, _ in held if variable == "tmax"} == {0}


@pytest.mark.parametrize("source", SOURCES)
def test_yesterdays_run_under_todays_name_is_refused(ingest, centres, source):
    centres.rule = lambda r: centres.serve(r._replace(path=r.path.replace("20260702", "20260701")))
    arrival, held = ingest(source)
    assert (arrival.state, held) == ("failed", set())
    assert "run of 2026-07-01" in arrival.detail


def test_the_dummy_at_step_0_is_neither_fetched_nor_believed(ingest, centres, tmp_path):
    stem = "/ecmwf/20260702/00z/ifs/0p25/enfo/20260702000000-{}h-enfo-ef.grib2"
    for step in range(0, 25, 3):
        (tmp_path / f"{step}.grib2").write_bytes(b"".join(centres.file(stem.format(step))))
    sources = {"ecmwf": {"grib": "*.grib2"}}
    basins = write_basins(tmp_path / "basins.geojson", BASINS)
    config = load_config(
        write_config(tmp_path, basins=basins, leads=1, day_start_utc=0, sources=sources, store="s")
    )
    store = Store.open(config.store)
    key = save_basins(store, configured_basins(config))
    assert Ingester(config, key, "ecmwf").ingest([RUN])[0].state == "complete"
    ensemble = load_ensemble(store, *Averager(store, key).stock(0)[0])
    assert "impossible value -273.15" in ensemble.account.notes[0]
    assert ensemble.table.value.min() > -10
    ingest("ecmwf")
    assert not any("-0h-" in request.path for request in centres.requests)


def test_only_the_start_of_ecmwf_messages_is_fetched(ingest, centres, monkeypatch):
    centres.sizes = {"ecmwf": 10}
    monkeypatch.setattr("egn_core.ingest.providers.prefixes.SMALLEST_MESSAGE", 1000)
    assert ingest("ecmwf")[0].state == "complete"
    ranges = [r for r in centres.requests if "Range" in r.headers]
    messages = 10 * (2 * 8 + 2)
    assert messages <= len(ranges) < 1.2 * messages
    sent = sum(len(centres.serve(r).body) for r in ranges)
    assert sent < 0.5 * messages * len(centres.message("ecmwf", RUN, "tmax", 1, (6, 9)))


def test_the_request_rate_is_limited(ingest, centres):
    stamps = []
    centres.rule = lambda request: stamps.append(time.monotonic())
    ingest("cmc", requests_per_minute=1200)
    assert stamps[-1] - stamps[0] > 0.04 * (len(stamps) - 2)


@pytest.mark.parametrize("source", SOURCES)
def test_a_mirror_on_s3(ingest, centres, bucket, source):
    ingest(source, RUN)
    for path in {request.path.replace("20260702", "20260703") for request in centres.requests}:
        write_file(bucket + path, b"".join(centres.file(path)))
    assert ingest(source, date(2026, 7, 3), roots=[f"{bucket}/{source}"])[0].state == "complete"


def test_renamed_files_need_only_a_pattern(ingest, centres):
    def renamed(request):
        found = re.fullmatch(r"/cmc/(\d{8})T00Z_MSC_GEPS_(\w+)_PT(\d{3})H.grib2", request.path)
        old = (
            "/cmc/{0}/WXO-DD/ensemble/geps/grib2/raw/00/{2}/"
            "CMC_geps-raw_{1}_latlon0p5x0p5_{0}00_P{2}_allmbrs.grib2"
        )
        return (
            centres.serve(request._replace(path=old.format(*found.groups())))
            if found
            else Reply(404)
        )

    centres.rule = renamed
    assert "roots and pattern" in ingest("cmc")[0].detail
    assert (
        ingest("cmc", pattern="{date:%Y%m%d}T00Z_MSC_GEPS_{field}_PT{step:03d}H.grib2")[0].state
        == "complete"
    )


def test_real_gefs_indexes(real):
    def spans(name, *wants):
        return list(gefs.index_spans((real / "grib/ncep" / name).read_text(), wants).values())

    assert (
        spans("gep01.t00z.pgrb2s.0p25.f015.idx", MessageId(1, "tmax", (12, 15)))[0].start == 5695222
    )
    assert (
        spans("gec00.t00z.pgrb2a.0p50.f432.idx", MessageId(0, "precip", (426, 432)))[0].start
        == 12537964
    )
    assert not spans("gec00.t00z.pgrb2b.0p50.f003.idx", MessageId(0, "precip", (0, 3)))
    assert not spans("geavg.t00z.pgrb2s.0p25.f000.idx", MessageId(0, "tmax", (0, 6)))
    assert (
        len(
            set(
                spans(
                    "gfs.t00z.pgrb2.0p25.f007.idx",
                    *(MessageId(0, "precip", (h, 7)) for h in (0, 6)),
                )
            )
        )
        == 2
    )


def test_real_ecmwf_index(real):
    text = (real / "grib/ecmwf/20250114000000-0h-oper-fc.index").read_text()
    dummy, absent = MessageId(0, "tmax", (0, 3)), MessageId(1, "tmax", (0, 3))
    assert ifs.index_spans(text, [dummy, absent]) == {dummy: Span(4076756, 4076756 + 224)}


@pytest.mark.parametrize("source", SOURCES)
def test_one_tigge_file_with_many_dates_and_centres(ingest, place, source):
    days = [date(2019, 3, 1), date(2019, 3, 2)]
    runs = [tigge_run(name, day, range(3), range(6, 31, 6)) for day in days for name in SOURCES]
    write_file(f"{place}/tigge.grib", b"".join(runs))
    arrivals, _ = ingest(source, *days, date(2019, 3, 3), grib=f"{place}/*.grib")
    assert [arrival.state for arrival in arrivals] == ["complete", "complete", "gone"]


@pytest.mark.parametrize(
    ("source", "version"),
    [("cmc", "GEPS 8"), ("ncep", "GEFS v12"), ("ecmwf", "IFS 50r1"), ("aifs", "AIFS ENS v2")],
)
def test_a_stored_run_names_its_route_and_model(ingest, tmp_path, source, version):
    ingest(source)
    account = accounts(tmp_path, source)[RUN]
    assert (account.route, account.version, account.remarks) == ("feed", version, [])


def test_an_upgrade_counts_from_its_first_run_and_is_news_for_a_while():
    days = [date(2016, 1, 1), date(2026, 5, 12), date(2026, 5, 13), date(2026, 9, 1)]
    assert [version_of("ecmwf", day) for day in days] == ["", "IFS 49r1", "IFS 50r1", "IFS 50r1"]
    assert [bool(upgrade_notice("ecmwf", day)) for day in days] == [False, False, True, False]
    assert "IFS 50r1 with the run of 2026-05-13" in upgrade_notice("ecmwf", days[2])
    assert (version_of("regional", RUN), upgrade_notice("regional", RUN)) == ("", None)


def test_aifs_has_no_extremes_for_a_day_that_lacks_a_moment(ingest, centres):
    centres.keep = lambda _, variable, member, window: (
        (variable, member, window[1]) != ("t2m", 1, 30)
    )
    arrival, _ = ingest("aifs", leads=9)
    assert arrival.detail.endswith("missing: member 1 tmax/tmin lead 1-2")


def test_aifs_has_51_members(ingest, centres):
    centres.sizes = WITH_AIFS
    arrival, held = ingest("aifs")
    assert (arrival.state, len(held)) == ("complete", 3 * 51)


def test_aifs_is_never_taken_from_tigge(ingest):
    with pytest.raises(EgnError, match="TIGGE would send ECMWF's other model"):
        ingest("aifs", tigge=True)


@pytest.mark.parametrize("source", ["ecmwf", "aifs"])
def test_ecmwfs_two_models_in_one_file_stay_apart(real, ingest, centres, tmp_path, source):
    """Only the headers of real messages name the model."""
    day, stem = date(2025, 8, 1), "/{}/20250801/00z/{}/0p25/enfo/20250801000000-{}h-enfo-{}.grib2"
    paths = [stem.format("ecmwf", "ifs", step, "ef") for step in range(6, 31, 3)]
    paths += [stem.format("aifs", "aifs-ens", s, k) for s in range(6, 31, 6) for k in ("cf", "pf")]
    (tmp_path / "both.grib").write_bytes(b"".join(b"".join(centres.file(p)) for p in paths))
    arrival, held = ingest(source, day, grib="both.grib")
    assert (arrival.state, len(held)) == ("complete", 9)


def test_new_names_of_files_and_fields_hold_from_a_date_herbie_542(ingest, centres):
    names = {"AirTemp-Max": "TMAX_TGL_2m", "AirTemp-Min": "TMIN_TGL_2m", "Precip": "APCP_SFC_0"}

    def renamed(request):
        if found := re.fullmatch(r"/cmc/20260703_([\w-]+)_PT(\d{3})H", request.path):
            old = (
                f"/cmc/20260703/WXO-DD/ensemble/geps/grib2/raw/00/{found[2]}/CMC_geps-raw_"
                f"{names[found[1]]}_latlon0p5x0p5_2026070300_P{found[2]}_allmbrs.grib2"
            )
            return centres.serve(request._replace(path=old))
        return Reply(404) if "20260703" in request.path else None

    centres.rule, fields = renamed, dict(zip(("tmax", "tmin", "precip"), names, strict=True))
    change = {"start": "2026-07-03", "pattern": "{date:%Y%m%d}_{field}_PT{step:03d}H"}
    arrivals, _ = ingest("cmc", RUN, date(2026, 7, 3), changes=[change | {"fields": fields}])
    assert [arrival.state for arrival in arrivals] == ["complete"] * 2


def test_a_pattern_can_number_the_members_as_gefs_13_may(ingest, centres):
    def renamed(request):
        member, step = re.fullmatch(r"/ncep/mem0(\d\d)/f(.*)", request.path).groups()
        old = f"/ncep/gefs.20260702/00/atmos/pgrb2ap5/gep{member}.t00z.pgrb2a.0p50.f{step}"
        return centres.serve(request._replace(path=old))

    centres.rule = renamed
    assert ingest("ncep", pattern="mem{number:03d}/f{step:03d}")[0].state == "complete"


@pytest.mark.parametrize(("source", "old"), [("ncep", b":APCP:"), ("ecmwf", b'"tp"')])
def test_a_field_renamed_in_the_index_needs_only_a_setting(ingest, centres, source, old):
    new = old[:1] + b"rain" + old[-1:]
    centres.rule = first(
        999, "(idx|index)$", lambda r: Reply(200, centres.serve(r).body.replace(old, new))
    )
    assert "precip lead 1" in ingest(source)[0].detail
    assert ingest(source, fields={"precip": "rain"})[0].state == "complete"


@pytest.mark.parametrize("reply", [Reply(404), SLOW_DOWN])
def test_one_early_miss_does_not_send_the_run_to_the_portal(ingest, centres, reply):
    spoil = first(2, "^/(aws|google)", lambda _: reply)
    centres.rule = lambda request: spoil(request) or centres.mirrored(request)
    roots = [f"{centres.url}/{mirror}/ecmwf" for mirror in ("aws", "google", "portal")]
    assert ingest("ecmwf", roots=roots)[0].state == "complete"
    assert len({r.path for r in centres.requests if r.path.startswith("/portal")}) == 2


def test_gaps_fetched_on_another_grid_do_not_replace_the_run(ingest, centres):
    centres.keep = lambda _, variable, member, window: member != 2
    assert len(ingest("ncep")[1]) == 6
    centres.keep, centres.files = lambda *_: True, {}
    finer = CONVENTIONS["ncep"]._replace(degrees=0.25)
    centres.encoder = lambda *_: Encoder(finer, RUN, (-76, 46, -66, 56))
    arrival, held = ingest("ncep")
    assert (arrival.state, len(held)) == ("complete", 9)


def test_ecmwf_gives_the_fourteen_days_that_it_has_of_fifteen(ingest, centres):
    centres.sizes = {"aifs": 1}
    arrival, held = ingest("aifs", leads=15)
    assert (arrival.state, max(lead for *_, lead in held)) == ("complete", 14)


def test_where_eccodes_is_not_thread_safe_it_is_called_under_a_lock(ingest, monkeypatch):
    monkeypatch.setattr(fields, "ONE_AT_A_TIME", lock := threading.RLock())
    locked = []
    for name in ("codes_get", "codes_get_values", "codes_get_double_array"):

        def watched(*arguments, real=getattr(eccodes, name)):  # noqa: B008
            locked.append(lock._is_owned())
            return real(*arguments)

        monkeypatch.setattr(fields.eccodes, name, watched)
    assert ingest("cmc")[0].state == "complete"
    assert set(locked) == {True}
