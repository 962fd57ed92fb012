"""Flow through the table readers. All values are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from egn_core.config.settings import Settings
from egn_core.config.table_formats import TableFormat
from egn_core.ingest.tables.forecast_table import read_forecasts
from egn_core.pipeline.read_inputs import configured_observations
from tests.support.reading import written

INFLOW = {"inflow": {}, "sites": {"Lac": {"area_km2": 864}}}


def read(folder, content, name="table.csv", keys=INFLOW, **options):
    """{"site day variable": value}, and the remarks."""
    settings = Settings(**keys, day_start_utc=0, observation_format=TableFormat(**options))
    written(folder, content, name)
    table, remarks = configured_observations(settings, [str(folder)], ())
    return {f"{r.site} {r.date.day} {r.variable}": r.value for r in table.itertuples()}, remarks


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("flow", 100),
        ("Débit (m³/s)", 100),
        ("Q [m3 s-1]", 100),
        ("inflow_cms", 100),
        ("discharge_cfs", 2.831685),
        ("Streamflow (ft^3/s)", 2.831685),
        ("flow (cubic feet per second)", 2.831685),
        ("flow (l/s)", 0.1),
        ("flow (mm/day)", 1000),
        ("flow_mm", 1000),
        ("apports (hm3/j)", 1157.407407),
    ],
)
def test_units_are_converted(tmp_path, header, expected):
    found, _ = read(tmp_path, f"date,site,{header}\n2021-03-01,LAC,100\n")
    assert found == {"LAC 1 flow": pytest.approx(expected, abs=1e-6)}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("date,site,variable,value,unit\n2021-03-01,Lac,flow,100,cfs\n", {}),
        ("date,site,variable,value\n2021-03-01,Lac,flow,100\n", {"flow_unit": "cfs"}),
        ("# Discharge, cubic feet per second\ndate,site,flow\n2021-03-01,Lac,100\n", {}),
        ("date,site,V (cfs)\n2021-03-01,Lac,100\n", {"columns": {"V": "flow"}}),
    ],
)
def test_the_unit_may_stand_elsewhere(tmp_path, text, options):
    assert read(tmp_path, text, **options)[0] == {"Lac 1 flow": 2.831685}


def test_negative_inflow_is_kept_and_ice_is_a_gap(tmp_path):
    rows = [f"2021-03-0{n},Lac,{v}" for n, v in enumerate(["-3.5", "Ice", "-999", "25000"], 1)]
    found, remarks = read(tmp_path, "\n".join(["date,site,flow", *rows]))
    assert (found, remarks.problems) == ({"Lac 1 flow": -3.5, "Lac 4 flow": 25000}, [])


def test_hourly_flow_becomes_the_mean_of_its_day(tmp_path):
    times = pd.date_range("2021-03-01", periods=24, freq="h", tz="UTC")
    table = pd.DataFrame({"time": times, "site": "Lac", "flow": 3000.0 + np.arange(24)})
    assert read(tmp_path, table)[0] == {"Lac 1 flow": 3011.5}


@pytest.mark.parametrize(
    ("header", "cell", "said"),
    [
        ("flow (m)", "2", "not a known unit"),
        ("flow", '"2,345"', "thousands"),
        ("flow", "x", "number"),
    ],
)
def test_a_fault_in_the_flow_costs_that_files_flow_and_no_weather(tmp_path, header, cell, said):
    written(tmp_path, "date,site,flow\n2021-03-01,b,7\n", "other.csv")
    text = f"date,site,precip,{header}\n2021-03-01,Lac,4,{cell}\n"
    found, remarks = read(tmp_path, text)
    assert found == {"Lac 1 precip": 4, "b 1 flow": 7}
    assert said in remarks.flow_faults[0]
    found, remarks = read(tmp_path, text, keys={})
    assert (found, remarks.problems, remarks.flow_faults) == ({"Lac 1 precip": 4}, [], [])


def test_a_depth_needs_the_sites_area(tmp_path):
    found, remarks = read(tmp_path, "date,site,flow (mm/d)\n2021-03-01,Lac,1\n2021-03-01,b,1\n")
    assert found == {"Lac 1 flow": 10}
    assert 'set area_km2 under [sites."b"]' in remarks.problems[0]


def test_one_river_gauge_serves_its_basin_and_two_are_never_averaged(tmp_path):
    stations = {"Lac": {"g1": 1, "rain": 5}, "b": {"g2": 1, "g3": 1}}
    text = "date,site,flow (mm/d),precip\n2021-03-01,g1,2,\n2021-03-01,rain,,4\n"
    written(tmp_path, "date,site,flow\n2021-03-01,g2,7\n2021-03-01,g3,9\n", "other.csv")
    found, remarks = read(tmp_path, text, keys=INFLOW | {"stations": stations})
    assert found == {"Lac 1 flow": 20, "rain 1 precip": 4}
    assert "g2 and g3 is not used for b" in remarks.problems[0]


def test_a_netcdf_forecast_is_known_by_its_standard_name(tmp_path):
    about = {"standard_name": "water_volume_transport_in_river_channel", "units": "ft3 s-1"}
    labels = {"issue_time": pd.to_datetime(["2021-03-01"]), "lead_days": [1, 2], "site": ["Lac"]}
    dataset = xr.Dataset({"v": (list(labels), [[[100.0], [200.0]]], about)}, labels)
    path = str(written(tmp_path, dataset, "a.nc"))
    table, _ = read_forecasts([path], TableFormat(source="own"), areas={})
    assert table.value.tolist() == pytest.approx([2.831685, 5.663369])
