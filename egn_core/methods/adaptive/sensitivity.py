"""Copies of one run in which each source in turn is a little warmer or wetter.

Forecasting them shows how far the forecast really follows each source.
"""

import numpy as np

from egn_core.data.archive import Members, Series
from egn_core.methods.adaptive.series_runs import SeriesRuns, neighbours_of
from egn_core.methods.base import ForecastInput
from egn_core.methods.screened_archive import in_model_units

# In °C or √mm. Judgement: small against a forecast's spread, and large against rounding.
STEP = 0.05


def raised_in_turn(now: ForecastInput, sources: tuple[str, ...]) -> tuple[SeriesRuns, Series]:
    """The moments and the members of 1 + len(`sources`) copies of the run of one issue date.

    The first is unchanged. In copy k, every member of source k is `STEP` higher in model units.
    Its other leads count as raised too, so only the difference from yesterday's run changes.
    """
    key, screened = now.key, now.screened
    rows = np.searchsorted(screened.archive.runs, now.issues).repeat(1 + len(sources))
    copies, moments, members = screened.archive.series[key].rows(rows), {}, {}
    for number, name in enumerate(sources, start=1):
        moments[name] = screened.moments[key][name][:, rows]
        moments[name][1, number] += STEP
        values = copies.sources[name].values.astype(float)
        higher = in_model_units(values[number], key) + STEP
        values[number] = higher**2 if key.variable == "precip" else higher
        members[name] = Members(copies.sources[name].numbers, values)
    moved = {"previous_run": neighbours_of(screened, key, moments, rows)["previous_run"]}
    return (
        SeriesRuns(key, copies.runs, copies.observed, moments, moved),
        Series(key, copies.runs, members, copies.observed),
    )
