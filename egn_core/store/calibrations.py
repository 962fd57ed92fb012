"""Fitted models in the store. Forecasts cite them, and later days reuse their fits.

A part holds the fits of one method, shard and lead. A calibration lists the parts of one forecast.
"""

import json
import logging
from collections.abc import Iterator, Sequence
from typing import Any

from egn_core.data.archive import Day, Key
from egn_core.data.seeds import fingerprint
from egn_core.methods.egn.splits import Split
from egn_core.methods.fits import Calibration, Fit
from egn_core.methods.fitting import by_fingerprint
from egn_core.store.objects import DamagedObject, Store, to_compact_json, to_json

# Missing sources and corrected observations each add a part within a refit period.
MOST_REUSED = 40
_REMEDY = "Run that day again with `egn run --date`, which fits it anew"

log = logging.getLogger(__name__)


class FitCache:
    """The stored parts of one refit date, method and shard: all, or those of one lead."""

    def __init__(
        self, store: Store, refit: Day, method: str, sites: Sequence[str], lead: int | None = None
    ) -> None:
        self._store = store
        self._folder = f"calibrations/{refit}/{method}/{_shard_name(sites)}"
        self._prefix = f"lead{lead}." if lead else ""
        self._keys: dict[tuple[str, ...], str] = {}

    def cached(self) -> dict[str, Fit]:
        """Its fits by fingerprint."""
        found, counts = dict[str, Fit](), dict[str, int]()
        for name in self._store.names(self._folder, self._prefix):
            lead, key = name.partition(".")[0], f"{self._folder}/{name}"
            counts[lead] = counts.get(lead, 0) + 1
            try:
                fits = load_part(self._store, key) if counts[lead] <= MOST_REUSED else []
            except DamagedObject as error:
                log.warning("%s", error)
                continue
            self._keys[tuple(fit.fingerprint for fit in fits)] = key
            found |= by_fingerprint(fits)
        return found

    def save(self, fits: Sequence[Fit]) -> list[str]:
        """The key of each lead's part. One that is known to be there whole is not written again."""
        keys = []
        for lead in sorted({fit.key.lead_days for fit in fits}):
            own = [fit for fit in fits if fit.key.lead_days == lead]
            if (digests := tuple(fit.fingerprint for fit in own)) not in self._keys:
                content = to_compact_json([fit.to_json() for fit in own])
                self._keys[digests] = self._store.put(
                    f"{self._folder}/lead{lead}.", "json", content
                )
            keys.append(self._keys[digests])
        return keys


def load_part(store: Store, key: str) -> list[Fit]:
    return [Fit.from_json(fit) for fit in json.loads(store.get(key, _REMEDY))]


def save_calibration(
    store: Store, refit: Day, method: str, splits: Sequence[Split], parts: Sequence[str]
) -> str:
    data = {"method": method, "splits": [s.to_json() for s in splits], "parts": sorted(parts)}
    return store.put(f"calibrations/{refit}/{method}.", "json", to_json(data))


def load_calibration(store: Store, key: str) -> Calibration:
    data = json.loads(store.get(key, _REMEDY))
    fits = {fit.key: fit for fit in sorted(_fits(store, data), key=lambda fit: fit.key)}
    return Calibration(data["method"], fits, [Split.from_json(s) for s in data["splits"]])


def read_fits(store: Store, key: str) -> Iterator[Fit]:
    """A calibration's fits, without holding them all."""
    return _fits(store, json.loads(store.get(key, _REMEDY)))


def fits_of_shard(store: Store, key: str, sites: Sequence[str]) -> dict[Key, Fit]:
    """A calibration's fits of those sites. All parts are read only if the shards have changed."""
    data, shard = json.loads(store.get(key, _REMEDY)), f"/{_shard_name(sites)}/"
    if own := [part for part in data.get("parts", ()) if shard in part]:
        data = {"parts": own}
    return {fit.key: fit for fit in _fits(store, data) if fit.key.site in sites}


def _shard_name(sites: Sequence[str]) -> str:
    return fingerprint(*sites)[:16]


def _fits(store: Store, calibration: dict[str, Any]) -> Iterator[Fit]:
    yield from map(_from_format_1, calibration.get("fits", ()))
    for part in calibration.get("parts", ()):
        yield from load_part(store, part)


def _from_format_1(fit: dict[str, Any]) -> Fit:
    """There the fits stood in the calibration itself, and `egn` models did not list sources."""
    if model := fit["model"]:
        model.get("egn", model).setdefault("sources", fit["sources"])
    return Fit.from_json(fit)
