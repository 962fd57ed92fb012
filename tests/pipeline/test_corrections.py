"""GRIB files that change after their run was stored, and the flags of a run's account."""

from datetime import date

import numpy as np
import pytest
import shapely

from egn_core.config.loading import load_config
from egn_core.demo.grib_writer import CONVENTIONS, Encoder
from egn_core.pipeline.ingest import Ingester
from egn_core.pipeline.read_inputs import prepare
from egn_core.store import grids
from egn_core.store.objects import Store
from tests.support.commands import publish, write_basins
from tests.support.project import FIRST_DAY, live_project
from tests.support.providers import BASINS, Centres

pytestmark = pytest.mark.service

ACCOUNT_FLAGS = {"run_incomplete", "source_limited", "off_grid"}


def messages(*members, tmax=20.0):
    encoder = Encoder(CONVENTIONS["cmc"], FIRST_DAY, (-76, 46, -66, 56))
    for member in members:
        day = np.array([tmax + member, 5.0, 2.0])
        daily = day.reshape(3, 1, *[1] * encoder.lon.ndim) + np.zeros((3, 2, *encoder.lon.shape))
        yield from encoder.member(member, daily, 6)


def write(folder, name, *members, **values):
    (folder / "grib").mkdir(exist_ok=True)
    (folder / "grib" / name).write_bytes(b"".join(messages(*members, **values)))


def ingest(path, source="cmc", day=FIRST_DAY):
    """The stored run's mean Tmax by member, and its account."""
    config = load_config(path)
    Ingester(config, prepare(config).basins, source).ingest([day])
    store = Store(config.store)
    run = grids.load_grids(store, grids.latest_grids(store, 6, source)[day])
    tmax = run.values[0].mean(axis=(0, 2))
    return [None if np.isnan(value) else round(float(value)) for value in tmax], run.account


def flags(path, day=FIRST_DAY):
    return {f.code: f.message for f in publish(path, day).flags if f.code in ACCOUNT_FLAGS}


@pytest.fixture
def stored(tmp_path):
    """Members 0 and 1 came in the file a, and member 2 in b."""
    path = live_project(tmp_path, Centres({"cmc": 3}), sources={"cmc": {"grib": "grib/*"}})
    write(tmp_path, "a", 0, 1)
    write(tmp_path, "b", 2)
    assert ingest(path)[0] == [20, 21, 22]
    return path


def test_a_whole_correction_is_used_without_a_flag(tmp_path, stored):
    write(tmp_path, "b", 2, tmax=10)
    assert ingest(stored)[0] == [20, 21, 12]
    assert flags(stored) == {}


@pytest.mark.parametrize(("tmax", "expected"), [(10, [10, None, 22]), (20, [20, None, 22])])
def test_a_correction_with_fewer_values_is_used_and_flagged(tmp_path, stored, tmax, expected):
    write(tmp_path, "a", 0, tmax=tmax)
    values, account = ingest(stored)
    assert values == expected
    assert "missing: member 1 tmax/tmin/precip lead 1-2" in account.describe()
    assert "corrected files lack 6 daily fields" in account.notes[0]
    assert list(flags(stored)) == ["run_incomplete"]
    (tmp_path / "grib/b").touch()
    assert not ingest(stored)[1].complete
    write(tmp_path, "a", 0, 1, tmax=tmax)
    assert ingest(stored)[1].complete


def test_a_correction_beside_the_original_is_not_passed_over(tmp_path, stored):
    write(tmp_path, "c", 2, tmax=10)
    values, account = ingest(stored)
    assert values == [20, 21, None]
    assert "came twice" in account.notes[1]


def test_a_correction_that_is_cut_short_is_not_filled_with_the_old_values(tmp_path, stored):
    first, second = (b"".join(messages(member, tmax=10)) for member in (0, 1))
    (tmp_path / "grib/a").write_bytes(first + second[:50])
    assert ingest(stored)[0] == [10, None, 22]


MISHAPS = {
    "removed": lambda a, b: b.unlink(),
    "all removed": lambda a, b: (a.unlink(), b.unlink()),
    "emptied": lambda a, b: a.write_bytes(b""),
    "cut short": lambda a, b: a.write_bytes(a.read_bytes()[:-900]),
    "removed, and the rest renamed": lambda a, b: (a.unlink(), b.rename(b.with_name("c"))),
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_removed_or_damaged_files_do_not_cost_the_stored_run(tmp_path, stored, mishap):
    MISHAPS[mishap](tmp_path / "grib/a", tmp_path / "grib/b")
    values, account = ingest(stored)
    assert (values, account.complete) == ([20, 21, 22], True)


def test_a_late_file_joins_a_run_whose_files_are_gone(tmp_path, stored):
    (tmp_path / "grib/a").unlink()
    write(tmp_path, "c", 3)
    values, account = ingest(stored)
    assert (values, account.complete) == ([20, 21, 22, 23], True)


def test_a_basin_partly_off_the_grid_is_flagged(tmp_path, stored):
    write_basins(tmp_path / "basins.geojson", BASINS | {"north": shapely.box(-72, 54, -71, 57)})
    ingest(stored)
    assert list(found := flags(stored)) == ["off_grid"]
    assert "north" in found["off_grid"]


@pytest.mark.parametrize(
    ("day", "expected"), [(date(2024, 6, 1), ["source_limited"]), (FIRST_DAY, [])]
)
def test_a_source_that_had_no_extremes_yet_is_flagged(tmp_path, day, expected):
    with Centres({"ecmwf": 2}).running() as centres:
        ingest(path := live_project(tmp_path, centres, first=day), "ecmwf", day)
    assert list(flags(path, day)) == expected
