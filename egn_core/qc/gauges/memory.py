"""What the fold remembers of a site's gauges from one day to the next."""

from typing import NamedTuple

import numpy as np

from egn_core.qc.background import new_regressions
from egn_core.qc.cusum import CUSUM
from egn_core.qc.faults import MOST_FAULTS, hypotheses_of
from egn_core.qc.persistence import GAUGE_STREAKS, new_streaks
from egn_core.qc.thresholds import Thresholds
from egn_core.qc.verdicts import Records

# Days are rows of the calendar, and 0 means never.
GAUGE = np.dtype(
    [
        ("reported", "i8"),  # the last day with a value
        ("compared_since", "i8"),  # the first day with a value and a forecast
        ("last_passed", "f8"),  # the last value that was no spike
        # The first day of the present level, and the size of the step that led to it.
        ("level_since", "i8"),
        ("last_step", "f8"),
        # By hypothesis, totals since its start: the days with a forecast, and on those the values
        # that were observed, expected and forecast.
        ("days", "f8", MOST_FAULTS),
        ("observed", "f8", MOST_FAULTS),
        ("expected", "f8", MOST_FAULTS),
        ("forecast", "f8", MOST_FAULTS),
    ]
)


class Gauges(NamedTuple):
    """The first axis is the gauge.

    `regressions` is (gauge, source), with the climate last, and `untrained` is a new row of it.
    """

    states: Records
    streaks: Records
    cusums: Records
    regressions: Records
    untrained: Records
    hypotheses: Records


def new_gauges(count: int, sources: int, limits: Thresholds) -> Gauges:
    untrained = new_regressions((sources + 1,), limits, climate=False)
    untrained[-1] = new_regressions((), limits, climate=True)
    states = np.zeros(count, GAUGE)
    states["last_passed"] = np.nan
    return Gauges(
        states,
        new_streaks(count, GAUGE_STREAKS, limits),
        np.zeros(count, CUSUM),
        np.tile(untrained, (count, 1)),
        untrained,
        hypotheses_of(limits, gauge=True),
    )
