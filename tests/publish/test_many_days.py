"""`egn export` of many days, of the raw runs, and of the summary. All data here is synthetic."""

import io
from datetime import date

import numpy as np
import pandas as pd
import pytest

from egn_core.config.loading import load_config
from egn_core.data.errors import EgnError
from egn_core.pipeline.delivery import deliver
from egn_core.store.objects import Store
from egn_core.system.filesystems import find_files, read_file
from flows.commands import results
from flows.parser import build_parser
from tests.support import simulated
from tests.support.commands import backfill, imported_project

DAYS = [date(2021, 2, day) for day in (25, 27, 28)]
KEYS = ["issue_time", "source", "site", "variable", "lead_days", "member"]
TABLE, OBSERVED = simulated.tables(
    60, variables=("tmax", "tmin", "precip"), leads=3, sites=("=a", "Lac é")
)
# The source y is absent on the first day.
TABLE = TABLE[(TABLE.source == "x") | (TABLE.issue_time != str(DAYS[0]))]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    path = imported_project(
        tmp_path_factory.mktemp("days"),
        (TABLE, OBSERVED),
        model={"method": "emos", "scenarios": 20},
        compare=[],
        thresholds=[{"site": "Lac é", "above": 1.5, "days": 2}],
        report={"rain_thresholds_mm": [1]},
        exports=[{"format": "summary", "out": "latest.csv"}],
    )
    backfill(path, DAYS)
    return path


@pytest.fixture
def export(project, capfd):
    """It gives the table on standard output, and what was said beside it."""

    def run(*arguments):
        options = build_parser().parse_args(
            ["export", "--config", str(project), *map(str, arguments)]
        )
        results.export(options)
        out, said = capfd.readouterr()
        return pd.read_csv(io.StringIO(out)) if out else None, said

    return run


@pytest.mark.parametrize("kind", ["table", "quantiles"])
def test_many_days_are_the_single_days_end_to_end(export, tmp_path, kind):
    days = [export("--date", day, "--format", kind)[0] for day in DAYS]
    table, said = export("--start", DAYS[0], "--end", DAYS[-1], "--format", kind)
    assert table.equals(pd.concat(days, ignore_index=True))
    assert "3 forecasts of 2021-02-25 to 2021-02-28, 3 by emos; degraded: on 1 of them" in said
    assert "1 of the days asked for are missing: 2021-02-26" in said
    export("--start", DAYS[1], "--site", "Lac é", "--format", kind, "--out", tmp_path / "a.parquet")
    own = table[(table.site == "Lac é") & (table.issue_time > str(DAYS[1]))]
    assert pd.read_parquet(tmp_path / "a.parquet").value.tolist() == pytest.approx(
        own.value.tolist()
    )


def test_the_raw_runs_come_back_also_for_a_day_without_a_forecast(export, tmp_path):
    export("--start", DAYS[0], "--end", DAYS[1], "--format", "raw", "--out", tmp_path / "a.parquet")
    found = pd.read_parquet(tmp_path / "a.parquet").sort_values(KEYS)
    given = TABLE[TABLE.issue_time.between(str(DAYS[0]), str(DAYS[1]))].sort_values(KEYS)
    assert found.value.tolist() == given.value.astype("float32").tolist()
    assert found[KEYS[1:]].to_numpy().tolist() == given[KEYS[1:]].to_numpy().tolist()


def test_many_days_go_to_s3_whole_or_not_at_all(export, bucket):
    place, arguments = f"{bucket}/days.csv", ("--start", DAYS[0], "--format", "quantiles")
    with pytest.raises(EgnError, match="no site"):
        export(*arguments, "--site", "=a", "--site", "b", "--out", place)
    assert find_files(place) == []
    export(*arguments, "--out", place)
    assert pd.read_csv(io.BytesIO(read_file(place, limit=2**20))).equals(export(*arguments)[0])


def test_the_summary_against_hand_arithmetic(export):
    summary = export("--start", DAYS[0], "--format", "summary")[0]
    assert len(summary) == 3 * 2 * 4
    assert summary["precip raw mean of y (mm)"].isna().tolist() == [True] * 8 + [False] * 16
    assert summary.status.tolist() == ["degraded"] * 8 + ["ok"] * 16
    assert summary.site[0] == "'=a"
    rows = summary[(summary.issue_date == str(DAYS[2])) & (summary.site == "Lac é")]
    assert rows.valid_date.tolist() == ["2021-02-28", "2021-03-01", "2021-03-02", "total"]

    table = export("--format", "table", "--site", "Lac é")[0]
    rain, tmax = (
        table[table.variable == name].pivot(index="member", columns="lead_days", values="value")
        for name in ("precip", "tmax")
    )
    rain["total"], tmax["total"] = rain.sum(axis=1), tmax.mean(axis=1)
    raw = TABLE.query("source == 'x' and site == 'Lac é' and variable == 'precip'")
    raw = raw[raw.issue_time == "2021-02-28"].groupby("lead_days").value.mean()
    pairs = [rain[1] + rain[2] >= 1.5, rain[2] + rain[3] >= 1.5]
    for heading, values in {
        "precip mean (mm)": rain.mean(),
        "precip 90% (mm)": np.sort(rain, axis=0)[17:19].mean(axis=0),  # 87.5% and 92.5%
        "tmax 10% (°C)": np.sort(tmax, axis=0)[1:3].mean(axis=0),
        "precip raw mean of x (mm)": [*raw, raw.sum()],
        "chance of precipitation ≥ 1 mm in a day (%)": [
            *(100 * (rain[[1, 2, 3]] >= 1).mean()),
            100 * (rain[[1, 2, 3]] >= 1).any(axis=1).mean(),
        ],
        "chance of precipitation ≥ 1.5 mm in 2 days (%)": [
            np.nan,
            *(100 * happens.mean() for happens in (*pairs, pairs[0] | pairs[1])),
        ],
    }.items():
        assert rows[heading].tolist() == pytest.approx(list(values), abs=0.0501, nan_ok=True)
    phases = rows["rain mean (mm)"] + rows["snow mean (mm)"]
    assert phases.tolist() == pytest.approx(rows["precip mean (mm)"].tolist(), abs=0.11)


def test_a_configured_summary_is_delivered_for_a_spreadsheet(project, export):
    config = load_config(project)
    deliver(config, Store(config.store))
    file = project.with_name("latest.csv")
    assert file.read_bytes().startswith(b"\xef\xbb\xbfissue_date,site,valid_date,")
    assert pd.read_csv(file).equals(export("--format", "summary")[0])
    with pytest.raises(EgnError, match="belongs to a configured export"):
        export("--start", DAYS[0], "--format", "summary", "--out", file)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--start", DAYS[1], "--end", DAYS[0]], "Swap them"),
        (["--start", DAYS[0], "--date", DAYS[0]], "name one forecast"),
        (["--start", "2022-01-01"], "holds forecasts from 2021-02-25"),
        (["--start", DAYS[0], "--site", "Lac"], "no site 'Lac'. It has =a, Lac é"),
        (["--start", DAYS[0], "--format", "fews"], "holds one forecast"),
        (["--start", "2022-01-01", "--format", "raw"], "holds no run"),
        (["--format", "raw", "--site", "Lac"], "no site 'Lac'"),
        (["--format", "summary"], "Name it .csv"),
    ],
)
def test_a_mistake_is_explained_and_costs_no_file(export, tmp_path, arguments, words):
    (file := tmp_path / "mine.xlsx").write_text("mine")
    with pytest.raises(EgnError, match=words):
        export("--format", "table", *arguments, "--out", file)
    assert [one.read_text() for one in tmp_path.iterdir()] == ["mine"]
