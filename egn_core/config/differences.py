"""Where two configurations differ in what decides a forecast.

Schedules, exports, thresholds and the details of downloading decide no number, and are ignored.
"""

import json
import os
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

from pydantic import ValidationError

from egn_core.config.settings import Settings

_DECIDING = {
    *("observations", "basins", "label", "day_start_utc", "leads", "compare", "model", "stations"),
    *("exclude", "accept", "basin_format", "observation_format", "forecast_format"),
}
_OF_A_SOURCE = {"table", "grib", "provider", "optional"}
_PATHS = ("observations", "basins", "table", "grib")
LONGEST_VALUE = 60


def differences(before: Mapping[str, Any], now: Settings, issue: date = date.max) -> list[str]:
    """Such as `model.method from "emos" to "adaptive"`, for the forecast of `issue`.

    `before` is a configuration as a manifest records it. Two paths count as the same if they are
    equal, or equal relative to their stores, since a project may be moved or mounted elsewhere.
    """
    try:
        then = Settings.model_validate(before)
    except ValidationError:
        return ["keys that only another version of egn-pipeline knows"]
    old, new = (dict(_deciding(settings, issue)) for settings in (then, now))
    return [
        _describe(key, old.get(key), new.get(key))
        for key in old | new
        if old.get(key) != new.get(key)
        and _from_store(key, old.get(key), then) != _from_store(key, new.get(key), now)
        # A source that only one of them has is reported once, under the key `sources`.
        and not any(key.startswith(f"sources.{n}.") for n in then.sources.keys() ^ now.sources)
    ]


def _deciding(settings: Settings, issue: date) -> Iterator[tuple[str, Any]]:
    chosen = settings.model_dump(mode="json", include=_DECIDING)
    for name in ("exclude", "accept"):
        begun = (one for one in chosen[name] if (one["start"] or "") <= str(issue))
        chosen[name] = [{key: value for key, value in one.items() if value} for one in begun]
    if not settings.tables:  # an import keeps the format that it was read under
        del chosen["forecast_format"]
    yield from _flat(chosen)
    yield "inflow", "on" if settings.inflow else None
    if settings.inflow:
        yield from _flat(settings.model_dump(include={"inflow", "sites"}))
    yield "sources", sorted(settings.sources) or None
    for name, source in settings.sources.items():
        yield from _flat(source.model_dump(include=_OF_A_SOURCE), f"sources.{name}.")


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """An empty list is the same as a key that is not set."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, None if value == [] else value


def _from_store(key: str, value: Any, settings: Settings) -> Any:
    if key.rpartition(".")[2] not in _PATHS or not isinstance(value, str | list):
        return value
    paths = [value] if isinstance(value, str) else value
    store = settings.store or "/"
    return [p if "://" in p + store else os.path.relpath(p, store) for p in paths]


def _describe(key: str, old: Any, new: Any) -> str:
    texts = [json.dumps(v, ensure_ascii=False) if v is not None else "not set" for v in (old, new)]
    return key if max(map(len, texts)) > LONGEST_VALUE else f"{key} from {texts[0]} to {texts[1]}"
