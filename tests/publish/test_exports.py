import ctypes.util
import itertools
import subprocess
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import fewsxml
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from egn_core.config.source_settings import SourceSettings
from egn_core.config.table_formats import TableFormat
from egn_core.data.archive import Key
from egn_core.data.errors import EgnError
from egn_core.data.flags import Flag
from egn_core.data.forecast import Forecast
from egn_core.ingest.tables.forecast_table import read_forecasts
from egn_core.publish.credits import credit
from egn_core.publish.exports import WRITERS, export
from egn_core.publish.product import Product
from egn_core.system.filesystems import filesystem, find_files, is_s3, read_file, write_file
from tests.support.environment import BIN
from tests.support.raven import run_gr4j

SITES = sorted(["plain", "Rivière", "../../up/down", "<script>alert(1)</script>", "=1+1"])
BASE = {"precip": 0, "tmax": 1, "tmin": -9}


def value(site, variable, lead, member):
    return BASE[variable] + lead + member / 4 + SITES.index(site) / 8


def product(located=True):
    keys = [
        Key(site, variable, lead) for site in SITES for variable in BASE for lead in range(1, 10)
    ]
    values = np.array(
        [[value(*key, member) for member in (1, 2, 3)] for key in keys], dtype=np.float32
    )
    flags = [Flag("source_missing", "nothing came from cmc")]
    forecast = Forecast(np.datetime64("2024-02-27"), "adaptive", keys, values, flags)
    return Product(
        forecast, 6, 1, places=dict.fromkeys(SITES[1:], (-71.0, 49.0)) if located else {}
    )


def written(tmp_path, kind, name="out", made=None):
    export(made or product(), kind, str(tmp_path / name))
    return tmp_path / name


@pytest.mark.parametrize("located", [True, False])
def test_cf_passes_the_strict_check(tmp_path, located):
    path = written(tmp_path, "cf", "a.nc", product(located))
    command = [BIN / "compliance-checker", "-t", "cf:1.8", "-c", "strict", path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "All tests passed" in done.stdout) == (0, True), done.stdout
    dataset = xr.load_dataset(path).set_xindex("station_id")
    assert dataset.featureType == "timeSeries"
    assert "nothing came from cmc" in dataset.forecast_status
    assert dataset.time_bnds[2].dt.strftime("%F %H").values.tolist() == [
        "2024-02-29 06",
        "2024-03-01 06",
    ]
    for site in SITES:
        assert dataset.pr.sel(station_id=site, realization=2)[2] == value(site, "precip", 3, 2)


def test_fews_is_read_back_with_period_end_stamps(tmp_path):
    document = fewsxml.read(str(written(tmp_path, "fews", "a.xml")))
    assert len(document.series) == 5 * 3 * 3
    for series in document.series:
        about = series.header
        expected = [
            value(about.locationId, about.parameterId, n, int(about.ensembleMemberIndex))
            for n in range(1, 10)
        ]
        assert [float(event.value) for event in series.event] == expected
        assert (series.event[0].date, series.event[0].time) == ("2024-02-28", "06:00:00")
        assert (about.type == "accumulative") == (about.parameterId == "precip")


@pytest.mark.skipif(
    not ((BIN / "raven").exists() and ctypes.util.find_library("netcdf")),
    reason="needs raven-hydro and the system's libnetcdf",
)
def test_raven_runs_gr4j_on_our_forcing(tmp_path):
    folder = written(tmp_path, "raven")
    file = pd.read_csv(folder / "sites.csv", index_col="site").file["Rivière"]
    forcing, flow = run_gr4j(
        tmp_path, start="2024-02-27 00:00:00", days=9, file=folder / file, member=2
    )
    forcing = forcing[1:]  # Raven stamps its output at the end of each step
    assert forcing.date.iloc[0] == "2024-02-28"
    reported = {
        "precip": forcing["rain [mm/d]"] + forcing["snow [mm/d]"],
        "tmax": forcing["temp_daily_max [C]"],
        "tmin": forcing["temp_daily_min [C]"],
    }
    for variable, days in reported.items():
        assert days.tolist() == pytest.approx(
            [value("Rivière", variable, n, 2) for n in range(1, 10)], abs=1e-4
        )
    assert flow["basin [m3/s]"].iloc[-1] > 0


def test_hsami_by_hand(tmp_path):
    days = pd.read_csv(written(tmp_path, "hsami") / "plain/member_002.csv")
    assert days.columns[:5].tolist() == ["date", "tmin", "tmax", "pluie", "neige"]
    # 2 mm fall between -7 and 3 °C, so 70% of it is snow.
    assert days.iloc[0, :5].tolist() == ["2024-02-27", -7, 3, 0.06, 0.14]
    assert days.iloc[8, :5].tolist() == ["2024-03-06", 1, 11, 1, 0]


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_tables_round_trip(tmp_path, name):
    table, remarks = read_forecasts([str(written(tmp_path, "table", name))], TableFormat())
    assert (len(table), remarks.problems) == (5 * 3 * 9 * 3, [])
    assert table.value.tolist() == [
        value(r.site, r.variable, r.lead_days, r.member) for r in table.itertuples()
    ]
    path = written(tmp_path, "quantiles", name)
    quantiles = (pd.read_csv if name.endswith("csv") else pd.read_parquet)(path)
    day = quantiles.query("site == 'plain' and variable == 'tmax' and lead_days == 1").set_index(
        "quantile"
    )
    assert day.value[[0.05, 0.25, 0.5]].tolist() == [2.75, 2.75 + 0.25 / 4, 3]


@pytest.mark.parametrize("kind", WRITERS)
def test_names_steer_no_path_and_no_spreadsheet(tmp_path, kind):
    out = written(tmp_path, kind, "deep/er/out", product(located=False))
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert all(path.is_relative_to(out) for path in files)
    assert len(files) == {"raven": 5 + 2, "hsami": 15 + 2}.get(kind, 1)
    for path in files if kind in ("table", "quantiles") else out.glob("*.csv"):
        assert "'=1+1" in path.read_text()
        assert ",=1+1" not in path.read_text().replace("\n", ",")


@pytest.mark.parametrize("kind", ["raven", "hsami"])
def test_models_get_no_forcing_with_a_hole(tmp_path, kind):
    whole = product()
    rows = [row for row, key in enumerate(whole.forecast.keys) if key[1:] != ("tmin", 4)]
    holed = replace(
        whole.forecast,
        keys=[whole.forecast.keys[r] for r in rows],
        values=whole.forecast.values[rows],
    )
    with pytest.raises(EgnError, match="on every day"):
        written(tmp_path, kind, made=replace(whole, forecast=holed))


def smaller():
    """The next day, with two scenarios and one site."""
    own = product().forecast.of_sites(["plain"])
    return Product(replace(own, issue=own.issue + 1, values=own.values[:, :2] + 1), 6, 1)


def held(out):
    return {name.removeprefix(f"{out}/"): read_file(name, limit=2**20) for name in find_files(out)}


@pytest.mark.parametrize(
    ("first", "kind"), [("hsami", "hsami"), ("raven", "raven"), ("raven", "hsami")]
)
def test_a_folder_is_replaced_whole_and_other_files_stay(tmp_path, place, first, kind):
    theirs = dict.fromkeys(["notes.txt", "model.nc", "plain/run.log", "old/member_001.csv"], b"x")
    export(product(), first, place)
    for name, content in theirs.items():
        write_file(f"{place}/{name}", content)
    export(smaller(), kind, place)
    assert held(place) == held(str(written(tmp_path, kind, made=smaller()))) | theirs


def test_an_index_that_is_not_ours_removes_nothing(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/sites.csv").write_text("site,file\na,model.nc\nb,../above.nc\n")
    for name in ("out/model.nc", "above.nc"):
        (tmp_path / name).write_text("egn-pipeline" * ("above" in name))
    written(tmp_path, "raven")
    assert [(tmp_path / name).exists() for name in ("out/model.nc", "above.nc")] == [True, True]


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("raven", "sites.csv"),
        ("raven", "STATUS.txt"),
        ("raven", "plain.nc"),
        ("hsami", "plain/member_002.csv"),
    ],
)
def test_a_file_of_the_user_is_never_replaced(place, kind, name):
    write_file(f"{place}/{name}", b"site,lat\nmine,46\n")
    with pytest.raises(EgnError, match=f"{name} was not written by egn"):
        export(product(), kind, place)
    assert held(place) == {name: b"site,lat\nmine,46\n"}


@pytest.mark.parametrize("kind", ["raven", "hsami"])
def test_our_files_are_known_without_their_index(tmp_path, kind):
    (written(tmp_path, kind) / "sites.csv").unlink()
    assert (written(tmp_path, kind) / "sites.csv").exists()


def test_an_export_that_dies_at_any_step_leaves_no_mix(tmp_path, place, monkeypatch):
    old, new = (
        held(str(written(tmp_path, "hsami", n, p))) for n, p in (("a", product()), ("b", smaller()))
    )

    class Killed(BaseException):
        pass

    def dying(real, steps):
        def step(*arguments, **options):
            if next(steps) == 0:
                raise Killed
            return real(*arguments, **options)

        return step

    for last in itertools.count(0, 3 if is_s3(place) else 1):
        export(product(), "hsami", place)
        assert held(place) == old
        steps, fs = itertools.count(last, -1), filesystem(place)
        with monkeypatch.context() as patch, suppress(Killed):
            for owner, name in ((fs, "rm_file"), (fs, "pipe_file"), (Path, "replace")):
                patch.setattr(owner, name, dying(getattr(owner, name), steps))
            export(smaller(), "hsami", place)
            break
        left = held(place)
        assert left == old or "STATUS.txt" not in left
        assert any(
            left.items() - {("sites.csv", old["sites.csv"])} <= one.items() for one in (old, new)
        )
    assert (last > 15, held(place)) == (True, new)


@pytest.mark.parametrize("kind", WRITERS)
def test_every_export_credits_the_providers(tmp_path, kind):
    thanks = credit(["cmc", "gefs", "mine"], {"mine": SourceSettings(provider="aifs")})
    assert all(name in thanks for name in ("Canada", "NOAA", "ECMWF", "dynamical.org"))
    out = written(tmp_path, kind, "out.parquet", replace(product(), credit=thanks))
    assert thanks.encode() in (out / "STATUS.txt" if out.is_dir() else out).read_bytes()
    if kind == "fews":
        assert fewsxml.read(str(out)).series


def test_a_source_of_ones_own_gets_no_credit():
    assert credit(["meteorologist"], {}) == ""


def test_ravens_place_is_among_the_coordinates(tmp_path):
    found = xr.load_dataset(written(tmp_path, "raven") / "plain.nc").coords
    assert (found["lat"].standard_name, found["lon"].units) == ("latitude", "degrees_east")
