"""What the report shows beside a basin's scenarios."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from egn_core.data.archive import Archive, Day, Key
from egn_core.data.arrays import Floats
from egn_core.publish.normals import Normal

PAST_DAYS = 6


class PlotContext(NamedTuple):
    """Of one site and variable. `raw` has each source's members as (member, lead).

    `observed` and `normal` run from `PAST_DAYS` before the first lead to the last.
    """

    raw: dict[str, Floats]
    observed: Floats
    normal: Normal


PlotContexts = dict[tuple[str, str], PlotContext]


def plot_context_of(
    archive: Archive, site: str, variable: str, issue: Day, leads: Sequence[int]
) -> PlotContext:
    days = issue + np.arange(leads[0] - 1 - PAST_DAYS, leads[-1])
    keys, raw = [Key(site, variable, lead) for lead in leads], {}
    for block in archive.blocks if issue in archive.runs else ():
        run = np.searchsorted(archive.runs, issue)
        members = np.full((len(block.members), len(leads)), np.nan, np.float32)
        for column, key in enumerate(keys):
            if key in archive.series:
                members[:, column] = archive.series[key].sources[block.source].values[run]
        if (held := ~np.isnan(members).all(axis=1)).any():
            raw[block.source] = members[held]
    normal = Normal.of(*archive.observations(keys[0]), days)
    return PlotContext(raw, archive.observed_on(keys[0], days), normal)
