"""The persistence test: flat lines and copies.

A tie is a value that equals an earlier one. If ties come by chance with probability p, an unbroken
streak of n of them has the evidence n × -log p. Each series learns its own p, so a gauge that reads
whole degrees needs a longer streak than one that reads tenths. Dry values are no evidence, since
sound gauges and forecasts repeat them for months.
"""

from math import log, sqrt

import numpy as np

from egn_core.data.kernels import subroutine
from egn_core.qc.background import learning_rate
from egn_core.qc.cusum import strongest
from egn_core.qc.thresholds import LONGEST_LAG, Thresholds
from egn_core.qc.verdicts import Action, Kind, Record, Records, decide

_RATE = [("tie_rate", "f8"), ("trials", "f8")]
# The arrays run over the lags, starting with 1.
GAUGE_STREAKS = np.dtype(
    [
        *_RATE,
        ("last_report", "i8"),
        ("earlier", "f8", LONGEST_LAG),
        ("evidence", "f8", LONGEST_LAG),
        ("starts", "i8", LONGEST_LAG),
    ]
)
SOURCE_STREAKS = np.dtype(
    [
        *_RATE,
        ("last_value", "f8"),
        ("length", "i8"),
        ("flat", "f8"),
        ("copy", "f8"),
        ("shifted_copy", "f8"),
    ]
)


def new_streaks(count: int, dtype: np.dtype[np.void], limits: Thresholds) -> Records:
    streaks = np.zeros(count, dtype)
    streaks["tie_rate"] = limits.prior_tie_rate
    streaks["earlier" if dtype == GAUGE_STREAKS else "last_value"] = np.nan
    return streaks


@subroutine
def _surprise(streaks: Record, values_a_day: int, limits: Thresholds) -> float:
    """-log p. A running mean cannot show that ties are rarer than one in its memory."""
    return -log(max(streaks.tie_rate, 1 / (limits.memory_days * values_a_day)))


@subroutine
def _learn_rate(streaks: Record, share_of_ties: float, limits: Thresholds) -> None:
    streaks.tie_rate += learning_rate(streaks.trials, limits) * (share_of_ties - streaks.tie_rate)
    streaks.trials += 1


@subroutine
def check_gauge(
    streaks: Record, value: float, day: int, limits: Thresholds, verdict: Record
) -> None:
    """Compare a report with each of the `LONGEST_LAG` before it.

    Lag 1 shows a flat line, which takes in its first value, since that may be a fill value too.
    """
    earlier, evidence, starts = streaks.earlier, streaks.evidence, streaks.starts
    surprise = _surprise(streaks, 1, limits) if value >= limits.trace else 0.0
    if surprise and evidence[0] == 0:  # a streak does not teach that ties are common
        _learn_rate(streaks, abs(value - earlier[0]) <= limits.tie_tolerance, limits)
    for lag in range(LONGEST_LAG):
        if evidence[lag] == 0:
            starts[lag] = day if lag else streaks.last_report
        tie = abs(value - earlier[lag]) <= (0.0 if lag else limits.tie_tolerance)
        evidence[lag] = evidence[lag] + surprise if tie else 0.0
    lag = strongest(evidence)
    if evidence[lag] >= limits.repeat and day - starts[lag] >= limits.longest_event:
        decide(verdict, Kind.COPY if lag else Kind.FLAT, Action.ASIDE)
        verdict.start = starts[lag]
    elif evidence[0] >= limits.verdict:
        decide(verdict, Kind.PERHAPS_FLAT, Action.KEPT)
        verdict.start = starts[0]
    for lag in range(LONGEST_LAG - 1, 0, -1):
        earlier[lag] = earlier[lag - 1]
    earlier[0], streaks.last_report = value, day


@subroutine
def check_run(
    streaks: Record,
    run: Records,
    previous: Records,
    gap: int,
    limits: Thresholds,
    verdicts: Records,
) -> None:
    """Look for flat lines along a run's leads, and for a copy of the run `gap` days before it.

    `run`, `previous` and `verdicts` run over the leads. Members are not independent, so a field
    with n wet members counts as √n values.
    """
    members = 1
    for field in run:
        members = max(members, field.members)
    surprise = _surprise(streaks, members, limits)
    _check_flat_lines(streaks, run, surprise, limits, verdicts)
    streaks.copy = _copy_evidence(streaks.copy, run, previous, surprise)
    streaks.shifted_copy = _copy_evidence(streaks.shifted_copy, run, previous[gap:], surprise)
    copied = max(streaks.copy, streaks.shifted_copy) >= limits.repeat
    wet = ties = 0
    for lead in range(len(run)):
        field, verdict = run[lead], verdicts[lead]
        if copied and field.members and verdict.kind != Kind.FLAT:
            kind = Kind.COPY if streaks.copy >= limits.repeat else Kind.STALE
            decide(verdict, kind, Action.ASIDE)
        if verdict.kind == Kind.NONE:
            wet += field.wet
            same_day = previous[min(lead + gap, len(run) - 1)]
            copy = field.checksum == previous[lead].checksum or field.checksum == same_day.checksum
            ties += field.ties + (field.wet > 0 and copy)
    if wet:
        _learn_rate(streaks, min(ties / wet, 1.0), limits)


@subroutine
def _check_flat_lines(
    streaks: Record, run: Records, surprise: float, limits: Thresholds, verdicts: Records
) -> None:
    """A flat line is one value in all members, over a whole run or for longer than any storm.

    Zero, the usual fill value, needs no such length.

    A field whose members are equal, but which is not part of such a line, has only lost its spread.
    """
    first = fields = 0
    for field in run:
        fields += field.members > 0
    for lead in range(len(run)):
        field = run[lead]
        if not field.members:
            continue
        flat = field.low == field.high and field.wet > 0
        own = surprise * sqrt(field.wet) if flat else 0.0
        continues = flat and field.low == streaks.last_value
        if not continues:
            streaks.flat, streaks.length, first = 0.0, 0, lead
        streaks.flat += own if continues or field.members > 1 else 0.0
        streaks.length += 1
        streaks.last_value = field.low if flat else np.nan
        long_enough = continues and streaks.length >= min(fields, limits.longest_event + 1)
        if streaks.flat >= limits.repeat and (long_enough or field.low == 0):
            for earlier in range(first, lead + 1):
                if run[earlier].members:
                    decide(verdicts[earlier], Kind.FLAT, Action.ASIDE)
        elif own >= limits.verdict and field.members >= limits.fewest_equal_members:
            decide(verdicts[lead], Kind.COLLAPSED, Action.KEPT)


@subroutine
def _copy_evidence(so_far: float, run: Records, previous: Records, surprise: float) -> float:
    """A streak goes on while every field that two runs share is the same."""
    evidence, shared = so_far, False
    for lead in range(len(previous)):
        if run[lead].members and previous[lead].members:
            if run[lead].checksum != previous[lead].checksum:
                return 0.0
            evidence, shared = evidence + surprise * sqrt(run[lead].wet), True
    return evidence if shared and evidence > so_far else 0.0
