"""What a basin's fan charts show behind its scenarios."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from egn_core.data.archive import Archive, Day, Key
from egn_core.data.arrays import Floats

PAST_DAYS = 7


class PlotContext(NamedTuple):
    """Of one site and variable: each source's raw mean by lead, and the observations.

    These run from `PAST_DAYS` before the issue date to the last lead.
    """

    means: dict[str, Floats]
    observed: Floats


PlotContexts = dict[tuple[str, str], PlotContext]


def plot_contexts_of(archive: Archive, issue: Day, leads: Sequence[int]) -> PlotContexts:
    found, days = PlotContexts(), issue + np.arange(-PAST_DAYS, leads[-1])
    for pair in {*archive.observed, *(key[:2] for key in archive.keys)}:
        means = {block.source: np.full(len(leads), np.nan) for block in archive.blocks}
        found[pair] = PlotContext(means, archive.observed_on(Key(*pair, 1), days))
    for block in archive.blocks if issue in archive.runs else ():
        members = block.values[:, np.searchsorted(archive.runs, issue)]
        for key, values in zip(archive.keys, members, strict=True):
            if key.lead_days in leads and len(held := values[~np.isnan(values)]):
                found[key[:2]].means[block.source][key.lead_days - leads[0]] = held.mean()
    return found
