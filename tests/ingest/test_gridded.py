"""Synthetic grids of observations, against means worked out by hand."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

from egn_core.data.errors import EgnError
from egn_core.ingest.gridded import grid_means
from egn_core.store.objects import Store
from egn_core.system.filesystems import write_file
from tests.support import grib
from tests.support.commands import write_basins
from tests.support.reading import observed, shown, written

LAT, LON = np.arange(49.0, 44, -1), np.arange(-73.0, -68)
DAYS = pd.date_range("2020-01-15", periods=2)
# The basin holds one cell and half of its eastern neighbour, so this field's mean is 2 + 1/3.
FIELD = np.tile(np.arange(5.0), (5, 1))


@pytest.fixture
def basins(tmp_path):
    return write_basins(tmp_path / "basins.json", {"a": shapely.box(-71.5, 46.5, -70, 47.5)})


def grid(values, times=DAYS, name="rr", **attrs):
    values = np.multiply.outer(values, 3 * FIELD / 7)  # so that the basin's mean is `values`
    array = ("time", "lat", "lon"), values, {"units": "mm"} | attrs
    return xr.Dataset({name: array}, {"time": times, "lat": LAT, "lon": LON})


FORMS = {
    "plain": lambda d: d,
    "from the south": lambda d: d.sortby("lat"),
    "0 to 360": lambda d: d.assign_coords(lon=d.lon % 360),
    "transposed": lambda d: d.transpose("lon", "time", "lat"),
    "one level": lambda d: d.expand_dims(height=[2.0]),
    "two releases": lambda d: xr.concat([d.where(d.time == day) for day in DAYS], "expver"),
    "no leap days": lambda d: d.convert_calendar("noleap"),
}


@pytest.mark.parametrize("form", FORMS)
def test_ways_to_store_a_grid(tmp_path, basins, form):
    path = written(tmp_path, FORMS[form](grid([7, 14])), "a.nc")
    assert observed(path, basins=basins) == {"01-15 precip": 7, "01-16 precip": 14}


def test_zarr_and_both_netcdfs_in_a_folder_or_on_s3(tmp_path, basins, place):
    days = pd.date_range("2020-01-15", periods=3)
    grid([1], days[:1]).to_zarr(tmp_path / "in/a.zarr", consolidated=False)
    grid([2], days[1:2]).to_netcdf(tmp_path / "in/b.nc", engine="scipy")
    grid([3], days[2:]).to_netcdf(tmp_path / "in/c.nc", engine="h5netcdf")
    for file in (file for file in (tmp_path / "in").rglob("*") if file.is_file()):
        write_file(f"{place}/{file.relative_to(tmp_path / 'in')}", file.read_bytes())
    assert list(observed(place, basins=basins).values()) == [1, 2, 3]


@pytest.mark.parametrize("located", [True, False])
def test_a_projected_grid(tmp_path, located):
    """As Daymet's. The field is the easting, and the basin a square in the same projection."""
    system = pyproj.CRS("+proj=lcc +lat_1=25 +lat_2=60 +lat_0=42.5 +lon_0=-100 +datum=WGS84")
    degrees = pyproj.Transformer.from_crs(system, 4326, always_xy=True).transform
    x, y = np.arange(1700.0, 2150), np.arange(900.0, 860, -1)
    square = shapely.segmentize(shapely.box(2000.5e3, 870.5e3, 2010.5e3, 880.5e3), 1000)
    basins = write_basins(
        tmp_path / "b", {"a": shapely.transform(square, degrees, interleaved=False)}
    )
    field = ("y", "x"), np.tile(x - 2000, (40, 1)), {"units": "degrees C", "grid_mapping": "lcc"}
    dataset = xr.Dataset({"tmax": field}).expand_dims(time=DAYS[:1] + pd.Timedelta(hours=12))
    dataset = dataset.assign_coords(x=("x", x, {"units": "km"}), y=y, lcc=((), 0, system.to_cf()))
    if located:
        lon, lat = degrees(*np.meshgrid(x * 1e3, y * 1e3))
        dataset = dataset.assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon))
    found = observed(written(tmp_path, dataset, "a.nc"), basins=basins)
    assert found == pytest.approx({"01-15 tmax": 5.5}, abs=0.01)


def test_masked_cells_lose_their_weight_and_are_reported(tmp_path, basins):
    dataset = grid([7, 7])
    dataset.rr[0, 2, 3], dataset.rr[1, 2, 2] = -9999, np.nan
    table, remarks = shown(path := written(tmp_path, dataset, "a.nc"), basins=basins)
    assert table.value.tolist() == [6]
    assert remarks.readings[str(path)]["coverage"].endswith("33% to 67% of basin a")
    assert "under 50%, so the basin has no value" in remarks.problems[0]


@pytest.mark.parametrize("day_start", [0, 6, 18])
@pytest.mark.parametrize("running", [False, True])
def test_era5_and_era5_land_differ_only_in_their_values(tmp_path, basins, running, day_start):
    rain = np.random.default_rng(0).exponential(1, (4, 24)).round(2)
    values = (rain.cumsum(axis=1) if running else rain).ravel() / 1000
    times = pd.date_range("2020-01-14 01:00", periods=96, freq="h")
    dataset = grid(values, times, "tp", units="m", GRIB_stepType="accum")
    for number, part in enumerate((slice(23, 47), slice(47, None))):  # each starts at 00 UTC
        written(tmp_path, dataset.isel(time=part), f"{number}.nc")
    found = observed(tmp_path / "*.nc", basins=basins, day_start=day_start)
    days = rain.ravel()[day_start:][: 96 - 24 * bool(day_start)].reshape(-1, 24).sum(axis=1)
    expected = {f"01-{14 + n} precip": total for n, total in enumerate(days)}
    if day_start or not running:
        del expected["01-14 precip"]
    assert found == pytest.approx(expected)


def test_grib_analyses_of_six_hours_each(tmp_path, basins):
    for hour in range(0, 36, 6):
        keys = {"productDefinitionTemplateNumber": 8, "parameterCategory": 1, "parameterNumber": 8}
        keys |= {"dataDate": 20200115 + hour // 24, "dataTime": hour % 24 * 100}
        keys |= {"typeOfStatisticalProcessing": 1, "stepRange": "0-6"}
        written(tmp_path, grib.message(LAT, LON, FIELD * hour, **keys), f"{hour}.grib2")
    total = (6 + 12 + 18 + 24) * 7 / 3
    assert observed(tmp_path, basins=basins) == pytest.approx({"01-15 precip": total}, abs=0.01)


def test_the_real_canadian_analysis_is_of_the_day_before_its_stamp(real, tmp_path):
    basins = write_basins(tmp_path / "b", {"a": shapely.box(-76, 45, -72, 47)})
    (path,) = real.glob("grib/cmc/CMC_RDPA*2023121806*")
    assert list(observed(path, basins=basins)) == ["12-17 precip"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.assign_coords(lon=d.lon + 90), "off its grid"),
        (lambda d: d.expand_dims(number=[0, 1]), "varies along number"),
        (lambda d: d.drop_attrs(), "do not state their units"),
        (lambda d: d.assign(rr=d.rr.assign_attrs(GRIB_stepType="accum")), "either end of the day"),
    ],
)
def test_grids_that_cannot_be_used(tmp_path, basins, change, words):
    with pytest.raises(EgnError, match=rf"a\.nc.*{words}"):
        observed(written(tmp_path, change(grid([14, 7])), "a.nc"), basins=basins)


def test_a_file_is_averaged_again_only_after_a_change(tmp_path, basins, monkeypatch):
    store, calls, average = Store.open(str(tmp_path / "store")), [], grid_means.dataset_means
    monkeypatch.setattr(grid_means, "dataset_means", lambda *a: calls.append(1) or average(*a))

    def read():
        table, remarks = shown(tmp_path / "a.nc", basins=basins, store=store)
        return table.value.round(3).tolist(), json.dumps(remarks.readings)

    written(tmp_path, grid([7, 14]), "a.nc")
    assert (read(), len(calls)) == (read(), 1)
    written(tmp_path, grid([7, 21]), "a.nc")
    assert (read()[0], len(calls)) == ([7, 21], 2)
    write_basins(tmp_path / "basins.json", {"a": shapely.box(-71.5, 46.5, -70.5, 47.5)})
    assert (read()[0], len(calls)) == ([6, 18], 3)
    (stored,) = (tmp_path / "store/observed_grids").iterdir()
    stored.write_bytes(b"damaged")
    assert (read()[0], read()[0], len(calls)) == ([6, 18], [6, 18], 4)
