"""Random choices that are the same in every basin, so that a scenario is one future for all."""

from typing import NamedTuple

import numpy as np

from egn_core.data.archive import Day
from egn_core.data.arrays import Dates, Floats, Ints
from egn_core.data.quantiles import quantile_levels
from egn_core.data.seasons import in_season
from egn_core.data.seeds import label, scramble, stream, tie_breakers

# Judgement: past days are taken from within this many days of the time of year, and from further
# away only as far as it takes to have so many to choose from.
SEASON_DAYS, FEWEST_TO_CHOOSE_FROM = 45, 100


class Draws(NamedTuple):
    """For the `size` scenarios of one issue date."""

    seed: int
    issue: Day
    size: int

    def past_days(self, candidates: Dates, purpose: str) -> Ints:
        """For each scenario, the index of one of the `candidates` in the issue date's season.

        Each scenario gives every date a random number, and takes the candidate with the lowest. Two
        basins therefore take the same date wherever both have it (rendezvous hashing).
        """
        rows = np.flatnonzero(in_season(candidates, self.issue, SEASON_DAYS, FEWEST_TO_CHOOSE_FROM))
        scenarios = tie_breakers([label(self.seed, purpose)], self.issue, self.size).T
        return rows[scramble(scenarios ^ candidates[rows].view(np.uint64)).argmin(axis=1)]

    def levels(self, *labels: object) -> Floats:
        """Evenly spaced quantile levels, one for each scenario, in a random order."""
        return stream(self.seed, "levels", self.issue, *labels).permutation(
            quantile_levels(self.size)
        )
