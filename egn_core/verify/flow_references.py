"""The two forecasts that an inflow forecast must beat: persistence and climatology.

Both are made of whole stretches of the observed flow, so they can be scored on the volume too. They
use only the flows that were known on the issue date. The numbers are set by judgement.
"""

import numpy as np

from egn_core.data.archive import Day, values_on
from egn_core.data.arrays import Dates, Floats, Ints
from egn_core.data.seasons import in_season

MEMBERS = 50
SEASON_DAYS = 30
# Ratios of flows are taken with this share of the mean flow added, since a river may run dry.
OFFSET_SHARE = 0.01


class FlowReferences:
    """For one site. A day's flow is known `lag_days` after it."""

    def __init__(self, dates: Dates, values: Floats, lag_days: int) -> None:
        self._days, self._lag = np.arange(dates[0], dates[-1] + 1), lag_days
        self._flows = values_on(dates, values, self._days)

    def paths(self, issue: Day, leads: Ints) -> tuple[Floats, Floats] | None:
        """Persistence and climatology, each (member, lead) in m³/s. None before the first flow.

        Climatology is what followed past days of the same season. Persistence takes those of them
        whose flow was nearest the last one, q₀, and scales what followed: q₀ × q(t + h) / q(t).
        """
        today = int((issue - self._days[0]).astype(int))
        flows = self._flows[: max(today - self._lag + 1, 0)]
        if not len(known := np.flatnonzero(~np.isnan(flows))):
            return None
        last, steps = known[-1], today - known[-1] + leads - 1
        starts = known[known + steps[-1] <= last]
        starts = starts[in_season(self._days[starts], self._days[last], SEASON_DAYS, MEMBERS)]
        followed = flows[starts[:, None] + steps]
        whole = ~np.isnan(followed).any(axis=1)
        if not whole.any():
            constant = np.full((1, len(leads)), flows[last])
            return constant, constant
        offset = OFFSET_SHARE * float(np.abs(flows[known]).mean()) or 1.0
        now, then, later = (
            np.maximum(x, 0) + offset for x in (flows[last], flows[starts[whole]], followed[whole])
        )
        nearest = np.argsort(np.abs(np.log(then / now)), kind="stable")[:MEMBERS]
        persistence = np.maximum(now * later[nearest] / then[nearest, None] - offset, 0)
        return persistence, followed[whole][:: -(-whole.sum() // (4 * MEMBERS))]
