"""Basin means of single GRIB messages, as `egn average` prints them."""

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from egn_core.data.basins import Basins
from egn_core.data.daily_grids import Cells
from egn_core.data.errors import EgnError
from egn_core.ingest.daily import impossible
from egn_core.ingest.grib.fields import Field, identify
from egn_core.ingest.grib.geometry import grid_cells
from egn_core.ingest.grib.messages import RawMessage, read_messages
from egn_core.ingest.region import Region
from egn_core.ingest.weights import Weights, basin_weights
from egn_core.system.filesystems import require_files
from egn_core.system.threads import in_threads

INDEX_SUFFIXES = (".idx", ".index")


class BasinMean(NamedTuple):
    issue_time: str
    source: str
    member: int | None
    variable: str
    start_hour: float
    end_hour: float
    site: str
    value: float


def grib_paths(found: Sequence[str]) -> list[str]:
    """Without the index files that lie beside GRIB files."""
    return [path for path in found if not path.endswith(INDEX_SUFFIXES)]


def basin_means(
    patterns: Sequence[str], basins: Basins, warn: Callable[[str], None]
) -> Iterator[BasinMean]:
    """The means of each temperature or precipitation message, in the order of the files."""
    paths = [path for p in patterns for path in grib_paths(require_files(p, "GRIB")) or [p]]
    averager = _MessageAverager(basins, warn)
    fields = means = 0
    for rows in in_threads(
        averager.average, (m for path in paths for m in read_messages(path, warn))
    ):
        fields, means = fields + (rows is not None), means + len(rows or [])
        yield from rows or []
    if not fields:
        raise EgnError(
            f"{', '.join(patterns)}: no message is 2 m temperature or total precipitation. "
            "Give files that hold these fields."
        )
    if not means:
        raise EgnError(
            f"{', '.join(patterns)}: no basin has a value, for the reasons above. Check that the "
            "basins lie on the grid."
        )


class _MessageAverager:
    def __init__(self, basins: Basins, warn: Callable[[str], None]) -> None:
        self._basins, self._region, self._warn = basins, Region(basins.boxes), warn
        self._grids: dict[str, tuple[Cells, Weights]] = {}
        self._lock = threading.Lock()

    def average(self, raw: RawMessage) -> list[BasinMean] | None:
        field = identify(raw, strict=True)
        if field is None:
            return None
        cells, weights = self._grid(field)
        values = field.values(cells.points)
        if fault := impossible(field.variable, values):
            self._warn(f"{raw.origin}: {field.describe()} {fault}; left out")
            return []
        issued = f"{field.issue_time:%Y-%m-%dT%H:%M:%S}Z"
        about = issued, field.source, field.member, field.variable, field.start_hour, field.end_hour
        rows = []
        for site, mean in zip(self._basins.shapes, weights.means(values), strict=True):
            if not np.isnan(mean):
                rows.append(BasinMean(*about, site, float(mean)))
            elif weights.coverage(site):
                self._warn(f"{raw.origin}: every cell of basin {site} is masked")
        return rows

    def _grid(self, field: Field) -> tuple[Cells, Weights]:
        with self._lock:
            if field.grid not in self._grids:
                cells = grid_cells(field.message, self._region, field.raw.origin)
                self._grids[field.grid] = cells, basin_weights(cells, self._basins)
                for sentence in self._grids[field.grid][1].shortfalls().values():
                    self._warn(f"{field.raw.origin}: {sentence}")
            return self._grids[field.grid]
