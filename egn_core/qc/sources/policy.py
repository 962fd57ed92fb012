"""What is done with a field that is an outlier, or whose source is under suspicion."""

from math import isnan

import numpy as np

from egn_core.data.kernels import subroutine
from egn_core.qc.background import predict
from egn_core.qc.cusum import suspected, undone
from egn_core.qc.faults import FAHRENHEIT, SOUND
from egn_core.qc.outliers import is_outlier, mean_of
from egn_core.qc.sources.memory import CLIMATE, Sources, Today
from egn_core.qc.thresholds import Thresholds
from egn_core.qc.verdicts import Action, Kind, Record, Records, decide
from egn_core.qc.witnesses import Witnesses, are_one_witness


@subroutine
def judge_outliers(
    sources: Sources,
    source: int,
    witnesses: Witnesses,
    today: Today,
    limits: Thresholds,
    verdicts: Records,
) -> None:
    """A field that is far from the other sources is only noted: it may be the one that is right.

    A temperature that is far from its own climate and last forecasts is set aside if it is far from
    the other sources too, or if °F explains it. `verdicts` runs over the leads.
    """
    believed = sources.hypotheses[sources.cusums[source].believed]
    climate = predict(sources.verified[source, CLIMATE], 0.0, today.season, limits)
    gross = max(limits.gross_floor, limits.verdict * climate.scale)
    others, past = np.empty(len(sources.cusums)), np.empty(3)
    for lead, verdict in enumerate(verdicts):
        value = undone(today.means[lead, source], believed)
        for other in range(len(others)):
            others[other] = np.nan if other == source else today.steady[lead, other]
        far = max(limits.disagreement_floor, limits.verdict * sources.on_others[source, lead].scale)
        if verdict.kind == Kind.NONE and is_outlier(value, others, far, limits):
            decide(verdict, Kind.DISAGREES, Action.KEPT)

        past[2] = climate.location
        for before in range(2):
            latest = witnesses.latest[today.day + lead - before, source]
            past[before] = latest.mean if latest.passed else np.nan
        if is_outlier(value, past, gross, limits):
            celsius = undone(value, sources.hypotheses[FAHRENHEIT])
            explained = not is_outlier(celsius, past, limits.disagreement_floor, limits)
            if explained or is_outlier(value, others, gross, limits):
                decide(verdict, Kind.GROSS, Action.ASIDE)
            elif isnan(mean_of(others)):
                decide(verdict, Kind.GROSS, Action.WITHHELD)


@subroutine
def judge_fault(
    sources: Sources,
    source: int,
    witnesses: Witnesses,
    today: Today,
    limits: Thresholds,
    verdicts: Records,
) -> None:
    """Say what the CUSUM suspects or believes. A step is kept, since the forecast learns it."""
    cusum = sources.cusums[source]
    fault = suspected(cusum, limits)
    hypothesis, proven = sources.hypotheses[fault], fault == cusum.believed
    if fault == SOUND or (hypothesis.mild and not proven):
        return
    kind, kept = Kind.FAULT if proven else Kind.DOUBT, hypothesis.step
    kept &= abs(hypothesis.offset) < limits.gross_floor
    just_jumped = today.day - sources.states[source].jumped <= limits.longest_event
    if hypothesis.factor < 1 and not (kept or proven or just_jumped):
        kind, kept = Kind.TOO_DRY, True  # the usual failing of a sound forecast
    lasting = proven and today.day - cusum.starts[fault] >= limits.lasting_days
    for lead, verdict in enumerate(verdicts):
        if not isnan(today.means[lead, source]) and verdict.action != Action.ASIDE:
            action = Action.KEPT if kept or lasting else Action.WITHHELD
            place = lead, source
            if not kept and _is_rejected(
                cusum, hypothesis, witnesses, today, place, lasting, limits
            ):
                action = Action.ASIDE
            decide(verdict, kind, action)
            verdict.fault = fault


@subroutine
def _is_rejected(
    cusum: Record,
    hypothesis: Record,
    witnesses: Witnesses,
    today: Today,
    place: tuple[int, int],
    lasting: bool,
    limits: Thresholds,
) -> bool:
    """Whether a field in another unit, or of zeros, is set aside rather than used with a flag."""
    lead, source = place
    replaced = independently = False
    for other in range(len(witnesses.trusted)):
        if witnesses.trusted[other] and not isnan(today.means[lead, other]):
            replaced = True
            independently |= not are_one_witness(witnesses.errors, source, other, limits)
    if cusum.believed == SOUND:  # a doubt is enough for zeros, which would dilute a storm
        return bool(replaced and hypothesis.factor == 0)
    if hypothesis.too_wet or hypothesis.step:  # it may be the storm, or the heat wave
        gauges_contradict = cusum.support[cusum.believed] >= limits.veto
        return bool(independently or (replaced and gauges_contradict))
    # No site is left without a forecast for good, nor on a verdict that nothing supports any more.
    unsupported = cusum.sums[SOUND] > 0 and today.day - cusum.starts[SOUND] > limits.longest_event
    return bool(replaced or not (lasting or unsupported))
