"""Everything in the store that a forecast can draw on, arranged in shards of sites."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import pandas as pd

from egn_core.config.settings import Config
from egn_core.data.archive import Archive, Block, blocks_from_table
from egn_core.data.flags import Flag
from egn_core.data.frozen import Frozen
from egn_core.data.progress import if_quiet
from egn_core.pipeline import engine
from egn_core.pipeline.average import Averager
from egn_core.pipeline.read_inputs import Inputs, named_sites
from egn_core.pipeline.shard import Shard
from egn_core.pipeline.stored_runs import lost_run_flags
from egn_core.store import imports, shards, table_runs
from egn_core.store.codecs import from_parquet, to_parquet
from egn_core.store.ensembles import source_and_date
from egn_core.store.inputs import load_observations
from egn_core.store.objects import Store
from egn_core.store.shards import Catalogue, DamagedSegment, SegmentLayer
from egn_core.store.table_runs import FileRecord, TableIndex
from egn_core.store.workspace import Workspace
from egn_core.system.processes import Starmap, Workers
from egn_core.system.threads import in_threads

# With more sites than this, worker processes take the shards.
SITES_FOR_WORKERS = 100
# With more new runs than this, they read those too.
RUNS_FOR_WORKERS = 1500

log = logging.getLogger(__name__)


class OpenShards(dict[str, Shard]):
    """By the key of their findings. A copy in another process starts empty."""

    def __reduce__(self) -> tuple[Any, ...]:
        return OpenShards, ()


@dataclass(frozen=True)
class RunContext:
    """All that a stage needs besides the keys that earlier stages gave. It can run anywhere."""

    config: Config
    inputs: Inputs
    space: Workspace
    workers: Workers
    open_shards: OpenShards = field(default_factory=OpenShards, compare=False, repr=False)

    def workers_for(self, history: "History") -> Workers:
        """With few sites, this process does the work."""
        many = sum(len(shard.sites) for shard in history.shards) > SITES_FOR_WORKERS
        return self.workers if many else Workers(wanted=False)

    def execute(self, history: "History") -> Starmap:
        """For a stage's calls, one for each shard."""

        def call_all(function: Callable[..., Any], calls: Iterable[Any]) -> Iterator[Any]:
            for done, result in enumerate(self.workers_for(history).starmap(function, calls), 1):
                if_quiet("Done: shard %d of %d", done, len(history.shards))
                yield result

        return call_all

    @property
    def store(self) -> Store:
        return self.space.store

    def averager(self) -> Averager:
        return Averager(self.store, self.inputs.basins or "")


@contextmanager
def run_context(config: Config, inputs: Inputs, store: Store | None = None) -> Iterator[RunContext]:
    workers = Workers(patience=config.operations.worker_timeout_seconds)
    store = (store or Store.open(config.store)).with_cache()
    with closing(Workspace.new(store)) as space, closing(workers):
        yield RunContext(config, inputs, space, workers)


class ShardKeys(Frozen):
    sites: tuple[str, ...]
    segments: dict[int, tuple[str, ...]]
    observations: str


class History(Frozen):
    """`ensembles` has a key for each run that a source gave, from grids or from a table.

    `faulty_tables` has, by source, the files with a fault or with rows that were left out.
    """

    shards: tuple[ShardKeys, ...]
    imports: tuple[str, ...]
    ensembles: tuple[str, ...]
    runs: tuple[date, ...]
    outlined_sites: tuple[str, ...] = ()
    flags: tuple[Flag, ...] = ()
    faulty_tables: dict[str, tuple[FileRecord, ...]] = {}

    @property
    def leads(self) -> list[int]:
        return sorted({lead for shard in self.shards for lead in shard.segments})

    def ensemble_keys(self, issue: date) -> dict[str, str]:
        """By source."""
        day = f"/{issue}."
        return {source_and_date(key)[0]: key for key in self.ensembles if day in key}


def load_history(context: RunContext, key: str) -> History:
    return History.from_json(context.space.get_json(key))


def load_archive(context: RunContext, shard: ShardKeys, lead: int | None = None) -> Archive:
    """One shard's history, at all leads or at one."""
    keys = [key for n, own in shard.segments.items() if lead in (None, n) for key in own]
    blocks = [block for key in keys for block in shards.load_segment(context.store, key)]
    return Archive(blocks, from_parquet(context.space.get(shard.observations)))


def read_run(averager: Averager, key: str) -> pd.DataFrame:
    """The forecasts table under one of a history's `ensembles`."""
    if table_runs.is_table_run(key):
        return table_runs.load_run(averager.store, key)
    return averager.read(key).table


def one_key_per_run(averaged: Iterable[str], tables: Iterable[TableIndex]) -> list[str]:
    """A source may have had grids before it had a table. Where it has both, the table wins."""
    keys = [*averaged, *(key for index in tables for key in index.runs.values())]
    return sorted({source_and_date(key): key for key in keys}.values())


def _table_indexes(context: RunContext) -> dict[str, TableIndex]:
    hour, names = context.config.day_start_utc, context.config.tables
    return {name: table_runs.load_index(context.store, hour, name) for name in names}


def sites_of(context: RunContext, tables: Mapping[str, TableIndex] | None = None) -> set[str]:
    own = (index.sites for index in (tables or _table_indexes(context)).values())
    return named_sites(context.store, context.inputs.basins).union(*own)


def gather_history(context: RunContext) -> str:
    """Average the runs that still need it, bring the shards up to date, and return their key."""
    store, config, averager = context.store, context.config, context.averager()
    imported, ensembles = imports.import_keys(store), []
    folder, flags = "shards/imported", tuple[Flag, ...]()
    if context.inputs.basins:
        stock = averager.stock(config.day_start_utc)
        ensembles = sorted([*stock.done, *averager.average_all(stock.lacking)])
        flags = tuple(lost_run_flags(config, stock))
        folder = f"shards/{averager.basins.fingerprint}/{config.day_start_utc:02d}z"
    tables = _table_indexes(context)
    ensembles = one_key_per_run(ensembles, tables.values())
    divided = tuple(engine.divide(sites_of(context, tables)))
    try:
        catalogue = _updated(context, folder, divided, imported, ensembles)
    except DamagedSegment as error:
        log.warning("%s", error)
        catalogue = _updated(context, folder, divided, imported, ensembles)
    observed = load_observations(store, context.inputs.observations)
    history = History(
        shards=tuple(
            ShardKeys(
                sites=divided[number],
                segments=catalogue.segments(number),
                observations=context.space.put("observations", "parquet", to_parquet(table)),
            )
            for number, table in enumerate(engine.divide_observations(observed, divided, config))
        ),
        imports=tuple(imported),
        ensembles=tuple(ensembles),
        runs=tuple(sorted({*catalogue.imported.runs, *catalogue.averaged.runs})),
        outlined_sites=tuple(averager.basins.shapes if context.inputs.basins else ()),
        flags=flags,
        faulty_tables={
            name: tuple(one for one in index.files.values() if one.fault or one.problems)
            for name, index in tables.items()
        },
    )
    return context.space.put_json("history", history.to_json())


def _ensemble_blocks(store: Store, basins: str | None, key: str) -> list[Block]:
    return list(blocks_from_table(read_run(Averager(store, basins or ""), key)))


def _updated(
    context: RunContext,
    folder: str,
    divided: tuple[tuple[str, ...], ...],
    imported: list[str],
    ensembles: list[str],
) -> Catalogue:
    store = context.store

    def read_imports(keys: Sequence[str]) -> Iterator[Block]:
        return (block for key in keys for block in imports.import_blocks(store, key))

    def read_ensembles(keys: Sequence[str]) -> Iterator[Block]:
        calls = ((store, context.inputs.basins, key) for key in keys)
        if len(keys) > RUNS_FOR_WORKERS and context.workers.count > 1:
            found = context.workers.starmap(_ensemble_blocks, calls)
        else:
            found = in_threads(lambda call: _ensemble_blocks(*call), calls)
        return (block for blocks in found for block in blocks)

    old = shards.load_catalogue(store, folder)
    first, second = (
        (old.imported, old.averaged) if old.shards == divided else (SegmentLayer(), SegmentLayer())
    )
    if list(first.origins) != imported[: len(first.origins)]:  # one was lost, or has been restored
        first = SegmentLayer()
    held, wanted = set(second.origins), set(ensembles)
    added = [key for key in ensembles if key not in held]
    dropped = {key: source_and_date(key) for key in held - wanted}
    new = Catalogue(
        shards=divided,
        imported=shards.extend(
            store, folder, first, divided, imported[len(first.origins) :], read_imports
        ),
        averaged=shards.extend(store, folder, second, divided, added, read_ensembles, dropped),
    )
    shards.save_catalogue(store, folder, new, old)
    return new
