"""The manual's examples run, and its reference is complete."""

import re
import shlex
import tomllib
from datetime import date

import pytest

from egn_core import qc
from egn_core.config.loading import _keys
from egn_core.config.settings import Config
from flows.cli import build_parser
from tests.support import simulated
from tests.support.commands import egn, imported_project, publish, write_basins
from tests.support.environment import ROOT
from tests.support.providers import BASINS, Centres

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("egn ")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_settings_commands_and_links_are_valid(page):
    content = page.read_text("utf-8")
    for block in blocks(content, "toml"):
        Config.model_validate({"store": "s", "observations": "o"} | tomllib.loads(block))
    for command in commands(content):
        assert build_parser().parse_args(command).handler
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", content):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", (page.parent / target).read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w ]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_key_and_flag_is_documented():
    assert {path[-1] for path in _keys(Config)} <= set(
        re.findall(r"[`\[](\w+)[`\].]", text("configuration.md") + text("sources.md"))
    )
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("egn_core/**/*.py"))
    raised = {
        *qc.CODES,
        "not_converged",
        "no_regional_prior",
        *re.findall(r'\bFlag\(\s*"(\w+)"', source),
    }
    rows = re.findall(r"(?m)^\| (`[^|]*)\|", text("runbook.md").partition("## Flags")[2])
    assert raised == set(re.findall(r"`(\w+)`", "".join(rows)))
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/*/test_*.py"))
    assert {code for code in raised if code not in tests} == set()


def test_the_architecture_page_names_real_files():
    named = re.findall(r"`([\w/]+(?:\.py|/))`", text("architecture.md"))
    assert len(named) > 20
    assert [n for n in named if not ((ROOT / n).exists() or (ROOT / "egn_core" / n).exists())] == []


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
