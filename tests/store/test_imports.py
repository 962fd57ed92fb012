"""Imports: parts of bounded size, whole or not at all, and the single files of format 1."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from egn_core.config.loading import load_config
from egn_core.config.table_formats import TableFormat
from egn_core.data.errors import EgnError
from egn_core.ingest.tables import forecast_partitions, pieces
from egn_core.ingest.tables.forecast_table import read_forecasts
from egn_core.operations.import_tables import import_forecasts
from egn_core.store import import_parts, imports
from egn_core.store.codecs import to_parquet
from egn_core.store.inputs import InputsRecord, save_record
from egn_core.store.objects import DamagedObject, Store
from tests.support import servers, simulated
from tests.support.commands import write_config

FORMAT_1 = Path(__file__).parent / "format_1"
SITES = tuple("kjihgfedcba")


@pytest.fixture
def table():
    return simulated.tables(6, variables=("tmax", "precip"), leads=2, sites=SITES)[0]


def load(folder, table, store="store", **keys):
    config = load_config(write_config(folder, store=store, **keys))
    table.to_parquet(folder / "table.parquet")
    import_forecasts(config, [str(folder / "table.parquet")])
    return Store.open(config.store)


def values(store, key):
    """By site, variable, lead, source, run and member. No run's members lie in two blocks."""
    found, runs = {}, set()
    for block in imports.import_blocks(store, key):
        own = set()
        for place in zip(*np.nonzero(~np.isnan(block.values)), strict=True):
            run = *block.keys[place[0]], block.source, str(block.runs[place[1]])
            found[*run, block.members[place[2]]] = block.values[place]
            own.add(run)
        assert not own & runs
        runs |= own
    return found


def by_hand(table):
    return {
        (r.site, r.variable, r.lead_days, r.source, f"{r.issue_time:%F}", r.member): np.float32(
            r.value
        )
        for r in table.itertuples()
    }


@pytest.mark.parametrize("rows", [2**19, 100])
def test_parts_hold_neighbouring_sites_whatever_the_order(tmp_path, table, monkeypatch, rows):
    monkeypatch.setattr(import_parts, "PART_ROWS", rows)
    store = load(tmp_path, table)
    (key,) = imports.import_keys(store)
    parts = list(imports.load_index(store, key).parts.values())
    assert parts == [[*"abcdefgh"], [*"ijk"]] if rows > 100 else len(parts) > len(SITES)
    assert values(store, key) == by_hand(table)
    monkeypatch.setattr(pieces, "PIECE_ROWS", 1000)
    monkeypatch.setattr(forecast_partitions, "LARGEST_PARTITION", 50)
    load(tmp_path, table.sample(frac=1, random_state=0))
    assert imports.save_import(store, table, 6) == key
    assert imports.import_keys(store) == [key]


def test_importing_again_mends_a_part_or_the_index(tmp_path, table, place):
    store = load(tmp_path, table, place)
    (key,) = imports.import_keys(store)
    for damaged in (key, min(imports.load_index(store, key).parts)):
        store.write(damaged, b"damaged")
        with pytest.raises(DamagedObject, match=f"{damaged} is damaged.*egn import"):
            imports.check_imports(store)
        load(tmp_path, table, place)
        assert imports.import_keys(store) == [key]
        assert values(store, key) == by_hand(table)


def test_a_table_that_is_refused_at_its_end_leaves_nothing(tmp_path, table):
    twins = table[table.site != "a"]
    with pytest.raises(EgnError, match="conflicting values"):
        load(tmp_path, pd.concat([table, twins.assign(value=twins.value + 1)]))
    assert not (tmp_path / "store").exists()


def test_a_file_of_format_1_is_read_in_whole_runs_before_later_imports(
    tmp_path, table, monkeypatch
):
    shutil.copytree(FORMAT_1 / "store", tmp_path / "store")
    monkeypatch.setattr(import_parts, "PART_ROWS", 100)
    store = load(tmp_path, table)
    old, new = imports.import_keys(store)
    assert values(store, old) == by_hand(pd.read_parquet(tmp_path / "store" / old))
    assert values(store, new) == by_hand(table)
    assert imports.imported_sites(store) == {"north", *SITES}


def test_a_file_of_format_1_is_recognised_and_mended(tmp_path, table):
    table.to_parquet(tmp_path / "table.parquet")
    clean, _ = read_forecasts([str(tmp_path / "table.parquet")], TableFormat())
    store, content = Store.open(str(tmp_path / "store")), clean.sort_values(list(clean)[:-1])
    key = store.put("imports/000001.", "parquet", to_parquet(content))
    assert imports.import_keys(load(tmp_path, table)) == [key]
    store.write(key, b"damaged")
    assert imports.import_keys(load(tmp_path, table)) == [key]
    assert values(store, key) == by_hand(table)
    save_record(store, InputsRecord(first_day_start_utc=6))
    assert len(imports.import_keys(load(tmp_path, table, day_start_utc=0))) == 2


def test_the_sites_of_many_imports_take_two_requests(table, bucket, moto, monkeypatch):
    store = Store.open(f"{bucket}/s")
    for site in SITES:
        last = imports.save_import(store, table[table.site == site])
    imports.survey(store, remember=True)
    with servers.s3_proxy(moto) as (url, seen):
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        assert imports.imported_sites(store) == set(SITES)
        assert len(seen) == 2
        store.remove(last)
        assert imports.imported_sites(store) == set(SITES[:-1])
