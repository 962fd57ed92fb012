"""Inputs that changed behind the store's back: each flag, raised and not raised."""

import shutil
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pytest

from egn_core.config.loading import load_config
from egn_core.operations.check import check
from egn_core.operations.import_tables import import_forecasts
from egn_core.pipeline.ingest import Ingester
from egn_core.pipeline.read_inputs import prepare
from egn_core.store.inputs import load_observations
from egn_core.store.objects import Store
from tests.support import servers, simulated
from tests.support.commands import imported_project, publish, write_basins, write_config
from tests.support.project import FIRST_DAY, live_project
from tests.support.providers import BASINS, Centres

pytestmark = pytest.mark.service

FORMAT_1 = Path(__file__).parents[1] / "store/format_1"
DAY = date(2021, 2, 25)
DATES = pd.date_range("2021-01-01", periods=100).strftime("%F")


def flags(path, **options):
    return [
        (f.code, f.site or f.source, f.variable)
        for f in prepare(load_config(path), **options).flags
    ]


def warnings(path):
    return "\n".join(line for line in check(load_config(path)) if "WARNING" in line)


def used(path):
    config = load_config(path)
    return load_observations(Store(config.store), prepare(config).observations)


def observe(folder, **spans):
    """Such as `north_tmax=slice(50)`. Series that are not named are whole."""
    whole = {f"{site}_{v}": slice(None) for site in BASINS for v in ("tmax", "tmin", "precip")}
    rows = [
        (day, *name.split("_"), 5) for name, span in (whole | spans).items() for day in DATES[span]
    ]
    table = pd.DataFrame(rows, columns=["date", "site", "variable", "value"])
    table.to_csv(folder / "observations.csv", index=False)


@pytest.fixture
def known(tmp_path):
    """Writes the configuration of a store that has seen 100 days of six series."""

    def configure(**keys):
        return write_config(tmp_path, basins="basins.geojson", **keys)

    write_basins(tmp_path / "basins.geojson", BASINS)
    observe(tmp_path)
    assert flags(configure()) == []
    return configure


LOST = [("observations_lost", "north", "tmax")]


@pytest.mark.parametrize("left", [slice(0), slice(80, None), slice(30), slice(None, None, 3)])
def test_lost_days_are_kept_and_flagged_until_the_file_is_mended(tmp_path, known, left):
    before = used(known())
    observe(tmp_path, north_tmax=left)
    assert "days of tmax at north" in warnings(known())
    assert flags(known()) == flags(known()) == LOST
    pd.testing.assert_frame_equal(used(known()), before)
    observe(tmp_path, north_tmax=slice(3, None))
    assert flags(known()) == []
    assert len(used(known())) == 597


def test_a_file_with_only_its_header_loses_nothing(tmp_path, known):
    (tmp_path / "observations.csv").write_text("date,site,variable,value\n")
    assert len(flags(known())) == 6
    assert len(used(known())) == 600


def test_corrections_and_removed_sites_are_quiet(tmp_path, known):
    observe(tmp_path, north_tmax=[*range(30), *range(70, 100)], south_precip=slice(5, None))
    assert (flags(known()), warnings(known())) == ([], "")
    observe(tmp_path, north_tmax=slice(20))
    assert len(used(known()).query("site == 'north' and variable == 'tmax'")) == 60
    write_basins(tmp_path / "basins.geojson", {"south": BASINS["south"]})
    assert flags(known()) == []
    assert set(used(known()).site) == {"south"}


def test_small_losses_at_the_start_add_up(tmp_path, known):
    for first, expected in ((30, []), (45, []), (60, LOST)):
        observe(tmp_path, north_tmax=slice(first, None))
        assert flags(known()) == expected
    assert len(used(known())) == 600


def test_new_days_do_not_end_the_flag(tmp_path):
    for span, expected in ((slice(20), []), (slice(20, 25), LOST), (slice(20, None), LOST)):
        observe(tmp_path, north_tmax=span)
        assert flags(write_config(tmp_path)) == expected


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"model": {"train_start": DATES[80]}}, []),
        ({"exclude": [{"site": "north", "end": DATES[79]}]}, []),
        ({"exclude": [{"site": "south"}, {"source": "cmc"}, {"end": DATES[9]}]}, LOST),
    ],
)
def test_the_operator_can_let_the_days_go(tmp_path, known, keys, expected):
    observe(tmp_path, north_tmax=slice(80, None))
    assert flags(known()) == LOST
    assert flags(known(**keys)) == expected
    assert len(used(known(**keys))) == (590 if expected else 520)


def test_a_lost_station_flags_its_basin(tmp_path, known):
    stations = {"north": {"gauge": 1}}
    observe(tmp_path, north_tmax=slice(0), gauge_tmax=slice(None))
    assert (flags(known(stations=stations)), warnings(known(stations=stations))) == ([], "")
    observe(tmp_path, north_tmax=slice(0), gauge_tmax=slice(9))
    assert flags(known(stations=stations)) == LOST


def test_a_store_of_format_1_knows_its_observations_and_day_start(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    path, text = tmp_path / "egn.toml", (tmp_path / "egn.toml").read_text()
    pd.read_csv(FORMAT_1 / "observations.csv")[:0].to_csv(tmp_path / "observations.csv")
    path.write_text(f"day_start_utc = 0\n{text}")
    codes = [code for code, *_ in flags(path)]
    assert codes == ["observations_lost"] * 3 + ["day_start_changed"] * 2
    shutil.copy(FORMAT_1 / "observations.csv", tmp_path)
    path.write_text(text)
    assert flags(path) == []


def test_the_flags_reach_the_forecast(tmp_path):
    path = imported_project(tmp_path)
    assert "observations_lost" not in {flag.code for flag in publish(path, DAY).flags}
    table = pd.read_csv(tmp_path / "observations.csv")
    table[table.date > "2021-02-15"].to_csv(tmp_path / "observations.csv", index=False)
    assert "observations_lost" in {flag.code for flag in publish(path, DAY).flags}


def test_only_unreadable_observations_are_flagged_as_such(tmp_path, known):
    key = prepare(load_config(known())).observations
    assert flags(known(), tolerant=True) == []
    (tmp_path / "observations.csv").write_bytes(b"PAR1")
    assert flags(known(), tolerant=True) == [("observations_unreadable", None, None)]
    assert prepare(load_config(known()), tolerant=True).observations == key


def test_imports_of_another_day_start_are_flagged_until_imported_again(tmp_path):
    tables = simulated.tables(30, variables=("tmax",), leads=1, sources={"x": (3, 1.0)})
    assert flags(imported_project(tmp_path, tables)) == []
    assert flags(write_config(tmp_path, day_start_utc=0, exclude=[{"source": "x"}])) == []
    path = write_config(tmp_path, day_start_utc=0)
    assert flags(path) == [("day_start_changed", "x", None)]
    assert "Set it back to 6, or `egn import`" in warnings(path)
    import_forecasts(load_config(path), [str(tmp_path / "history.parquet")])
    assert (flags(path), warnings(path)) == ([], "")


@pytest.fixture
def centres():
    with Centres({"cmc": 2}).running() as running:
        yield running


def ingest(path, days):
    config = load_config(path)
    return Ingester(config, prepare(config).basins, "cmc").ingest(days)


def test_grids_of_another_day_start_are_flagged_until_ingested_again(known, centres):
    keys = {"sources": centres.sources(), "leads": 1}
    ingest(known(**keys), [FIRST_DAY])
    assert flags(known(**keys)) == []
    later = {"train_start": FIRST_DAY + timedelta(1)}
    assert flags(known(day_start_utc=12, model=later, **keys)) == []
    path = known(day_start_utc=12, **keys)
    assert flags(path) == [("day_start_changed", "cmc", None)]
    assert "days from 06 UTC and cannot be used. Set it back to 6" in warnings(path)
    ingest(path, [FIRST_DAY])
    assert (flags(path), warnings(path)) == ([], "")


def test_check_names_a_removed_source_unless_it_is_excluded(known, centres):
    ingest(path := known(sources=centres.sources(), leads=1), [FIRST_DAY])
    assert warnings(path) == ""
    assert 'still used. To stop that, add an [[exclude]] with source = "cmc"' in warnings(known())
    assert "still used" in warnings(known(exclude=[{"source": "cmc", "site": "north"}]))
    assert warnings(known(exclude=[{"source": "cmc"}])) == ""


def test_check_names_selections_that_match_nothing(tmp_path, known):
    observe(tmp_path, gauge_tmax=slice(None))
    stations = {"north": {"gauge": 1}}
    assert warnings(known(stations=stations, accept=[{"site": "gauge"}, {"site": "north"}])) == ""
    said = warnings(
        known(stations=stations, exclude=[{}, {"site": "North"}], accept=[{"source": "x"}])
    )
    assert "[[exclude]] number 2 matches nothing, because 'North' is no known site" in said
    assert "[[accept]] number 1 matches nothing, because 'x' is no known source" in said


def test_a_day_lists_nothing_that_grows_with_history(tmp_path, centres, monkeypatch):
    path = live_project(tmp_path, centres)
    ingest(path, [FIRST_DAY + timedelta(n) for n in range(3)])
    listed, names = [], Store.names
    monkeypatch.setattr(Store, "names", lambda *a: listed.extend(found := names(*a)) or found)
    assert ingest(path, [FIRST_DAY])[0].state == "complete"
    assert {name[:10] for name in listed if name.startswith("2026")} == {str(FIRST_DAY)}


def test_unchanged_inputs_take_few_requests(tmp_path, bucket, moto, monkeypatch):
    config = load_config(imported_project(tmp_path, store=f"{bucket}/s"))
    prepare(config)
    with servers.s3_proxy(moto) as (url, seen):
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        prepare(config)
    assert len(seen) <= 7
