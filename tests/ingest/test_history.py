"""`egn history` and `egn check --sources` without the archive, against stand-ins only."""

import io
import re
import sys

import pytest

from flows.cli import main
from tests.support.commands import egn
from tests.support.data_store import days_of
from tests.support.ingestion import accounts, checked_by_hand, days_ago, history, project
from tests.support.providers import SIZES
from tests.support.servers import SLOW_DOWN, Reply, ask_prefect

pytestmark = pytest.mark.service


@pytest.fixture(autouse=True)
def _without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "icechunk", None)
    monkeypatch.setenv("HTTPS_PROXY", "http://127.0.0.1:9")  # dry runs name the real roots
    for name in ("no_proxy", "NO_PROXY"):  # the command adds to these, which must not last
        monkeypatch.setenv(name, "")


def test_a_dry_run_gives_the_cost_and_touches_nothing(centres, tigge, tmp_path, capsys):
    sources = centres.sources()
    sources["ecmwf"]["tigge"] = True
    assert history(project(tmp_path, sources, leads=9), 365, "--dry-run") == 0
    said = capsys.readouterr().out
    assert "needs Python 3.12 or newer and the history extra" in said
    assert re.search(
        r"ncep: 365 runs .* NCEP GEFS, about 197.1 GB .* 4 hours. "
        "This is a large download, so it needs --yes",
        said,
    )
    assert re.search(r"ecmwf: 364 runs .* from TIGGE, about .* 6 days", said)
    assert (centres.requests, tigge.jobs, (tmp_path / "store").exists()) == ([], [], False)


class Keyboard(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("keyboard", "flags", "agreed"),
    [
        (io.StringIO("y\n"), [], False),
        (Keyboard("\n"), [], False),
        (Keyboard("y\n"), [], True),
        (io.StringIO(), ["--yes"], True),
    ],
)
def test_noaas_files_need_the_users_word(
    centres, tmp_path, capsys, monkeypatch, keyboard, flags, agreed
):
    monkeypatch.setattr(sys, "stdin", keyboard)
    status = history(project(tmp_path, {"ncep": centres.sources()["ncep"]}), 2, *flags)
    said = capsys.readouterr().out
    assert "GB a year" in said
    assert (status, bool(centres.requests), "add --yes" in said) == (not agreed, agreed, not agreed)
    assert len(accounts(tmp_path, "ncep")) == 2 * agreed


def test_each_source_takes_its_cheapest_route_newest_first(centres, tigge, tmp_path, capsys):
    sources = {name: centres.sources()[name] | {"tigge": True} for name in ("cmc", "ecmwf")}
    (lost,) = days_ago(3)
    centres.rule = lambda request: Reply(404) if f"{lost:%Y%m%d}" in request.path else None
    assert history(path := project(tmp_path, sources), 3) == 0
    routes = {name: [a.route for a in accounts(tmp_path, name).values()] for name in sources}
    assert routes == {"cmc": ["tigge", "feed", "feed"], "ecmwf": ["tigge", "tigge", "feed"]}
    asked = [r.path.split("/")[2] for r in centres.requests if r.path.startswith("/cmc")]
    assert asked == sorted(asked, reverse=True)
    assert len(checked_by_hand(tmp_path)) == 9
    assert not (tmp_path / "store/forecasts").exists()
    assert re.search(
        r"cmc has 3 runs .*: 2 from the GRIB .*, 1 from TIGGE", capsys.readouterr().out
    )
    before = len(centres.requests), len(tigge.jobs)
    assert history(path, 3) == 0
    assert (len(centres.requests), len(tigge.jobs)) == before


def test_sources_take_turns_at_tigge_by_the_month(centres, tigge, tmp_path):
    only = {"tigge": True, "provider": "none", "members": 1}
    sources = {name: centres.sources()[name] | only for name in ("cmc", "ncep")}
    start, end = days_ago(33, 3)
    exclude = [{"source": name, "start": start, "end": end} for name in sources]
    assert history(project(tmp_path, sources, exclude=exclude), 34) == 0
    assert [days_of(job["date"]) for job in tigge.jobs] == [days_ago(2)] * 2 + [days_ago(34)] * 2


def test_it_is_a_flow_and_ends_with_what_is_still_needed(centres, tmp_path, prefect):
    (lost,) = days_ago(2)
    centres.rule = lambda request: SLOW_DOWN if f"{lost:%Y%m%d}" in request.path else None
    path = project(tmp_path, {"cmc": centres.sources()["cmc"]})
    said = egn("history", "--config", path, "--years", 3.5 / 365, status=1)
    assert "cmc has 2 runs" in said.stdout
    assert re.search(rf"still needed: 1 run \({lost}\). .*throttled", said.stdout)
    assert "3/3" in said.stderr
    assert "Task run" not in said.stderr
    tasks = ask_prefect(prefect, "task_runs", flows={"name": {"any_": ["egn-history"]}})
    assert "history of cmc from the GRIB files of CMC GEPS" in {task["name"] for task in tasks}


def test_a_feed_that_is_down_is_given_up(centres, tmp_path):
    centres.rule = lambda request: SLOW_DOWN
    assert history(project(tmp_path, {"cmc": centres.sources()["cmc"]}), 30) == 1
    assert len({request.path.split("/")[2] for request in centres.requests}) == 5


def test_days_beyond_the_feed_lead_to_tigge(tmp_path, capsys):
    assert history(project(tmp_path, {"cmc": {}}), 100, "--dry-run") == 0
    assert re.search(r"no route has 70 runs .* set tigge = true", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("sources", "years", "words"),
    [
        ({}, "1", "No source is configured"),
        *(({"cmc": {}}, years, "--years is") for years in ("0", "-1", "nan", "inf", "2020")),
    ],
)
def test_what_cannot_be_meant_is_refused(tmp_path, capsys, sources, years, words):
    path = project(tmp_path, sources)
    assert main(["history", "--dry-run", "--config", str(path), f"--years={years}"]) == 1
    assert words in capsys.readouterr().err


@pytest.fixture
def check(tmp_path, capsys):
    """The exit status, and the line of each route."""

    def run(sources):
        (tmp_path / "observations.csv").write_text("date,site,tmax\n2026-07-01,north,21\n")
        status = main(["check", "--sources", "--config", str(project(tmp_path, sources))])
        return status, re.findall(r"(?m)^  \w+, .*: (?:works|FAILS): .*", capsys.readouterr().out)

    return run


def test_each_mirror_gives_every_variable_of_the_control_and_a_member(
    check, centres, tigge, tmp_path
):
    centres.rule = lambda r: SLOW_DOWN if r.path.startswith("/busy") else centres.mirrored(r)
    sources = centres.sources(archive="none")
    for name, source in sources.items():
        source["roots"] = [f"{centres.url}/{mirror}/{name}" for mirror in ("busy", "sound")]
    sources["cmc"]["tigge"] = True
    status, lines = check(sources)
    assert (status, len(lines), tigge.jobs) == (0, 9, [])
    assert all(("/busy/" in line) == ("FAILS: throttled" in line) for line in lines)
    assert sum(bool(re.search(r"precip .* mm, .* °C round the basins", x)) for x in lines) == 4
    asked = [sum(r.path.startswith(f"/sound/{n}") for r in centres.requests) for n in SIZES]
    assert asked == [3, 2 + 6, 2 + 6]  # whole files, or two indexes and six messages
    assert not (tmp_path / "store/grids").exists()


@pytest.mark.parametrize(
    ("source", "pattern", "change", "setting"),
    [
        *((name, ".", Reply(404), "roots or pattern") for name in SIZES),
        ("cmc", "APCP", Reply(404), "change fields"),
        ("ecmwf", "oper", Reply(404), "change control_pattern"),
        ("ncep", "idx", (b":TMAX:", b":TMX:"), "Change fields"),
        ("aifs", "index", (b'"tp"', b'"rain"'), "Change fields"),
        ("ecmwf", "index", (b'"_offset": ', b'"offset": '), "not those of an index"),
        ("ncep", r"f\d+$", (b"7777", b"0000"), "damaged"),
        ("ncep", r"gec00.*f\d+$", (b"7777", b"0000"), "damaged"),
        ("cmc", "APCP", (b"7777", b"0000"), "damaged"),
        ("ncep", ".", Reply(403, b"<html>No</html>"), "HTTPS_PROXY"),
    ],
)
def test_a_broken_feed_names_the_setting(check, centres, source, pattern, change, setting):
    def spoil(request):
        if not re.search(pattern, request.path):
            return None
        good = centres.serve(request)
        return (
            change if isinstance(change, Reply) else good._replace(body=good.body.replace(*change))
        )

    centres.rule = spoil
    status, (line,) = check({source: centres.sources(archive="none")[source]})
    assert (status, "FAILS" in line, setting in line) == (1, True, True)
