"""The report's numbers, against hand arithmetic."""

import numpy as np
import pytest
from pydantic import ValidationError

from egn_core.config.settings import Threshold
from egn_core.data.archive import Key
from egn_core.data.forecast import Forecast
from egn_core.publish.chances import chances, percent
from egn_core.publish.changes import changes, largest_changes
from egn_core.publish.exports import tabular
from egn_core.publish.exports.product import Product
from egn_core.publish.outlook import outlooks
from egn_core.publish.plot_context import PlotContext
from egn_core.publish.plots.fans import Fan, fan_figure
from egn_core.publish.plots.style import palette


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
    assert outlooks(made, [])[0].daily["Precipitation (mm)"] == ["4.0\n(0.0 to 25.8)"]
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
    (outlook,) = outlooks(holed, [1])
    assert set(outlook.headline.values()) == {"incomplete"}
    assert outlook.chances["≥ 1 mm"] == ["1 of 2", "1 of 2", "missing", "1 of 2"]


@pytest.mark.parametrize("keys", [{}, {"above": 1, "below": 2}, {"above": 1, "alert_chance": 30}])
def test_a_threshold_that_makes_no_sense_is_refused(keys):
    with pytest.raises(ValidationError):
        Threshold(**keys)


def test_rain_and_snow_add_up_and_sources_keep_their_colours():
    """All of the first day's is snow, and a quarter of the second's."""
    colours, drawn = palette(["ncep", "own", "cmc", "aifs"]), []
    for sources in (["cmc", "ncep", "own"], ["own", "aifs", "ncep"]):
        behind = PlotContext({name: np.ones(4) for name in sources}, np.full(11, np.nan))
        axes = fan_figure(Fan.of(STORM, None, {("a", "precip"): behind}, colours, "a")).axes
        drawn += [(line.get_label(), line.get_color()) for line in axes[0].lines[1:]]
    assert len(set(drawn)) == len({colour for _, colour in drawn}) == 4
    assert colours["ncep"] == palette(["ncep"])["ncep"]
    snow, rain = ([bar.get_height() for bar in bars] for bars in axes[2].containers)
    assert (snow, rain) == ([14.75, 17.25, 17.25, 17.25], [0, 7.5, 11.25, 22.25])


def test_changes_are_between_the_same_days():
    before = product("2024-02-29", precip=[[90] * 3, [1, 2, 3], [4, 5, 6]], tmax=[[0] * 3] * 3)
    now = product(precip=[[3, 4, 5], [1, 2, 9], [70] * 3], tmax=[[-1] * 3, [-2] * 3, [30] * 3])
    found = changes(now, before, "a")
    assert found.daily["Precipitation (mm)"] == ["+2.0", "-3.0", ""]
    assert largest_changes({"a": found}) == [
        "Precipitation: -1.0 mm for 01 Mar to 02 Mar (now 6.0, was 7.0).",
        "Mean Tmax: -1.5 °C for 01 Mar to 02 Mar (now -1.5, was 0.0).",
    ]
    assert changes(now, None, "a").shifts == changes(now, before, "new").shifts == {}
