"""The known upgrades of each source's model. They label its runs, and change no number.

The dates are from ECCC's GEPS changelog, ECMWF's list of model changes and its pages on each cycle,
and the layout of NOAA's bucket. For GEPS 7 and 8 they are second-hand. All these upgrades began
with a later run of their day, or are taken to, so the first 00 UTC run is the next day's. Changes
that the centre calls technical, such as GEPS 8.1, are left out.
"""

from datetime import date
from typing import NamedTuple

# The report speaks of an upgrade for this many days.
RECENT_DAYS = 90


class Upgrade(NamedTuple):
    first_run: date
    version: str


# Oldest first.
UPGRADES = {
    "cmc": [
        Upgrade(date(2013, 2, 14), "GEPS 3.0"),
        Upgrade(date(2013, 12, 5), "GEPS 3.1"),
        Upgrade(date(2014, 11, 19), "GEPS 4.0"),
        Upgrade(date(2015, 12, 16), "GEPS 4.1"),
        Upgrade(date(2018, 9, 19), "GEPS 5"),
        Upgrade(date(2019, 7, 4), "GEPS 6"),
        Upgrade(date(2021, 12, 2), "GEPS 7"),
        Upgrade(date(2024, 6, 12), "GEPS 8"),
    ],
    "ncep": [Upgrade(date(2020, 9, 24), "GEFS v12")],
    "ecmwf": [
        Upgrade(date(2016, 11, 23), "IFS 43r1"),
        Upgrade(date(2017, 7, 12), "IFS 43r3"),
        Upgrade(date(2018, 6, 6), "IFS 45r1"),
        Upgrade(date(2019, 6, 12), "IFS 46r1"),
        Upgrade(date(2020, 7, 1), "IFS 47r1"),
        Upgrade(date(2021, 5, 12), "IFS 47r2"),
        Upgrade(date(2021, 10, 13), "IFS 47r3"),
        Upgrade(date(2023, 6, 28), "IFS 48r1"),
        Upgrade(date(2024, 11, 13), "IFS 49r1"),
        Upgrade(date(2026, 5, 13), "IFS 50r1"),
    ],
    "aifs": [Upgrade(date(2026, 5, 13), "AIFS ENS v2")],
}
# What ran before a source's first listed upgrade, and the first run known to be of it.
_EARLIER = {
    "ncep": Upgrade(date(2017, 1, 1), "GEFS v11"),
    "aifs": Upgrade(date(2025, 7, 2), "AIFS ENS v1"),
}


def latest_upgrade(source: str, issue: date) -> Upgrade | None:
    return max((one for one in UPGRADES.get(source, ()) if one.first_run <= issue), default=None)


def version_of(source: str, issue: date) -> str:
    """The model behind the run of that date, or "" if it is not known."""
    found = latest_upgrade(source, issue) or _EARLIER.get(source)
    return found.version if found and found.first_run <= issue else ""


def upgrade_notice(source: str, issue: date) -> str | None:
    """A sentence for the report, if the source's model changed shortly before `issue`."""
    upgrade = latest_upgrade(source, issue)
    if upgrade is None or (issue - upgrade.first_run).days >= RECENT_DAYS:
        return None
    return (
        f"The model of {source} became {upgrade.version} with the run of {upgrade.first_run}. "
        "The calibration has learnt from earlier runs too, so it may be less accurate until the "
        "new model has a history of its own."
    )
