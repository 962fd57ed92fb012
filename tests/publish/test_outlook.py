"""The report's numbers, against hand arithmetic."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from egn_core.config.settings import Threshold
from egn_core.data.archive import Archive, Key
from egn_core.data.forecast import Forecast
from egn_core.publish.chances import chances, percent
from egn_core.publish.changes import changes, largest_changes
from egn_core.publish.exports import tabular
from egn_core.publish.outlook import daily_chances, totals
from egn_core.publish.plot_context import plot_context_of
from egn_core.publish.product import Product
from egn_core.publish.report.basin import basin_section, basin_series
from egn_core.publish.report.charts import palette
from egn_core.publish.report.content import Report
from egn_core.publish.report.grid import KINDS, Grid, grid_rows
from egn_core.verify.tabulate import verify


def product(issue="2024-03-01", **series):
    """Each variable is given as (lead, scenario). A lead of None is missing."""
    rows = {
        Key("a", name, lead): values
        for name, days in series.items()
        for lead, values in enumerate(days, start=1)
        if values is not None
    }
    values = np.array([*rows.values()], np.float32)
    return Product(Forecast(np.datetime64(issue), "raw", [*rows], values, []), 6)


STORM = product(
    precip=[[20, 0, 0, 39], [10, 0, 30, 0], [10, 0, 5, 0], [0, 0, 5, 39]],
    tmin=[[-6] * 4, [-2] * 4, [1] * 4, [1] * 4],
    tmax=[[-1] * 4, [6] * 4, [9] * 4, [9, 9, 9, 20]],
)


def test_the_report_and_the_export_give_back_the_fitted_quantiles():
    """Five scenarios are the quantiles at 10, 30, 50, 70 and 90%."""
    made = product(precip=[[25.8, 1, 4, 0, 9]])
    shown = section(made)[0]
    assert shown["tables"]["Precipitation (mm)"] == [
        {"Day": "Fri 01 Mar", "Median": "4.0", "10 to 90%": "0.0 to 25.8"}
    ]
    drawn = traces(shown["charts"][0])
    assert [drawn["box"][n] for n in ("lowerfence", "median", "upperfence")] == [[0], [4], [25.8]]
    assert drawn["median"]["text"] == ["4.0 (0.0 to 25.8)"]
    rows = tabular.write("quantiles", made, "a.csv").decode().splitlines()
    assert [rows[n].split(",", 5)[5] for n in (2, 4, 6)] == ["0.1,0.0", "0.5,4.0", "0.9,25.8"]


@pytest.mark.parametrize(
    ("count", "size", "text"),
    [
        (0, 21, "<5%"),
        (1, 21, "5%"),
        (21, 21, ">95%"),
        (0, 51, "<2%"),
        (0, 99, "<2%"),
        (0, 103, "<1%"),
        (1, 1000, "<1%"),
        (999, 1000, ">99%"),
        (0, 3, "0 of 3"),
    ],
)
def test_a_chance_is_no_finer_than_its_scenarios(count, size, text):
    assert percent(np.arange(size) < count) == text


@pytest.mark.parametrize(
    ("keys", "share"),
    [
        ({"above": 40, "days": 3}, 2 / 4),
        ({"above": 40, "days": 4}, 3 / 4),
        ({"above": 40}, 0),
        ({"below": 0, "days": 2}, 2 / 4),
        ({"variable": "snow", "above": 22.5, "days": 2}, 2 / 4),
        ({"variable": "rain", "above": 22.5}, 2 / 4),
        ({"variable": "tmax", "above": 14, "days": 2}, 1 / 4),
        ({"variable": "tmin", "below": -6}, 1),
        ({"above": 1, "days": 5}, None),
        ({"above": 1, "site": "misspelt"}, None),
        ({"above": 1, "variable": "t2m"}, None),
    ],
)
def test_the_chance_of_a_threshold(keys, share):
    (found,) = chances(STORM, [Threshold(**keys, alert_chance=0.5)])
    assert (found.share, found.alert) == (share, share is None or share >= 0.5)


def test_a_missing_day_is_not_taken_for_a_dry_one():
    holed = product(precip=[[30, 0], [30, 0], None, [0, 50]])
    two, three = (chances(holed, [Threshold(above=40, days=n)])[0] for n in (2, 3))
    assert (two.share, "may be higher" in two.remark, three.text) == (0.5, True, "unknown")
    assert totals(holed, "a")["Precipitation (mm)"].endswith("in only 3 of 4 days")
    assert daily_chances(holed, "a", [1])["≥ 1 mm"] == ["1 of 2", "1 of 2", "missing", "1 of 2"]
    shown, series = section(holed)
    assert traces(shown["charts"][1])["median"]["y"] == [15, 30, None, None]
    (row,) = grid_rows("a", series, "1234").values()
    assert [cell.text for cell in row.cells["Precipitation"]] == ["15", "15", "?", "25", "?"]


@pytest.mark.parametrize("keys", [{}, {"above": 1, "below": 2}, {"above": 1, "alert_chance": 30}])
def test_a_threshold_that_makes_no_sense_is_refused(keys):
    with pytest.raises(ValidationError):
        Threshold(**keys)


def section(made, previous=None, **contexts):
    """What the report has on the site, and its series."""
    nothing = verify([], lag_days=2, thresholds=[])
    known = {("a", name): context for name, context in contexts.items()}
    report = Report(made, known, {}, "raw", nothing, nothing, None, [1, 50], previous=previous)
    series = basin_series(report, "a")
    return basin_section(report, "a", series), series


def traces(chart):
    return {trace.get("name", trace.get("type")): trace for trace in chart.data}


def test_rain_and_snow_add_up_to_the_mean_and_say_that_they_are_means():
    """All of the first day's is snow, and a quarter of the second's."""
    drawn = traces(section(STORM)[0]["charts"][0])
    assert drawn["snow, mean"]["y"] == [14.8, 2.5, 0, 0]
    assert drawn["rain, mean"]["y"] == [0, 7.5, 3.8, 11]


def test_a_source_keeps_its_colour():
    colours = palette(["ncep", "own", "cmc", "aifs", "other"])
    assert len({*colours.values()}) == len(colours)
    assert colours["ncep"] == palette(["ncep"])["ncep"]


def test_chances_that_are_the_same_certainty_on_all_days_are_left_out():
    frozen = product(precip=[[0] * 9 + [3]] * 2, tmin=[[-5] * 10] * 2)
    assert daily_chances(frozen, "a", [1, 25]) == {"≥ 1 mm": ["10%", "10%"]}


def test_the_totals_say_when_it_will_rain():
    """The scenarios' totals are 40, 0, 40 and 78 mm, and the first day's median is 10."""
    assert totals(STORM, "a") == {
        "Precipitation (mm)": "40.0 (0.0 to 78.0)",
        "Wettest day": "Fri 01 Mar, 10.0 mm",
        "Temperature (°C)": "-6 to 9",
    }


def test_the_grid_says_whether_an_amount_is_much():
    """In four earlier years, every tenth day had 30 mm and the others none."""
    dates = np.arange(np.datetime64("2020-01-01"), np.datetime64("2024-02-28"))
    past = {
        "date": dates,
        "site": "a",
        "variable": "precip",
        "value": 30 * (dates.astype(int) % 10 == 0),
    }
    made = product(precip=[[0.2] * 3, [26] * 3, [31] * 3])
    archive = Archive([], pd.DataFrame(past))
    context = plot_context_of(archive, "a", "precip", made.forecast.issue, made.leads)
    (row,) = grid_rows("a", section(made, precip=context)[1], ["Fri", "Sat", "Sun"]).values()
    cells = row.cells["Precipitation"]
    assert [(c.text, c.style) for c in cells] == [
        ("·", "c0"),
        ("26", "c2"),
        ("31", "c3"),
        ("57", "c3"),
    ]
    assert "26.0 mm (26.0 to 26.0), which is above 90% of the recorded days" in cells[1].details
    assert "in 4 earlier years" in Grid(KINDS[0], [row]).basis


def test_changes_are_between_the_same_days():
    before = product("2024-02-29", precip=[[90] * 3, [1, 2, 3], [4, 5, 6]], tmax=[[0] * 3] * 3)
    now = product(precip=[[3, 4, 5], [1, 2, 9], [70] * 3], tmax=[[-1] * 3, [-2] * 3, [30] * 3])
    found = changes(now, before, "a")
    table = section(now, before)[0]["tables"]["Precipitation (mm)"]
    assert [row["Change"] for row in table] == ["+2.0", "-3.0", ""]
    assert largest_changes({"a": found}) == [
        "Precipitation: -1.0 mm for 01 Mar to 02 Mar (now 6.0, was 7.0).",
        "Mean Tmax: -1.5 °C for 01 Mar to 02 Mar (now -1.5, was 0.0).",
    ]
    assert changes(now, None, "a") == changes(now, before, "new") == {}
