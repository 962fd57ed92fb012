import gzip
import re

import pandas as pd
import pytest

from egn_core.config.table_formats import TableFormat
from egn_core.data.errors import EgnError
from egn_core.ingest.tables import limits
from egn_core.ingest.tables.forecast_table import read_forecasts
from egn_core.ingest.tables.observation_table import read_observations
from egn_core.system.filesystems import write_file

OBSERVED = """date,site,variable,value
2020-04-03,Rivière,precip,0.0
2020-04-13,Rivière,precip,12.5
2020-04-03,Rivière,tmax,-1.5
2020-04-13,Rivière,tmax,7.25
"""
FORECAST = """issue_time,lead_days,site,variable,source,member,value
2020-04-03,1,Rivière,precip,cmc,0,0.0
2020-04-13,2,Rivière,precip,cmc,1,12.5
2020-04-03,1,Rivière,tmax,cmc,0,-1.5
2020-04-13,2,Rivière,tmax,cmc,1,7.25
"""
VALUES = [0, 12.5, -1.5, 7.25]


def dates(spelling):
    return lambda text: re.sub(
        r"\d{4}-\d\d-\d\d", lambda m: f"{pd.Timestamp(m[0]):{spelling}}", text
    )


SAVED = {
    "BOM and CRLF": lambda t: t.replace("\n", "\r\n").encode("utf-8-sig"),
    "Windows-1252": lambda t: t.encode("cp1252"),
    "UTF-16 with tabs": lambda t: t.replace(",", "\t").encode("utf-16"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda t: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', t),
    "upper case": str.upper,
    "padded": lambda t: t.replace(",", " , "),
    "decomposed accents": lambda t: t.replace("è", "e\u0300"),
    "typographic minus": lambda t: t.replace(",-", ",−"),
    "full-width digits": lambda t: t.replace("12.5", "１２.５"),
    "a stray byte": lambda t: t.encode().replace(b"\n", b"\xa0\n"),
    "empty rows": lambda t: t.replace("\n", "\n\n,,,\n"),
    "a title": lambda t: "Daily values, by site\n\n" + t,
    "joined files": lambda t: t + t,
    "French": lambda t: (
        t.replace("site", "Bassin").replace("value", "Valeur").replace("member", "Membre")
    ),
    "gzip": lambda t: gzip.compress(t.encode()),
    **{s: dates(s) for s in ("%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "%d %b %Y", "%Y-%m-%dT00:00:00Z")},
}


def save(tmp_path, content, name="table.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(tmp_path / name)


def observed(path, sites=("Rivière",), stations=None, **options):
    return read_observations([str(path)], TableFormat(**options), sites=sites, stations=stations)


def assert_clean(table, time="date"):
    assert table.value.tolist() == VALUES
    assert table[time].dt.strftime("%F").tolist() == ["2020-04-03", "2020-04-13"] * 2
    assert table.variable.tolist() == ["precip"] * 2 + ["tmax"] * 2
    assert set(table.site) == {"Rivière"}


@pytest.mark.parametrize("way", SAVED)
def test_ways_of_saving_give_the_same_table(tmp_path, way):
    table, remarks = observed(save(tmp_path, SAVED[way](OBSERVED)))
    assert_clean(table)
    assert not remarks.problems
    table, _ = read_forecasts(
        [save(tmp_path, SAVED[way](FORECAST))], TableFormat(), sites=["Rivière"]
    )
    assert_clean(table.sort_values(["variable", "issue_time"]), "issue_time")
    assert sorted(zip(table.lead_days, table.member, table.source, strict=True))[1:3] == [
        (1, 0, "cmc"),
        (2, 1, "cmc"),
    ]


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet", "nc"])
def test_formats_and_shapes(tmp_path, kind, wide):
    table = pd.read_csv(save(tmp_path, OBSERVED), parse_dates=["date"]).set_index(
        ["date", "site", "variable"]
    )
    table = table.value.unstack() if wide else table
    writers = {"csv": table.to_csv, "parquet": table.to_parquet, "nc": table.to_xarray().to_netcdf}
    writers["xlsx"] = lambda path: table.reset_index().to_excel(path, index=False)
    writers[kind](tmp_path / f"o.{kind}")
    assert_clean(observed(tmp_path / f"o.{kind}")[0])


def test_many_files_in_a_folder_or_on_s3(place):
    header, *rows = OBSERVED.splitlines(keepends=True)
    for number, row in enumerate(rows):
        write_file(f"{place}/{number}.csv", (header + row).encode())
    assert_clean(observed(place)[0])
    assert_clean(observed(f"{place}/*.csv")[0])


def test_stated_units_sentinels_and_traces(tmp_path):
    text = (
        "date,site,Tmax (°F),Precip (in)\n2020-01-01,a,50,T\n2020-01-02,a,-999,0.5\n"
        "2020-01-03,a,M,-9999\n"
    )
    table, remarks = observed(save(tmp_path, text), ["a"])
    assert (table.value.tolist(), remarks.problems) == ([0, 12.7, 10], [])


def test_ambiguous_dates_name_the_setting_that_resolves_them(tmp_path):
    path = save(tmp_path, "date,site,tmax\n03/04/2020,a,1\n04/04/2020,a,2\n")
    with pytest.raises(EgnError, match=r"table\.csv.*ambiguous.*date_order"):
        observed(path, ["a"])
    assert str(observed(path, ["a"], date_order="mdy")[0].date[0].date()) == "2020-03-04"


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2020-04-14,Rivière,tmax,130", "impossible.*row 6"),
        ("2020-04-14,Rivière,precip,-4", "impossible.*row 6"),
        ("2020-04-14,Ailleurs,tmax,3", "unknown site.*row 6"),
        ("2020-02-31,Rivière,tmax,3", "not a date in row 6"),
        ("2020-04-14,Rivière,tmax,3,5", "more cells than headers in row 6"),
        ("2020-04-14,Rivière,tmax,1\n2020-04-14,Rivière,tmax,2", "6.*7"),
        ("2020-04-14,Rivière,tmax,1\n2020-04-14,Rivière,tmin,2", "tmin is above tmax"),
    ],
)
def test_bad_rows_are_reported_and_left_out(tmp_path, row, words):
    table, remarks = observed(save(tmp_path, f"{OBSERVED}{row}\n"))
    assert_clean(table)
    assert re.search(words, *remarks.problems)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"PAR1\0\0", "damaged or cut short"),
        (b"a,b\n1,2\n", "no header"),
        (FORECAST.replace("03,1,", "03,0,"), "lead_days is 0"),
        (FORECAST.replace("-13,", "-13 12:00,"), "not 00 UTC"),
        (FORECAST.replace("-1.5", "271.6").replace("7.25", "280"), "temperature_unit"),
        (
            "issued,lead,site,source,who,tmax\n2021-03-04,1,a,x,1,5\n2021-03-04,1,a,x,2,6",
            "no member",
        ),
    ],
)
def test_unusable_forecast_tables_are_explained(tmp_path, content, words):
    with pytest.raises(EgnError, match=rf"table\.csv.*{words}"):
        read_forecasts([save(tmp_path, content)], TableFormat())


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.LARGEST_FILE + 2**20)
    with pytest.raises(EgnError, match="limit is 1,024 MiB"):
        observed(tmp_path / "huge.csv")


def test_stations_keep_their_own_rows(tmp_path):
    text = (
        "date,station,tmax\n2020-01-01,007,10\n2020-01-01,b,20\n2020-01-02,007,4\n2020-01-03,b,9\n"
    )
    table, _ = observed(save(tmp_path, text), ["basin"], {"basin": {"007": 3, "b": 1}})
    assert table.site.tolist() == ["007", "007", "b", "b"]
    assert table.value.tolist() == [10, 4, 20, 9]


@pytest.mark.parametrize("station", ["7025251", "1163781"])
def test_real_eccc_exports(real, station):
    (path,) = real.glob(f"observations/*{station}*")
    table, _ = observed(path, ["basin"], {"basin": {station: 1}})
    plain = pd.read_csv(path)
    for variable, column in (
        ("tmax", "Max Temp (°C)"),
        ("tmin", "Min Temp (°C)"),
        ("precip", "Total Precip (mm)"),
    ):
        assert table.value[table.variable == variable].tolist() == plain[column].dropna().tolist()


def test_the_real_empty_station_is_reported(real):
    table, remarks = observed(
        next(real.glob("observations/*7022802*")), ["basin"], {"basin": {"7022802": 1}}
    )
    assert table.empty
    assert "has no observation" in remarks.problems[0]


def test_death_valley_needs_its_units_stated(real):
    path = real / "observations/death_valley_2021_full.csv"
    with pytest.raises(EgnError, match='temperature_unit = "F"'):
        observed(path, None)
    table, _ = observed(path, None, temperature_unit="F", precipitation_unit="in")
    assert table.value[table.variable == "tmax"].max() == pytest.approx((130 - 32) / 1.8)
