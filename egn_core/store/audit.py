"""Prove that stored objects are there and whole, as after a restore from a backup."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from egn_core.store import forecasts
from egn_core.store.ensembles import grids_key_of
from egn_core.store.forecasts import Manifest
from egn_core.store.keys import CHECKSUMMED, date_in
from egn_core.store.objects import DamagedObject, Store
from egn_core.store.table_runs import is_table_run
from egn_core.system.threads import in_threads

_AGAIN = "Restore it from a backup, or run `egn backfill --start {0} --end {0}"
_COPY = "Restore it from a backup. `egn run` makes it anew if your own file has not changed since"
# The folders that no run makes again by itself, and what mends an object there. The others are
# caches, which a run replaces when it finds them damaged.
_REMEDIES = {
    "grids": _AGAIN + " --redo ingest`",
    "tables": _AGAIN + " --redo ingest`",
    "imports": "Restore it from a backup, or run `egn import` on the same table again",
    "basins": _COPY,
    "observations": _COPY,
    "calibrations": _AGAIN + " --redo fit`",
    "scenarios": _AGAIN + "`",
    "forecasts": "Restore it from a backup. If it was the last revision, `egn run --date {0}` "
    "publishes the day again",
}
_CACHES = ("ensembles", "shards", "observed_grids", "verification")
THREADS = 8


class Audit(NamedTuple):
    """`faults` has a message for each object that needs mending, and `caches` are keys."""

    objects: int
    faults: list[str]
    caches: list[str]


def audit_newest(store: Store) -> Audit:
    """The newest forecast, and the objects that its exports and its report are made from."""
    issue = forecasts.newest_date(store)
    return _audit(store, [(issue, forecasts.revisions(store, issue)[-1])] if issue else [], ())


def audit_all(store: Store) -> Audit:
    """Every object against its checksum, and every forecast against the objects that it names."""
    revisions = [
        (issue, number)
        for issue in forecasts.stored_dates(store)
        for number in range(1, max(forecasts.revisions(store, issue), default=0) + 1)
    ]
    folders = sorted({*_REMEDIES, *_CACHES} - {"forecasts"})
    listed = (entry.key for folder in folders for entry in store.entries(folder))
    return _audit(store, revisions, filter(CHECKSUMMED.fullmatch, listed), with_runs=True)


def _audit(
    store: Store,
    revisions: list[tuple[date, int]],
    listed: Iterable[str],
    *,
    with_runs: bool = False,
) -> Audit:
    days: dict[str, date | None] = dict.fromkeys(listed)
    damaged: list[tuple[str, date | str]] = []
    for issue, number in revisions:
        try:
            manifest = forecasts.load_manifest(store, issue, number)
        except DamagedObject:
            damaged.append((forecasts.manifest_key(issue, number), issue))
            continue
        used = manifest.inputs["ensembles"].values() if with_runs else ()
        runs = (key if is_table_run(key) else grids_key_of(key) for key in used)
        days |= dict.fromkeys([*_named(store, manifest), *runs], issue)
    whole = in_threads(store.is_whole, days, THREADS)
    damaged += [
        (key, days[key] or date_in(key)) for key, ok in zip(days, whole, strict=True) if not ok
    ]
    faults, caches = [], []
    for key, day in damaged:
        if remedy := _REMEDIES.get(key.partition("/")[0]):
            faults.append(str(store.damaged(key, remedy.format(day))))
        else:
            caches.append(key)
    return Audit(len(revisions) + len(days), faults, caches)


def _named(store: Store, manifest: Manifest) -> Iterator[str]:
    yield from manifest.scenario_keys
    yield from filter(None, (manifest.inputs["basins"], manifest.inputs["observations"]))
    for key in manifest.calibrations.values():
        yield key
        with suppress(DamagedObject):
            yield from json.loads(store.get(key, "")).get("parts", ())
