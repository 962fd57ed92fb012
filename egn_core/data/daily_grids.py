"""One source's run as daily grids, and the account of what came."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import groupby

import numpy as np

from egn_core.data.arrays import Bools, Floats, Ints
from egn_core.data.seeds import fingerprint
from egn_core.data.variables import DAILY_VARIABLES


@dataclass(frozen=True)
class Cells:
    """`points` are positions in a message. `lon` and `lat` (cell, 4) go round each cell."""

    points: Ints
    lon: Floats
    lat: Floats

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.lon, self.lat)


@dataclass(frozen=True)
class IngestReport:
    """What was expected of a run and what was received.

    A member-day, which messages call a daily field, is one member's values of one variable at one
    lead. `gaps` lists those missing, `notes` the faults met, and `remarks` what is normal for this
    run. `signature` identifies the files read, when they were the user's own, and `region` the area
    kept. `route` is how the run came (`files`, `feed`, `archive` or `tigge`) and `version` the
    model's. Either may be unknown.
    """

    leads: int
    members_expected: int
    members_received: int
    member_days_expected: int
    member_days_received: int
    messages_expected: int | None = None
    messages_received: int = 0
    gaps: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    signature: str = ""
    region: str = ""
    route: str = ""
    version: str = ""

    @property
    def complete(self) -> bool:
        return self.member_days_received >= self.member_days_expected

    def describe(self) -> str:
        wanted = "" if self.messages_expected is None else f" of {self.messages_expected}"
        text = (
            f"{self.members_received} of {self.members_expected} members, "
            f"{self.member_days_received} of {self.member_days_expected} daily fields"
        )
        text += "" if self.route == "archive" else f", {self.messages_received}{wanted} messages"
        more = f" and {len(self.gaps) - 4} more gaps" if len(self.gaps) > 4 else ""
        return text + (f"; missing: {'; '.join(self.gaps[:4])}{more}" if self.gaps else "")


@dataclass(frozen=True)
class DailyGrids:
    """`values` is (variable, lead, member, cell) in single precision, NaN where missing.

    `files` gives, for each of the user's own files, the count of messages taken from it, or None if
    it was damaged.
    """

    source: str
    issue: date
    day_start: int
    cells: Cells
    members: Ints
    values: Floats
    account: IngestReport
    files: dict[str, int | None] = field(default_factory=dict)

    @property
    def held(self) -> Bools:
        """(variable, lead, member)"""
        return np.asarray(~np.isnan(self.values).all(axis=-1))


def spans(numbers: list[int]) -> str:
    """Such as `1-3, 7`."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0])]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def count_member_days(held: Bools, members: Ints, variables: tuple[str, ...]) -> IngestReport:
    """The account of `held` (variable, lead, member), when all of `variables` were expected."""
    wanted = held[[DAILY_VARIABLES.index(variable) for variable in variables]]
    alike: dict[tuple[str, str], list[str]] = {}
    for variable, days in zip(variables, wanted, strict=True):
        by_leads: dict[str, list[int]] = {}
        for member, missing in zip(members.tolist(), ~days.T, strict=True):
            if missing.any():
                by_leads.setdefault(spans((np.flatnonzero(missing) + 1).tolist()), []).append(
                    member
                )
        for leads, numbers in by_leads.items():
            alike.setdefault((spans(numbers), leads), []).append(variable)
    gaps = [f"member {m} {'/'.join(names)} lead {leads}" for (m, leads), names in alike.items()]
    received = int(held.any(axis=(0, 1)).sum())
    return IngestReport(
        held.shape[1], len(members), received, wanted.size, int(wanted.sum()), gaps=gaps
    )


def fill_gaps(new: DailyGrids, old: DailyGrids, variables: tuple[str, ...]) -> DailyGrids:
    """`new`, with what only `old` has. The two must have the same cells."""
    members = np.union1d(new.members, old.members)
    leads = max(new.values.shape[1], old.values.shape[1])
    values = np.full((3, leads, len(members), len(new.cells.lon)), np.nan, dtype=np.float32)
    for grids in (old, new):
        variable, lead, member = np.nonzero(grids.held)
        column = np.searchsorted(members, grids.members)[member]
        values[variable, lead, column] = grids.values[variable, lead, member]
    merged = replace(new, members=members, values=values)
    counted = count_member_days(merged.held[:, : new.values.shape[1]], members, variables)
    counts = (
        "members_expected",
        "members_received",
        "member_days_expected",
        "member_days_received",
    )
    recounted = {name: getattr(counted, name) for name in (*counts, "gaps")}
    return replace(merged, account=replace(new.account, **recounted))
