"""Each test runs on a folder and on S3."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from egn_core.data.errors import EgnError
from egn_core.methods.fits import Fit
from egn_core.store import calibrations, forecasts, grids, inputs, table_runs
from egn_core.store.objects import DamagedObject, Store
from egn_core.store.verification import load_verification
from tests.support.commands import imported_project, numbers, publish, stored_archive
from tests.support.providers import by_hand
from tests.support.servers import Reply, http_server

DAY = date(2021, 3, 1)


def test_only_one_of_racing_creators_wins(place):
    store = Store.open(place)
    with ThreadPoolExecutor(6) as pool:
        won = list(pool.map(lambda n: store.create("a/key", bytes([n])), range(6)))
    assert sum(won) == 1
    assert store.read("a/key") == bytes([won.index(True)])
    assert (store.names("a"), store.names("b"), store.read("a/other")) == (["key"], [], None)


def test_a_folder_without_hard_links_still_has_one_winner(tmp_path, monkeypatch):
    monkeypatch.setattr("os.link", mock.Mock(side_effect=PermissionError(1, "not permitted")))
    test_only_one_of_racing_creators_wins(str(tmp_path))


@pytest.mark.service
@pytest.mark.parametrize(("status", "code"), [(412, "ConditionNotMet"), (501, "NotImplemented")])
def test_other_makers_servers(monkeypatch, status, code):
    seen = []

    def answer(request):
        seen.append(request)
        fault = Reply(status, f"<Error><Code>{code}</Code><Message>No</Message></Error>".encode())
        return fault if request.method == "PUT" else Reply(200, b"theirs")

    with http_server(answer) as url:
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        if status == 412:
            assert not Store("s3://bucket/s").create("key", b"ours")
        else:
            with pytest.raises(EgnError, match="needs conditional writes") as raised:
                Store("s3://bucket/s").create("key", b"ours")
            assert type(raised.value) is EgnError  # so it is not retried
    assert not [name for name in seen[0].headers if "checksum" in name.lower()]


def test_a_newer_format_is_refused(place):
    Store(place).write("store.json", b'{"format": 99}')
    with pytest.raises(EgnError, match=r"has format 99.*Upgrade"):
        Store.open(place)


def test_a_revision_is_added_only_when_something_changed(tmp_path, place):
    path = imported_project(tmp_path, store=place)
    first, again = publish(path, DAY), publish(path, DAY)
    store = Store.open(place)
    before = forecasts.load_scenarios(store, first)
    second = publish(imported_project(tmp_path, store=place, model={"seed": 1}), DAY)
    assert [m.revision for m in (first, again, second)] == [1, 1, 2]
    assert forecasts.load_scenarios(store, forecasts.require_manifest(store, DAY, 1)).equals(before)
    assert (second.seed, second.configuration["model"]["seed"]) == (1, 1)


def test_racing_publishers_lose_nothing(tmp_path, place):
    draft, store = publish(imported_project(tmp_path, store=place), DAY), Store.open(place)
    with ThreadPoolExecutor(4) as pool:
        made = list(
            pool.map(lambda n: forecasts.publish(store, replace(draft, fingerprint=n))[0], "abcd")
        )
    assert sorted(m.revision for m in made) == [2, 3, 4, 5]
    assert [forecasts.load_manifest(store, DAY, m.revision).fingerprint for m in made] == list(
        "abcd"
    )


@pytest.mark.parametrize("part", ["manifest", "scenarios", "calibration"])
def test_damage_is_named_and_a_rerun_mends_it(tmp_path, place, part):
    path = imported_project(tmp_path, store=place)
    manifest, store, before = publish(path, DAY), Store.open(place), numbers(path)
    key = {"manifest": manifest.key, "scenarios": manifest.scenarios["adaptive"]}.get(
        part, manifest.calibrations["adaptive"]
    )
    store.write(key, store.read(key).replace(b"1", b"2"))

    def read():
        return numbers(path), calibrations.load_calibration(
            store, manifest.calibrations["adaptive"]
        )

    with pytest.raises(DamagedObject, match=f"{key} is damaged.*egn run"):
        read()
    publish(path, DAY)
    assert read()[0] == before


@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_store_of_each_format_opens_whole(tmp_path, place, number):
    """Never make these fixtures again. A new format gets a fixture of its own beside them."""
    fixture = Path(__file__).with_name(f"format_{number}")
    shutil.copytree(fixture, tmp_path, ignore=shutil.ignore_patterns("store"), dirs_exist_ok=True)
    config = tmp_path / "egn.toml"
    config.write_text(config.read_text().replace('"store"', json.dumps(place)))
    for file in (fixture / "store").rglob("*.*"):
        Store(place).write(file.relative_to(fixture / "store").as_posix(), file.read_bytes())
    store, day = Store.open(place, create=False), date(2026, 7, 2)
    assert json.loads(store.read("store.json")) == {"format": number}
    manifest = forecasts.require_manifest(store, day)
    scenarios = forecasts.load_scenarios(store, manifest)
    written = (fixture / "scenarios.csv").read_text().replace("T00:00:00Z", " 00:00:00+00:00")
    assert scenarios.to_csv(index=False) == written
    assert len(calibrations.load_calibration(store, manifest.calibrations["adaptive"]).fits) == 6
    assert list(inputs.load_basins(store, manifest.inputs["basins"]).shapes) == ["north"]
    assert len(inputs.load_observations(store, manifest.inputs["observations"])) == 3 * 44
    assert grids.load_grids(store, grids.latest_grids(store, 6, "cmc")[day]).account.complete
    assert set(load_verification(store).scores.method) >= {"published", "raw"}
    archive = stored_archive(config)
    assert len(archive.runs) == 41
    assert archive.series["north", "tmax", 2].pooled()[-1] == pytest.approx(
        [by_hand("cmc", day, "tmax", member, 2, "north") for member in range(3)], abs=0.01
    )
    assert np.isfinite(forecasts.load_scenarios(store, publish(config, day)).value).all()
    assert json.loads(store.read("store.json")) == {"format": 3}


def test_the_tables_of_format_3_open():
    store = Store.open(str(Path(__file__).with_name("format_3") / "store"), create=False)
    index = table_runs.load_index(store, 6, "met")
    assert (list(index.files), index.sites) == (["met/a.csv"], ("north",))
    assert table_runs.load_run(store, index.runs[date(2026, 7, 2)]).value.tolist() == [21]


def test_adaptive_fits_of_earlier_formats_are_read_whole():
    (old,) = Path(__file__).parent.glob("format_1/store/calibrations/*/adaptive.*.json")
    parts = Path(__file__).parent.glob("format_2/store/calibrations/*/adaptive/*/*.json")
    stored = [fit for part in parts for fit in json.loads(part.read_text())]
    for fit in stored:
        assert Fit.from_json(fit).to_json() == fit
    first = Store(str(old.parents[2])), old.relative_to(old.parents[2]).as_posix()
    fits = zip(calibrations.read_fits(*first), json.loads(old.read_text())["fits"], strict=True)
    for read, fit in fits:
        assert read.model.to_json()["location"] == fit["model"]["location"]
        assert list(read.gamma_normal.b) == fit["model"]["egn"]["b"]
    assert len(stored) == 6
