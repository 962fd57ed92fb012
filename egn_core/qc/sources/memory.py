"""What the fold remembers of a site's sources from one day to the next."""

from typing import NamedTuple

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.qc.background import Season, new_regressions
from egn_core.qc.cusum import CUSUM
from egn_core.qc.faults import hypotheses_of
from egn_core.qc.fields import no_fields
from egn_core.qc.persistence import SOURCE_STREAKS, new_streaks
from egn_core.qc.thresholds import Thresholds
from egn_core.qc.verdicts import Records

# The witnesses of a day that has been observed.
GAUGES, OTHERS, CLIMATE = range(3)
# The last day with a run, and the last on which a run jumped.
SOURCE = np.dtype([("arrived", "i8"), ("jumped", "i8")])


class Sources(NamedTuple):
    """The first axis is the source.

    The regressions are `verified` (source, witness), and `on_previous` and `on_others` (source,
    lead - 1). `last_runs` holds fields (source, lead - 1). `untrained` is a new row of `verified`.
    """

    states: Records
    streaks: Records
    cusums: Records
    last_runs: Records
    verified: Records
    on_previous: Records
    on_others: Records
    untrained: Records
    hypotheses: Records


class Today(NamedTuple):
    """The ensemble `means` (lead - 1, source) of the fields that passed the persistence test.

    `steady` is the same without the sources that are under suspicion or have just jumped. Only the
    others can be witnesses, or a fault of all sources at once would vouch for itself.
    """

    day: int
    season: Season
    means: Floats
    steady: Floats


def new_sources(count: int, leads: int, limits: Thresholds) -> Sources:
    untrained = new_regressions((3,), limits, climate=False)
    untrained[CLIMATE] = new_regressions((), limits, climate=True)
    return Sources(
        np.zeros(count, SOURCE),
        new_streaks(count, SOURCE_STREAKS, limits),
        np.zeros(count, CUSUM),
        no_fields(count, leads),
        np.tile(untrained, (count, 1)),
        new_regressions((count, leads), limits, climate=False),
        new_regressions((count, leads), limits, climate=False),
        untrained,
        hypotheses_of(limits, gauge=False),
    )
