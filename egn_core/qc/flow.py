"""The plain checks of observed flow, which need no model: a stuck gauge, and a lone spike.

A flood lasts for days and never stands still, so neither check can take one for a fault. The inflow
stage also holds each flow against its model. All numbers here are set by judgement.
"""

from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np

from egn_core.data.archive import Archive, Day, as_date
from egn_core.data.arrays import Dates, Floats
from egn_core.qc.findings import Finding
from egn_core.qc.rules import Rules, selected

# A flow above the median that is repeated on this many days in a row is stuck. Low flows may well
# stay the same for weeks, under ice or below a dam.
STUCK_DAYS = 7
# A spike is above all earlier flows, and this many times the flows of the days on either side.
SPIKE_FACTOR = 10.0
# The median and the record need this many earlier flows.
FEWEST_DAYS = 90


def screen_flow(archive: Archive, rules: Rules) -> list[Finding]:
    """Each finding rests only on the flows that are known on the day from which it holds."""
    found = []
    for (site, variable), (dates, values) in sorted(archive.observed.items()):
        kept = ~selected(rules.exclude, dates, [site], variable) & ~np.isnan(values)
        kept &= dates >= Day(rules.train_start or date.min)
        dates, values = dates[kept], values[kept]
        accepted = selected(rules.accept, dates, [site], variable)
        for rows, proof, about in (*_stuck(values), *_spikes(dates, values)):
            parts = np.split(rows, np.flatnonzero(np.diff(accepted[rows])) + 1)
            found += [
                Finding(
                    site=site,
                    variable=variable,
                    start=as_date(dates[part[0]]),
                    end=as_date(dates[part[-1]]),
                    since=as_date(dates[max(proof, part[0])] + rules.lag),
                    first_run=as_date(dates[0]),
                    example=f"{values[part[0]]:g} m³/s",
                    **about,
                )
                for part in parts
                if not accepted[part[0]]
            ]
    return found


# The rows at fault, the row that proves it, and the finding's description.
Fault = tuple[np.ndarray, int, dict[str, Any]]


def _stuck(values: Floats) -> Iterator[Fault]:
    about = {"code": "observations_stuck", "reason": "stuck at the same value day after day"}
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(values))
    long = (lengths >= STUCK_DAYS) & (starts >= FEWEST_DAYS)
    for start, length in zip(starts[long].tolist(), lengths[long].tolist(), strict=True):
        if values[start] > max(np.median(values[:start]), 0):
            yield np.arange(start, start + length), start + STUCK_DAYS - 1, about


def _spikes(dates: Dates, values: Floats) -> Iterator[Fault]:
    about = {
        "code": "observations_spike",
        "reason": "a record flow that lasted only one day",
        "degrades": False,
    }
    rows = np.arange(FEWEST_DAYS, len(values) - 1)
    beside = np.maximum(values[rows - 1], values[rows + 1])
    lone = (values[rows] > SPIKE_FACTOR * beside) & (beside > 0)
    lone &= (dates[rows + 1] - dates[rows - 1]).astype(int) == 2
    ordinary = values.copy()  # one spike must not hide the next
    ordinary[rows[lone]] = 0
    for row in rows[lone & (values[rows] > np.maximum.accumulate(ordinary)[rows])].tolist():
        yield np.array([row]), row + 1, about
