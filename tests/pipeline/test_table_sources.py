"""A meteorologist's or a vendor's tables as a source. All data here is synthetic."""

import os
import threading
from datetime import date, datetime, timedelta
from unittest import mock

import pandas as pd
import pytest

from egn_core.config.loading import load_config
from egn_core.data.errors import EgnError
from egn_core.ingest.tables import source_files
from egn_core.operations import waiting
from egn_core.operations.check import check
from egn_core.operations.status import store_status
from egn_core.pipeline.read_tables import read_tables
from egn_core.pipeline.table_sources import TableIngester
from egn_core.store import table_runs
from egn_core.store.audit import audit_all
from egn_core.store.objects import Store
from egn_core.system.filesystems import write_file
from tests.support import extremes, simulated
from tests.support.commands import (
    backfill,
    imported_project,
    numbers,
    publish,
    published,
    write_config,
)
from tests.support.environment import ROOT
from tests.support.unattended import Clock, without_prefect

HEADER = "issue_time,lead_days,site,variable,value\n"
THURSDAY, FRIDAY, SATURDAY = (date(2021, 3, day) for day in (4, 5, 6))


def write(path, *rows, header=HEADER):
    """Each file is a second newer than any before it."""
    path.parent.mkdir(exist_ok=True)
    latest = max((other.stat().st_mtime for other in path.parent.iterdir()), default=1e9)
    path.write_text(header + "".join(f"{row}\n" for row in rows))
    os.utime(path, (latest + 1, latest + 1))


@pytest.fixture
def desk(tmp_path):
    """The folder of the source `met`, and a function that reads it and gives the stored values."""
    config = load_config(write_config(tmp_path, sources={"met": {"table": "met/*.csv"}}))
    store = Store.open(config.store)

    def stored(sites=(), redo=()):
        index = read_tables(config, store, "met", sites, None, redo)
        stored.index = index
        runs = (table_runs.load_run(store, key) for key in index.runs.values())
        return {
            (row.issue_time.day, row.lead_days, row.site): row.value
            for run in runs
            for row in run.itertuples()
        }

    stored.store = store
    return tmp_path / "met", stored


def test_only_new_and_changed_files_are_opened(desk):
    folder, stored = desk
    write(folder / "4.csv", "2021-03-04,1,a,tmax,4")
    write(folder / "5.csv", "2021-03-05,1,a,tmax,5", "2021-03-05,2,a,tmax,6")
    assert stored() == {(4, 1, "a"): 4, (5, 1, "a"): 5, (5, 2, "a"): 6}
    before = (folder / "5.csv").stat()
    write(folder / "5.csv", "2021-03-05,1,a,tmax,7", "2021-03-05,3,a,tmax,8")
    os.utime(folder / "5.csv", ns=(before.st_atime_ns, before.st_mtime_ns))  # as `cp -p` does
    with mock.patch.object(
        source_files, "forecasts_by_site", wraps=source_files.forecasts_by_site
    ) as reader:
        assert stored() == stored() == {(4, 1, "a"): 4, (5, 1, "a"): 7, (5, 3, "a"): 8}
    assert [call.args[0] for call in reader.mock_calls] == [[str(folder / "5.csv")]]


def test_runs_outlast_their_files_and_the_index(desk):
    folder, stored = desk
    for day in (4, 5):
        write(folder / "today.csv", f"2021-03-0{day},1,a,tmax,{day}")
        stored()
    (folder / "today.csv").unlink()
    assert stored() == {(4, 1, "a"): 4, (5, 1, "a"): 5}
    stored.store.write("tables/06z/met/index.json", b"{")
    assert stored() == {(4, 1, "a"): 4, (5, 1, "a"): 5}
    assert stored.index.sites == ("a",)


def test_the_later_file_wins_until_its_wrong_date_is_corrected(desk):
    folder, stored = desk
    write(folder / "thursday.csv", "2021-03-04,1,a,tmax,4", "2021-03-04,2,a,tmax,3")
    write(folder / "friday.csv", "2021-03-04,1,a,tmax,5")
    assert stored() == {(4, 1, "a"): 5, (4, 2, "a"): 3}
    write(folder / "thursday.csv", "2021-03-04,2,a,tmax,3", "2021-03-04,1,a,tmax,4")
    assert stored()[4, 1, "a"] == 5  # saving it again changed none of its values
    write(folder / "friday.csv", "2021-03-05,1,a,tmax,5")
    assert stored() == {(4, 1, "a"): 4, (4, 2, "a"): 3, (5, 1, "a"): 5}


def test_sites_take_the_known_spelling_and_a_corrected_one_goes(desk):
    folder, stored = desk
    write(folder / "4.csv", "2021-03-04,1,LAC,tmax,4", "2021-03-04,1,Rivier,tmax,2")
    assert set(stored(["Lac", "Riviere"])) == {(4, 1, "Lac"), (4, 1, "Rivier")}
    write(folder / "4.csv", "2021-03-04,1,LAC,tmax,4", "2021-03-04,1,Riviere,tmax,2")
    stored(["Lac", "Riviere"])
    assert stored.index.sites == ("Lac", "Riviere")


@pytest.mark.parametrize(
    ("names", "expected"), [(["Vendor X"], 0), (["other", "MET"], 1), (["p", "q"], None)]
)
def test_a_source_column_may_name_it_otherwise(desk, names, expected):
    folder, stored = desk
    rows = (f"2021-03-04,1,a,tmax,{n},{name}" for n, name in enumerate(names))
    write(folder / "4.csv", *rows, header=HEADER.replace("\n", ",model\n"))
    assert stored().get((4, 1, "a")) == expected
    assert expected is not None or "[sources.p]" in stored.index.files["4.csv"].fault


def test_a_plain_valid_date_names_the_day(desk):
    folder, stored = desk
    rows = "2021-03-04;a;4;2021-03-04", "2021-03-04;a;6;2021-03-05"
    write(folder / "4.csv", *rows, header="Issued;Basin;Max Temp (°C);Valid date\n")
    write(folder / "5.csv", "2021-03-05,a,7,2021-03-07", header="issued,site,precip,date\n")
    assert stored() == {(4, 1, "a"): 4, (4, 2, "a"): 6, (5, 3, "a"): 7}


def test_members_under_an_unknown_header_are_refused(desk):
    """Most of these members agree on a dry day, so they would pass as harmless duplicates."""
    folder, stored = desk
    rows = (
        f"2021-03-{day:02d},1,a,precip,{member * (day % 4 == 0)},{member}"
        for day in range(1, 29)
        for member in range(3)
    )
    write(folder / "all.csv", *rows, header=HEADER.replace("\n", ",trace\n"))
    assert stored() == {}
    assert "no member column" in stored.index.files["all.csv"].fault


def test_tomorrow_is_taken_and_a_later_date_is_not(desk):
    folder, stored = desk
    write(folder / "a.csv", "2021-03-05,1,a,tmax,5", "2021-05-03,1,a,tmax,9")
    with Clock(datetime(2021, 3, 4, 21)).installed():
        assert stored() == {(5, 1, "a"): 5}
    assert "2021-05-03 are dated in the future" in stored.index.files["a.csv"].problems[0]


def test_a_damaged_run_is_found_and_mended(desk):
    folder, stored = desk
    write(folder / "4.csv", "2021-03-04,1,a,tmax,4")
    stored()
    stored.store.write(stored.index.runs[THURSDAY], b"cut")
    assert "--redo ingest" in audit_all(stored.store).faults[0]
    assert stored(redo={THURSDAY}) == {(4, 1, "a"): 4}
    assert audit_all(stored.store).faults == []


def test_tables_and_the_store_may_be_on_s3(tmp_path, bucket):
    sources = {"met": {"table": f"{bucket}/met/*.csv"}}
    config = load_config(write_config(tmp_path, store=f"{bucket}/store", sources=sources))
    store = Store.open(config.store)
    for value in (4, 5):  # of one size, and within one second
        write_file(f"{bucket}/met/a.csv", f"{HEADER}2021-03-04,1,a,tmax,{value}\n".encode())
        key = read_tables(config, store, "met", (), None).runs[THURSDAY]
        assert table_runs.load_run(store, key).value.tolist() == [value]


def test_the_manual_shows_a_table_that_is_read(desk):
    folder, stored = desk
    page = (ROOT / "docs/meteorologist.md").read_text("utf-8")
    write(folder / "a.csv", header=page.split("```csv\n")[1].split("```")[0])
    assert set(stored()) == {(3, 1, "Matapedia"), (3, 2, "Matapedia")}


def test_a_table_excludes_the_other_routes(tmp_path):
    with pytest.raises(EgnError, match=r"sources\.met reads a table"):
        load_config(write_config(tmp_path, sources={"met": {"table": "m", "tigge": True}}))
    pattern = {"ncep": {"table": "in/{date:%Y/%m}/f{date}.csv"}}
    source = load_config(write_config(tmp_path, sources=pattern)).sources["ncep"]
    assert (source.table, source.provider_of("ncep")) == ([f"{tmp_path}/in/*/*/f*.csv"], None)


@pytest.fixture
def team(tmp_path):
    """An imported ensemble, and a meteorologist who has written every weekday up to Thursday."""
    table, observations = simulated.tables(
        66, variables=("tmax", "precip"), leads=2, sources={"x": (8, 2.0)}
    )
    met = extremes.expert(table, observations).drop(columns=["source", "member"])
    (tmp_path / "met").mkdir()
    met[met.issue_time <= str(THURSDAY)].to_csv(tmp_path / "met/archive.csv", index=False)

    def project(**settings):
        sources = {"met": {"table": "met/*.csv", **settings}}
        model = {"scenarios": 10}
        return imported_project(
            tmp_path, (table, observations), sources=sources, model=model, compare=[]
        )

    def hand_in():
        met[met.issue_time == str(FRIDAY)].to_csv(tmp_path / "met/friday.csv", index=False)

    project.hand_in, project.tables = hand_in, (table, observations, met)
    return project


def levels(manifest):
    return {(flag.code, flag.level) for flag in manifest.flags}


def test_tables_give_the_numbers_of_an_import_and_need_no_outlines(team, tmp_path):
    table, observations, met = team.tables
    table.drop(columns="source").to_parquet(tmp_path / "vendor.parquet")
    observations.to_csv(tmp_path / "observations.csv", index=False)
    sources = {"x": {"table": "vendor.parquet"}, "met": {"table": "met"}}
    path = write_config(tmp_path, sources=sources, compare=[])
    both = pd.concat([table, met.assign(source="met", member=0)]), observations
    other = imported_project(tmp_path / "imported", both, compare=[])
    assert publish(path, THURSDAY).sources == {"met": {"members": 1}, "x": {"members": 8}}
    backfill(other, [THURSDAY])
    assert numbers(path) == numbers(other)
    assert list(check(load_config(path)))[-1] == "Verdict: ready to run."


def test_an_optional_source_is_not_awaited_and_is_taken_up_when_it_comes(team):
    path, time = team(optional=True), Clock(datetime(2021, 3, 5, 8, 30))
    with time.installed(), without_prefect() as (daily, catch_up):
        daily(str(path), FRIDAY)
        first = published(path)[FRIDAY]
        assert time.now == datetime(2021, 3, 5, 8, 30)
        assert (first.degraded, levels(first)) == (False, {("source_missing", "note")})
        team.hand_in()
        assert catch_up(str(path))[0] == str(FRIDAY)
        second = published(path)[FRIDAY]
        assert (second.revision, second.sources["met"], second.flags) == (2, {"members": 1}, [])
        time.go_to(datetime(2021, 3, 6, 13))
        daily(str(path), SATURDAY)
        assert not published(path)[SATURDAY].degraded
        assert store_status(load_config(path), time.now, 3).late_sources == []


def test_a_required_source_is_awaited_until_it_comes_or_the_deadline(team):
    def moved(now):
        if now >= datetime(2021, 3, 5, 9):
            team.hand_in()

    path, time = team(), Clock(datetime(2021, 3, 5, 8, 30), moved)
    with time.installed(), without_prefect() as (daily, _):
        daily(str(path), FRIDAY)
        assert (time.now.hour, published(path)[FRIDAY].flags) == (9, [])
        time.go_to(datetime(2021, 3, 6, 8, 30))
        daily(str(path), SATURDAY)
        assert time.now.hour == 11
        assert levels(published(path)[SATURDAY]) == {("source_missing", "degraded")}
        assert store_status(load_config(path), time.now + timedelta(hours=2), 3).late_sources


def test_an_optional_source_that_hangs_is_left_behind(team):
    path, time = team(optional=True), Clock(datetime(2021, 3, 5, 8, 30))
    ended = threading.Event()

    def hang(self, days):
        time.sleep(31)
        ended.wait(30)

    with (
        time.installed(),
        without_prefect() as (daily, _),
        mock.patch.object(TableIngester, "ingest", hang),
        mock.patch.dict(waiting._given_up),
    ):
        daily(str(path), FRIDAY)
    ended.set()
    assert "had not ended" in published(path)[FRIDAY].sources["met"]["absence"]


@pytest.mark.parametrize(("optional", "level"), [(True, "note"), (False, "degraded")])
def test_a_file_that_breaks_is_flagged_and_loses_nothing(team, tmp_path, optional, level):
    path, file = team(optional=optional), tmp_path / "met/friday.csv"
    team.hand_in()
    good, sound = publish(path, FRIDAY), file.read_text()
    file.write_text(sound.replace("site", "place"))
    broken = publish(path, FRIDAY)
    assert (broken.scenarios, levels(broken)) == (good.scenarios, {("table_fault", level)})
    assert "friday.csv: it has no site column" in broken.flags[0].message
    assert publish(path, THURSDAY).flags == []
    with pytest.raises(EgnError, match=r"friday\.csv: it has no site column"):
        list(check(load_config(path)))
    file.write_text(sound)
    backfill(path, [FRIDAY])
    assert not published(path)[FRIDAY].degraded


def test_runs_of_another_day_start_are_missed(team, tmp_path):
    path = team()
    publish(path, THURSDAY)
    (tmp_path / "met/archive.csv").unlink()
    path.write_text("day_start_utc = 0\n" + path.read_text())
    flags = publish(path, THURSDAY).flags
    assert {flag.source for flag in flags if flag.code == "day_start_changed"} == {"met", "x"}
