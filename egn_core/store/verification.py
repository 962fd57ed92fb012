"""The latest verification, as Parquet tables and a small index."""

import json
from dataclasses import MISSING, fields
from datetime import UTC, datetime

from egn_core.store.codecs import from_parquet, to_parquet
from egn_core.store.objects import Store, to_json
from egn_core.verify.tabulate import Verification

INDEX = "verification/latest.json"
_REMEDY = "Run `egn verify` to make it again"


def save_verification(store: Store, verification: Verification) -> dict[str, str]:
    """Earlier tables stay, since a reader may hold the earlier index. Returns the keys."""
    keys = {
        name: store.put(f"verification/{name}.", "parquet", to_parquet(table))
        for name, table in vars(verification).items()
    }
    store.write(
        INDEX, to_json({"made_at": datetime.now(UTC).isoformat(timespec="seconds"), "tables": keys})
    )
    return keys


def load_verification(store: Store) -> Verification | None:
    if (index := store.read(INDEX)) is None:
        return None
    try:
        listed = json.loads(index)["tables"]
        # Earlier formats lack the tables that have a default.
        every = fields(Verification)
        names = [f.name for f in every if f.default_factory is MISSING or f.name in listed]
        keys = {name: listed[name] for name in names}
    except (ValueError, KeyError, TypeError):
        raise store.damaged(INDEX, _REMEDY) from None
    return Verification(
        **{name: from_parquet(store.get(key, _REMEDY)) for name, key in keys.items()}
    )
