import json

import numpy as np
import pytest
import scoringrules

import egn_core
from egn_core.data.archive import Archive
from tests.support import simulated
from tests.support.environment import ROOT
from tests.support.forecasting import forecasts_from

TABLES = simulated.tables(70, variables=("tmax", "precip"), leads=2)
FIT_DAY = np.datetime64("2021-03-01")


def dataset(table, *dims):
    return table.set_index(["variable", *dims]).value.to_xarray().to_dataset("variable")


def runs(period):
    return {
        source: dataset(rows, "issue_time", "lead_days", "site", "member").sel(issue_time=period)
        for source, rows in TABLES[0].groupby("source")
    }


OBSERVED = dataset(TABLES[1], "date", "site")


@pytest.fixture(scope="module")
def model():
    return egn_core.fit(runs(slice(FIT_DAY)), OBSERVED)


def test_the_api_gives_the_numbers_of_a_hindcast(model):
    scenarios = egn_core.predict(model, runs(slice(FIT_DAY, None)), scenarios=20)
    archive, options = Archive.from_tables(*TABLES), {"scenarios": 20, "screening": True}
    last = forecasts_from(archive, "adaptive", FIT_DAY + 1, fit_once=True, **options)[-1]
    for key, values in zip(last.keys, last.values, strict=True):
        found = scenarios[key.variable].sel(
            issue_time=last.issue, site=key.site, lead_days=key.lead_days
        )
        assert found.to_numpy().tolist() == values.tolist()
    assert scenarios.attrs == {"method": "adaptive", "flags": [], "degraded_sites": []}
    assert model.parameters["a", "tmax", 1]["egn"]["groups"] == ["observation", "x", "y"]


def test_an_absent_source_is_flagged(model):
    scenarios = egn_core.predict(model, {"x": runs(FIT_DAY)["x"]})
    assert scenarios.attrs["flags"] == ["source_missing: nothing came from y"]
    assert scenarios.attrs["degraded_sites"] == ["a"]
    assert scenarios.sizes["member"] == 8


def test_scores_pair_each_lead_with_its_valid_day():
    raw = runs(slice(None))["x"]
    where = {"issue_time": "2021-01-10", "lead_days": 2, "site": "a"}
    observed = OBSERVED.tmax.sel(date="2021-01-11", site="a").item()
    expected = scoringrules.crps_ensemble(observed, raw.tmax.sel(where).to_numpy(), backend="numpy")
    assert egn_core.crps(raw, OBSERVED).tmax.sel(where).item() == pytest.approx(expected)
    counts = egn_core.rank_histogram(raw, OBSERVED, bins=3).tmax
    assert counts.sum() == pytest.approx(140)
    assert counts[0] > 100  # the source is 2 °C too warm


def test_mistakes_are_explained(model):
    good = runs(FIT_DAY)["x"]
    for wrong, words in [
        (runs(FIT_DAY - 1), "would look ahead"),
        (good, "by source"),
        ({"x": good + 273.15}, "Convert its unit"),
        ({"x": good.rename(lead_days="step")}, "Rename them"),
        ({"x": good.assign_coords(lead_days=[0, 1])}, "1 for the issue date"),
    ]:
        with pytest.raises(egn_core.EgnError, match=words):
            egn_core.predict(model, wrong)
    with pytest.raises(egn_core.EgnError, match="Did you mean refit_days"):
        egn_core.fit(runs(FIT_DAY), OBSERVED, refit_day=3)


def test_inputs_are_screened_and_the_caller_can_overrule():
    stuck, past = OBSERVED.copy(deep=True), runs(slice(FIT_DAY))
    stuck.tmax.loc["2021-02-15":"2021-02-27"] = 3.0

    def predicted(**options):
        return egn_core.predict(egn_core.fit(past, stuck, **options), runs(FIT_DAY))

    screened = predicted()
    assert screened.attrs["flags"][0].startswith("observations_stuck")
    assert "2021-02-15 to 2021-02-27: set aside" in screened.attrs["set_aside"][0]
    assert predicted(accept=[{"variable": "tmax"}]).attrs["flags"] == []
    excluded = predicted(exclude=[{"variable": "tmax", "start": "2021-02-15"}])
    assert excluded.tmax.equals(screened.tmax)
    with pytest.raises(egn_core.EgnError, match="Did you mean site"):
        predicted(exclude=[{"sites": "a"}])


def test_parameters_keep_the_keys_of_earlier_releases(model):
    for file in ROOT.glob("tests/store/format_1/store/calibrations/*/*.json"):
        stored = json.loads(file.read_text())
        now = egn_core.fit(runs(slice(FIT_DAY)), OBSERVED, method=stored["method"]).parameters
        for fit in (fit for fit in stored["fits"] if fit["key"]["variable"] != "tmin"):
            old, new = fit["model"], now["a", fit["key"]["variable"], fit["key"]["lead_days"]]
            assert old.keys() <= new.keys()
            assert old.get("egn", {}).keys() <= new.get("egn", {}).keys()
            assert ("power" in old) == ("power" in new)
    for file in ROOT.glob("tests/store/format_2/store/calibrations/*/adaptive/*/lead1.*.json"):
        for fit in (f for f in json.loads(file.read_text()) if f["key"]["variable"] != "tmin"):
            assert fit["model"].keys() <= model.parameters["a", fit["key"]["variable"], 1].keys()
    assert json.loads(json.dumps(model.parameters["a", "precip", 1]))["egn"]["lambda"] > 0
