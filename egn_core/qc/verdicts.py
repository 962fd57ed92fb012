"""What the tests say of one day, in the form that compiled code writes."""

from enum import IntEnum
from typing import Any

import numpy as np

from egn_core.data.kernels import subroutine

# A NumPy record, whose fields compiled code reads as attributes, and an array of them.
Record = Any
Records = Any


class Kind(IntEnum):
    """What was found; `descriptions` has the words. A `DOUBT` or `FAULT` names a hypothesis."""

    NONE = 0
    # By the persistence test.
    FLAT = 1
    PERHAPS_FLAT = 2
    COLLAPSED = 3
    COPY = 4
    STALE = 5
    # By the outlier test.
    DISAGREES = 6
    SPIKE = 7
    ACCUMULATED = 8
    GROSS = 9
    # By the CUSUM.
    TOO_DRY = 10
    DOUBT = 11
    FAULT = 12


class Action(IntEnum):
    """What is done with the values. `Finding` explains each."""

    KEPT = 0
    WITHHELD = 1
    ASIDE = 2
    CONVERTED = 3
    REBASED = 4


TODAY = -1
# A verdict on a gauge covers the days from `start` to the present one, and replaces what was said
# of them before. A verdict on a source covers the present run alone. `size` is that of a step
# that is rebased, in °C or as the logarithm of a factor.
VERDICT = np.dtype(
    [("kind", "i1"), ("action", "i1"), ("fault", "i1"), ("start", "i4"), ("size", "f8")]
)


def no_verdicts(*shape: int) -> Records:
    verdicts = np.zeros(shape, VERDICT)
    verdicts["start"] = TODAY
    return verdicts


@subroutine
def decide(verdict: Record, kind: Kind, action: Action) -> None:
    verdict.kind, verdict.action = kind, action
