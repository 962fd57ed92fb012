"""The file being read, and the account of what was assumed in it or left out of it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from egn_core.config.table_formats import FileFormat, Stamp
from egn_core.data.errors import EgnError
from egn_core.ingest.tables.layouts import PLAIN, TableLayout

# A few bad rows are left out. More than this share of them points to a misread file.
TOLERATED_SHARE = 0.02
TOLERATED_ROWS = 3
SHOWN_ROWS = 8

Kept = TypeVar("Kept")
Areas = Mapping[str, float] | None
Topic = tuple[Hashable, ...]


@dataclass
class ReadLog:
    """`problems` describe rows that were left out or are in doubt, and `notes` are for interest.

    `readings` say, by file and topic, what was assumed and why. `flow_faults` are the errors for
    which a file's flow was left out.
    """

    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    readings: dict[str, dict[str, str]] = field(default_factory=dict)
    flow_faults: list[str] = field(default_factory=list)

    def accounts(self) -> list[str]:
        """A heading for each set of files that were read alike, and a line for each topic."""
        alike: dict[tuple[tuple[str, str], ...], list[str]] = {}
        for path, topics in self.readings.items():
            alike.setdefault(tuple(topics.items()), []).append(path)
        lines = []
        for said, paths in alike.items():
            more = f" and {len(paths) - SHOWN_ROWS:,} more" * (len(paths) > SHOWN_ROWS)
            lines.append(f"{', '.join(paths[:SHOWN_ROWS])}{more}:")
            lines += [f"  {topic}: {text}" for topic, text in said]
        return lines


@dataclass
class FileMetadata:
    """What a file says about itself outside its headers and rows.

    `units` are by column position, and None until the rows under the header have been seen.
    `described` holds a column's statistic by header, or a dataset's attributes by variable. With
    `resolved`, the headers are already our own. `accumulated` amounts are called so, which does
    not say since when. `gridded` identifies the grid whose basin means the rows are.
    """

    layout: TableLayout = PLAIN
    preamble: list[str] = field(default_factory=list)
    units: dict[int, str] | None = None
    described: dict[str, str] = field(default_factory=dict)
    resolved: bool = False
    stamp: Stamp | None = None
    accumulated: bool = False
    gridded: str = ""
    zone: str | None = None
    rates: set[str] = field(default_factory=set)


@dataclass
class FaultyCells:
    """The `count` of cells that share a fault, the `first` few, and how many they are `among`."""

    count: int = 0
    among: int = 0
    first: list[str] = field(default_factory=list)

    def add(self, cells: pd.Series, among: int = 0) -> Self:
        """`cells` are indexed by row number."""
        shown = cells.iloc[: SHOWN_ROWS - len(self.first)]
        self.first += [f"row {row} ({_show(cell)})" for row, cell in shown.items()]
        self.count += len(cells)
        self.among += among
        return self

    def rows(self, shown: int = SHOWN_ROWS) -> str:
        """Such as `row 4 ('abc'), row 9 (130.0) and 2 more rows`."""
        more = f" and {self.count - shown} more rows" if self.count > shown else ""
        return ", ".join(self.first[:shown]) + more


@dataclass(frozen=True)
class Context:
    """`section` is the configuration table that holds `options`.

    Whether a fault is tolerable depends on the whole file. So in a file that is read `in_pieces`,
    the evidence is kept by topic, and the verdicts wait for `settle`. With `whole`, all of its rows
    will be held at once. `areas` has the sites' areas in km², for a flow that is given in mm a day.
    If it is None, flow is not read at all.
    """

    path: str
    options: FileFormat
    section: str
    remarks: ReadLog
    in_pieces: bool = False
    whole: bool = False
    areas: Areas = None
    stated: FileMetadata = field(default_factory=FileMetadata)
    _scope: Topic = ()
    _kept: dict[Topic, Any] = field(default_factory=dict)
    _verdicts: dict[Topic, Callable[[], None]] = field(default_factory=dict)

    def error(self, text: str) -> EgnError:
        return EgnError(f"{self.path}: {text}")

    def setting(self, example: str) -> str:
        return f"set {example} under [{self.section}] in the configuration"

    def assume(self, topic: str, text: str) -> None:
        """Record how the file was read, and why."""
        topics = self.remarks.readings.setdefault(self.path, {})
        topics[topic] = "; ".join(sorted({*topics.get(topic, text).split("; "), text}))

    def warn(self, text: str) -> None:
        if (problem := f"{self.path}: {text}") not in self.remarks.problems:
            self.remarks.problems.append(problem)

    @property
    def renamed(self) -> dict[str, str]:
        """The user's names come first, so they win over an archive's."""
        own, known = self.options.columns, self.stated.layout.columns
        return own | {old: new for old, new in known.items() if new not in own.values()} | own

    def stamp(self) -> tuple[Stamp | None, str]:
        """Which end of its interval a time marks, and who says so."""
        for stamp, who in (
            (self.stated.stamp, "the file says so"),
            (self.options.stamp, "the setting stamp"),
            (self.stated.layout.stamp, "the archive's rule"),
        ):
            if stamp:
                return stamp, who
        return None, "the default of stamp"

    def with_options(self, **options: object) -> Self:
        return replace(self, options=self.options.model_copy(update=options))

    def muted(self) -> "Context":
        """The same file, with no verdicts and no remarks."""
        stated = replace(self.stated, rates=set())
        return Context(
            self.path, self.options, self.section, ReadLog(), True, areas=self.areas, stated=stated
        )

    def within(self, *scope: Hashable) -> Self:
        """The same file, with topics of its own."""
        return replace(self, _scope=(*self._scope, *scope))

    def kept(self, topic: str, start: Callable[[], Kept]) -> Kept:
        """What earlier pieces left under this topic, or else a fresh start."""
        fresh = start()
        return self._kept.setdefault((*self._scope, topic), fresh) if self.in_pieces else fresh

    def conclude(self, topic: str, verdict: Callable[[], None]) -> None:
        """Give the verdict once, when all evidence is in."""
        if self.in_pieces:
            self._verdicts.setdefault((*self._scope, topic), verdict)
        else:
            verdict()

    def settle(self) -> None:
        """Give the verdicts that waited, scope by scope, as they would come in a whole file."""
        ranks: dict[Topic, int] = {}

        def place(topic: Topic) -> list[int]:
            return [ranks.setdefault(topic[: n + 1], len(ranks)) for n in range(len(topic))]

        for topic in sorted(self._verdicts, key=place):
            self._verdicts[topic]()

    def weigh(
        self,
        topic: str,
        cells: pd.Series,
        verdict: Callable[[FaultyCells], None],
        *,
        among: int = 0,
    ) -> None:
        """Call `verdict` if the file has any such `cells`."""
        tally = self.kept(topic, FaultyCells).add(cells, among)
        self.conclude(topic, lambda: verdict(tally) if tally.count else None)

    def refuse(self, topic: str, cells: pd.Series, text: Callable[[FaultyCells], str]) -> None:
        """Even one of these `cells` stops the reading."""

        def verdict(tally: FaultyCells) -> None:
            raise self.error(text(tally))

        self.weigh(topic, cells, verdict)

    def reject(self, cells: pd.Series, fault: str, remedy: str, *, among: int) -> None:
        """Report bad `cells`, indexed by row number. Too many `among` the rest stop the reading."""
        self.weigh(fault, cells, lambda tally: self.leave_out(tally, fault, remedy), among=among)

    def leave_out(self, tally: FaultyCells, fault: str, remedy: str) -> None:
        text = f"{fault} in {tally.rows()}"
        tolerated = max(TOLERATED_ROWS, TOLERATED_SHARE * tally.among)
        if tally.count >= tally.among or tally.count > tolerated:
            raise self.error(f"{text}. Correct the file, or {remedy}.")
        self.remarks.problems.append(f"{self.path}: {text}; left out")


def _show(cell: object) -> str:
    return f"{cell:g}" if isinstance(cell, float | np.floating) else repr(str(cell)[:40])
