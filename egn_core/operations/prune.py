"""What the retention settings let go from the store: reports, and what can be made again.

Only the folders that are named here are ever looked at. Forecasts, all that they are made from,
and their calibrations are in others. A user's own files in these folders are not even listed.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from egn_core.config.settings import Config
from egn_core.pipeline.read_inputs import configured_basins
from egn_core.store import forecasts, shards, workspace
from egn_core.store.objects import DamagedObject, Entry, Store
from egn_core.store.verification import INDEX
from egn_core.system.threads import in_threads

_CATALOGUE = "/catalogue.json"
# The report of every release has this in its head.
_OUR_PAGE = b'<link rel="icon" href="data:,">'


@dataclass(frozen=True)
class Dropped:
    what: str
    count: int
    bytes: int | None = None

    def describe(self, *, dry_run: bool) -> str:
        size = "" if self.bytes is None else f", {self.bytes / 1e6:,.1f} MB"
        return f"{'Would drop' if dry_run else 'Dropped'} {self.what}: {self.count:,}{size}"


def prune_store(config: Config, now: datetime, *, dry_run: bool) -> list[Dropped]:
    store, retention = Store.open(config.store, create=False), config.retention
    stale = now - timedelta(days=retention.cache_days)
    found = {
        "reports": list(_reports(store, now - timedelta(days=retention.report_days))),
        "files of stopped runs": [e for e in store.entries(workspace.FOLDER) if e.modified < stale],
        "earlier verification tables": list(_verification(store, stale)),
        "cached objects": list(_caches(config, store, stale)),
    }
    keys = [] if dry_run else [entry.key for entries in found.values() for entry in entries]
    # A catalogue goes first, so that it never names a segment that is gone.
    for first in (True, False):
        list(in_threads(store.remove, (k for k in keys if k.endswith(_CATALOGUE) == first), 8))
    return [Dropped(what, len(own), sum(e.size for e in own)) for what, own in found.items()]


def _reports(store: Store, before: datetime) -> Iterator[Entry]:
    """By issue date. The last one stays, however old."""
    old = (e for e in store.entries("reports")[:-1] if e.key < f"reports/{before:%Y-%m-%d}")
    return (entry for entry in old if _OUR_PAGE in (store.read(entry.key) or b""))


def _verification(store: Store, stale: datetime) -> Iterator[Entry]:
    with suppress(ValueError, KeyError, TypeError):  # without an index, any may be in use
        used = json.loads(store.read(INDEX) or b"")["tables"].values()
        for entry in store.entries("verification"):
            if entry.key not in used and entry.modified < stale:
                yield entry


def _caches(config: Config, store: Store, stale: datetime) -> Iterator[Entry]:
    """Those of other outlines or day starts once nothing writes to them, and stray segments."""
    basins, in_use = configured_basins(config), set[str]()
    current = "shards/imported"
    if basins:
        current = f"shards/{basins.fingerprint}/{config.day_start_utc:02d}z"
        in_use.add(basins.fingerprint)
    with suppress(DamagedObject):
        if newest := forecasts.newest_manifest(store):
            in_use |= {key.split("/")[1] for key in newest.inputs["ensembles"].values()}
    folders = defaultdict(list, {"packs": store.entries("packs")})
    for name in set(store.names("ensembles")) - in_use:
        folders[f"ensembles/{name}"] = store.entries(f"ensembles/{name}")
    for entry in store.entries("shards"):
        folders[entry.key.rpartition("/")[0]].append(entry)
    catalogue = shards.load_catalogue(store, current)
    needed = {current + _CATALOGUE, *catalogue.live(), *catalogue.retired}
    yield from (e for e in folders.pop(current, []) if e.key not in needed and e.modified < stale)
    for entries in folders.values():
        if all(entry.modified < stale for entry in entries):
            yield from entries
