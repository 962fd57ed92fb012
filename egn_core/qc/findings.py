"""A finding of quality control, with the issue dates on which it holds."""

from datetime import date
from typing import Literal

from egn_core.data.frozen import Frozen

CODES = (
    "observations_stuck",
    "observations_repeated",
    "observations_spike",
    "observations_dry",
    "observations_accumulated",
    "observations_unit",
    "observations_step",
    "observations_shifted",
    "station_joined",
    "source_constant",
    "source_zeros",
    "source_copied",
    "source_unit",
    "source_wild_member",
    "source_step",
    "source_disagrees",
)

Effect = Literal["kept", "withheld", "aside", "converted", "rebased"]


class Finding(Frozen):
    """Consecutive days of observations or, with a `source`, consecutive runs.

    It holds on the issue dates from `since` to the day before `until`, for those of its days that
    are known by then. Its effect is one of:

    - kept: the values are only flagged;
    - withheld: the runs are used for their own forecast, but are withheld from training;
    - aside: the values are not used; of a run, only `leads` and `members` if these are given;
    - converted: they are learnt from as `factor` × value + `offset`, and are not verified against;
    - rebased: they precede a lasting step, and are learnt from as `factor` × value + `offset`.

    If it `degrades`, the site is degraded for as long as the fault goes on. Otherwise, and
    afterwards, it is a note. Nothing is flagged before `first_run`, the first run of its site and
    variable. `example` gives a value of its first day, in words.
    """

    code: str
    reason: str
    site: str
    variable: str
    source: str | None = None
    station: str | None = None
    start: date
    end: date
    since: date
    until: date | None = None
    first_run: date | None = None
    effect: Effect = "aside"
    degrades: bool = True
    factor: float = 1.0
    offset: float = 0.0
    leads: tuple[int, ...] | None = None
    members: tuple[int, ...] | None = None
    example: str = ""

    def holds_on(self, issue: date) -> bool:
        return self.since <= issue and (self.until is None or issue < self.until)
