"""The lasting faults that the CUSUM looks for, as hypotheses about a series.

Under a hypothesis, value on day d = factor × truth on day (d + shift) + offset. The first one is
always that the series is sound.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from egn_core.qc.thresholds import Thresholds

SOUND = 0
# Of a temperature, the hypothesis that it is in °F.
FAHRENHEIT = 1
MM_PER_INCH, METRES = 25.4, 1 / 1000
# The sizes of step that are tried, in °C. Each is about 1.6 times the one before, so that any step
# is near one of them. The smallest is mild: the bias filter of the forecast copes with it.
STEPS = (3, 5, 8, 13, 22)
# Rain that is off by this factor is a step. A unit error is larger.
RAIN_STEP = 3


class Fault(NamedTuple):
    """`kind` is unit, step, zeros or shifted, and `reason` says it in words."""

    kind: str
    reason: str
    factor: float = 1.0
    offset: float = 0.0
    shift: int = 0


_TEMPERATURE = (
    Fault("unit", "in °F", 1.8, 32.0),
    *(Fault("step", f"about {size} °C too warm", offset=size) for size in STEPS),
    *(Fault("step", f"about {size} °C too cold", offset=-size) for size in STEPS),
)
_PRECIPITATION = (
    Fault("zeros", "zero on days when rain was expected", 0.0),
    Fault("unit", "in metres", METRES),
    Fault("unit", "in inches", 1 / MM_PER_INCH),
    Fault("unit", "10 times too small", 1 / 10),
    Fault("unit", "10 times too large", 10.0),
    Fault("unit", "25 times too large", MM_PER_INCH),
    Fault("step", f"about {RAIN_STEP} times too small", 1 / RAIN_STEP),
    Fault("step", f"about {RAIN_STEP} times too large", RAIN_STEP),
)
_SHIFTS = (
    Fault("shifted", "dated one day late", shift=-1),
    Fault("shifted", "dated one day early", shift=1),
)
MOST_FAULTS = 1 + len(_TEMPERATURE) + len(_SHIFTS)

# A fault as compiled code reads it.
HYPOTHESIS = np.dtype(
    [
        ("factor", "f8"),
        ("offset", "f8"),
        ("shift", "i8"),
        ("gain", "f8"),  # the factor in model units
        ("log_gain", "f8"),
        ("cap", "f8"),  # the most evidence that one observed day can give
        ("lead_cap", "f8"),  # and one lead of a new run
        ("step", "?"),
        ("mild", "?"),  # data with this fault is still worth using
        ("usual", "?"),  # sound sources often seem to jump this way together, as when rain fades
        ("too_wet", "?"),
        ("imitable", "?"),  # rare weather looks the same, so the climate alone is no evidence
    ],
    align=True,
)


def faults_of(limits: Thresholds, *, gauge: bool) -> tuple[Fault, ...]:
    own = _PRECIPITATION if limits.is_precipitation else _TEMPERATURE
    return Fault("sound", "sound"), *own, *(_SHIFTS if gauge else ())


@cache
def hypotheses_of(limits: Thresholds, *, gauge: bool) -> Any:
    rows = [_hypothesis(fault, limits, gauge=gauge) for fault in faults_of(limits, gauge=gauge)]
    return np.array(rows, HYPOTHESIS)


def _hypothesis(fault: Fault, limits: Thresholds, *, gauge: bool) -> tuple[float | bool, ...]:
    fahrenheit = fault.kind == "unit" and not limits.is_precipitation
    days, leads = limits.fewest_days, limits.longest_event + 1
    if fahrenheit or fault.factor <= METRES:
        days = leads = limits.fewest_plain_days
    mild = fault.kind == "shifted" or abs(fault.offset) == STEPS[0]
    mild |= fault.kind == "step" and limits.is_precipitation and not gauge
    gain = fault.factor**0.5 if limits.is_precipitation else fault.factor
    return (
        fault.factor,
        fault.offset,
        fault.shift,
        gain,
        np.log(gain or 1.0),
        _cap(days, limits),
        _cap(leads, limits),
        fault.kind == "step",
        mild,
        mild or METRES < fault.factor < 1,
        limits.is_precipitation and fault.factor > 1,
        not fahrenheit,
    )


def _cap(count: float, limits: Thresholds) -> float:
    """So many days at the cap just prove a fault, in spite of the CUSUM's drift."""
    return limits.verdict / count + 1.001 * limits.doubt / limits.lapse_days
