"""The raw basin ensembles of some issue dates, one day at a time, as they are before screening."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from egn_core.config.settings import Config
from egn_core.data.archive import Block, Key, blocks_from_table, merged
from egn_core.pipeline.average import Averager
from egn_core.pipeline.history import one_key_per_run, read_run
from egn_core.pipeline.read_inputs import configured_basins
from egn_core.store import imports, table_runs
from egn_core.store.ensembles import source_and_date
from egn_core.store.forecasts import Manifest
from egn_core.store.objects import Store
from egn_core.system.spill import Spill


class RunKeys(NamedTuple):
    """Where one day's runs are. Later keys replace what earlier ones hold."""

    imports: Sequence[str]
    ensembles: Sequence[str]
    averager: Averager

    @classmethod
    def behind(cls, store: Store, manifest: Manifest) -> "RunKeys":
        used = manifest.inputs
        ensembles = list(used["ensembles"].values())
        return cls(used["imports"], ensembles, Averager(store, used["basins"] or ""))


def stored_run_keys(config: Config, store: Store, start: date, end: date) -> dict[date, RunKeys]:
    """Of each day from `start` to `end` that has a run in the store now, published or not."""
    basins, hour = configured_basins(config), config.day_start_utc
    averager, averaged = Averager(store, basins or ""), list[str]()
    if basins:
        stock = averager.stock(hour)
        lacking = [key for key in stock.lacking if start <= source_and_date(key)[1] <= end]
        averaged = [*stock.done, *averager.average_all(lacking)]
    tables = [table_runs.load_index(store, hour, name) for name in config.tables]
    held = imports.survey(store).holdings
    by_day: dict[date, list[str]] = {
        date.fromisoformat(run): [] for one in held for run in one.runs
    }
    for key in one_key_per_run(averaged, tables):
        by_day.setdefault(source_and_date(key)[1], []).append(key)
    imported = imports.import_keys(store)
    return {
        day: RunKeys(imported, by_day[day], averager)
        for day in sorted(by_day)
        if start <= day <= end
    }


@dataclass(frozen=True)
class RawRuns:
    """`imported` holds the imports' blocks under (import, issue date)."""

    imported: Spill

    def of_day(self, issue: date, keys: RunKeys) -> list[Block]:
        """One block for each source, with one run."""
        blocks = [block for key in keys.imports for block in self.imported.read((key, issue))]
        for key in keys.ensembles:
            blocks += blocks_from_table(read_run(keys.averager, key))
        return merged(blocks)


@contextmanager
def raw_runs(
    store: Store, import_keys: Collection[str], days: Collection[date]
) -> Iterator[RawRuns]:
    """An import is arranged by site, so those that hold any of `days` are first cut into days."""
    wanted = set(map(str, days))
    with Spill() as spill:
        for key in import_keys:
            holdings = imports.load_index(store, key).holdings
            if not any(wanted.intersection(held.runs) for held in holdings):
                continue
            for block in imports.import_blocks(store, key):
                for run in (run for run in block.runs if str(run) in wanted):
                    spill.add((key, run.item()), block.take(slice(None), block.runs == run))
        yield RawRuns(spill)


def forecasts_table(blocks: Sequence[Block]) -> pd.DataFrame:
    """The inverse of `blocks_from_table`."""
    tables = []
    for block in blocks:
        key, run, member = np.nonzero(~np.isnan(block.values))
        keys = pd.DataFrame(block.keys, columns=Key._fields).iloc[key]
        columns: Mapping[str, object] = {
            "issue_time": pd.DatetimeIndex(block.runs[run].astype("M8[us]"), tz="UTC"),
            **{name: keys[name].array for name in ("lead_days", "site", "variable")},
            "source": block.source,
            "member": block.members[member],
            "value": block.values[key, run, member],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
