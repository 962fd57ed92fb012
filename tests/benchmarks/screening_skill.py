"""The parts of the screening benchmark that issue forecasts."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

from egn_core.config.settings import Settings
from egn_core.data.archive import Archive, Day, Key, all_runs, as_days
from egn_core.pipeline.replay import ReplayInputs, issue_all, replay
from egn_core.qc import CODES
from egn_core.verify.scores import crps
from tests.benchmarks.screening_faults import TEST_START, as_read, spoilt, table

SETTINGS = Settings(model={"scenarios": 100})
# Mean CRPS of `adaptive` over all observed cases, from the scores.csv of release e7c80c1 after
# `egn hindcast FORECASTS OBSERVATIONS --test-start D --scenarios 100`.
RELEASE = {
    ("toulouse_tigge_t2m", "t2m"): 0.53926,
    ("falling_creek_gefs", "precip"): 2.58431,
    ("falling_creek_gefs", "tmax"): 1.73599,
    ("falling_creek_gefs", "tmin"): 1.25055,
    ("frankfurt_precip", "precip"): 0.79235,
    ("brazil_basins_gefs", "precip"): 1.95399,
    ("pacific_nw_uwme_t2m", "t2m"): 1.38957,
    ("pacific_nw_uwme_precip", "precip"): 3.28804,
    ("wimbleball_seas5", "precip"): 2.13419,
    ("wimbleball_seas5", "t2m"): 0.71533,
}
YEAR_OF_HISTORY = [name for name in TEST_START if not name.startswith("pacific")]
SEEDS = 3
# Falling Creek's five wettest lead 1 forecasts of the test period, one from each storm.
STORMS = ("2019-06-07", "2019-07-23", "2020-01-24", "2020-02-06", "2020-05-20")
# Days on which the forecast Tmin is low enough in °F for the reader to accept it.
COOL_DAYS = ("2019-12-13", "2020-01-24", "2020-04-12")


def scored(forecasts, truth):
    """The CRPS of every case that has a true observation."""
    archive, rows = Archive([], truth), []
    for forecast in forecasts:
        valid = [forecast.issue + key.lead_days - 1 for key in forecast.keys]
        cases = zip(forecast.keys, valid, strict=True)
        observed = np.array([archive.observed_on(key, np.array([day]))[0] for key, day in cases])
        scores = crps(observed, forecast.values) if len(valid) else []
        rows += zip((key.variable for key in forecast.keys), valid, scores, strict=True)
    return pd.DataFrame(rows, columns=["variable", "valid", "crps"]).dropna()


def hindcast(name, observations):
    made = replay(table(name)[0], observations, Day(TEST_START[name]), ["adaptive"], SETTINGS)
    return made.forecasts


@cache
def clean(name):
    return scored(hindcast(name, table(name)[1]), table(name)[1])


def means(scores):
    return scores.groupby("variable")["crps"].mean()


def skill():
    print("\nCRPS on untouched tables, against all observations. Target: no worse than the release")
    for (name, variable), released in RELEASE.items():
        now = means(clean(name))[variable]
        print(f"{name:24}{variable:7}{now:.4f}, {now / released:.3f} of {released:.4f}")


def spoilt_skill():
    print("\nCRPS with a tenth of the days spoilt over the clean run, by seed. Target: 1.04")
    for name in YEAR_OF_HISTORY:
        runs = (hindcast(name, spoilt(name, seed)[0]) for seed in range(SEEDS))
        ratios = pd.DataFrame([means(scored(run, table(name)[1])) for run in runs]) / means(
            clean(name)
        )
        for variable, values in ratios.items():
            print(f"{name:24}{variable:7}", *(f"{value:.3f}" for value in values))


def lasting_step():
    print(
        "\nCRPS in months 4 to 6 after a lasting step, over that with no step. Target at 3 °C: 1.1"
    )
    for name in ("toulouse_tigge_t2m", "falling_creek_gefs", "wimbleball_seas5"):
        blocks, observations = table(name)
        start, runs = Day(TEST_START[name]) + 45, all_runs(blocks)
        issues = runs[(runs >= start + 91) & (runs < start + 182)]
        blocks = [_of_variables(block, ("t2m", "tmax", "tmin")) for block in blocks]
        observations = observations[observations["variable"] != "precip"]
        scores = {}
        for step in (0, 3, -3, 8):
            moved = observations["value"] + step * (as_days(observations["date"]) >= start)
            stepped = observations.assign(value=moved)
            scores[step] = means(scored(issued(blocks, stepped, issues), stepped))
        for variable, row in pd.DataFrame(scores).iterrows():
            ratios = (f"{step:+} °C: {row[step] / row[0]:.3f}" for step in (3, -3, 8))
            print(f"{name:24}{variable:7}", *ratios, sep="  ")


def issued(blocks, observations, issues, settings=SETTINGS):
    inputs = ReplayInputs.of(blocks, observations, np.array(issues, "M8[D]"), settings)
    return issue_all(inputs, ["adaptive"], settings).forecasts


def degraded_days():
    print("\nDays on which any site is degraded, for any reason. Targets: 3 and 1")
    for name, last in (("falling_creek_gefs", "2019-10-07"), ("pacific_nw_uwme_t2m", "2004-02-26")):
        runs = all_runs(table(name)[0])
        made = issued(*table(name), runs[(runs >= Day(TEST_START[name])) & (runs <= Day(last))])
        found = [{flag.code for flag in f.flags if flag.degrades} for f in made]
        print(f"{name:24}{sum(map(bool, found))} of {len(found)}", *set().union(*found))


def joining_station():
    print("\nForecasts 30 to 90 days after a station joins, against those had it always reported")
    print("Targets: within 0.3 °C, and 0.9 to 1.1. Noisy stations differ from day to day too")
    blocks, true = table("falling_creek_gefs")
    blocks = [_of_variables(block, ("precip", "tmax")) for block in blocks]
    rain, rng, runs = true["variable"] == "precip", np.random.default_rng(0), all_runs(blocks)

    def station(name, factor, offset, noise):
        error = noise * rng.standard_normal(len(true))
        value = true["value"]
        value = (value * factor * np.exp(0.3 * error)).where(rain, value + offset + 0.7 * error)
        return true.assign(site=name, value=value.round(1))

    starts = ("2019-03-01", "2019-09-01", "2019-12-01")
    for start, weight, noise in product(map(Day, starts), (0.5, 0.7), (0, 1)):
        old, new = station("old", 0.6, 3, noise), station("new", 1.4, -3, noise)
        weights = {"falling_creek": {"old": 1 - weight, "new": weight}}
        settings = SETTINGS.model_copy(update={"stations": weights})
        issues, means = runs[(runs >= start + 30) & (runs <= start + 90)], []
        for own in (new[as_days(new["date"]) >= start], new):
            made = issued(blocks, pd.concat([old, own]), issues, settings)
            variables = [key.variable for forecast in made for key in forecast.keys]
            values = np.concatenate([forecast.values.mean(axis=1) for forecast in made])
            means.append(pd.Series(values).groupby(variables).mean())
        warmer, wetter = (means[0] - means[1]).tmax, (means[0] / means[1]).precip
        case = f"{start}, weight {weight}, {'noisy' if noise else 'exact'}"
        print(f"{case}: Tmax {warmer:+.2f} °C, precipitation {wetter:.2f}")


def _of_variables(block, variables):
    rows = [row for row, key in enumerate(block.keys) if key.variable in variables]
    return replace(block, keys=[block.keys[row] for row in rows], values=block.values[rows])


def cases():
    print("\nFour faults at Falling Creek, on several issue dates (* is degraded, + only noted)")
    blocks, true = table("falling_creek_gefs")
    rain, tmin = ([_of_variables(b, [name]) for b in blocks] for name in ("precip", "tmin"))
    (gefs,) = (block for block in rain if block.source == "gefs")
    centres = [
        replace(gefs, source=name, members=gefs.members[n::3], values=gefs.values[:, :, n::3])
        for n, name in enumerate("abc")
    ]

    def before(day, variable, days, change):
        dates, last = as_days(true["date"]), Day(day) - SETTINGS.model.observation_lag_days
        rows = (true["variable"] == variable) & (dates > last - days) & (dates <= last)
        return as_read(true.assign(value=true["value"].mask(rows, change(true["value"]))))

    def zeros(day):
        sent = np.where((gefs.runs >= Day(day))[:, None], 0, 1).astype(np.float32)
        return [replace(centres[0], values=centres[0].values * sent), *centres[1:]], true

    def report(title, days, sound, spoil, measure):
        results = []
        for day in days:
            (a,), (b,) = (issued(*inputs, [day]) for inputs in ((sound, true), spoil(day)))
            marks = sorted("*" if f.degrades else "+" for f in b.flags if f.code in CODES)
            results.append(f"{measure(a, b):.2f}{''.join(marks[:1])}")
        print(f"{title:64}", *results)

    def storm(a, b):
        row = a.keys.index(Key("falling_creek", "precip", 1))
        return b.values[row].mean() / a.values[row].mean()

    report(
        "Gauge at zero for 45 days: share of the storm kept (0.85)",
        STORMS,
        rain,
        lambda day: (rain, before(day, "precip", 45, lambda v: 0 * v)),
        storm,
    )
    report("A centre sends zeros: share of the storm kept (0.80)", STORMS, centres, zeros, storm)
    report(
        "°F for 20 days: largest move of Tmin in °C (1.5)",
        COOL_DAYS,
        tmin,
        lambda day: (tmin, before(day, "tmin", 20, lambda v: 1.8 * v + 32)),
        lambda a, b: np.abs(b.values.mean(axis=1) - a.values.mean(axis=1)).max(),
    )
    report(
        "One value of 432 mm: ratio of the nine-day total (0.95 to 1.05)",
        STORMS,
        rain,
        lambda day: (rain, before(day, "precip", 1, lambda v: 432.0)),
        lambda a, b: b.values.sum() / a.values.sum(),
    )
