"""The commands that start no Prefect."""

import json
import subprocess
import sys
from argparse import Namespace
from datetime import date, datetime
from typing import get_args
from unittest import mock

import pytest

from egn_core.config.loading import load_config
from egn_core.config.model_settings import MethodName
from egn_core.config.settings import ExportFormat
from egn_core.data.errors import EgnError
from egn_core.operations.status import describe_status, store_status
from flows import parser
from flows.commands import results
from tests.support import simulated
from tests.support.commands import egn, imported_project, publish, write_basins, write_config
from tests.support.providers import BASINS

pytestmark = pytest.mark.slow


def test_help_imports_nothing_heavy():
    code = (
        "import sys, flows.cli; print(sorted({'numpy', 'prefect', 'pydantic'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
    assert get_args(MethodName) == parser.METHODS
    assert {*get_args(ExportFormat), "raw"} == set(parser.FORMATS)


def test_init_then_check(tmp_path):
    egn("init", tmp_path)
    assert "exists already" in egn("init", tmp_path, status=1).stderr
    assert "observations.csv: no file is there" in egn("check", cwd=tmp_path, status=1).stderr
    config = tmp_path / "egn.toml"
    config.write_text(
        config.read_text()
        .replace("# basins =", "basins =")
        .replace("# [sources.ncep]", "[sources.ncep]")
    )
    write_basins(tmp_path / "basins.geojson", BASINS)
    (tmp_path / "observations.csv").write_text(
        "date,site,tmax\n2020-01-01,north,1\n2020-01-05,north,3\n"
    )
    said = egn("check", cwd=tmp_path).stdout
    for words in (
        "north: 7,72",
        "3 missing in 1 gap ",
        "NCEP GEFS, 3,348 messages",
        "south has no observations of tmax",
        "writable",
    ):
        assert words in said


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"basin": "b"}, "Did you mean basins"),
        ({"model": {"refit_day": 3}}, "Did you mean refit_days"),
        ({"scenarios": 3}, r"belongs under \[model\]"),
        ({"leads": 0}, "leads = 0"),
        ({"sources": {"cmc": {}}}, "add basins"),
        ({"basins": "b", "sources": {"gem": {}}}, "does not say where its runs are"),
        ({"store": "s3://me:hidden@bucket"}, r"\*\*\*@bucket.*no credentials"),
    ],
)
def test_configuration_mistakes(tmp_path, keys, words):
    with pytest.raises(EgnError, match=f"egn.toml: .*{words}"):
        load_config(write_config(tmp_path, **keys))


def test_status_and_export(tmp_path):
    publish(imported_project(tmp_path), date(2021, 3, 1))
    status = json.loads(egn("status", "--json", cwd=tmp_path, status=3).stdout)
    assert (status["overdue"], status["latest"]) == (True, "2021-03-01")
    command = "export", "--format", "table", "--out", "a.csv", "--date"
    egn(*command, "2021-03-01", cwd=tmp_path)
    assert (
        (tmp_path / "a.csv")
        .read_text()
        .splitlines()[1]
        .startswith("2021-03-01T00:00:00Z,1,a,precip,adaptive,1,")
    )
    assert "egn run --date 2021-02-01" in egn(*command, "2021-02-01", cwd=tmp_path, status=1).stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--test-start 2030-01-01", "Choose an earlier --test-start"),
        ("--test-start 2021-02-20 --scenarios 0", "--scenarios = 0"),
        ("--test-start 2021-02-20 --train-start 2021-02-21", "must be before"),
    ],
)
def test_hindcast_mistakes(tmp_path, options, words):
    imported_project(tmp_path)
    command = "hindcast", "history.parquet", "observations.csv", "--out", "o", *options.split()
    assert words in egn(*command, cwd=tmp_path, status=1).stderr


def test_status_of_a_new_project_of_a_pending_export_and_of_a_threshold(tmp_path, capsys):
    keys = {
        "exports": [{"format": "table", "out": "a.csv"}],
        "thresholds": [{"variable": "tmax", "above": -40, "alert_chance": 0.5}, {"above": 900}],
    }
    path, now = imported_project(tmp_path, compare=[], **keys), datetime(2021, 3, 1, 13)
    with mock.patch.object(results, "utc_now", return_value=now):
        assert results.status(Namespace(config=path, days=7, json=False)) == 3
        new = capsys.readouterr().out
        publish(path, now.date())
        assert results.status(Namespace(config=path, days=7, json=False)) == 0
    assert new.startswith("No forecast has been made yet")
    assert ("OVERDUE" in new, "missing" in new) == (False, False)
    lines = capsys.readouterr().out.splitlines()
    assert (lines[0], lines[1][:12]) == ("Up to date", "Pending: 1 o")
    assert lines[3].startswith("    ALERT: a, Tmax ≥ -40 °C: >92%")
    assert lines[4].startswith("Store")


def test_status_says_that_a_young_store_is_calibrated_from_a_short_history(tmp_path):
    path = imported_project(tmp_path, simulated.tables(4), compare=[])
    publish(path, date(2021, 1, 4))
    said = describe_status(store_status(load_config(path), datetime(2021, 1, 4, 13), 1))
    assert "short_history: the calibration has learnt from only" in said
    assert ("raw_fallback" in said, "30" in said.partition("Latest forecast")[2]) == (False, False)
