"""The skill of the inflow on the real tables that have flow.

`skill` scores the test periods. `troubles` does so again with faults put into the inputs.
`constants` scores other values of the tuned constants, on the training periods only. `cost` times
the stage.
"""

import time
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd

from egn_core.inflow import box_cox, regression, runoff
from egn_core.pipeline import engine
from tests.support.environment import REAL_DATA
from tests.support.rivers import TEST_PERIODS, River

# These end before the test periods begin.
TRAINING_PERIODS = {
    "lahn_ecmwf_flow": ("2009-01-01", "2011-12-20"),
    "wimbleball_seas5_flow": ("1990-01-01", "2000-12-20"),
    "folsom_hefs_flow": ("2014-10-01", "2019-09-20"),
}
# A candidate must lower the CRPS by 1%, as a mean over the basins, to be preferred.
CANDIDATES = [
    (box_cox, "POWER", (0.05, 0.5)),
    (box_cox, "OFFSET_SHARE", (0.01, 0.2)),
    (regression, "MEAN_ERROR_DAYS", (10,)),
    (regression, "RUNS_PER_CASE", (0, 10, 100)),
    (regression, "PRIOR_SD", ((0.2,) * 5,)),
    (regression, "SEASON_DAYS", (183,)),
    (runoff, "ZONES", ((0.0,),)),
]


def _scores(river, **options):
    return river.scores(river.replay(**options))


def _show(title, table):
    print(f"\n{title}\n{table.round(3).to_string()}")


def skill():
    rivers = [River.real(REAL_DATA, table) for table in TEST_PERIODS]
    for title, options in {
        "Fitted once, before the test": {},
        "Refitted on the calendar": {"fit_once": False},
        "Fitted once, with flow known to yesterday": {"inflow": {"observation_lag_days": 1}},
        "Fitted once, with raw members and no error model": {"method": "raw"},
    }.items():
        _show(title, pd.concat(_scores(river, **options) for river in rivers))
    made, flows = rivers[0].replay(), rivers[0].observations.query("variable == 'flow'")
    for site, own in flows.groupby("site"):
        observed, totals = own.set_index("date").value, []
        for day in made.forecasts:
            rows = [n for n, key in enumerate(day.keys) if key[:2] == (site, "flow")]
            valid = [day.issue + day.keys[n].lead_days - 1 for n in rows]
            totals.append((day.values[rows].mean(axis=1).sum(), observed[valid].sum()))
        highest = np.array(sorted(totals, key=lambda pair: -pair[1]))[: len(totals) // 20]
        print(f"{site}: the 5% largest volumes are forecast at {np.divide(*highest.sum(0)):.0%}")


def _without(share):
    return lambda rows: rows.value.mask(np.random.default_rng(0).random(len(rows)) < share)


def _level_noise(rows):
    """As if computed from levels, each of which errs by a third of a mean day's inflow."""
    errors = np.diff(np.random.default_rng(0).standard_normal(len(rows) + 1))
    return rows.value + errors * rows.groupby("site").value.transform("mean") / 3


def _drying(rows):
    return (rows.value - rows.groupby("site").value.transform("quantile", 0.35)).clip(lower=0)


def troubles():
    for table in TEST_PERIODS:
        river = River.real(REAL_DATA, table)
        runs = river.forecasts
        lone = runs[(runs.source == runs.source.max()) & (runs.member <= 1)]
        lone = lone[lone.member == lone.member.max()]
        cases = {
            "none": river,
            "10% of the rain is missing": river.changed("precip", _without(0.1)),
            "30% of the flow is missing": river.changed("flow", _without(0.3)),
            "no flow in January and February": river.changed(
                "flow", lambda rows: rows.value.mask(rows.date.dt.month <= 2)
            ),
            "no lead 1": replace(river, forecasts=runs[runs.lead_days > 1]),
            "one member": replace(river, forecasts=lone),
            "dry on 35% of the days": river.changed("flow", _drying),
            "noise from levels": river.changed("flow", _level_noise),
        }
        _show(table, pd.concat({name: _scores(case) for name, case in cases.items()}))


def constants():
    rivers = [replace(River.real(REAL_DATA, t), period=p) for t, p in TRAINING_PERIODS.items()]
    chosen, rows = pd.concat(map(_scores, rivers)).crps, {}
    for module, name, values in CANDIDATES:
        for value in values:
            with mock.patch.object(module, name, value):
                rows[f"{name} = {value}"] = pd.concat(map(_scores, rivers)).crps / chosen
    table = pd.DataFrame(rows).T
    _show("CRPS over that of the chosen value", table.assign(mean=table.mean(axis=1)))


def cost():
    """One basin with 20 years of record, on one issue date."""
    river = River.real(REAL_DATA, "wimbleball_seas5_flow")
    river, stage = replace(river, period=("2015-12-01", "2015-12-01")), engine.add_inflow

    def timed(*arguments):
        for case in ("with a calibration", "without one"):
            start = time.perf_counter()
            made = stage(*arguments)
            print(f"The inflow stage {case}: {time.perf_counter() - start:.2f} s")
        return made

    river.replay()  # loads the compiled code
    with mock.patch.object(engine, "add_inflow", timed):
        river.replay(fit_once=False)


def main(*parts):
    every = {part.__name__: part for part in (skill, troubles, constants, cost)}
    for part in parts or every:
        every[part]()
