"""Take the sources through one day: verify their old runs, and judge their new ones."""

from math import isnan

import numpy as np

from egn_core.data.arrays import Bools, Floats
from egn_core.data.kernels import subroutine
from egn_core.qc.background import Season, learn
from egn_core.qc.cusum import add, add_jump, restart, strongest, suspected
from egn_core.qc.faults import SOUND
from egn_core.qc.outliers import mean_of
from egn_core.qc.persistence import check_run
from egn_core.qc.sources.evidence import of_jump, of_observed_day, veto_by_climate
from egn_core.qc.sources.memory import CLIMATE, GAUGES, OTHERS, Sources, Today
from egn_core.qc.sources.policy import judge_fault, judge_outliers
from egn_core.qc.thresholds import Thresholds
from egn_core.qc.verdicts import Action, Kind, Records
from egn_core.qc.witnesses import (
    ObservedDay,
    Witnesses,
    consensus,
    independent_of,
    learn_correlations,
    passed_forecasts,
)


@subroutine
def verify_sources(
    sources: Sources, witnesses: Witnesses, day: ObservedDay, observed: float, limits: Thresholds
) -> None:
    """Add the evidence of the day that has just been `observed`, and learn from it."""
    forecasts, hypotheses = passed_forecasts(witnesses, day.valid), sources.hypotheses
    residuals = np.empty(len(forecasts))
    for source in range(len(forecasts)):
        latest, cusum = witnesses.latest[day.valid, source], sources.cusums[source]
        regressions, value, residuals[source] = sources.verified[source], latest.mean, np.nan
        if isnan(value) or latest.issued < sources.states[source].jumped:
            continue  # a run from before a jump says nothing of the present
        independent = independent_of(witnesses.errors, source, forecasts, limits)
        alike = isnan(mean_of(independent))
        others = consensus(witnesses.errors, source, forecasts if alike else independent, limits)
        suspect = suspected(cusum, limits) != SOUND
        evidence, referee = of_observed_day(
            regressions, value, (observed, others), alike, suspect, day.season, hypotheses, limits
        )
        add(cusum, evidence, referee, latest.issued, limits)

        age = day.issue - cusum.starts[cusum.believed]
        if hypotheses[cusum.believed].step and age >= limits.lasting_days:  # its new level
            for witness in range(len(regressions)):
                regressions[witness] = sources.untrained[witness]
            witnesses.renewed[source] = day.issue
            restart(cusum, day.issue)
        elif suspected(cusum, limits) == SOUND and not isnan(forecasts[source]):
            residuals[source] = learn(regressions[GAUGES], value, observed, day.season, limits)
            learn(regressions[OTHERS], value, others, day.season, limits)
            learn(regressions[CLIMATE], value, 0.0, day.season, limits)
    learn_correlations(witnesses.errors, residuals, limits)
    _update_trust(sources, witnesses, limits)


@subroutine
def judge_runs(
    sources: Sources,
    witnesses: Witnesses,
    day: int,
    season: Season,
    runs: Records,
    accepted: Bools,
    limits: Thresholds,
    verdicts: Records,
) -> None:
    """Fill `verdicts` for the fields in `runs`. Both are (source, lead - 1)."""
    means = _check_persistence(sources, day, runs, accepted, limits, verdicts)
    today = Today(day, season, means, means.copy())
    _check_jumps(sources, witnesses, today, accepted, limits)
    for source in range(len(runs)):
        if not accepted[source]:
            judge_outliers(sources, source, witnesses, today, limits, verdicts[source])
            judge_fault(sources, source, witnesses, today, limits, verdicts[source])
        for lead, verdict in enumerate(verdicts[source]):
            if verdict.kind == Kind.STALE and isnan(mean_of(means[lead])):
                verdict.action = Action.WITHHELD  # yesterday's forecast is better than none
    _remember(sources, witnesses, today, limits, verdicts)


@subroutine
def _check_persistence(
    sources: Sources,
    day: int,
    runs: Records,
    accepted: Bools,
    limits: Thresholds,
    verdicts: Records,
) -> Floats:
    """Return the means (lead - 1, source) of the fields that pass, and NaN for the rest."""
    means = np.empty((runs.shape[1], len(runs)))
    for source in range(len(runs)):
        state, run, last = sources.states[source], runs[source], sources.last_runs[source]
        members = 0
        for field in run:
            members += field.members
        if members:
            gap, state.arrived = day - state.arrived, day
            if gap > limits.silent_days:
                restart(sources.cusums[source], day)
            if not accepted[source]:
                check_run(sources.streaks[source], run, last, gap, limits, verdicts[source])
        for lead in range(len(run)):
            passes = verdicts[source, lead].action != Action.ASIDE
            means[lead, source] = run[lead].mean if passes else np.nan
            if members:
                last[lead] = run[lead]
    return means


@subroutine
def _check_jumps(
    sources: Sources, witnesses: Witnesses, today: Today, accepted: Bools, limits: Thresholds
) -> None:
    """Hold each run against its own past, and then those in question against the steady ones."""
    in_question = accepted.copy()
    for source in range(len(accepted)):
        own = of_jump(sources, source, witnesses, today, False, limits)
        fault = strongest(own)
        jumped, dry = own[fault] >= limits.doubt, mean_of(today.means[:, source]) < limits.trace
        suspect = suspected(sources.cusums[source], limits) != SOUND
        in_question[source] = (jumped or dry or suspect) and not accepted[source]
        if not witnesses.trusted[source] or (jumped and not sources.hypotheses[fault].usual):
            for lead in range(len(today.steady)):
                today.steady[lead, source] = np.nan
    for source in range(len(accepted)):
        if in_question[source]:
            evidence = of_jump(sources, source, witnesses, today, True, limits)
            veto_by_climate(sources, source, today, evidence, limits)
            if add_jump(sources.cusums[source], evidence, today.day, limits):
                sources.states[source].jumped = today.day
    _update_trust(sources, witnesses, limits)


@subroutine
def _update_trust(sources: Sources, witnesses: Witnesses, limits: Thresholds) -> None:
    """A source with a mild fault remains a witness until that is proven and another is sound."""
    newest = newest_sound = 0
    for source, state in enumerate(sources.states):
        newest = max(newest, state.arrived)
        if suspected(sources.cusums[source], limits) == SOUND:
            newest_sound = max(newest_sound, state.arrived)
    for source, cusum in enumerate(sources.cusums):
        fault = suspected(cusum, limits)
        replaced = fault == cusum.believed and newest_sound == newest
        mild = sources.hypotheses[fault].mild and not replaced
        witnesses.trusted[source] = fault == SOUND or mild


@subroutine
def _remember(
    sources: Sources, witnesses: Witnesses, today: Today, limits: Thresholds, verdicts: Records
) -> None:
    """Learn from the fields that passed, and keep all as the latest forecasts of their days."""
    day, season, means, steady = today
    for lead in range(len(means)):
        for source in range(len(verdicts)):
            value, latest = means[lead, source], witnesses.latest[day + lead, source]
            if isnan(value):
                continue
            passed = witnesses.trusted[source] and verdicts[source, lead].action == Action.KEPT
            if passed:
                others = consensus(witnesses.errors, source, steady[lead], limits)
                learn(sources.on_others[source, lead], value, others, season, limits)
            if passed and latest.passed:
                learn(sources.on_previous[source, lead], value, latest.mean, season, limits)
            latest.mean, latest.issued, latest.passed = value, day, passed
