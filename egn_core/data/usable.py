"""What screening hands to fitting, forecasting and verification."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from egn_core.data.archive import Archive, Day
from egn_core.data.arrays import Bools, Dates, Floats

ALWAYS = np.datetime64("1700-01-01")


class Observed(NamedTuple):
    """The observations of a site and variable, as they are trusted from the issue date `since`.

    It may hold days that are not yet known on `since`, each as it is judged when it becomes known.
    """

    since: Day
    dates: Dates
    values: Floats


@dataclass(frozen=True)
class Usable:
    """One shard's history after screening.

    In `archive`, members that are set aside are NaN. Its observations are those to verify against:
    basin values by the latest verdict, never adjusted. `versions` holds those to learn from, by
    (site, variable), oldest first and starting at `ALWAYS`. A new version begins whenever a verdict
    changes days that were already known. `unverified` has the days that were set aside. `withheld`
    marks the archive's runs that are forecast from but not trained on, where there are any.
    A day's observation is known `lag_days` after it.

    All that is of the weather. With inflow switched on, `flow` holds the same for the flow. It is
    kept apart, so that it cannot change a weather forecast.
    """

    archive: Archive
    versions: dict[tuple[str, str], list[Observed]]
    unverified: dict[tuple[str, str], Dates]
    withheld: dict[tuple[str, str], Bools]
    lag_days: int
    flow: "Usable | None" = None
