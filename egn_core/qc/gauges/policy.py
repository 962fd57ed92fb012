"""What is done with an observation that is an outlier, or whose gauge is under suspicion."""

from math import isfinite, isnan, log

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.kernels import subroutine
from egn_core.qc.background import in_model_units
from egn_core.qc.cusum import restart, suspected, undone
from egn_core.qc.faults import SOUND
from egn_core.qc.gauges.memory import Gauges
from egn_core.qc.outliers import comes_near, is_outlier, mean_of
from egn_core.qc.thresholds import Thresholds
from egn_core.qc.verdicts import Action, Kind, Record, decide
from egn_core.qc.witnesses import ObservedDay, Witnesses, passed_forecasts


@subroutine
def judge_outlier(
    gauges: Gauges,
    gauge: int,
    witnesses: Witnesses,
    day: ObservedDay,
    values: Floats,
    expected: float,
    limits: Thresholds,
    verdict: Record,
) -> None:
    """A value is noted if it is far from all its buddies, and set aside if it is very far.

    The buddies are the other stations, the raw forecasts (doubted ones too), the gauge's last
    value, and the wettest members of three days, since a storm may come a day early or late. Rain
    is never set aside without a forecast to contradict it, nor if any member of any run came near.
    """
    state, regressions = gauges.states[gauge], gauges.regressions[gauge]
    value = undone(values[gauge], gauges.hypotheses[gauges.cusums[gauge].believed])
    forecasts, buddies = passed_forecasts(witnesses, day.valid), [expected, state.last_passed]
    scale, spared = regressions[-1].scale, limits.is_precipitation and isnan(mean_of(forecasts))
    for other in range(len(values)):
        buddies.append(np.nan if other == gauge else values[other])
    for source, forecast in enumerate(forecasts):
        buddies.append(witnesses.latest[day.valid, source].mean)
        scale = scale if isnan(forecast) else min(scale, regressions[source].scale)
    for near in range(day.valid - 1, day.valid + 2):
        buddies.append(witnesses.wettest_lately[near])
        spared |= comes_near(witnesses.wettest[near], value, limits)

    very_far = max(limits.spike_floor, limits.verdict * scale)
    if not spared and is_outlier(value, buddies, very_far, limits):
        decide(verdict, Kind.SPIKE, Action.ASIDE)
        return
    if is_outlier(value, buddies, max(limits.doubt_floor, limits.doubt * scale), limits):
        decide(verdict, Kind.DISAGREES, Action.KEPT)
    state.last_passed = value


@subroutine
def is_accumulated(value: float, missed: float, wettest: float, limits: Thresholds) -> bool:
    """Whether an amount fits the rain `missed` during suspect zeros, but not its own day."""
    fits = comes_near(missed, value, limits) and comes_near(value, missed, limits)
    return fits and not comes_near(wettest, value, limits)


@subroutine
def is_only_noted(state: Record, hypothesis: Record, day: int, limits: Thresholds) -> bool:
    """Whether a fault is never corrected: shifted dates, or a mild step that may be the season."""
    young = day - state.compared_since < limits.seasons_days
    return bool(hypothesis.mild and (young or not hypothesis.step))


@subroutine
def judge_fault(gauges: Gauges, gauge: int, day: int, limits: Thresholds, verdict: Record) -> None:
    """Say what the CUSUM suspects or believes. A proven fault is set aside unless it is mild."""
    state, cusum = gauges.states[gauge], gauges.cusums[gauge]
    fault = suspected(cusum, limits)
    hypothesis, proven = gauges.hypotheses[fault], fault == cusum.believed
    if fault == SOUND or (hypothesis.mild and not proven):
        verdict.start = cusum.starts[SOUND]
        return
    action = Action.ASIDE if proven and not hypothesis.mild else Action.KEPT
    decide(verdict, Kind.FAULT if proven else Kind.DOUBT, action)
    verdict.fault, verdict.start = fault, cusum.starts[fault]
    correctable = hypothesis.factor != 0 and not is_only_noted(
        state, hypothesis, verdict.start, limits
    )
    if proven and correctable and state.days[fault]:
        _correct_if_lasting(gauges, gauge, day, limits, verdict)


@subroutine
def _correct_if_lasting(
    gauges: Gauges, gauge: int, day: int, limits: Thresholds, verdict: Record
) -> None:
    """A fault has come to stay once it outlasts `lasting_days` or the level before it.

    A unit is then converted back. A step becomes the new level, to which the older observations are
    brought, and one that undoes the last step need not wait. A change of unit towards the forecasts
    counts as a step, since it shows that the older observations were the wrong ones.
    """
    state, cusum = gauges.states[gauge], gauges.cusums[gauge]
    fault = cusum.believed
    hypothesis, start, days = gauges.hypotheses[fault], cusum.starts[fault], state.days[fault]
    observed, expected = state.observed[fault] / days, state.expected[fault] / days
    step = log(observed / expected) if limits.is_precipitation else observed - expected
    undoes_last = abs(step + state.last_step) < abs(step) / 2
    wait = 0.0 if undoes_last else min(limits.lasting_days, start - state.level_since)
    if day - start < max(wait, limits.warm_up_days) or not isfinite(step):
        return
    forecast = in_model_units(state.forecast[fault] / days, limits)
    as_read = abs(in_model_units(observed, limits) - forecast)
    converted = abs(in_model_units(undone(observed, hypothesis), limits) - forecast)
    if not hypothesis.step and converted < as_read:
        verdict.action = Action.CONVERTED
    elif cusum.sums[SOUND] == 0:  # or else it may just have ended
        verdict.action, verdict.size = Action.REBASED, step
        state.level_since, state.last_step, state.last_passed = start, step, np.nan
        restart(cusum, start)
        for witness in range(len(gauges.untrained)):
            if limits.is_precipitation:  # a factor changes every coefficient
                gauges.regressions[gauge, witness] = gauges.untrained[witness]
            else:
                gauges.regressions[gauge, witness].coefficients[0] += step
