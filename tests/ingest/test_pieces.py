"""A table read in pieces gives what it gives when read whole: rows, remarks and errors."""

import gzip
import io
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from egn_core.config.table_formats import TableFormat
from egn_core.data.errors import EgnError
from egn_core.ingest.tables import forecast_partitions, pieces
from egn_core.ingest.tables.context import ReadLog
from egn_core.ingest.tables.forecast_table import read_forecasts
from egn_core.store.import_parts import in_order
from egn_core.system.filesystems import write_file
from tests.ingest.test_tables import SAVED

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_ROWS", 150)
    monkeypatch.setattr(pieces, "PIECE_BYTES", 5003)
    monkeypatch.setattr(forecast_partitions, "LARGEST_PARTITION", 241)


def cells():
    """480 rows as text. The dates of the first 288 fit either order of day and month."""
    axes = {
        "issue_time": [f"2020-04-{day:02d}" for day in range(1, 21)],
        "lead_days": ["1", "2"],
        "site": ["Rivière", "Lac"],
        "variable": ["tmax", "precip"],
        "source": ["cmc"],
        "member": ["0", "1", "2"],
    }
    table = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    return table.assign(value=np.random.default_rng(0).uniform(0, 30, 480).round(2).astype(str))


def with_cells(column, rows, text):
    table = cells()
    table.loc[table.index[rows], column] = text
    return table


def both_ways(paths, **options):
    """What the whole reader gives, after checking that the pieces give the same."""

    def whole(options):
        with mock.patch.multiple(pieces, PIECE_ROWS=10**6, PIECE_BYTES=10**7):
            table, remarks = read_forecasts(paths, options)
        return in_order(table).to_csv(index=False), remarks

    def in_pieces(options):
        tables = forecast_partitions.forecasts_by_site(paths, options, remarks := ReadLog())
        return pd.concat(list(tables)).to_csv(index=False), remarks

    def outcome(read):
        try:
            return read(TableFormat(**options))
        except EgnError as error:
            return str(error)

    expected = outcome(whole)
    assert outcome(in_pieces) == expected
    return expected if isinstance(expected, str) else str(expected[1])


def saved(folder, content, name="table"):
    write_file(f"{folder}/{name}", content if isinstance(content, bytes) else content.encode())
    return f"{folder}/{name}"


SPREAD, CROWDED, MANY = slice(3, None, 61), slice(300, 308), slice(3, None, 17)
TABLES = {
    "shuffled": (lambda: cells().sample(frac=1, random_state=0), "problems=[]"),
    "a few bad dates, all in one piece": (lambda: with_cells("issue_time", CROWDED, "x"), "left"),
    "many bad dates": (lambda: with_cells("issue_time", MANY, "x"), "21 more rows. Correct"),
    "pieces with no usable row": (lambda: with_cells("member", slice(330), "x"), "not a number"),
    "bad members": (lambda: with_cells("member", SPREAD, "x"), "not a whole number"),
    "lead 0": (lambda: with_cells("lead_days", SPREAD, "0"), "5 more rows. Please"),
    "noon": (lambda: with_cells("issue_time", SPREAD, "2020-04-01 12:00"), "not 00 UTC"),
    "empty sites": (lambda: with_cells("site", SPREAD, ""), "site is empty"),
    "words for values": (lambda: with_cells("value", SPREAD, "wet"), "is not a number"),
    "a few impossible": (lambda: with_cells("value", SPREAD, "-200"), "; left out"),
    "many impossible": (lambda: with_cells("value", MANY, "-200"), "missing_values"),
    "pieces of another variable": (lambda: with_cells("variable", slice(330), "wind"), "326 more"),
    "no known variable": (lambda: cells().assign(variable="wind"), "Rename it"),
    "no value": (lambda: cells().assign(value="NA"), "no forecast value"),
    "thousands or decimals": (lambda: with_cells("value", [3, 399], "1,250"), "thousands"),
    "decimals proven late": (lambda: with_cells("value", [3, 399], ["1,250", "2,5"]), "=[]"),
    "flags": (lambda: cells().assign(flag=["", "M", ""] * 160), "80 tmax values are flagged"),
    "the commonest spelling comes late": (lambda: with_cells("site", [6, 7], "LAC"), "=[]"),
    "equal duplicates": (lambda: pd.concat([cells(), cells().replace("Lac", "lac")]), "=[]"),
    "conflicts": (
        lambda: pd.concat([cells(), with_cells("value", SPREAD, "31").replace("Lac", "lac")]),
        "8 more rows; all left out",
    ),
    "all in conflict": (lambda: pd.concat([cells(), cells().assign(value="31")]), "Give one value"),
    "day and month unproven": (
        lambda: cells()[:288].replace(r"2020-(..)-(..)", r"\2/\1/2020", regex=True),
        "ambiguous",
    ),
    "a column for each variable": (
        lambda: (
            with_cells("value", SPREAD, "wet")
            .set_index(list(cells())[:-1])
            .value.unstack("variable")
            .reset_index()
        ),
        "is not a number",
    ),
    "line breaks in cells": (lambda: cells().assign(comment="a\nb\nc\nd\ne\nf\ng\nh"), "=[]"),
}


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize("case", TABLES)
def test_faults_are_judged_on_the_whole_file(tmp_path, case, kind):
    table, words = TABLES[case]
    content = getattr(table(), f"to_{kind}")(index=False)
    assert words in both_ways([saved(tmp_path, content)])


TEXTS = SAVED | {
    "carriage returns": lambda t: t.replace("\n", "\r"),
    "another encoding at the end": lambda t: t.encode() + t.encode("cp1252"),
    "an overlong row": lambda t: t + "2020-05-01,1,Lac,tmax,cmc,0,1,5\n",
    "stray separators": lambda t: t + "," * 30 + "x\n",
    "an unclosed quote": lambda t: t.replace("2020-04-09", '"2020-04-09', 1),
    "zeros inside": lambda t: t + "\0\0" + t,
    "cut gzip": lambda t: gzip.compress(t.encode())[:-200],
    "cut Parquet": lambda t: pd.read_csv(io.StringIO(t)).to_parquet()[:-200],
    "an indexed Parquet file": lambda t: pd.read_csv(io.StringIO(t), index_col=[0, 2]).to_parquet(),
}


@pytest.mark.parametrize("way", TEXTS)
def test_ways_of_saving_keep_their_row_numbers(tmp_path, way):
    text = with_cells("member", [5, 470], "-1").to_csv(index=False)
    said = both_ways([saved(tmp_path, TEXTS[way](text))])
    assert way not in SAVED or "member is not a whole number" in said


def test_a_wrong_encoding_names_its_row(tmp_path):
    text = cells().to_csv(index=False)
    path = saved(tmp_path, text.encode() + text.encode("cp1252"))
    assert "row 483 is not valid" in both_ways([path], encoding="utf-8")


def test_duplicates_are_found_across_files(place):
    saved(place, cells().to_parquet(), "a.parquet")
    saved(place, with_cells("value", [400], "31").to_csv(index=False), "b.csv")
    saved(place, cells()[:0].to_csv(index=False), "c.csv")
    assert "b.csv row 402 (31)" in both_ways([place, f"{place}/b.csv"])
