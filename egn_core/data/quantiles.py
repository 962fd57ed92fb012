"""The levels at which a forecast is issued, and the quantiles of raw members."""

import numpy as np

from egn_core.data.arrays import Floats


def quantile_levels(size: int) -> Floats:
    """The levels (i - ½)/M for i = 1…M. M quantiles at these have the least CRPS (Bröcker 2012)."""
    return (np.arange(size) + 0.5) / size


def raw_quantiles(members: Floats, levels: Floats) -> Floats:
    """From `members` (run, member), with NaN for a missing one, to quantiles (run, level).

    With one level for each member, they are the sorted members.
    """
    count = (~np.isnan(members)).sum(axis=-1, keepdims=True)
    return np.take_along_axis(np.sort(members), (levels * count).astype(int), axis=-1)
