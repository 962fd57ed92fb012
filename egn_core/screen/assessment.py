"""What the checks of observations hand each other."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from egn_core.data.arrays import Bools, Floats
from egn_core.screen.findings import Effect
from egn_core.screen.guides import References
from egn_core.screen.running import lagged

# The usual behaviour is learnt from days at least this old, so that a fault is judged before it
# is learnt. A young record makes do with its first days.
DELAY = 10


class GaugeFault(NamedTuple):
    """A gauge that reports `factor` × truth + `offset`.

    It is flagged with the evidence `suspect`, and set aside with `enough`.
    """

    code: str
    reason: str
    factor: float = 1.0
    offset: float = 0.0
    suspect: float = np.inf
    enough: float = np.inf

    def undone(self, values: Floats) -> Floats:
        return (values - self.offset) / self.factor

    def inverse(self) -> "GaugeFault":
        return self._replace(factor=1 / self.factor, offset=-self.offset / self.factor)


class Verdict(NamedTuple):
    """Days of a gauge's calendar, and the days whose observations made and lifted the verdict."""

    code: str
    reason: str
    start: int
    end: int
    made: int
    lifted: int | None = None
    effect: Effect = "aside"
    factor: float = 1.0
    offset: float = 0.0
    source: str | None = None


@dataclass(frozen=True)
class LogLikelihoodRatios:
    """Log likelihood ratios (fault, day) against a sound gauge, NaN without an observation.

    They are for a day as the first of a fault (`enter`), a later one (`stay`), and the first after
    it (`leave`). `guided` days have a forecast or fellow stations, the others only a climate.
    """

    enter: Floats
    stay: Floats
    leave: Floats
    guided: Bools
    spikes: Bools


class Assessment(Protocol):
    """A gauge's values, judged by what its `trusted` values say is usual."""

    faults: tuple[GaugeFault, ...]
    evidence: LogLikelihoodRatios

    def __init__(self, values: Floats, trusted: Floats, guides: References) -> None: ...

    def measured(self, fault: GaugeFault, days: slice) -> GaugeFault:
        """The fault that fits some days best."""

    def mends(self, fault: GaugeFault, days: slice) -> float:
        """How much nearer a step leads to the raw forecasts, in units of a clear fault."""

    def blames_source(self, fault: GaugeFault, days: slice) -> float:
        """The evidence that the forecasts left their climate, and not the gauge."""

    def shift_evidence(self, by: int) -> Floats:
        """How much better each value fits the forecast of so many days earlier."""

    def small_step(self, first: int) -> Verdict | None:
        """The first lasting step that is too small for any of `faults`, as a rebasing."""

    def one_off_verdicts(self) -> list[Verdict]:
        """Faults of a few days, other than spikes."""


def delayed(statistic: Floats, seen: Floats, enough: float) -> Floats:
    """A running statistic as it stood `DELAY` days before, or when it had first seen `enough`."""
    today = np.arange(statistic.shape[-1])
    ready = np.searchsorted(seen, enough)
    return statistic[..., np.minimum(today, np.maximum(lagged(today, DELAY, 0), ready))]


def excused(errors: Floats, shared: Floats, most: float) -> Floats:
    """The part of each error that a witness shares, up to `most`. A witness never accuses."""
    shared = np.clip(np.where(np.isnan(shared), 0.0, shared), -most, most)
    return np.asarray(np.clip(shared, np.fmin(errors, 0), np.fmax(errors, 0)))
