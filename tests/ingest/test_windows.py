"""Each value has the interval that its file states, and days are tiled by them. All synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from egn_core.data.errors import EgnError
from egn_core.ingest.tables.units import conversion
from tests.support.reading import forecast, observed, shown, written

START = pd.Timestamp("2020-01-15 06:00")
RNG = np.random.default_rng(0)
RAIN = (RNG.exponential(2, 24 * 8) * (RNG.random(24 * 8) < 0.6)).round(1)  # hourly, from START
DAILY = RAIN.reshape(8, 24).sum(axis=1)
UTC = {"site": "a", "time_zone": "UTC"}


def at(hours):
    return START + pd.to_timedelta(np.asarray(hours), unit="h")


def fallen(ends, lengths):
    """Over the `lengths` hours before each of `ends`."""
    total, ends = np.append(0, RAIN.cumsum()), np.asarray(ends)
    return (total[ends] - total[ends - lengths]).round(1)


def days(path, **options):
    return list(observed(path, **UTC | options).values())


def every(step, first=None):
    return np.arange(first or step, 24 * 8 + 1, step)


@pytest.mark.parametrize("seed", range(8))
def test_any_tiling_among_other_windows_gives_the_days(tmp_path, seed):
    rng = np.random.default_rng(seed)
    ends = np.union1d(every(24), rng.choice(every(1), 60))
    others = rng.choice(every(1, 25), 40, replace=False)
    lengths = np.append(np.diff(ends, prepend=0), rng.choice([2, 3, 6, 12, 24], 40))
    ends = np.append(ends, others)
    table = pd.DataFrame(
        {"time": at(ends), "duration (h)": lengths, "precip": fallen(ends, lengths)}
    )
    if seed % 2:
        table = pd.DataFrame(
            {"start": at(ends - lengths), "end": table.time, "precip": table.precip}
        )
    assert days(written(tmp_path, table.sample(frac=1, random_state=seed))) == pytest.approx(DAILY)


@pytest.mark.parametrize(
    ("header", "length", "step", "preamble"),
    [
        ("precip_24h", 24, 1, ""),
        ("Rain in the last 3 hours (mm)", 3, 1, ""),
        ("precip (mm/6h)", 6, 3, ""),
        ("rr12", 12, 6, ""),
        ("P", 24, 6, "# P = precipitation over the past 24 hours\n"),
    ],
)
def test_rolling_totals(tmp_path, header, length, step, preamble):
    ends = every(step, length)
    text = pd.DataFrame({"time": at(ends), header: fallen(ends, length)}).to_csv(index=False)
    path = written(tmp_path, preamble + text)
    assert days(path, columns={header: "precip"}) == pytest.approx(DAILY)


def test_a_missing_rolling_total_is_not_replaced_by_its_neighbour(tmp_path):
    ends = np.setdiff1d(every(6, 24), [48])
    path = written(tmp_path, pd.DataFrame({"time": at(ends), "rr24": fallen(ends, 24)}))
    assert days(path, columns={"rr24": "precip"}) == pytest.approx(np.delete(DAILY, 1))


@pytest.mark.parametrize(
    ("header", "step", "words"),
    [
        ("precip_1h", 3, "covers 1 hours, but they are 3 hours apart"),
        ("precip_6h", 24, "covers 6 hours, but they are 24 hours apart"),
        ("7-day precipitation", 24, "covers 168 hours"),
        ("daily rain", 1, "may overlap or be running totals"),
    ],
)
def test_windows_that_make_no_day_are_refused_unless_the_user_knows_better(
    tmp_path, header, step, words
):
    path = written(
        tmp_path, pd.DataFrame({"time": at(every(step)), header: fallen(every(step), step)})
    )
    options = {"columns": {header: "precip"}, "stamp": "end"}
    with pytest.raises(EgnError, match=words):
        days(path, **options)
    assert days(path, interval_hours=step, **options) == pytest.approx(DAILY)


@pytest.mark.parametrize(
    "words",
    [
        "total of hourly amounts",
        "daily sum of 15-minute amounts",
        "read at 6 h",
        "en 24 heures (de 06h le jour J à 06h le lendemain)",
        "summed from the 10 min record",
        "06-06 h UTC",
    ],
)
def test_words_that_do_not_shorten_a_day(tmp_path, words):
    path = written(tmp_path, f"# precip: {words}\ndate,precip,duration (h)\n2020-01-15,5,2\n")
    assert days(path) == [5]


@pytest.mark.parametrize(("first", "second"), [(1, 3), (3, 1), (6, 1)])
@pytest.mark.parametrize("stamp", ["start", "end"])
def test_a_step_that_changes(tmp_path, first, second, stamp):
    ends = np.union1d(every(first)[: 72 // first], every(second, 72))
    lengths = np.diff(ends, prepend=0)
    times = at(ends - lengths * (stamp == "start"))
    path = written(tmp_path, pd.DataFrame({"time": times, "precip": fallen(ends, lengths)}))
    assert days(path, stamp=stamp) == pytest.approx(DAILY)


def test_stamps_in_the_middle(tmp_path):
    table = pd.DataFrame({"time": at(every(6) - 3), "precip": fallen(every(6), 6)})
    with pytest.raises(EgnError, match='stamp = "middle"'):
        days(written(tmp_path, table))
    text = "# Times mark the centre of each 6-hour period\n" + table.to_csv(index=False)
    assert days(written(tmp_path, text)) == pytest.approx(DAILY)
    dataset = table.set_index("time").to_xarray()
    dataset.time.attrs["long_name"] = "midpoint of the averaging interval"
    assert days(written(tmp_path, dataset, "a.nc")) == pytest.approx(DAILY)


def test_extra_reports(tmp_path):
    wet = np.flatnonzero(RAIN)[:9]
    routine = pd.DataFrame({"time": at(every(1)), "precip": RAIN})
    table = pd.concat([routine, pd.DataFrame({"time": at(wet + 0.4), "precip": RAIN[wet] / 2})])
    with pytest.raises(EgnError, match="special or irregular reports"):
        days(path := written(tmp_path, table))
    assert days(path, interval_hours=1) == pytest.approx(DAILY)
    assert sum(days(path, totals="interval")) == pytest.approx(table.precip.sum())
    one = written(tmp_path, table[: len(routine) + 1])
    assert days(one) == pytest.approx(DAILY[1:])


@pytest.mark.parametrize("form", ["{}", "PT{}H", "{} hours"])
def test_a_column_of_durations(tmp_path, form):
    ends = every(3)
    lengths = np.where(ends % 6, 3, 6)
    table = {
        "time": at(ends),
        "period": [*map(form.format, lengths)],
        "precip": fallen(ends, lengths),
    }
    assert days(written(tmp_path, pd.DataFrame(table))) == pytest.approx(DAILY)


def run(hours, **variables):
    """A run from START's midnight, with values at the given hours after START."""
    issue = ((), START.normalize(), {"standard_name": "forecast_reference_time"})
    arrays = {name: ("step", *variable) for name, variable in variables.items()}
    return xr.Dataset(arrays, {"step": pd.to_timedelta(hours + 6, unit="h"), "time": issue})


def test_forecast_totals_that_restart_every_six_hours(tmp_path):
    buckets = fallen(every(3), np.where(every(3) % 6, 3, 6))
    said = run(every(3), tp=(buckets, {"units": "kg m**-2", "GRIB_stepType": "accum"}))
    found = forecast(written(tmp_path, said, "a.nc"), site="a")
    assert list(found.values()) == pytest.approx(DAILY)
    path = written(tmp_path, run(every(3), tp=(buckets, {"units": "mm"})), "a.nc")
    with pytest.raises(EgnError, match="falls only every 6 hours"):
        forecast(path, site="a")
    assert forecast(path, site="a", totals="running", interval_hours=6) == pytest.approx(found)


def test_nceps_mean_rates_restart_too(tmp_path):
    hours = np.where(every(3) % 6, 3, 6)
    rate = fallen(every(3), hours) / hours, {"units": "mm/h", "GRIB_stepType": "avg"}
    path = written(tmp_path, run(every(3), precip=rate).assign_attrs(GRIB_centre="kwbc"), "a.nc")
    assert list(forecast(path, site="a").values()) == pytest.approx(DAILY)


@pytest.mark.parametrize("said", [{"GRIB_stepRange": "11-12"}, {"GRIB_lengthOfTimeRange": 1}])
def test_gribs_own_window_may_be_shorter_than_the_step(tmp_path, said):
    dataset = run(every(6), tp=(fallen(every(6), 1), {"units": "mm", "GRIB_stepUnits": 1} | said))
    with pytest.raises(EgnError, match="covers 1 hours, but they are 6 hours apart"):
        forecast(written(tmp_path, dataset, "a.nc"), site="a")


def test_hours_in_the_description_of_a_running_total_are_its_step(tmp_path):
    said = {"units": "mm", "long_name": "6-hourly precipitation, summed since the start"}
    path = written(tmp_path, run(every(6), tp=(fallen(every(6), every(6)), said)), "a.nc")
    assert list(forecast(path, site="a").values()) == pytest.approx(DAILY[1:])


def test_cell_methods_give_a_window_or_a_sampling_step(tmp_path):
    ends = every(6, 24)
    rolling = fallen(ends, 24), {"units": "mm", "cell_methods": "time: sum (interval: 24 hours)"}
    highest = ends / 6, {"units": "degC", "cell_methods": "time: maximum (interval: 10 minutes)"}
    found = forecast(written(tmp_path, run(ends, pr=rolling, tas=highest), "a.nc"), site="a")
    assert [found[f"{n} precip"] for n in range(1, 9)] == pytest.approx(DAILY)
    assert [found[f"{n} tmax"] for n in range(2, 9)] == [*range(8, 33, 4)]


@pytest.mark.parametrize(
    "attributes",
    [
        {"long_name": "Daily Maximum Temperature"},
        {"GRIB_stepType": "max"},
        {"statistic": "Maximum"},
    ],
)
def test_a_temperature_that_is_described_as_a_maximum(tmp_path, attributes):
    dataset = xr.Dataset(
        {"air_temperature": ("time", [5.0], attributes)}, {"time": [START.normalize()]}
    )
    assert observed(written(tmp_path, dataset, "a.nc"), site="a") == {"01-15 tmax": 5}


@pytest.mark.parametrize(
    ("text", "variable"),
    [
        ("# TEMP = minimum air temperature\ndate,TEMP\n", "tmin"),
        ("date,temp\n,Max\n", "tmax"),
        ("# TEMP = mean of maximum and minimum\ndate,TEMP\n", "t2m"),
        ("# TEMP = mean of 10 min readings\ndate,TEMP\n", "t2m"),
    ],
)
def test_a_column_that_is_described_as_an_extreme(tmp_path, text, variable):
    assert observed(written(tmp_path, f"{text}2020-01-15,5\n"), site="a") == {
        f"01-15 {variable}": 5
    }


@pytest.mark.parametrize(
    ("start", "day"),
    [
        ("time,precip", "07-14"),
        ("time (LST),precip", "07-15"),
        ("time (local standard time),precip", "07-15"),
        ("# Times are not adjusted for daylight saving\ntime,precip", "07-15"),
    ],
)
def test_standard_time_has_no_summer_hour(tmp_path, start, day):
    """02:00 is 07 UTC in standard time, and 06 UTC, the end of a day, in summer time."""
    times = pd.date_range("2020-07-13", "2020-07-17", freq="h")
    rows = "".join(f"\n{time},{int(time == pd.Timestamp('2020-07-15 02:00'))}" for time in times)
    found = observed(written(tmp_path, start + rows), site="a", time_zone="America/Toronto")
    assert [name for name, value in found.items() if value] == [f"{day} precip"]


@pytest.mark.parametrize("code", [-1, -999, "-", "dry"])
def test_a_code_that_means_zero(tmp_path, code):
    path = written(tmp_path, f"date,precip,tmin\n2020-01-15,{code},-1\n")
    assert observed(path, site="a", zero_values=[code]) == {"01-15 precip": 0, "01-15 tmin": -1}


def test_sites_that_differ_only_in_case(tmp_path):
    rows = "".join(f"2020-01-1{n},Lac,{n}\n2020-01-1{n},lac,{n + 5}\n" for n in range(2))
    table, remarks = shown(written(tmp_path, f"date,site,precip\n{rows}2020-01-12,LAC,2\n"))
    assert table.groupby("site").value.agg(list).to_dict() == {"Lac": [0, 1, 2], "lac": [5, 6]}
    assert sum("two sites" in note or "is read as" in note for note in remarks.notes) == 2


@pytest.mark.parametrize(
    "unit",
    [
        *("m", "cm", "inch", "kg m-2", "kg/m2", "kg m**-2", "kg.m-2", "0.1 mm", "1e-3 m"),
        *("mm/h", "mm hr-1", "mm s-1", "m s-1", "kg m-2 s-1", "kg/m2/s", "kg m^-2 day^-1"),
        *("inch/hour", "mm/(3 h)", "millimeters", "meters per second", "mm d-1"),
        *("feet", "dm", "km", "micron", "g cm-2", "g/m2", "litre/m2", "kilogram m-2", "m3 m-2"),
        *("mm/week", "mm/month", "m yr-1"),
    ],
)
def test_units_agree_with_udunits(unit):
    import cf_units

    stated, ours = cf_units.Unit(unit), ("mm", "kg m-2", "mm/day", "kg m-2 day-1")
    (target,) = filter(stated.is_convertible, ours)
    rule = conversion("precip", unit)
    assert (rule.factor, rule.rate) == (pytest.approx(stated.convert(1.0, target)), "day" in target)
