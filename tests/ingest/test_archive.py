"""`egn history` against a stand-in for dynamical.org. `make test-history` runs these."""

import re
import shutil
import threading

import numpy as np
import pytest
import shapely

from flows.cli import main
from tests.support.environment import BIN
from tests.support.ingestion import (
    accounts,
    checked_by_hand,
    days_ago,
    history,
    project,
    stored_means,
)
from tests.support.providers import BASINS, rough_weather
from tests.support.servers import SLOW_DOWN, Reply, eventually, process

pytest.importorskip("icechunk", reason="needs Python 3.12 and the history extra: make test-history")
from tests.support.archive import Archive

pytestmark = pytest.mark.service

DAYS = days_ago(4, 3, 2, 1)
TMAX, TMIN, RAIN = "maximum_temperature_2m", "minimum_temperature_2m", "precipitation_surface"
# Half the rounding step of temperatures under 32 °C.
ROUNDING = 0.0625


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    archive = Archive(tmp_path_factory.mktemp("archive"))
    archive.write("ncep", DAYS)
    archive.write("aifs", DAYS[-2:])
    return archive.folder


@pytest.fixture
def archive(written, tmp_path, monkeypatch):
    with Archive(shutil.copytree(written, tmp_path / "archive")).running() as running:
        monkeypatch.setenv("DYNAMICAL_STAC_CATALOG_URL", f"{running.url}/catalog.json")
        yield running


@pytest.fixture
def ncep(centres, tmp_path):
    centres.sizes = {"ncep": 31}
    return project(tmp_path, centres.sources(connections=1))


@pytest.mark.parametrize(("source", "size"), [("ncep", 31), ("aifs", 51)])
def test_runs_have_the_values_worked_by_hand_and_come_once(
    archive, centres, tmp_path, capsys, source, size
):
    centres.sizes = {source: size}
    assert history(path := project(tmp_path, centres.sources(), leads=2), 2) == 0
    assert len(checked_by_hand(tmp_path, ROUNDING)) == 3 * size * 2
    assert [a.route for a in accounts(tmp_path, source).values()] == ["archive"] * 2
    assert all(account.version for account in accounts(tmp_path, source).values())
    assert re.search(r"2 runs .* archive, about \d+ MB", capsys.readouterr().out)
    asked = len(archive.requests)
    assert history(path, 2) == 0
    assert (len(archive.requests), centres.requests) == (asked, [])


@pytest.mark.parametrize(("source", "leads"), [("ncep", 11), ("aifs", 2)])
def test_the_archive_and_the_feed_give_the_same_means(centres, tmp_path, source, leads):
    """The small basin tells the two grids apart, and lead 10 crosses from 3 h to 6 h steps."""
    centres.fields = rough_weather
    basins = BASINS | {"small": shapely.box(-72.4, 51.6, -72.1, 51.9)}
    with Archive(tmp_path / "archive").running() as archive:
        archive.write(source, DAYS[-1:], last_hour=24 * leads + 6, fields=rough_weather)
        for route, address in (("feed", "none"), ("archive", archive.url)):
            sources = {source: centres.sources(archive=address)[source]}
            assert history(project(tmp_path / route, sources, basins, leads), 1, "--yes") == 0
            assert accounts(tmp_path / route, source)[DAYS[-1]].route == route
    fed, archived = (stored_means(tmp_path / route) for route in ("feed", "archive"))
    assert len(fed) == 3 * leads * 3 * 3
    assert fed.drop(columns="value").equals(archived.drop(columns="value"))
    wet, ours, theirs = fed.variable == "precip", archived.value, fed.value
    np.testing.assert_allclose(ours[~wet], theirs[~wet], rtol=0, atol=0.1)
    np.testing.assert_allclose(ours[wet], theirs[wet], rtol=0.02, atol=0.002)


def test_basins_far_apart_and_across_the_date_line_cost_only_their_tiles(centres, tmp_path):
    def by_place(source, run, variable, member, window, lon, lat):
        return 0 * member + (np.abs(lon) / 10 if variable != "precip" else 0 * lon)

    basins = {"line": shapely.box(179, 10, 181, 11), "far": shapely.box(169, 10, 170, 11)}
    with Archive(tmp_path / "archive").running() as archive:
        archive.write("ncep", DAYS[-1:], (-180, 10, 180, 11), 30, by_place)
        sources = {"ncep": centres.sources(archive=archive.url)["ncep"]}
        assert history(project(tmp_path, sources, basins), 1) == 0
    means = stored_means(tmp_path).query("variable == 'tmax'").groupby("site").value.mean()
    assert means.to_dict() == pytest.approx({"line": 17.95, "far": 16.95}, abs=ROUNDING)
    assert sum("/chunks/" in request.path for request in archive.requests) <= 3 * (3 + 3) + 5


def set_attribute(name, **attributes):
    return lambda group: group[name].update_attributes(attributes)


def rewrite(name, change):
    def edit(group):
        group[name][:] = change(group[name][:])

    return edit


def remake(name, new_name=None, **changes):
    def edit(group):
        old = group[name]
        kept = {key: getattr(old, key) for key in ("shape", "dtype", "chunks", "fill_value")}
        kept |= {"attributes": dict(old.attrs), "dimension_names": old.metadata.dimension_names}
        del group[name]
        group.create_array(new_name or name, **kept | changes)

    return edit


def shift(name, change):
    def edit(group):
        place = np.s_[-1, :, :12, 136:170, 416:448]
        group[name][place] = change(group[name][place])

    return edit


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (remake(TMAX, "tmax_2m"), f"no {TMAX}, only .*tmax_2m"),
        (set_attribute(TMIN, units="K"), f"unit of {TMIN} is 'K'"),
        (set_attribute(RAIN, units="mm"), f"unit of {RAIN} is 'mm'"),
        (set_attribute(RAIN, step_type="accum"), f"step_type of {RAIN}"),
        (set_attribute(RAIN, scale_factor=0.1), "scale_factor"),
        (set_attribute("lead_time", units="hours"), "unit of lead_time"),
        (set_attribute("init_time", units="days since 1970-01-01"), "init_time"),
        (remake(RAIN, dimension_names=[*"tmlyx"]), f"layout of {RAIN}'s dimensions"),
        (remake(RAIN, chunks=(1, 1, 1, 721, 1440 * 2)), "chunk layout"),
        (remake(RAIN, fill_value=0), "fill value"),
        (rewrite("latitude", np.flip), "latitude has 721 points from -90"),
        (rewrite("longitude", lambda lon: lon + 180), "longitude has 1440 points from 0"),
        (rewrite("lead_time", lambda seconds: 2 * seconds), "lead_time is 6.0, and not 3"),
        (rewrite("ensemble_member", lambda numbers: numbers + 1), "ensemble_member"),
        (shift(TMAX, lambda values: values + 273.15), f"{TMAX} .* another unit"),
        (shift(RAIN, lambda values: values * 10800), f"{RAIN} .* another unit"),
        (shift(TMIN, lambda values: values + 30), "Tmax is below Tmin"),
    ],
)
def test_a_change_at_the_archive_is_named_and_nothing_is_stored(
    archive, centres, ncep, tmp_path, capsys, edit, words
):
    with archive.editing("ncep") as group:
        edit(group)
    assert history(ncep, 1) == 1
    said = capsys.readouterr().out
    assert re.search(f"has changed: .*{words}", said)
    assert "add --yes" in said
    assert (accounts(tmp_path, "ncep"), centres.requests) == ({}, [])


@pytest.mark.parametrize(
    ("pattern", "reply"),
    [
        ("collection", Reply(200, b'{"assets": {}}')),
        ("collection", SLOW_DOWN),
        ("/data/", Reply(404)),
        ("/data/", Reply(403, b"<html>Blocked</html>")),
        ("/chunks/", Reply(500)),
    ],
)
def test_when_the_archive_fails_noaas_files_are_offered(
    archive, centres, tmp_path, capsys, pattern, reply
):
    archive.rule = lambda request: reply if pattern in request.path else None
    path = project(tmp_path, {"ncep": centres.sources(attempts=1)["ncep"]})
    assert (history(path, 1), centres.requests) == (1, [])
    assert "GB a year" in capsys.readouterr().out
    assert history(path, 1, "--yes") == 0
    assert accounts(tmp_path, "ncep")[DAYS[-1]].route == "feed"


def test_gaps_in_the_archive_are_never_averaged_over(archive, centres, ncep, tmp_path, capsys):
    with archive.editing("ncep") as group:
        group[RAIN][-1, 7, 3, 154, 434] = np.nan  # one point of one 3 h step
        for name in (TMAX, TMIN, RAIN):
            group[name][-2, :, :, 136:170, 416:448] = np.nan
    assert history(ncep, 5) == 1
    said, held = capsys.readouterr().out, accounts(tmp_path, "ncep")
    assert sorted(held) == [*DAYS[:2], DAYS[3]]
    assert held[DAYS[3]].gaps == ["member 7 precip lead 1"]
    assert "still needed, in part: 1 run" in said
    assert "still needed: 2 runs" in said
    checked_by_hand(tmp_path, ROUNDING)


def test_an_archive_that_has_stopped_says_where_it_ends(centres, tmp_path, capsys):
    with Archive(tmp_path / "archive").running() as archive:
        archive.write("ncep", DAYS[:1], last_hour=30)
        history(project(tmp_path, {"ncep": centres.sources(archive=archive.url)["ncep"]}), 4)
    assert re.search(f"still needed: 3 runs .* ends on {DAYS[0]}", capsys.readouterr().out)
    assert list(accounts(tmp_path, "ncep")) == DAYS[:1]


def test_a_new_basin_outside_the_stored_tiles_is_fetched(archive, centres, ncep, tmp_path):
    assert history(ncep, 1) == 0
    project(tmp_path, centres.sources(), BASINS | {"new": shapely.box(-75.5, 54, -75, 54.5)})
    assert history(ncep, 1) == 0
    assert set(stored_means(tmp_path).site) == {"north", "south", "new"}


def test_a_kill_costs_only_the_run_in_flight(archive, ncep, tmp_path):
    stalled, release = threading.Event(), threading.Event()

    def stall(request):
        if len(accounts(tmp_path, "ncep")) == 2 and "/chunks/" in request.path:
            stalled.set()
            release.wait(120)

    archive.rule = stall
    with process(BIN / "egn", "history", "--config", ncep, "--years", 4.5 / 365):
        eventually(stalled.is_set, "two runs")
    assert sorted(accounts(tmp_path, "ncep")) == DAYS[2:]
    before, archive.requests, archive.rule = archive.shards(), [], lambda request: None
    assert history(ncep, 4) == 0
    release.set()
    coordinates = {path for path in before if (archive.folder / path[6:]).stat().st_size < 9000}
    assert (len(before - coordinates), before & archive.shards() <= coordinates) == (6, True)
    assert len(accounts(tmp_path, "ncep")) == 4
    checked_by_hand(tmp_path, ROUNDING)


def test_the_check_of_sources_opens_the_archive(archive, ncep, tmp_path, capsys):
    (tmp_path / "observations.csv").write_text("date,site,tmax\n2026-07-01,north,21\n")
    assert main(["check", "--sources", "--config", str(ncep)]) == 0
    assert (
        f"works: its layout is as expected, and its last run is of {DAYS[-1]}"
        in capsys.readouterr().out
    )


def test_a_socks_proxy_is_named_as_the_cause(archive, ncep, monkeypatch, capsys):
    monkeypatch.setenv("HTTPS_PROXY", "socks5://127.0.0.1:9")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "127.0.0.1")
    archive.rule = lambda request: None if "collection" in request.path else Reply(403)
    assert history(ncep, 1) == 1
    assert "cannot use a SOCKS proxy" in capsys.readouterr().out
