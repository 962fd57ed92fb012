"""The history arranged by shard and lead, so that work on a few sites reads only theirs.

It is a cache of the imports and the ensembles, each a layer of its own. A layer keeps two segments
for every shard and lead: a long one that is seldom written, and one of the latest runs. The
requests of a daily run thus do not grow with the years.
"""

import json
import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from datetime import UTC, date, datetime, timedelta

import numpy as np

from egn_core.data.archive import Block, Key, all_runs, merged
from egn_core.data.frozen import Frozen
from egn_core.store.codecs import from_arrays, to_arrays
from egn_core.store.objects import DamagedObject, Store, to_compact_json
from egn_core.system.spill import Spill
from egn_core.system.threads import in_threads

# The latest runs join the long segment when they cover more dates than this.
MOST_RECENT = 32
# A replaced segment stays this long, for runs that are still reading it.
GRACE = timedelta(days=7)
# Small blocks are joined up to this size before they are cut into shards.
BATCH_BYTES = 2**24

Segments = tuple[dict[int, str], ...]  # for each shard, by lead
Run = tuple[str, date]  # a source and an issue date

log = logging.getLogger(__name__)


class DamagedSegment(DamagedObject):
    """The catalogue has been dropped, so the next update makes every segment again."""


class SegmentLayer(Frozen):
    """`origins` are the keys that it was made from. The last `fresh` of them are in `recent`."""

    origins: tuple[str, ...] = ()
    fresh: int = 0
    runs: tuple[date, ...] = ()
    recent_runs: tuple[date, ...] = ()
    long: Segments = ()
    recent: Segments = ()


class Catalogue(Frozen):
    """`retired` gives the day on which each replaced segment was last of use."""

    shards: tuple[tuple[str, ...], ...] = ()
    imported: SegmentLayer = SegmentLayer()
    averaged: SegmentLayer = SegmentLayer()
    retired: dict[str, date] = {}

    def segments(self, shard: int) -> dict[int, list[str]]:
        """By lead, in order: a run read from GRIB replaces an imported one."""
        found = defaultdict(list)
        for layer in (self.imported, self.averaged):
            for segments in filter(None, (layer.long, layer.recent)):
                for lead, key in segments[shard].items():
                    found[lead].append(key)
        return dict(sorted(found.items()))

    def live(self) -> set[str]:
        shards = map(self.segments, range(len(self.shards)))
        return {key for segments in shards for keys in segments.values() for key in keys}


def _catalogue_key(folder: str) -> str:
    return f"{folder}/catalogue.json"


def load_catalogue(store: Store, folder: str) -> Catalogue:
    try:
        return Catalogue.from_json(json.loads(store.read(_catalogue_key(folder)) or b"{}"))
    except ValueError:
        log.warning("%s is damaged, and is made again", store.location(_catalogue_key(folder)))
        return Catalogue()


def save_catalogue(store: Store, folder: str, new: Catalogue, old: Catalogue) -> None:
    """It also removes the segments that were replaced long enough ago."""
    today, live = datetime.now(UTC).date(), new.live()
    unused = dict.fromkeys(old.live(), today) | old.retired
    unused = {key: day for key, day in sorted(unused.items()) if key not in live}
    retired = {key: day for key, day in unused.items() if today - day < GRACE}
    if (new := new.model_copy(update={"retired": retired})) != old:
        store.write(_catalogue_key(folder), to_compact_json(new.to_json()))
        list(in_threads(store.remove, unused.keys() - retired.keys(), 8))


def load_segment(store: Store, key: str) -> list[Block]:
    try:
        arrays, about = from_arrays(store.get(key, "Run the command again, which makes it anew"))
    except DamagedObject as error:
        store.remove(_catalogue_key(key.rsplit("/", 1)[0]))
        raise DamagedSegment(str(error)) from None
    keys, runs = [Key(*key) for key in about["keys"]], np.array(about["runs"]).astype("M8[D]")
    return [
        Block(source, keys, runs, np.array(members), values)
        for (source, members), values in zip(about["members"].items(), arrays, strict=True)
    ]


def _save_segment(store: Store, stem: str, blocks: Sequence[Block]) -> str:
    about = {
        "keys": blocks[0].keys,
        "runs": blocks[0].runs.astype(int).tolist(),
        "members": {block.source: block.members.tolist() for block in blocks},
    }
    return store.put(stem, "parquet", to_arrays([block.values for block in blocks], about))


def extend(
    store: Store,
    folder: str,
    layer: SegmentLayer,
    shards: Sequence[Sequence[str]],
    origins: Sequence[str],
    read: Callable[[Sequence[str]], Iterable[Block]],
    dropped: dict[str, Run] | None = None,
) -> SegmentLayer:
    """Add `origins`, whose blocks `read` gives in order. `dropped` origins each held one run."""
    dropped = dropped or {}
    if not origins and not dropped:
        return layer
    kept = [origin for origin in layer.origins if origin not in dropped]
    settled = layer.origins[: len(layer.origins) - layer.fresh]
    with Spill() as spill:
        added = _cut(read(origins), shards, spill)
        recent_runs = sorted({*layer.recent_runs, *added})
        whole = len(recent_runs) > MOST_RECENT or any(origin in dropped for origin in settled)

        def write(shard: int) -> dict[int, str]:
            older = [s[shard] for s in (layer.long if whole else (), layer.recent) if s]
            leads = {lead for number, lead in spill.labels() if number == shard}.union(*older)
            written = {}
            for lead in sorted(leads):
                held = (b for old in older if lead in old for b in load_segment(store, old[lead]))
                blocks = [_without(block, dropped.values()) for block in held]
                blocks = merged([*blocks, *spill.read((shard, lead))])
                written[lead] = _save_segment(store, f"{folder}/{shard}.lead{lead}.", blocks)
            return written

        segments = tuple(in_threads(write, range(len(shards))))
    return SegmentLayer(
        origins=(*kept, *origins),
        fresh=0 if whole else len(kept) + len(origins) - len(settled),
        runs=tuple(sorted({*layer.runs, *added})),
        recent_runs=() if whole else tuple(recent_runs),
        long=segments if whole else layer.long,
        recent=() if whole else segments,
    )


def _without(block: Block, runs: Collection[Run]) -> Block:
    days = np.array([day for source, day in runs if source == block.source], "M8[D]")
    return block.take(slice(None), ~np.isin(block.runs, days)) if len(days) else block


def _cut(blocks: Iterable[Block], shards: Sequence[Sequence[str]], spill: Spill) -> set[date]:
    """Put the blocks' rows in `spill` by shard and lead, and return their dates."""
    shard_of = {site: number for number, sites in enumerate(shards) for site in sites}
    dates: set[date] = set()
    for batch in _batches(blocks):
        dates.update(all_runs(batch).tolist())
        for block in merged(batch):
            rows = defaultdict(list)
            for row, key in enumerate(block.keys):
                rows[shard_of[key.site], key.lead_days].append(row)
            for label, own in rows.items():
                spill.add(label, block.take(np.array(own)))
    return dates


def _batches(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    """Neighbours of one source and the same series, which join without waste."""
    batch: list[Block] = []
    for block in blocks:
        if batch and (
            (block.source, block.keys) != (batch[0].source, batch[0].keys)
            or len(batch) * max(batch[0].values.nbytes, block.values.nbytes) > BATCH_BYTES
        ):
            yield batch
            batch = []
        batch.append(block)
    if batch:
        yield batch
