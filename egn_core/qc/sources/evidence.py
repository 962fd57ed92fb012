"""The two kinds of evidence that a source's CUSUM takes.

A *jump* shows on the issue day, in all leads of the new run, against the source's previous run and
the other sources. *Verification* adds one valid day at a time, once it has been observed, against
the gauges and the other sources. A storm stays on its valid days, so it is counted once and
not in every run that has it.
"""

from math import isnan

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.kernels import subroutine
from egn_core.qc.background import Background, Season, no_background, predict
from egn_core.qc.cusum import cap, discount_rarity, evidence_of, undone
from egn_core.qc.sources.memory import CLIMATE, GAUGES, OTHERS, Sources, Today
from egn_core.qc.thresholds import Thresholds
from egn_core.qc.verdicts import Records
from egn_core.qc.witnesses import Witnesses, consensus


@subroutine
def _of_two_witnesses(
    value: float,
    first: Background,
    second: Background,
    climate: Background,
    hypotheses: Records,
    limits: Thresholds,
) -> Floats:
    """The weaker of their evidence, so both must agree. `climate` stands in for a missing one."""
    if not first.weight > 0:
        first, second = second, first
    if not first.weight > 0:
        return discount_rarity(evidence_of(value, climate, hypotheses, limits), hypotheses)
    evidence = evidence_of(value, first, hypotheses, limits)
    second = second if second.weight > 0 else climate
    if second.weight > 0:
        for j, other in enumerate(evidence_of(value, second, hypotheses, limits)):
            evidence[j] = min(evidence[j], other)
    return evidence


@subroutine
def of_observed_day(
    regressions: Records,
    forecast: float,
    witnesses: tuple[float, float],
    alike: bool,
    suspect: bool,
    season: Season,
    hypotheses: Records,
    limits: Thresholds,
) -> tuple[Floats, Floats]:
    """The evidence on one `forecast`, and that of its referee, the gauges.

    `witnesses` are the values of the gauges and of the other sources. If those are `alike`, which
    is one witness with this source, they may share its fault. So they can accuse it, but not clear
    it. The climate is too vague to settle the case of a source that is already `suspect`.
    """
    gauges = predict(regressions[GAUGES], witnesses[0], season, limits)
    others = predict(regressions[OTHERS], witnesses[1], season, limits)
    climate = predict(regressions[CLIMATE], 0.0, season, limits)
    if suspect and (gauges.weight > 0 or others.weight > 0):
        climate = no_background()
    evidence = _of_two_witnesses(forecast, gauges, others, climate, hypotheses, limits)
    if alike and others.weight > 0:
        alone = _of_two_witnesses(forecast, gauges, no_background(), climate, hypotheses, limits)
        for j in range(len(evidence)):
            evidence[j] = max(evidence[j], alone[j])
    return cap(evidence, hypotheses["cap"]), evidence_of(forecast, gauges, hypotheses, limits)


@subroutine
def of_jump(
    sources: Sources,
    source: int,
    witnesses: Witnesses,
    today: Today,
    with_others: bool,
    limits: Thresholds,
) -> Floats:
    """The evidence on today's run, summed over its leads.

    The previous run needs no second witness, since it is the same model on the same valid day.
    """
    hypotheses, season = sources.hypotheses, today.season
    believed = hypotheses[sources.cusums[source].believed]
    climate = predict(sources.verified[source, CLIMATE], 0.0, season, limits)
    total = np.zeros(len(hypotheses))
    for lead in range(len(today.means)):
        value = today.means[lead, source]
        if isnan(value):
            continue
        before = undone(witnesses.latest[today.day + lead, source].mean, believed)
        previous = predict(sources.on_previous[source, lead], before, season, limits)
        stand_in, others = no_background() if previous.weight > 0 else climate, no_background()
        if value < limits.trace and before < limits.trace:  # this fits a fault as well as none
            previous = no_background()
        if with_others:
            mean = consensus(witnesses.errors, source, today.steady[lead], limits)
            others = predict(sources.on_others[source, lead], mean, season, limits)
        evidence = _of_two_witnesses(value, previous, others, stand_in, hypotheses, limits)
        for j, own in enumerate(cap(evidence, hypotheses["lead_cap"])):
            total[j] += own
    return total


@subroutine
def veto_by_climate(
    sources: Sources, source: int, today: Today, jump: Floats, limits: Thresholds
) -> None:
    """Drop the doubts, and the evidence of a `jump`, that put today's run outside its climate.

    A run that jumps to its climate may be the first sound one after an unseen fault. Too much rain
    is spared, since ten times a drizzle is quite usual.
    """
    hypotheses, cusum = sources.hypotheses, sources.cusums[source]
    climate = predict(sources.verified[source, CLIMATE], 0.0, today.season, limits)
    total = np.zeros(len(hypotheses))
    for lead in range(len(today.means)):
        for j, own in enumerate(
            evidence_of(today.means[lead, source], climate, hypotheses, limits)
        ):
            total[j] += own
    for j in range(len(hypotheses)):
        if total[j] < -limits.veto and not hypotheses[j].too_wet:
            cusum.sums[j], jump[j] = 0.0, min(jump[j], 0.0)
