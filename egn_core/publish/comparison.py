"""The paired scores of `egn compare` as a table, and a verdict in plain words."""

import math
from collections.abc import Iterator, Sequence

from egn_core.data.variables import VARIABLES
from egn_core.publish.score_tables import Table
from egn_core.verify.paired import Paired, PairedScores

# Judgement: a smaller difference is of no practical weight, however certain. They are shares of A's
# CRPS, of the observations, and of the observed volume.
NEGLIGIBLE_CRPS, NEGLIGIBLE_COVERAGE, NEGLIGIBLE_VOLUME = 0.005, 0.03, 0.05
# Judgement: fewer valid days hold too few weather systems for the intervals to be trusted.
FEWEST_DAYS = 30
NOMINAL_COVERAGE = 0.9
BETTER, WORSE, SAME, UNCLEAR = "better", "worse", "the same", "unclear"


def comparison_table(found: Sequence[PairedScores]) -> Table:
    rows = []
    for one in found:
        about = VARIABLES[one.variable]
        measures = [
            (f"CRPS ({about.unit})", one.crps, ".3f", "%"),
            ("coverage of the 90% interval", one.coverage, ".1%", " points"),
            ("forecast / observed volume", one.volume, ".1%", " points"),
        ]
        rows += [
            {
                "Measure": f"{about.label}: {name}",
                "A": _shown(paired.a, form),
                "B": _shown(paired.b, form),
                "B against A": _shown(100 * paired.difference, "+.1f", unit),
                "95% interval": ""
                if math.isnan(paired.low + paired.high)
                else f"{100 * paired.low:+.1f} to {100 * paired.high:+.1f}",
            }
            for name, paired, form, unit in measures
            if paired
        ]
    return rows


def _shown(value: float, form: str, unit: str = "") -> str:
    return "" if math.isnan(value) else format(value, form) + unit


def judge(one: PairedScores) -> str:
    """How B's CRPS compares with A's."""
    crps = one.crps
    if one.identical:
        return SAME
    if one.days < FEWEST_DAYS:
        return UNCLEAR
    if _is_clear(crps) and abs(crps.difference) >= NEGLIGIBLE_CRPS:
        return BETTER if crps.high < 0 else WORSE
    small = max(-crps.low, crps.high) < NEGLIGIBLE_CRPS or _is_clear(crps)
    return SAME if small else UNCLEAR


def _is_clear(paired: Paired) -> bool:
    return paired.low > 0 or paired.high < 0


def drawbacks(one: PairedScores) -> Iterator[str]:
    """Where B is clearly less reliable than A, whatever its CRPS."""
    if one.days < FEWEST_DAYS:
        return
    label, coverage, volume = VARIABLES[one.variable].label, one.coverage, one.volume
    # Dry days inside a dry bound count as covered, so only a shortfall is held against it.
    short_a, short_b = (max(NOMINAL_COVERAGE - share, 0) for share in coverage[:2])
    if _is_clear(coverage) and short_b - short_a >= NEGLIGIBLE_COVERAGE:
        yield f"{label}: B's 90% interval holds only {coverage.b:.0%} of the observations."
    if volume and _is_clear(volume) and abs(volume.b - 1) - abs(volume.a - 1) >= NEGLIGIBLE_VOLUME:
        yield f"{label}: B's volume is further off, at {volume.b:.0%} of that observed."


def verdict(found: Sequence[PairedScores]) -> list[str]:
    """A line for each variable, any drawbacks of B, and last the conclusion."""
    lines = [f"{VARIABLES[one.variable].label}: {_sentence(one)}" for one in found]
    against = [line for one in found for line in drawbacks(one)]
    kinds = set(map(judge, found))
    if all(one.identical for one in found):
        conclusion = "A and B make the same forecasts."
    elif BETTER in kinds and (WORSE in kinds or against):
        conclusion = "B is better in some ways and worse in others. Weigh the lines above."
    elif BETTER in kinds:
        conclusion = "B is better than A."
    elif WORSE in kinds or against:
        conclusion = "B is worse than A."
    elif UNCLEAR in kinds:
        conclusion = "there is no clear difference. A longer period may show one."
    else:
        conclusion = "there is no practical difference between A and B."
    return [*lines, *against, f"Verdict: {conclusion}"]


def _sentence(one: PairedScores) -> str:
    if one.identical:
        return "A and B score the same on every day."
    if one.days < FEWEST_DAYS:
        return f"{one.days} observed days are too few to tell. A verdict needs {FEWEST_DAYS}."
    size = f"{abs(one.crps.difference):.1%}"
    return {
        BETTER: f"B is better, with a CRPS that is {size} lower.",
        WORSE: f"B is worse, with a CRPS that is {size} higher.",
        SAME: f"the CRPS differs by less than {NEGLIGIBLE_CRPS:.1%}, which is negligible.",
        UNCLEAR: "the difference in CRPS could be chance.",
    }[judge(one)]
