"""The tutorial prints what it shows, and the guides that go on from its project work."""

import re
import shutil
from datetime import date

import pandas as pd
import pytest

from tests.support.commands import egn, published
from tests.support.manual import blocks, follow_tutorial, shell, text

NUMBER = r"[+-]?\d+(?:\.\d+)?"
DATE = r"\d{4}-\d\d-\d\d"
ISSUE = date(2025, 5, 5)


def same_line(shown, printed):
    """The same words and dates, and numbers within 3% or one unit of their last digit.

    Fitted numbers depend a little on the processor.
    """
    if re.sub(NUMBER, "#", shown).split() != re.sub(NUMBER, "#", printed).split():
        return False
    pairs = zip(re.findall(NUMBER, shown), re.findall(NUMBER, printed), strict=True)
    return re.findall(DATE, shown) == re.findall(DATE, printed) and all(
        float(real)
        == pytest.approx(float(one), rel=0.03, abs=1.01 / 10 ** len(one.partition(".")[2]))
        for one, real in pairs
    )


def matches(shown, printed):
    """Both are lists of lines. A line of three dots in `shown` stands for any number of lines."""
    if not shown:
        return not printed
    if shown[0] == "...":
        return any(matches(shown[1:], printed[n:]) for n in range(len(printed) + 1))
    return bool(printed) and same_line(shown[0], printed[0]) and matches(shown[1:], printed[1:])


def test_outputs_are_compared_in_words_numbers_and_order():
    printed = ["on 2025-05-05", "noise", "mean  10.1 mm"]
    assert matches(["on 2025-05-05", "...", "mean 10.0 mm"], printed)
    assert not matches(["on 2025-05-06", "..."], printed)
    assert not matches(["...", "mean 11.0 mm"], printed)
    assert not matches(["...", "median 10.1 mm"], printed)
    assert not matches(["on 2025-05-05", "mean 10.1 mm"], printed)


@pytest.fixture(scope="module")
def followed(tmp_path_factory, prefect_server):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_API_URL", prefect_server)
        return follow_tutorial(tmp_path_factory.mktemp("clone"))


@pytest.fixture
def river(followed, tmp_path, prefect):
    """A copy of the tutorial's project."""
    return shutil.copytree(followed[0], tmp_path / "river")


def add(folder, *tables):
    config = folder / "egn.toml"
    config.write_text("\n".join([config.read_text("utf-8"), *tables]), "utf-8")


def test_the_tutorial_prints_what_it_shows(followed):
    folder, outputs = followed
    assert len(outputs) == 8
    for shown, printed in outputs:
        assert matches(shown.splitlines(), printed.splitlines()), f"{shown}\nis now:\n{printed}"
    assert "Inflow volume" in (folder / "report.html").read_text("utf-8")


def test_a_renamed_basin_keeps_its_calibration(river):
    def totals():
        egn("export", "--format", "table", "--out", "all.csv", cwd=river)
        table = pd.read_csv(river / "all.csv").query("variable == 'precip'")
        return table.groupby("site").value.mean().to_dict()

    page, before = text("changing-basins.md"), totals()
    shell("sed -i s/Birch/Rowan/ basins.geojson observations.csv", river)
    shell(*blocks(page, "sh"), river)
    add(river, *blocks(page, "toml"))
    assert egn("check", cwd=river).stdout.endswith("Verdict: ready to run.\n")
    egn("run", "--date", ISSUE, cwd=river)
    assert not published(river / "egn.toml")[ISSUE].flags
    assert totals() == pytest.approx({"Rowan": before["Birch"], "Maple": before["Maple"]}, rel=0.01)


def test_weather_goes_to_raven_and_flows_come_back(river):
    page = text("hydrological-models.md")
    export, _, source = (block.replace("[inflow]", "") for block in blocks(page, "toml"))
    add(river, export, source)
    (river / "from-raven").mkdir()
    flows = blocks(page, "csv")[0].replace("2026-04-20", "2025-05-05").replace("Matapedia", "Maple")
    (river / "from-raven/today.csv").write_text(flows.replace("2026-04-21", "2025-05-06"))
    egn("run", "--date", ISSUE, cwd=river)
    assert re.search(r":FileNameNC (.*)", page)[1] == "to-raven/Maple.nc"
    assert {path.name for path in (river / "to-raven").iterdir()} >= {"Maple.nc", "STATUS.txt"}
    egn("export", "--format", "table", "--site", "Maple", "--out", "maple.csv", cwd=river)
    table = pd.read_csv(river / "maple.csv").query("variable == 'flow'")
    assert table.groupby("lead_days").value.median().to_dict() == pytest.approx(
        {1: 212.4, 2: 240.9}
    )
