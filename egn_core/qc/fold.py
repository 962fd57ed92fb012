"""The fold over days, which is why quality control cannot look ahead.

All inputs lie on one calendar of issue dates, and a day's row holds only what first becomes known
on that date: its runs, and the observations of `lag` days before. The tests are handed one row at
a time. They see the past only through what they have remembered, and the future not at all.
"""

from math import cos, pi, sin
from typing import NamedTuple

import numpy as np

from egn_core.data.arrays import Bools, Floats
from egn_core.data.kernels import compiled, subroutine
from egn_core.qc.background import DAYS_IN_YEAR, Season
from egn_core.qc.gauges.day import TESTS, judge_gauges
from egn_core.qc.gauges.memory import Gauges, new_gauges
from egn_core.qc.sources.day import judge_runs, verify_sources
from egn_core.qc.sources.memory import Sources, new_sources
from egn_core.qc.thresholds import Thresholds, as_record
from egn_core.qc.verdicts import Records, no_verdicts
from egn_core.qc.witnesses import ObservedDay, Witnesses, add_wettest, new_witnesses


class Inputs(NamedTuple):
    """One site and variable. The first `lag` + 1 rows are empty.

    `runs` has the fields (day, source, lead - 1) without wild members, and `wettest` (day,
    lead - 1) the most rain of any member. `observed` is (day, gauge). The operator has vouched for
    the runs (day, source) and the observations (day, gauge) that are accepted.
    """

    lag: int
    runs: Records
    wettest: Floats
    observed: Floats
    accepted_runs: Bools
    accepted_observations: Bools


class Verdicts(NamedTuple):
    """On `runs` (day, source, lead - 1) and `gauges` (day, gauge, test), and what was expected."""

    runs: Records
    gauges: Records
    expected: Floats


def judge(inputs: Inputs, limits: Thresholds) -> Verdicts:
    (days, sources, leads), gauges = inputs.runs.shape, inputs.observed.shape[1]
    verdicts = Verdicts(
        no_verdicts(days, sources, leads),
        no_verdicts(days, gauges, TESTS),
        np.full((days, gauges), np.nan),
    )
    memory = (
        new_gauges(gauges, sources, limits),
        new_sources(sources, leads, limits),
        new_witnesses(days + leads, sources),
    )
    _fold(inputs, *memory, as_record(limits), verdicts)
    return verdicts


@subroutine
def _season(day: int) -> Season:
    return cos(2 * pi * day / DAYS_IN_YEAR), sin(2 * pi * day / DAYS_IN_YEAR)


@compiled
def _fold(
    inputs: Inputs,
    gauges: Gauges,
    sources: Sources,
    witnesses: Witnesses,
    limits: Thresholds,
    verdicts: Verdicts,
) -> None:
    for day in range(inputs.lag + 1, len(inputs.runs)):
        add_wettest(witnesses, day, inputs.wettest[day])
        known = ObservedDay(day, day - inputs.lag, _season(day - inputs.lag))
        values, accepted = inputs.observed[day], inputs.accepted_observations[day]
        on_gauges, expected = verdicts.gauges[day], verdicts.expected[day]
        mean = judge_gauges(gauges, witnesses, known, values, accepted, limits, on_gauges, expected)
        verify_sources(sources, witnesses, known, mean, limits)
        runs, accepted, on_runs = inputs.runs[day], inputs.accepted_runs[day], verdicts.runs[day]
        judge_runs(sources, witnesses, day, _season(day), runs, accepted, limits, on_runs)
