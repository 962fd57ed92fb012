import numpy as np
import pandas as pd
import pytest

from egn_core.methods.egn import gamma_normal
from egn_core.methods.egn.summary import summarise
from tests.benchmarks import ranks
from tests.support.commands import egn
from tests.support.forecasting import issue
from tests.support.real_tables import real_archive

WHOLE = dict.fromkeys(["cmc"], "never")


def files(real, table):
    return [
        str(real / "tables" / table / name) for name in ("forecasts.parquet", "observations.csv")
    ]


def hindcast(real, table, out, options):
    egn("hindcast", *files(real, table), "--out", out, *options.split())
    return pd.read_csv(out / "scores.csv").pivot(index="lead_days", columns="method", values="crps")


def test_toulouse_fit_matches_the_reference(real):
    archive = real_archive(real, "toulouse_tigge_t2m")
    _, calibration = issue(archive, "egn", np.datetime64("2020-03-31"), refit_days=1, split=WHOLE)
    (fit,) = calibration.fits.values()
    model = fit.model.to_json()
    assert fit.training_days == 363
    assert model["a"] == pytest.approx([12.535, 9.862, 11.773, 12.450, 12.173, 12.063], abs=1e-3)
    assert model["b"] == pytest.approx([1, 1.032, 0.993, 0.937, 0.926, 0.935], abs=1e-3)
    assert model["c"] == pytest.approx([1, 1.625, 0.660, 0.708, 0.633, 0.630], abs=1e-3)
    assert [*model["contribution"].values()] == pytest.approx(
        [0.034, 0.491, 0.193, 0.110, 0.172], abs=1e-3
    )
    assert [model["alpha"], model["beta"], model["lambda"]] == pytest.approx(
        [2.002, 1.607, 40.76], rel=1e-3
    )
    series = archive.series[fit.key].take(slice(363))
    data = summarise(series.observed, [members.values for members in series.sources.values()])
    assert gamma_normal.log_likelihood(fit.model.parameters, data) == pytest.approx(
        -55075.903, abs=0.05
    )


def test_toulouse_hindcast_scores(real, tmp_path):
    once = hindcast(
        real, "toulouse_tigge_t2m", tmp_path, "--test-start 2020-04-01 --method egn --refit-days 0"
    )
    assert once.loc[2, ["egn", "raw"]].tolist() == pytest.approx([0.572, 0.7197], abs=6e-4)
    assert (tmp_path / "report.html").stat().st_size > 50_000
    columns = pd.read_parquet(tmp_path / "scenarios.parquet").columns
    assert ",".join(columns) == "issue_time,lead_days,site,variable,source,member,value"
    options = "--test-start 2020-04-01 --method emos --method adaptive --scenarios 100"
    refitted = hindcast(real, "toulouse_tigge_t2m", tmp_path, options)
    assert refitted.emos[2] == pytest.approx(0.5537, rel=0.01)
    assert refitted.adaptive[2] < 0.5496


def test_frankfurt_beats_raw_at_every_lead(real, tmp_path):
    options = "--test-start 2015-01-01 --method egn --refit-days 0"
    found = hindcast(real, "frankfurt_precip", tmp_path, options)
    assert (found.egn < found.raw).all()
    assert (found.egn / found.raw).mean() < 0.97


def test_only_cmc_is_split_at_toulouse(real):
    assert [split.source for split in ranks.toulouse(real) if split.split] == ["cmc"]


def test_the_real_geps_files_show_parity(real):
    assert [p < 0.01 for _, p, *_ in ranks.geps(real)] == [True, True]
