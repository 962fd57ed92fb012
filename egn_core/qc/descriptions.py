"""For each verdict: its flag code, its reason in words, and whether it degrades the site."""

from typing import NamedTuple

from egn_core.qc.faults import faults_of, hypotheses_of
from egn_core.qc.thresholds import Thresholds
from egn_core.qc.verdicts import Kind, Record


class Description(NamedTuple):
    code: str
    reason: str
    degrades: bool


OF_GAUGES = {
    Kind.FLAT: Description("observations_stuck", "stuck at the same value day after day", True),
    Kind.PERHAPS_FLAT: Description("observations_stuck", "perhaps stuck at one value", False),
    Kind.COPY: Description("observations_repeated", "a copy of earlier values", True),
    Kind.SPIKE: Description(
        "observations_spike", "far from the forecasts and from all other evidence", False
    ),
    Kind.DISAGREES: Description(
        "observations_spike", "perhaps too far from what was expected", False
    ),
    Kind.ACCUMULATED: Description(
        "observations_accumulated", "the rain of several days, booked on one day", False
    ),
}
OF_SOURCES = {
    Kind.FLAT: Description("source_constant", "stuck at one value in all members", True),
    Kind.COLLAPSED: Description("source_constant", "the same in all members", True),
    Kind.COPY: Description("source_copied", "a copy of the run before", True),
    Kind.STALE: Description(
        "source_copied", "a copy of what the run before forecast for the same days", True
    ),
    Kind.TOO_DRY: Description("source_disagrees", "drier than what was observed lately", False),
    Kind.GROSS: Description(
        "source_unit", "far from the source's climate and from its last run", True
    ),
    Kind.DISAGREES: Description("source_disagrees", "far from all other sources", False),
}
WILD_MEMBER = Description("source_wild_member", "far from all other members", False)
JOINED = Description(
    "station_joined",
    "the station's first, so its earlier days are estimated from the other stations",
    False,
)


def describe(verdict: Record, limits: Thresholds, *, gauge: bool) -> Description:
    """A doubt is a note, unless it is of a unit or of a source's zeros.

    A proven fault degrades, unless it is mild. Too much rain always does, as it may be a unit.
    """
    kind = Kind(verdict["kind"])
    if kind not in (Kind.DOUBT, Kind.FAULT):
        return (OF_GAUGES if gauge else OF_SOURCES)[kind]
    fault = faults_of(limits, gauge=gauge)[verdict["fault"]]
    name = "dry" if gauge and fault.kind == "zeros" else fault.kind
    code = f"{'observations' if gauge else 'source'}_{name}"
    if kind == Kind.DOUBT and gauge and fault.factor < 1 and fault.kind == "unit":
        return Description("observations_dry", "perhaps too dry", False)
    if kind == Kind.DOUBT:
        return Description(code, f"perhaps {fault.reason}", name in ("unit", "zeros"))
    hypothesis = hypotheses_of(limits, gauge=gauge)[verdict["fault"]]
    return Description(code, fault.reason, bool(hypothesis["too_wet"] or not hypothesis["mild"]))
