"""`egn compare`, on synthetic data."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import scoringrules

from egn_core.config.loading import load_config
from egn_core.data.errors import EgnError
from egn_core.operations.compare import compare
from egn_core.publish.comparison import verdict
from egn_core.verify.paired import Paired, PairedScores, paired_scores
from tests.support import simulated
from tests.support.commands import backfill, egn, imported_project, numbers, write_config

FIRST, LAST = date(2021, 2, 10), date(2021, 3, 16)
TABLE, OBSERVED = simulated.tables(
    75, variables=("tmax", "precip"), sources={"x": (8, 2.0)}, leads=1
)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def present(tmp_path):
    return imported_project(tmp_path, (TABLE, OBSERVED), model={"method": "raw"}, compare=[])


def other(present, **keys):
    keys = {"store": "../store", "observations": "../observations.csv", "compare": []} | keys
    return write_config(present.parent / "trial", **keys)


def test_it_scores_what_a_backfill_would_publish_and_writes_nothing(present):
    trial, before = other(present, model={"method": "emos"}), files(present.parent / "store")
    found = compare(load_config(present), load_config(trial), FIRST, LAST)
    assert files(present.parent / "store") == before
    assert found.changes == ['model.method from "raw" to "emos"']
    assert found.notes == []
    assert verdict(found.scores)[-1] == "Verdict: B is better than A."

    days = [FIRST + timedelta(n) for n in range(35)]
    backfill(trial, days)
    made = np.array(list(numbers(trial).values())).reshape(35, 2, 8)
    observed = OBSERVED[OBSERVED.date >= str(FIRST)].pivot(index="date", columns="variable").value
    raw = TABLE[(TABLE.issue_time >= str(FIRST)) & (TABLE.variable == "tmax")].value
    a, b = (
        scoringrules.crps_ensemble(observed.tmax.to_numpy(), members, backend="numpy").mean()
        for members in (raw.to_numpy().reshape(35, 8), made[:, 1])
    )
    tmax, precip = found.scores
    assert tmax.crps[:3] == pytest.approx((a, b, b / a - 1), rel=1e-5)
    assert tmax.crps.low < tmax.crps.difference < tmax.crps.high < 0
    assert precip.volume.b == pytest.approx(made[:, 0].mean() / observed.precip.mean())


def test_the_command_says_what_is_missing_and_what_is_too_short(present):
    gap = [{"source": "x", "start": "2021-03-15"}]
    trial = other(present, model={"method": "raw", "scenarios": 3}, exclude=gap, store="elsewhere")
    said = egn("compare", present, trial, "--start", "2021-03-05").stdout
    for words in (
        "Both replayed 10 runs, of 2021-03-05 to 2021-03-14. Nothing was published.",
        "B has no forecast on 2 days on which A has one",
        "B names another store",
        "10 observed days are too few to tell",
        "Verdict: there is no clear difference",
    ):
        assert words in said
    assert not (trial.parent / "elsewhere").exists()


def test_what_cannot_be_compared_is_refused(present):
    config = load_config(present)
    with pytest.raises(EgnError, match="not the same days"):
        compare(config, load_config(other(present, day_start_utc=0)))
    with pytest.raises(EgnError, match="holds runs from 2021-01-01 to 2021-03-16"):
        compare(config, config, date(2022, 1, 1))
    assert "make the same forecasts" in verdict(compare(config, config, LAST).scores)[-1]


def test_the_interval_holds_a_true_difference_despite_persistent_errors():
    """B's CRPS is 5% higher on average, by an amount that persists for some days."""
    rng, hits = np.random.default_rng(1), 0
    for _ in range(100):
        noise = np.convolve(rng.standard_normal(367), np.ones(3) / 3, "valid")
        a = rng.gamma(2, 0.5, 365)
        columns = {"crps A": a, "crps B": a * (1.05 + 0.3 * noise), "cases": 1.0}
        columns |= {"covered A": 1.0, "covered B": 1.0, "variable": "tmax", "day": range(365)}
        crps = paired_scores([pd.DataFrame(columns).set_index(["variable", "day"])])[0].crps
        hits += crps.low < 0.05 < crps.high
    assert 88 <= hits <= 99


@pytest.mark.parametrize(
    ("crps", "coverage", "words"),
    [
        ((0.002, 0.001, 0.003), 0.9, "no practical difference"),
        ((-0.02, -0.05, 0.01), 0.9, "no clear difference"),
        ((0.03, 0.01, 0.05), 0.9, "B is worse than A"),
        ((-0.03, -0.05, -0.01), 0.8, "better in some ways and worse in others"),
    ],
)
def test_verdicts(crps, coverage, words):
    change = coverage - 0.9
    covered = Paired(0.9, coverage, change, change - 0.02, change + 0.02)
    found = PairedScores("tmax", 100, False, Paired(1, 1 + crps[0], *crps), covered, None)
    assert words in verdict([found])[-1]
