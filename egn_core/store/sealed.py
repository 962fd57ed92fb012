"""Small JSON objects that change under a fixed key, and so carry their checksum inside."""

import json
from typing import Any

from egn_core.store.objects import Store, checksum, to_json


def sealed(data: dict[str, Any]) -> bytes:
    """The JSON of `data`, which must not be empty, with the checksum of that text as a last key."""
    text = to_json(data)
    return text.removesuffix(b"\n}\n") + f',\n "checksum": "{checksum(text)}"\n}}\n'.encode()


def write_sealed(store: Store, key: str, data: dict[str, Any]) -> None:
    store.write(key, sealed(data))


def read_sealed(store: Store, key: str) -> dict[str, Any] | None:
    """None if it is missing or damaged."""
    try:
        data: dict[str, Any] = json.loads(store.read(key) or b"")
        return data if data.pop("checksum") == checksum(to_json(data)) else None
    except (ValueError, KeyError, TypeError, AttributeError):
        return None
