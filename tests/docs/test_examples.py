"""The examples of the reference pages and of the first guide run as they are written."""

import re
from datetime import date

import numpy as np
import pytest

from egn_core.verify import scores
from tests.support import simulated
from tests.support.commands import egn, imported_project, publish, write_basins
from tests.support.manual import blocks, commands, text
from tests.support.providers import BASINS, Centres


@pytest.mark.slow
def test_the_python_examples(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tables = simulated.tables(70, variables=("tmax", "precip"), leads=2, sources={"gefs": (8, 2.0)})
    publish(imported_project(tmp_path, tables), date(2021, 3, 1))
    exec(*blocks(text("store.md"), "python"), {})
    assert capsys.readouterr().out == "2021-03-01 False 32\n"
    tables[0].to_parquet("forecasts.parquet")
    exec(*blocks(text("python-api.md"), "python"), names := {})
    ours, raw = (
        names["egn_core"].crps(names[n], names["observed"]).tmax.mean()
        for n in ("scenarios", "new")
    )
    assert ours < raw
    assert "adaptive" in egn(*commands(text("verification.md"))[-1]).stdout


def test_the_way_to_your_own_basins(tmp_path, prefect):
    """As written, but with each source pointed at a small stand-in."""
    page, folder = text("basins.md"), tmp_path / "river"
    (first, *later), (config,) = commands(page), blocks(page, "toml")
    egn(*first, cwd=tmp_path)
    write_basins(folder / "basins.geojson", BASINS)
    (folder / "observations.csv").write_text(*blocks(page, "csv"))
    with Centres(dict.fromkeys(["cmc", "ncep", "ecmwf"], 2)).running() as centres:
        config, count = re.subn(
            r"\[sources\.(\w+)\]", rf'\g<0>\nroots = "{centres.url}/\1"\nmembers = 2', config
        )
        assert count == 3
        (folder / "egn.toml").write_text(config)
        said = [egn(*command, cwd=folder).stdout for command in later]
    assert "learnt from only 0 past days" in said[2]
    assert (folder / "scenarios.csv").read_text().count("\n") == 1 + 2 * 3 * 9 * 6
    assert "short_history" in (folder / "report.html").read_text("utf-8")


def test_the_worked_example_of_the_crps():
    rows = re.findall(r"(?m)^\| (\d+), (\d+) \|.*\| (\d+) \|", text("reading-scores.md"))
    examples = np.array(rows, float)
    assert len(examples) == 3
    assert scores.crps(np.full(3, 10.0), examples[:, :2]) == pytest.approx(examples[:, 2])
