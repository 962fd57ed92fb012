"""What a provider must tell the downloader, and the ways in which a run can fail to come."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

from egn_core.config.source_settings import SourceSettings
from egn_core.data.errors import EgnError
from egn_core.ingest.daily import Window


class Absent(EgnError):
    """A source has no run to give. `state` is `late`, `gone`, `failed` or `refused`."""

    def __init__(self, state: str, reason: str) -> None:
        super().__init__(state, reason)
        self.state, self.reason = state, reason

    def __str__(self) -> str:
        return self.reason


class MessageId(NamedTuple):
    """One message of a run."""

    member: int
    variable: str
    window: Window

    def describe(self) -> str:
        return f"member {self.member} {self.variable} {self.window[0]:g}-{self.window[1]:g} h"


class Span(NamedTuple):
    """Bytes from `start` up to, but not including, `end`. None is the end of the file."""

    start: int
    end: int | None


@dataclass(frozen=True)
class RunLayout:
    """One date's run. `paths` lists where a message may be under a root, likeliest first."""

    members: Sequence[int]
    windows: Mapping[str, Sequence[Window]]
    paths: Callable[[MessageId], Sequence[str]]
    remarks: Sequence[str] = ()


@dataclass(frozen=True)
class IndexFormat:
    """`path` gives a file's index, and `spans` finds the wanted messages in the index's text.

    Its last argument holds the user's own names for the variables.
    """

    path: Callable[[str], str]
    spans: Callable[[str, Sequence[MessageId], Mapping[str, str]], dict[MessageId, Span]]


@dataclass(frozen=True)
class Provider:
    """`kept_days` holds for the default roots. With `small_files`, a whole file can be fetched
    when its index is missing or stale. With `prefixes`, the start of a message may be enough.
    `portal` is a root that all the world shares, so it never moves ahead of the mirrors."""

    title: str
    centre: str
    roots: Sequence[str]
    connections: int
    first_run: date
    kept_days: int | None
    layout: Callable[[date, SourceSettings], RunLayout]
    index: IndexFormat | None
    small_files: bool
    degrees: float
    megabytes_a_lead: float
    prefixes: bool = False
    portal: str | None = None
    in_tigge: bool = True

    @property
    def elsewhere(self) -> str:
        tigge = "use TIGGE: set tigge = true for the source, or " if self.in_tigge else ""
        return f"For that date, {tigge}set the source's `grib` to your own files"

    def layout_on(self, issue: date, settings: SourceSettings) -> RunLayout:
        settings = settings.on(issue)
        layout = self.layout(issue, settings)
        return replace(layout, members=range(settings.members)) if settings.members else layout

    def degrees_on(self, issue: date, settings: SourceSettings) -> float:
        """The spacing of the feed's grid. Centres write it in their paths, as in `0p25`."""
        stated = re.findall(r"(?<!\d)(\d)p(\d+)", settings.on(issue).pattern or "")
        return float(".".join(stated[-1])) if stated else self.degrees

    def check_date(self, issue: date, today: date, settings: SourceSettings) -> None:
        """Refuse at once a run that cannot be there."""
        if issue > today:
            raise Absent(
                "late", f"{self.title} of {issue} is not yet published: it is {today} in UTC"
            )
        if settings.on(issue).roots:  # the user's own mirror may keep anything
            return
        if self.kept_days and (today - issue).days > self.kept_days:
            raise Absent(
                "gone",
                f"{self.title} is kept for {self.kept_days} days, so {issue} is gone for good. "
                f"{self.elsewhere}",
            )
        if issue < self.first_run:
            raise Absent(
                "gone", f"{self.title} starts on {self.first_run}, after {issue}. {self.elsewhere}"
            )


def path_of(pattern: str, issue: date, want: MessageId, member: str = "", field: str = "") -> str:
    step = int(want.window[1])
    return pattern.format(date=issue, step=step, number=want.member, member=member, field=field)


def steps(*stages: tuple[int, int]) -> list[int]:
    """Forecast hours from 0. Each stage is (interval, last hour)."""
    hours = [0]
    for interval, last in stages:
        hours += range(hours[-1] + interval, last + 1, interval)
    return hours


def consecutive(hours: Sequence[int]) -> list[Window]:
    return [(hours[index], hour) for index, hour in enumerate(hours[1:])]


def since_start(hours: Sequence[int]) -> list[Window]:
    return [(0, hour) for hour in hours[1:]]
