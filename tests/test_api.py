import json
import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest
import scoringrules

import egn_core
from egn_core.data.archive import Archive
from tests.support import simulated
from tests.support.commands import backfill, imported_project, numbers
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
        ({"x": good.rename(lead_days="horizon")}, "Rename them"),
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


def changed(change):
    return {source: change(own) for source, own in runs(slice(FIT_DAY, None)).items()}


def in_unit(name, unit, factor=1.0, offset=0.0):
    return lambda own: own.assign({name: (own[name] * factor + offset).assign_attrs(units=unit)})


def as_cfgrib_names(own, step):
    own = in_unit("tmax", "K", offset=273.15)(in_unit("precip", "m", 1e-3)(own))
    names = {"issue_time": "time", "lead_days": "step", "member": "number"}
    return own.rename(names | {"tmax": "tasmax", "precip": "tp"}).assign_coords(step=step)


@pytest.fixture(scope="module")
def expected(model):
    return egn_core.predict(model, changed(lambda own: own))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "change",
    [
        in_unit("precip", "m", 1e-3),
        in_unit("precip", "kg m-2 s-1", 1 / 86_400),
        in_unit("tmax", "degF", 1.8, 32),
        lambda own: own.rename(issue_time="time", member="realization", site="basin", precip="pr"),
        lambda own: as_cfgrib_names(own, pd.to_timedelta([1, 2], "D")),
        lambda own: as_cfgrib_names(own, ("step", [30, 54], {"units": "hours"})),
        lambda own: as_cfgrib_names(own, [1, 2]),
        lambda own: as_cfgrib_names(own, [24, 48]),
    ],
)
def test_other_units_and_names_give_the_same_forecast(model, expected, change):
    assert egn_core.predict(model, changed(change)).identical(expected)


def test_a_stale_unit_is_left_and_remembered_for_a_dry_day(model, expected):
    for change in (in_unit("tmax", "K"), in_unit("precip", "m")):
        with pytest.warns(UserWarning, match="possible only as .*, so it is not converted"):
            assert egn_core.predict(model, changed(change)).identical(expected)
    stale = in_unit("precip", "m")
    drizzle = {
        name: own.assign(precip=own.precip.clip(max=1)) for name, own in runs(FIT_DAY).items()
    }
    with warnings.catch_warnings(action="ignore"):
        fitted = egn_core.fit({n: stale(own) for n, own in runs(slice(FIT_DAY)).items()}, OBSERVED)
        found = egn_core.predict(fitted, {name: stale(own) for name, own in drizzle.items()})
    assert found.identical(egn_core.predict(model, drizzle))


def test_what_cannot_be_told_is_refused(model):
    def one_wild_value(own):
        own = in_unit("precip", "m", 1e-3)(own.copy(deep=True))
        own.precip[0, 0, 0, 0] = 999.0
        return own

    for change, words in [
        (in_unit("precip", "furlongs"), "not a known unit of precip"),
        (one_wild_value, "read as m, precip goes outside"),
        (in_unit("tmax", "°C", 0, -95.01), "tmax goes outside"),
        (lambda own: as_cfgrib_names(own, pd.to_timedelta([0, 1], "D")), "start or end"),
    ]:
        with pytest.raises(egn_core.EgnError, match=rf"forecasts\['x'\].*{words}"):
            egn_core.predict(model, changed(change))


def test_a_bystander_with_a_usual_name_stops_no_earlier_program(model, expected):
    with pytest.warns(UserWarning, match="temp is not used as t2m"):
        found = egn_core.predict(model, changed(lambda own: own.assign(temp=("site", [300.0]))))
    assert found.identical(expected)


def test_results_have_units_and_valid_dates(expected):
    scored = egn_core.crps(expected, OBSERVED.rename(date="time", tmax="tasmax"))
    for found in (expected, scored):
        assert (found.tmax.units, found.precip.units) == ("°C", "mm")
        assert found.valid_date.sel(issue_time=FIT_DAY, lead_days=2) == FIT_DAY + 1
    renamed = egn_core.crps(expected.rename(lead_days="step"), OBSERVED)
    assert renamed.tmax.to_numpy() == pytest.approx(scored.tmax.to_numpy(), abs=1e-5)


@pytest.mark.parametrize("method", ["adaptive", "egn", "emos", "raw"])
def test_a_saved_model_predicts_the_same(tmp_path, method):
    options = {"method": method, "exclude": [{"source": "y", "end": "2021-01-09"}], "seed": 3}
    fitted = egn_core.fit(runs(slice(FIT_DAY)), OBSERVED, **options)
    fitted.save(tmp_path / "model.json")
    loaded = egn_core.Model.load(tmp_path / "model.json")
    assert (loaded.parameters, loaded.fitted_on) == (fitted.parameters, fitted.fitted_on)
    for given in (runs(FIT_DAY + 1), {"x": runs(FIT_DAY)["x"]}):
        assert egn_core.predict(loaded, given).identical(egn_core.predict(fitted, given))


def test_a_model_file_of_format_1_opens_and_a_bad_one_is_explained(tmp_path):
    """The file is synthetic, and is never made again."""
    file = ROOT / "tests/store/model_format_1.json"
    found = egn_core.predict(egn_core.Model.load(file), {"x": runs(FIT_DAY)["x"][["tmax"]]})
    raw = runs(FIT_DAY)["x"].tmax.mean()
    assert found.tmax.mean() - raw == pytest.approx(-2, abs=1)  # the source is 2 °C too warm
    for text, words in [
        (file.read_text()[:-9], "cut short"),
        (file.read_text().replace('"format":1', '"format":2'), "Upgrade"),
        (file.read_text().replace('"seed":0', '"seed":1'), "changed after it was saved"),
    ]:
        (tmp_path / "bad.json").write_text(text)
        with pytest.raises(egn_core.EgnError, match=rf"bad\.json.*{words}"):
            egn_core.Model.load(tmp_path / "bad.json")


def test_the_readers_give_what_a_pivot_gives(tmp_path):
    TABLES[0].to_parquet(tmp_path / "runs.parquet")
    read = egn_core.read_forecasts(tmp_path / "runs.parquet")
    for source, own in runs(slice(None)).items():
        assert read[source].drop_vars("valid_date").equals(own.astype("float32"))
    (file := tmp_path / "days.csv").write_text("date,tmax\n03/04/2021,50\n04/04/2021,900\n")
    with pytest.raises(egn_core.EgnError, match='pass site = "its name" to `read_observations`'):
        egn_core.read_observations(file, date_order="dmy")
    with pytest.warns(UserWarning, match="row 3"):
        found = egn_core.read_observations(file, site="a", date_order="dmy", temperature_unit="F")
    assert found.tmax.sel(date="2021-04-03").to_numpy().tolist() == [10]
    with pytest.raises(egn_core.EgnError, match="Did you mean date_order"):
        egn_core.read_observations(file, dateorder="dmy")


def test_published_forecasts_open_as_one_dataset(tmp_path, place):
    table, observations = simulated.tables(60, variables=("tmax",), leads=2, sites=("a", "b"))
    table = table[(table.source == "x") | (table.issue_time != "2021-02-28")]
    keys = {"store": place, "model": {"method": "emos"}, "compare": []}
    path = imported_project(tmp_path, (table, observations), **keys)
    days = [date(2021, 2, day) for day in (25, 27, 28)]
    backfill(path, days)
    found = egn_core.open_forecasts(place, "2021-02-26")
    assert dict(found.sizes) == {"issue_time": 2, "lead_days": 2, "site": 2, "member": 13}
    for day in days[1:]:
        values = found.tmax.sel(issue_time=str(day)).transpose("site", ...).dropna("member")
        assert values.to_numpy().ravel().tolist() == numbers(path)[day, "emos"]
    assert found.degraded.to_numpy().tolist() == [[False, False], [True, True]]
    assert (found.method[0], found.revision[0], found.tmax.units) == ("emos", 1, "°C")
    one = egn_core.open_forecasts(place, end=days[0], sites="b")
    assert (one.sizes["issue_time"], one.site.item()) == (1, "b")
    for arguments, words in [
        ((tmp_path / "elsewhere",), "no forecast yet"),
        ((place, "2022-01-01"), "holds forecasts from 2021-02-25"),
        ((place, "03/04/2021"), "not a date"),
        ((place, None, None, ["c"]), "no site 'c'. It has a, b"),
    ]:
        with pytest.raises(egn_core.EgnError, match=words):
            egn_core.open_forecasts(*arguments)
    assert not (tmp_path / "elsewhere").exists()
