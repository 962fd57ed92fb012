"""From stored grids to stored basin ensembles."""

import logging
from collections.abc import Sequence
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from egn_core.data.basins import Basins
from egn_core.data.daily_grids import DailyGrids
from egn_core.data.variables import DAILY_VARIABLES
from egn_core.ingest.weights import LEAST_COVERAGE, Weights, basin_weights
from egn_core.store import ensembles, grids, inputs
from egn_core.store.ensembles import Ensemble
from egn_core.store.objects import DamagedObject, Store
from egn_core.system.threads import in_threads

log = logging.getLogger(__name__)


class Stock(NamedTuple):
    """The ensembles that are current, and the grids that these basins still lack one for.

    `lost` has, by source, the ISO dates of the runs that have an ensemble and no grids.
    """

    done: list[str]
    lacking: list[str]
    lost: dict[str, set[str]]


class Averager:
    """Averages a store's runs over one set of basins, working out each grid's weights once."""

    def __init__(self, store: Store, basins: str | Basins) -> None:
        self.store, self._basins = store, basins
        self._weights: dict[str, Weights] = {}

    @cached_property
    def basins(self) -> Basins:
        given = self._basins
        return inputs.load_basins(self.store, given) if isinstance(given, str) else given

    def means(self, grids_key: str) -> Ensemble:
        run = grids.load_grids(self.store, grids_key)
        if run.cells.fingerprint not in self._weights:
            self._weights[run.cells.fingerprint] = basin_weights(run.cells, self.basins)
        return _ensemble(run, self._weights[run.cells.fingerprint])

    def average(self, grids_key: str) -> str:
        """The key of the ensemble."""
        ensemble = self.means(grids_key)
        return ensembles.save_ensemble(self.store, self.basins.fingerprint, grids_key, ensemble)

    def average_all(self, grids_keys: Sequence[str]) -> list[str]:
        if len(grids_keys) > 10:
            log.info("Averaging %d stored runs over the basins", len(grids_keys))
        return list(in_threads(self.average, grids_keys))

    def stock(self, day_start: int, redo: tuple[date, date] | None = None) -> Stock:
        found, store, basins = Stock([], [], {}), self.store, self.basins.fingerprint
        averaged = ensembles.averaged_sources(store, basins, day_start)
        for source in sorted({*grids.grid_sources(store, day_start), *averaged}):
            stored = ensembles.stored_ensembles(store, basins, day_start, source)
            latest = grids.latest_grids(store, day_start, source)
            for issue, key in latest.items():
                if key in stored and not (redo and redo[0] <= issue <= redo[1]):
                    found.done.append(stored[key])
                else:
                    found.lacking.append(key)
            days = {ensembles.source_and_date(key)[1] for key in stored.values()}
            found.lost[source] = set(map(str, days - latest.keys()))
        return found

    def read(self, key: str) -> Ensemble:
        """A damaged ensemble is made again from its grids."""
        store = self.store
        try:
            return ensembles.load_ensemble(store, key)
        except DamagedObject:
            log.warning("%s is damaged, and is made again from the grids", store.location(key))
            remade = self.average(ensembles.grids_key_of(key))
            if remade != key:
                store.remove(key)
            return ensembles.load_ensemble(store, remade)


def _ensemble(run: DailyGrids, weights: Weights) -> Ensemble:
    means = weights.means(run.values)
    means[..., [weights.coverage(name) < LEAST_COVERAGE for name in weights.cells]] = np.nan
    variable, lead, member, site = np.nonzero(~np.isnan(means))
    table = pd.DataFrame(
        {
            "issue_time": pd.Timestamp(run.issue, tz="UTC").as_unit("us"),
            "lead_days": (lead + 1).astype(np.int16),
            "site": pd.Categorical.from_codes(site, list(weights.cells)),
            "variable": pd.Categorical.from_codes(variable, DAILY_VARIABLES),
            "source": run.source,
            "member": run.members[member].astype(np.int32),
            "value": means[variable, lead, member, site].astype(np.float32),
        }
    )
    off_grid = weights.shortfalls()
    for name, values in zip(weights.cells, np.moveaxis(means, -1, 0), strict=True):
        if np.isnan(values).all() and run.held.any():
            off_grid[name] = off_grid.get(name, f"basin {name} is masked") + ", so it has no value"
    return Ensemble(table, run.account, off_grid)
