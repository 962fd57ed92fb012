"""The levels at which a forecast is issued, and the quantiles of scenarios and raw members."""

from collections.abc import Sequence

import numpy as np

from egn_core.data.arrays import Floats


def quantile_levels(size: int) -> Floats:
    """The levels (i - ½)/M for i = 1…M. M quantiles at these have the least CRPS (Bröcker 2012)."""
    return (np.arange(size) + 0.5) / size


def scenario_quantiles(scenarios: Floats, levels: Sequence[float], axis: int = 0) -> Floats:
    """The quantiles that every table and chart shows. The levels are the result's first axis.

    The i-th lowest of M scenarios stands at the level (i - ½)/M at which it was issued, and levels
    in between are interpolated. This is Hazen's rule (Hyndman and Fan 1996, type 5), the only one
    under which the scenarios give back the fitted quantiles.
    """
    return np.asarray(np.quantile(scenarios, levels, axis=axis, method="hazen"))


def raw_quantiles(members: Floats, levels: Floats) -> Floats:
    """From `members` (run, member), with NaN for a missing one, to quantiles (run, level).

    With one level for each member, they are the sorted members.
    """
    count = (~np.isnan(members)).sum(axis=-1, keepdims=True)
    return np.take_along_axis(np.sort(members), (levels * count).astype(int), axis=-1)
