"""What `adaptive` makes of extreme weather: synthetic storms put into real tables, and real ones.

Every input is accepted, so that the figures are those of the method and not of screening.
"""

from functools import partial

import numpy as np
import pandas as pd

from egn_core.data.archive import Archive, Day
from tests.benchmarks import skill
from tests.benchmarks.folds import SETTINGS, pairs
from tests.benchmarks.screening_faults import TEST_START
from tests.support import extremes
from tests.support.environment import REAL_DATA


def _cases(precipitation):
    """One site of each table with daily runs, and the first refit cycle of its test period."""
    for name, variable in pairs():
        if (variable == "precip") == precipitation and not name.startswith("wimbleball"):
            tables = extremes.one_site(REAL_DATA, name, variable)
            runs = Archive.from_tables(*tables).runs
            cycle = runs[runs >= Day(TEST_START[name])][: SETTINGS.model.refit_days]
            yield f"{name} {variable}", tables, cycle


def _print_lowest(cases, measure):
    """For each case and run, the lowest value that `measure` has at any lead."""
    found = {
        label: pd.Series([measure(tables, day).min() for day in runs])
        for label, tables, runs in cases
    }
    print(pd.DataFrame(found).T.round(2).fillna("").to_string())


def all_members():
    print("\nTwice the record in all members: the lowest mean scenario of any lead, over the raw")
    print("amount times the site's usual ratio, on each run of a refit cycle")
    _print_lowest(_cases(True), extremes.kept_of_storm)


def one_centre():
    print("\nThe same in one source of three: the lowest share of scenarios that reach half of it")
    _print_lowest(filter(_has_three_members, _cases(True)), extremes.reach_of_storm)


def _has_three_members(case):
    _, (forecasts, _), _ = case
    return forecasts.groupby(["source", "member"], observed=True).ngroups >= 3


def heat_and_cold():
    for beyond in (8, -8):
        print(f"\n{beyond:+} °C beyond the record: the least part of the anomaly that a lead keeps")
        _print_lowest(_cases(False), partial(extremes.kept_of_anomaly, beyond=beyond))


def wettest():
    print("\nThe wettest 2% of real forecasts: how often the observation exceeds a quantile")
    rows, every = {}, []
    for (name, variable), series in skill.by_pair().items():
        if variable == "precip":
            raw = np.concatenate([cases["raw"].mean(axis=1) for cases in series.values()])
            y, made = (
                np.concatenate([c[n] for c in series.values()]) for n in ("observed", "adaptive")
            )
            top = raw >= np.quantile(raw, 0.98)
            every.append(y[top, None] > np.quantile(made[top], [0.95, 0.99], axis=1).T)
            rows[name] = [top.sum(), *every[-1].mean(axis=0)]
    rows["all"] = [sum(map(len, every)), *np.vstack(every).mean(axis=0)]
    print(pd.DataFrame(rows, ["cases", "95%", "99%"]).T.round(3).to_string())


def main(*parts):
    for part in parts or ("all_members", "one_centre", "heat_and_cold", "wettest"):
        globals()[part]()
