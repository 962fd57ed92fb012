"""What a run asks of a source that reads tables: has a day's run come, and are its files sound?"""

import logging
import threading
from collections.abc import Iterator, Sequence
from datetime import date

from egn_core.config.settings import Config
from egn_core.data.flags import DEGRADED, NOTE, Flag
from egn_core.ingest.providers.download import LATE_DAYS
from egn_core.pipeline.geography import flow_areas
from egn_core.pipeline.ingest import Arrival
from egn_core.pipeline.read_inputs import Inputs, named_sites
from egn_core.pipeline.read_tables import read_tables
from egn_core.store.inputs import load_basins
from egn_core.store.objects import Store
from egn_core.store.table_runs import FileRecord, TableIndex
from egn_core.system import clock

# Of the faulty files whose issue dates are unknown, this many are flagged on each day.
MOST_UNDATED = 3

log = logging.getLogger(__name__)


class TableIngester:
    """It answers as `Ingester` does for a source of grids."""

    def __init__(self, config: Config, inputs: Inputs, source: str, *, redo: bool = False) -> None:
        self._config, self._inputs, self._source, self._redo = config, inputs, source, redo
        self.given_up = threading.Event()

    def ingest(self, days: Sequence[date]) -> list[Arrival]:
        store = Store.open(self._config.store)
        sites, redo = named_sites(store, self._inputs.basins), days if self._redo else ()
        key = self._inputs.basins if self._config.inflow else None
        areas = flow_areas(self._config, load_basins(store, key) if key else None)
        index = read_tables(self._config, store, self._source, sites, areas, set(redo))
        return [self._arrival(index, day) for day in days]

    def _arrival(self, index: TableIndex, day: date) -> Arrival:
        if day in index.runs:
            return Arrival(self._source, day, "complete", "its table is stored")
        places = ", ".join(self._config.sources[self._source].table)
        held = f"no file at {places} holds that run" if index.files else f"no file is at {places}"
        recent = (clock.utc_now().date() - day).days <= LATE_DAYS
        state, optional = "late" if recent else "gone", self._source in self._config.optional
        level = logging.DEBUG if optional else logging.WARNING
        log.log(level, "%s %s, %s: %s", self._source, day, state, held)
        return Arrival(self._source, day, state, held)


def table_flags(
    config: Config, faulty: dict[str, tuple[FileRecord, ...]], issue: date
) -> Iterator[Flag]:
    """`faulty` has, by source, the files with a fault or with rows that were left out.

    A file that has never given a run may have been meant for any day, so every day has a note of
    the newest such files. If the day's own file can no longer be read, a correction may be going
    unused.
    """
    for source, records in faulty.items():
        undated = [one for one in records if not one.runs][-MOST_UNDATED:]
        for record in (*(one for one in records if issue in one.runs), *undated):
            degrades = record.fault and record.runs and not config.sources[source].optional
            kept = " What it held before is used." if record.runs else ""
            for message in [record.fault + kept] if record.fault else record.problems:
                yield Flag(
                    "table_fault", message, source=source, level=DEGRADED if degrades else NOTE
                )
