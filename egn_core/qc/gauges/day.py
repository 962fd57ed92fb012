"""Take one day's observations through the three tests."""

from math import isnan

import numpy as np

from egn_core.data.arrays import Bools, Floats
from egn_core.data.kernels import subroutine
from egn_core.qc.background import expected_value, learn
from egn_core.qc.cusum import add, restart, suspected, undone
from egn_core.qc.faults import MOST_FAULTS, SOUND
from egn_core.qc.gauges.evidence import background_of, of_value
from egn_core.qc.gauges.memory import Gauges
from egn_core.qc.gauges.policy import is_accumulated, is_only_noted, judge_fault, judge_outlier
from egn_core.qc.outliers import mean_of
from egn_core.qc.persistence import check_gauge
from egn_core.qc.thresholds import Thresholds
from egn_core.qc.verdicts import Action, Kind, Record, Records, decide
from egn_core.qc.witnesses import ObservedDay, Witnesses, passed_forecasts

TESTS = 3
PERSISTENCE, OUTLIER, SEQUENTIAL = range(TESTS)


@subroutine
def judge_gauges(
    gauges: Gauges,
    witnesses: Witnesses,
    day: ObservedDay,
    values: Floats,
    accepted: Bools,
    limits: Thresholds,
    verdicts: Records,
    expected: Floats,
) -> float:
    """Fill `verdicts` (gauge, test) and `expected`, and return the mean of the values that pass."""
    passed = values.copy()
    for gauge, value in enumerate(values):
        state, cusum, own = gauges.states[gauge], gauges.cusums[gauge], verdicts[gauge]
        _keep_up(gauges, gauge, witnesses, day.issue, value, limits)
        if not isnan(value) and not accepted[gauge]:
            check_gauge(gauges.streaks[gauge], value, day.issue, limits, own[PERSISTENCE])
        suspect = suspected(cusum, limits)
        if own[PERSISTENCE].action == Action.ASIDE:
            if suspect != SOUND and cusum.starts[suspect] >= own[PERSISTENCE].start:
                restart(cusum, cusum.starts[suspect])  # the streak explains it
        elif not isnan(value):
            background, _ = background_of(gauges.regressions[gauge], witnesses, day, limits)
            expected[gauge] = usual = expected_value(background, limits)
            missed, wettest = state.expected[suspect] + usual, witnesses.wettest_lately[day.valid]
            after_zeros = gauges.hypotheses[suspect].factor == 0 and not accepted[gauge]
            if after_zeros and is_accumulated(value, missed, wettest, limits):
                decide(own[OUTLIER], Kind.ACCUMULATED, Action.ASIDE)
                own[OUTLIER].start = cusum.starts[suspect]
                restart(cusum, cusum.starts[suspect])
            else:
                _weigh(gauges, gauge, witnesses, day, value, accepted[gauge], usual, limits)
                judge_outlier(gauges, gauge, witnesses, day, values, usual, limits, own[OUTLIER])
        judge_fault(gauges, gauge, day.issue, limits, own[SEQUENTIAL])

        passed[gauge] = undone(value, gauges.hypotheses[cusum.believed])
        for verdict in own:
            if verdict.action == Action.ASIDE:
                passed[gauge] = value if accepted[gauge] else np.nan
    return mean_of(passed)


@subroutine
def _keep_up(
    gauges: Gauges, gauge: int, witnesses: Witnesses, day: int, value: float, limits: Thresholds
) -> None:
    """Forget what no longer holds: a verdict after a long silence, and a source's old level."""
    state = gauges.states[gauge]
    if not isnan(value):
        state.level_since, state.reported = state.level_since or day, day
    elif day - state.reported > limits.silent_days:
        restart(gauges.cusums[gauge], state.reported + 1)
    for source, renewed in enumerate(witnesses.renewed):
        if renewed == day - 1:
            gauges.regressions[gauge, source] = gauges.untrained[source]


@subroutine
def _weigh(
    gauges: Gauges,
    gauge: int,
    witnesses: Witnesses,
    day: ObservedDay,
    value: float,
    accepted: bool,
    expected: float,
    limits: Thresholds,
) -> None:
    """Add a value's evidence to the CUSUM, and learn from it unless the gauge is then suspect."""
    state, cusum, hypotheses = gauges.states[gauge], gauges.cusums[gauge], gauges.hypotheses
    regressions, forecasts = gauges.regressions[gauge], passed_forecasts(witnesses, day.valid)
    tested = np.nan if accepted else value
    evidence, referee = of_value(tested, regressions, witnesses, day, hypotheses, limits)
    add(cusum, evidence, referee, day.issue, limits)
    _add_to_totals(state, cusum, day.issue, value, expected, mean_of(forecasts))

    suspect = suspected(cusum, limits)
    if suspect == SOUND or is_only_noted(state, hypotheses[suspect], day.issue, limits):
        learn(regressions[-1], value, 0.0, day.season, limits)
        for source, forecast in enumerate(forecasts):
            learn(regressions[source], value, forecast, day.season, limits)


@subroutine
def _add_to_totals(
    state: Record, cusum: Record, day: int, value: float, expected: float, forecast: float
) -> None:
    for j in range(MOST_FAULTS):
        if cusum.starts[j] == day:
            state.days[j] = state.observed[j] = state.expected[j] = state.forecast[j] = 0.0
        if not isnan(forecast):
            state.compared_since = state.compared_since or day
            state.days[j] += 1
            state.observed[j] += value
            state.expected[j] += expected
            state.forecast[j] += forecast
