"""The sequential test: a bank of cumulative sums (CUSUM), one for each lasting fault.

Each day's evidence e[j] is the log likelihood ratio of hypothesis j against a sound series. With c
the hypothesis that is believed at present, every other has the sum

    S[j] = max(0, S[j] + e[j] - e[c])

(Page, 1954, Biometrika 41). When a sum reaches its threshold, that hypothesis is believed from the
day on which its sum last left zero. So one rule finds both the start and the end of a fault.
"""

from math import isnan

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.kernels import subroutine
from egn_core.qc.background import IMPOSSIBLE, Background, log_likelihood
from egn_core.qc.faults import MOST_FAULTS, SOUND
from egn_core.qc.thresholds import Thresholds
from egn_core.qc.verdicts import Record, Records

CUSUM = np.dtype(
    [
        ("believed", "i8"),
        # By hypothesis: the sum, the day on which it last left zero, and the referee's evidence
        # since then.
        ("sums", "f8", MOST_FAULTS),
        ("starts", "i8", MOST_FAULTS),
        ("support", "f8", MOST_FAULTS),
    ]
)


@subroutine
def evidence_of(
    value: float, background: Background, hypotheses: Records, limits: Thresholds
) -> Floats:
    """For each hypothesis, its log likelihood ratio against a sound series.

    Without a background it is zero. A value that a hypothesis cannot give always refutes it.
    """
    evidence = np.zeros(len(hypotheses))
    if isnan(value):
        return evidence
    informed = background.weight > 0
    sound = log_likelihood(value, hypotheses[SOUND], background, limits) if informed else 0.0
    for j in range(1, len(hypotheses)):
        if hypotheses[j].factor == 0 and value != 0:
            evidence[j] = IMPOSSIBLE
        elif informed:
            own = log_likelihood(value, hypotheses[j], background, limits)
            evidence[j] = background.weight * (own - sound)
    return evidence


@subroutine
def strongest(evidence: Floats) -> int:
    """The index of the first highest. It compiles much faster than `np.argmax`."""
    best = 0
    for j in range(len(evidence)):
        best = j if evidence[j] > evidence[best] else best
    return best


@subroutine
def cap(evidence: Floats, caps: Floats) -> Floats:
    """Scale a day's evidence for faults down in place, so that a few wild days prove none.

    Evidence against a fault is never capped.
    """
    best = strongest(evidence)
    if evidence[best] > caps[best]:
        share = caps[best] / evidence[best]
        for j in range(len(evidence)):
            evidence[j] *= share if evidence[j] > 0 else 1.0
    return evidence


@subroutine
def discount_rarity(evidence: Floats, hypotheses: Records) -> Floats:
    """Of the climate's evidence, leave only what rare weather cannot explain. It works in place."""
    for j in range(len(evidence)):
        if hypotheses[j].imitable and evidence[j] > IMPOSSIBLE:
            evidence[j] = 0.0
    return evidence


@subroutine
def add(cusum: Record, evidence: Floats, referee: Floats, day: int, limits: Thresholds) -> None:
    """Add one day's evidence.

    `referee` is the evidence of a witness with a veto: a fault that it speaks against is dropped,
    as if it had never been believed. Dry days, and days without a witness, can refute nothing. So
    a drift makes any verdict, and any evidence against precipitation, lapse unless it is supported.
    """
    believed = cusum.believed
    if believed != SOUND or limits.is_precipitation:
        evidence[SOUND] = limits.doubt / limits.lapse_days
    for j in range(len(evidence)):
        if j != believed:
            if cusum.sums[j] == 0:
                cusum.starts[j], cusum.support[j] = day, 0.0
            cusum.sums[j] = max(cusum.sums[j] + evidence[j] - evidence[believed], 0.0)
        cusum.support[j] += referee[j]
        if cusum.support[j] < -limits.veto:
            cusum.sums[j] = 0.0
    _follow(cusum, limits)
    if cusum.believed == believed and cusum.support[believed] < -limits.veto:
        restart(cusum, cusum.starts[believed])


@subroutine
def add_jump(cusum: Record, evidence: Floats, day: int, limits: Thresholds) -> bool:
    """Take the evidence that a change happened today, if it is enough for a doubt."""
    jumped = False
    for j in range(len(evidence)):
        gain = evidence[j] - evidence[cusum.believed]
        if gain >= limits.doubt and gain > cusum.sums[j]:
            cusum.sums[j], cusum.starts[j], cusum.support[j], jumped = gain, day, 0.0, True
    _follow(cusum, limits)
    return jumped


@subroutine
def _follow(cusum: Record, limits: Thresholds) -> None:
    """Believe another hypothesis if its sum is high enough. Soundness needs less, and is first."""
    new = SOUND if cusum.sums[SOUND] >= limits.doubt else strongest(cusum.sums)
    level = cusum.sums[new]
    if level >= (limits.doubt if new == SOUND else limits.verdict):
        cusum.believed = new
        for j in range(MOST_FAULTS):
            cusum.sums[j] = max(cusum.sums[j] - level, 0.0)


@subroutine
def suspected(cusum: Record, limits: Thresholds) -> int:
    """The fault that is believed, or else the one that is in doubt, or else `SOUND`."""
    leader = strongest(cusum.sums)
    doubted = cusum.believed == SOUND and cusum.sums[leader] >= limits.doubt
    return int(leader if doubted else cusum.believed)


@subroutine
def restart(cusum: Record, start: int) -> None:
    """Take the series as sound from a day on."""
    cusum.believed, cusum.starts[SOUND] = SOUND, start
    for j in range(MOST_FAULTS):
        cusum.sums[j] = cusum.support[j] = 0.0


@subroutine
def undone(value: float, hypothesis: Record) -> float:
    """The truth behind a value, if the hypothesis holds. Zeros hide it."""
    return float((value - hypothesis.offset) / hypothesis.factor) if hypothesis.factor else np.nan
