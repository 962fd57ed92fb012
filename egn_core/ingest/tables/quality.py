"""The reader's verdict on single values: what their flags say, and why one is set aside."""

import re
from collections.abc import Callable
from enum import IntEnum

import numpy as np
import pandas as pd

from egn_core.ingest.tables.context import Context, FaultyCells


class RejectionReason(IntEnum):
    """Why a value is not used."""

    USED = 0
    MISSING = 1
    FLAGGED = 2
    COVERS_SEVERAL_DAYS = 3
    IMPOSSIBLE = 4
    UNKNOWN_SITE = 5
    CONFLICTING_DUPLICATE = 6
    TMIN_ABOVE_TMAX = 7
    INCOMPLETE_DAY = 8
    RAIN_OR_SNOW_MISSING = 9
    SNOW_IN_UNKNOWN_TERMS = 10
    RUNNING_TOTAL = 11
    AREA_UNKNOWN = 12
    SEVERAL_RIVER_GAUGES = 13


REASONS = ["", *(reason.name.lower().replace("_", " ") for reason in list(RejectionReason)[1:])]
# The letters are ECCC's. Estimated, a trace, and remarks that leave the value standing:
_SOUND = (
    r"|[ETBS^†‡]|OK|GOOD|VALID(E|É|ATED)?|APPROVED|PASS(ED)?|ESTIM(ATED|É)|TRACE|PROVISIONAL"
    r"|VERIFIED|CHECKED|BON(NE)?|NAN?|NONE"
)
# Missing, accumulated over several days, amount uncertain, or only the sign known:
_UNSOUND = (
    r"[MAFCLNY]|BAD|SUSPECT|DOUBTFUL|QUESTIONABLE|INVALIDE?|ERROR|ERRONEOUS|FAIL(ED)?|REJECTED"
    r"|MISSING|ACCUMULATED|POOR|DOUTEU(X|SE)|MANQUANTE?"
)


def flagged(
    numbers: pd.Series, variable: str, flags: Callable[[str], list[pd.Series]], context: Context
) -> tuple[pd.Series, np.ndarray]:
    """The numbers, with flagged traces as 0, and which are unusable.

    `flags` gives the columns of one kind, in upper case.
    """
    unusable, trace = np.zeros(len(numbers), bool), np.zeros(len(numbers), bool)
    for number, codes in enumerate(flags("flag")):
        unusable |= _unusable(codes, numbers.notna(), context.within("flag", number))
        trace |= codes == "T"
    for codes in flags("failed"):
        unusable |= (codes != "") & ~_allowed(codes, context)
    for codes in flags("measurement"):  # P is a missing value that is presumed to be zero
        unusable, trace = unusable | (codes == "P"), trace | (codes == "T")
    for codes in flags("attributes"):  # GHCN's measurement, quality and source flags
        if context.stated.layout.usable:
            unusable |= _unusable(codes, numbers.notna(), context)
        else:
            unusable |= codes.str.match(r"P,|[^,]*,[A-Z]")
            trace |= codes.str.startswith("T")
    if variable in ("precip", "rain", "snow") and trace.any():
        numbers = numbers.mask(trace & numbers.isna(), 0.0)
    return numbers, np.asarray(unusable)


def _allowed(codes: pd.Series, context: Context) -> pd.Series:
    return codes.isin([str(code).upper() for code in context.options.usable_flags or []])


def _unusable(codes: pd.Series, valued: pd.Series, context: Context) -> pd.Series:
    if context.options.usable_flags is not None:
        unlisted = (codes != "") & ~_allowed(codes, context)
        context.assume("flags", "those in usable_flags are used")
        return unlisted
    if usable := context.stated.layout.usable:
        context.assume("flags", "read as the archive defines them")
        return ~codes.str.fullmatch(usable)
    sound, unsound = codes.str.fullmatch(_SOUND), codes.str.fullmatch(_UNSOUND)
    if not re.search("(?i)flag|indicateur", str(codes.name)) or "q" in str(codes.name).lower():
        # In a column of quality, A may well be approved, and Y yes.
        lettered = codes.str.fullmatch("[A-DF-LN-SU-Z]")
        sound, unsound = sound & ~lettered, unsound & ~lettered
    seen = context.kept("codes", set[str])
    seen.update(codes[valued].unique())
    remedy = context.setting("usable_flags = [...]") + " to the flags of the values to use"

    def verdict(tally: FaultyCells) -> None:
        if len(seen) > 1:
            context.leave_out(tally, "the quality flag is of unknown meaning", remedy)
        else:
            context.assume("flags", f"every value has {min(seen)!r}, which is taken as sound")

    unknown = ~sound & ~unsound & valued
    context.weigh("unknown flags", codes[unknown], verdict, among=int(valued.sum()))
    return unsound | (unknown & (len(seen) > 1))
