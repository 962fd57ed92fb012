"""Join one test's daily verdicts on a gauge into episodes, keeping what was believed when."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from egn_core.data.arrays import Bools
from egn_core.qc.verdicts import TODAY, Action, Kind, Record, Records


class Episode(NamedTuple):
    """A verdict on the rows `start` to `end`, which holds from row `since` to before `until`."""

    verdict: Record
    start: int
    end: int
    since: int
    until: int | None = None


def episodes(verdicts: Records, reported: Bools) -> Iterator[Episode]:
    """From one test's daily verdicts on a gauge.

    A verdict stands until another replaces it, and then keeps the rows before the new one's start.
    A doubt keeps none. A verdict to rebase is about the rows before its start.
    """
    changes = np.flatnonzero(verdicts[1:] != verdicts[:-1]) + 1
    for since, until in zip(changes.tolist(), [*changes[1:].tolist(), None], strict=False):
        verdict = verdicts[since]
        start = since if verdict["start"] == TODAY else int(verdict["start"])
        if verdict["kind"] == Kind.NONE:
            continue
        if verdict["action"] == Action.REBASED:
            yield Episode(verdict, int(np.argmax(reported)), start - 1, since)
        elif until is None:
            yield Episode(verdict, start, len(verdicts) - 1, since)
        else:
            replaced = until if verdicts[until]["start"] == TODAY else int(verdicts[until]["start"])
            replaced = start if verdict["kind"] == Kind.DOUBT else max(replaced, start)
            if replaced >= until:
                yield Episode(verdict, start, until - 1, since)
                continue
            yield Episode(verdict, start, until - 1, since, until)
            if replaced > start:
                yield Episode(verdict, start, replaced - 1, until)
