"""Gather the fields of one run, cropped to the region, and make daily grids of them."""

import threading
from collections.abc import Collection
from dataclasses import replace
from datetime import date
from itertools import product

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.daily_grids import Cells, DailyGrids, count_member_days
from egn_core.data.errors import EgnError
from egn_core.data.variables import DAILY_VARIABLES
from egn_core.ingest.daily import Window, daily_value, day_window, impossible, instants, made_of
from egn_core.ingest.grib.fields import Field
from egn_core.ingest.grib.geometry import grid_cells
from egn_core.ingest.region import Region

# Two copies of a field may differ by their packing, in °C or mm.
SAME_FIELD = 0.1
MOST_NOTES = 50


class Collector:
    """Takes fields in any order, from any number of threads, with the same result.

    `system` is the source's model, if it is a known one.
    """

    def __init__(
        self,
        source: str,
        issue: date,
        day_start: int,
        leads: int,
        region: Region,
        system: str | None = None,
    ) -> None:
        self.source, self.issue, self.day_start, self.leads = source, issue, day_start, leads
        self.days = [day_window(lead, day_start) for lead in range(1, leads + 1)]
        self.region, self.system = region, system
        self._grids: dict[str, Cells] = {}
        self._fields: dict[tuple[str, int], dict[Window, Floats]] = {}
        self._conflicts: set[tuple[str, int, Window]] = set()
        self._notes: set[str] = set()
        self._lock = threading.Lock()

    def note(self, text: str) -> None:
        with self._lock:
            self._notes.add(text)

    @property
    def notes(self) -> list[str]:
        notes = sorted(self._notes)
        return notes[:MOST_NOTES] + [f"and {len(notes) - MOST_NOTES} more"] * (
            len(notes) > MOST_NOTES
        )

    def can_use(self, field: Field) -> bool:
        if field.member is None:
            return False
        start, end = field.start_hour, field.end_hour
        if field.variable == "t2m":  # for any other model, this would pass for its true extremes
            return self.system == "aifs" and any((start, end) in instants(d) for d in self.days)
        if field.variable == "precip":
            return start < end and start < self.days[-1][1] and end <= self.days[-1][1] + 24
        return any(day[0] <= start < end <= day[1] for day in self.days)

    def cells(self, field: Field) -> Cells:
        with self._lock:
            if field.grid not in self._grids:
                cells = grid_cells(field.message, self.region, field.raw.origin)
                if not len(cells.points):
                    raise EgnError(
                        f"{field.raw.origin}: every basin is wholly off the grid. Check the "
                        "basins' coordinates, and the area of the GRIB files."
                    )
                if any(cells.fingerprint != other.fingerprint for other in self._grids.values()):
                    raise EgnError(
                        f"{field.raw.origin} is on another grid than the rest of {self.source}'s "
                        f"run of {self.issue}. Give each grid a source of its own."
                    )
                self._grids[field.grid] = cells
            return self._grids[field.grid]

    def add(self, field: Field, values: Floats | None = None) -> bool:
        """Decode the field, unless its `values` at `cells(field)` are given.

        False if its values are impossible.
        """
        if field.member is None or not self.can_use(field):
            return True
        values = field.values(self.cells(field).points) if values is None else values
        if fault := impossible(field.variable, values):
            self.note(f"{field.raw.origin}: {field.describe()} {fault}; left out")
            return False
        window, values = (field.start_hour, field.end_hour), values.astype(np.float32)
        with self._lock:
            windows = self._fields.setdefault((field.variable, field.member), {})
            if (earlier := windows.setdefault(window, values)) is values:
                return True
            windows[window] = np.minimum(earlier, values)
            if not np.allclose(earlier, values, rtol=0, atol=SAME_FIELD, equal_nan=True):
                self._conflicts.add((field.variable, field.member, window))
                self._notes.add(
                    f"{field.describe()} came twice with different values, and is left out"
                )
        return True

    def daily_grids(
        self, expected: Collection[int] = (), variables: tuple[str, ...] = DAILY_VARIABLES
    ) -> DailyGrids | None:
        """None if no field came at all."""
        if not self._fields:
            return None
        for variable, member, window in self._conflicts:
            self._fields[variable, member].pop(window, None)
        cells = next(iter(self._grids.values()))
        members = sorted({*expected, *(member for _, member in self._fields)})
        values = np.full((3, self.leads, len(members), len(cells.points)), np.nan, dtype=np.float32)
        for (given, member), windows in sorted(self._fields.items()):
            for variable, (lead, day) in product(made_of(given), enumerate(self.days)):
                if (value := daily_value(variable, windows, day)) is not None:
                    values[DAILY_VARIABLES.index(variable), lead, members.index(member)] = value
        held = np.asarray(~np.isnan(values).all(axis=-1))
        account = count_member_days(held, np.array(members), variables)
        received = sum(map(len, self._fields.values()))
        account = replace(
            account, messages_received=received, notes=self.notes, region=self.region.fingerprint
        )
        return DailyGrids(
            self.source, self.issue, self.day_start, cells, np.array(members), values, account
        )
