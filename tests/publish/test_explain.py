"""`egn explain`, against the published scenarios, the raw table, and forecasts made again."""

import json
import re
import shutil
from argparse import Namespace
from datetime import date
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from egn_core.config.loading import load_config
from egn_core.data.errors import EgnError
from egn_core.methods.explanation import shares
from egn_core.store import forecasts
from egn_core.store.objects import Store
from flows.commands import results
from tests.support import simulated
from tests.support.commands import backfill, imported_project, published, write_config

DAY = date(2021, 4, 30)


def tables():
    """x has more members, but y is the better source."""
    table, observed = simulated.tables(120, variables=("tmax", "precip"), leads=2, sites="ab")
    noise = np.random.default_rng(1).standard_normal(120)[(table.issue_time.dt.day_of_year - 1)]
    x, rain = table.source == "x", table.variable == "precip"
    table.loc[x & ~rain, "value"] += 2 * noise[x & ~rain]
    table.loc[x & rain, "value"] *= np.exp(0.7 * noise[x & rain])
    return table, observed


def project(folder, given, day=DAY, **keys):
    path = imported_project(folder, given, compare=[], **keys)
    backfill(path, [day])
    return path


@pytest.fixture
def explain(capsys):
    def run(path, site="a", *, text=False):
        results.explain(Namespace(config=path, site=site, date=None, json=not text))
        said = capsys.readouterr().out
        return said if text else {(r["variable"], r["lead_days"]): r for r in json.loads(said)}

    return run


def scenarios(path, site="a"):
    *_, manifest = published(path).values()
    table = forecasts.load_scenarios(Store(load_config(path).store), manifest)
    return (
        table[table.site == site].astype({"value": float}).groupby(["variable", "lead_days"]).value
    )


def assert_adds_up(record):
    sources = record["sources"].values()
    start = sum(source["weight"] * source["raw_mean"] for source in sources)
    assert sum(source["weight"] for source in sources) == pytest.approx(1)
    assert min(source["weight"] for source in sources) >= 0
    assert start == pytest.approx(record["weighted_raw_mean"])
    assert start + sum(record["steps"].values()) == pytest.approx(record["mean"], abs=1e-9)


@pytest.mark.parametrize("method", ["adaptive", "egn", "emos", "raw"])
def test_the_steps_lead_from_the_raw_table_to_the_published_scenarios(tmp_path, explain, method):
    table, observed = tables()
    path = project(tmp_path, (table, observed), model={"method": method, "scenarios": 40})
    found, made = explain(path), scenarios(path)
    raw = table[(table.site == "a") & (table.issue_time == str(DAY))]
    raw = raw.groupby(["variable", "lead_days", "source"]).value.mean()
    assert found.keys() == made.groups.keys()
    for key, record in found.items():
        assert_adds_up(record)
        assert record["traced"]
        assert "unexplained" not in record["steps"]
        assert [record["mean"], record["median"]] == pytest.approx(
            [made.mean()[key], made.median()[key]]
        )
        means = {name: source["raw_mean"] for name, source in record["sources"].items()}
        assert means == pytest.approx(raw[key].to_dict(), abs=1e-4)
    weight = found["precip", 1]["sources"]["y"]["weight"]
    assert (weight == pytest.approx(5 / 13)) == (method == "raw")


def moved_by_each_source(folder, given, site, day, key, **keys):
    """The shares in which the published mean moves when one source's run is raised a little.

    Precipitation is raised and averaged as a square root.
    """
    (table, observed), rain, means = given, key[0] == "precip", {}
    today = (table.issue_time.astype(str).str[:10] == str(day)) & (table.variable == key[0])
    for source in (None, *table.source.unique()):
        raised = (np.sqrt(table.value.abs()) + 0.1) ** 2 if rain else table.value + 0.1
        changed = table.assign(value=raised.where(today & (table.source == source), table.value))
        path = project(folder / str(source), (changed, observed), day, **keys)
        values = scenarios(path, site).get_group(key)
        means[source] = (np.sqrt(values) if rain else values).mean()
    return folder / "None/egn.toml", shares(
        {s: mean - means[None] for s, mean in means.items() if s}
    )


@pytest.mark.parametrize(
    ("method", "variable", "storm"),
    [
        ("adaptive", "tmax", 0),
        ("adaptive", "precip", 4),
        ("adaptive", "precip", 90),
        ("egn", "tmax", 0),
        ("emos", "precip", 4),
    ],
)
def test_a_weight_is_how_far_the_forecast_follows_a_source(
    tmp_path, explain, method, variable, storm
):
    """A storm of 90 mm is far beyond the training range."""
    table, observed = tables()
    table.loc[(table.issue_time == str(DAY)) & (table.variable == "precip"), "value"] += storm
    keys = {"model": {"method": method}, "accept": [{"source": "x"}, {"source": "y"}]}
    path, moved = moved_by_each_source(tmp_path, (table, observed), "a", DAY, (variable, 1), **keys)
    record = explain(path)[variable, 1]
    assert {n: s["weight"] for n, s in record["sources"].items()} == pytest.approx(moved, abs=0.03)
    assert (abs(record["steps"].get("extrapolation", 0)) > 1) == (storm == 90)


def test_the_weights_of_five_real_centres(real, tmp_path, explain):
    folder = real / "tables/toulouse_tigge_t2m"
    given = pd.read_parquet(folder / "forecasts.parquet"), pd.read_csv(folder / "observations.csv")
    site = given[1].site[0]
    path, moved = moved_by_each_source(tmp_path, given, site, date(2021, 1, 10), ("t2m", 2))
    sources = explain(path, site)["t2m", 2]["sources"]
    assert {name: own["weight"] for name, own in sources.items()} == pytest.approx(moved, abs=0.02)


def test_it_uses_the_inputs_of_the_day_and_writes_nothing(tmp_path, explain):
    table, observed = tables()
    path = project(tmp_path, (table, observed))
    before = explain(path)
    observed.assign(value=observed.value + 3).to_csv(tmp_path / "observations.csv", index=False)
    write_config(tmp_path, exclude=[{"source": "x"}], model={"method": "emos"})
    files = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")}
    assert explain(path) == before
    assert {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")} == files
    with mock.patch("egn_core.publish.report.page.render", return_value=b"") as render:
        results.report(Namespace(config=path, out=str(tmp_path / "r.html"), date=None, site=[]))
    reported = {one.key[1:]: one.steps for one in render.call_args.args[0].explanations["a"]}
    assert reported == {key: record["steps"] for key, record in before.items()}


def test_a_run_that_was_replaced_since_shows_as_a_step_of_its_own(tmp_path, explain):
    table, observed = tables()
    path = project(tmp_path, (table, observed))
    today = table[(table.issue_time == str(DAY)) & (table.variable == "tmax")]
    imported_project(tmp_path, (today.assign(value=today.value + 2), observed), compare=[])
    record = explain(path)["tmax", 1]
    assert_adds_up(record)
    assert record["steps"]["unexplained"] == pytest.approx(-2, abs=0.5)
    assert "Inputs or the program have changed" in " ".join(explain(path, text=True).split())


def test_the_printed_steps_add_up_and_an_excluded_source_is_shown(tmp_path, explain):
    path = project(tmp_path, tables(), exclude=[{"source": "x", "start": DAY}])
    source = explain(path)["tmax", 2]["sources"]["x"]
    assert (source["weight"], source["members"]) == (0, 0)
    said = explain(path, text=True)
    assert re.search(r"Raw mean of y.*\n +its weight +100% +100%", said)
    assert "Members of x came, but were excluded" in said
    for block in re.findall(r"Weighted raw mean.*?Published median[^\n]*", said, re.DOTALL):
        total = 0
        for line in block.splitlines():
            values = np.array(re.findall(r"[+-]?\d+\.\d", line), float)
            if line.startswith("Published"):
                assert values == pytest.approx(total)
            else:
                total = total + values
    assert said.count("Published median") == 2
    with pytest.raises(EgnError, match="no site 'c'"):
        explain(path, "c")


@pytest.mark.parametrize("number", [1, 2])
def test_a_forecast_of_an_earlier_release_is_explained_as_far_as_it_can_be(
    tmp_path, explain, number
):
    shutil.copytree(
        Path(__file__).parents[1] / f"store/format_{number}", tmp_path, dirs_exist_ok=True
    )
    path = tmp_path / "egn.toml"
    *_, manifest = published(path).values()
    site = forecasts.load_scenarios(Store(str(tmp_path / "store")), manifest).site[0]
    found = explain(path, site)
    assert found.keys() == scenarios(path, site).groups.keys()
    for record in found.values():
        assert_adds_up(record)
    untraced = not all(record["traced"] for record in found.values())
    assert ("cannot be run again" in explain(path, site, text=True)) == untraced
