"""Random streams and fingerprints that depend on what is computed, not on when or where."""

import hashlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from egn_core.data.arrays import Digests


def fingerprint(*parts: object) -> str:
    """A digest of arrays, and of other values by their text."""
    digest = hashlib.blake2b(digest_size=16)
    for part in parts:
        if isinstance(part, np.ndarray):
            # NaN has many bit patterns.
            array = np.where(np.isnan(part), np.nan, part) if part.dtype.kind == "f" else part
            digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
        else:
            digest.update(str(part).encode())
        digest.update(b"\0")
    return digest.hexdigest()


def stream(seed: int, purpose: str, *labels: object) -> np.random.Generator:
    return np.random.default_rng(int(fingerprint(seed, purpose, *labels), 16))


@lru_cache(maxsize=4096, typed=True)
def label(*names: str | int) -> int:
    """64 bits that stand for some names and numbers."""
    text = "\0".join(map(str, names)).encode()
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest())


def scramble(bits: Digests) -> Digests:
    """The output function of Steele, Lea and Flood's SplitMix64."""
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(bits ^ (bits >> 31))


def tie_breakers(labels: Sequence[int], day: np.datetime64, count: int) -> Digests:
    """Random numbers (label, count) for breaking ties. A row depends on its label and the day."""
    starts = scramble(np.array(labels, np.uint64) ^ np.uint64(label(str(day))))
    return scramble(starts[:, None] + np.arange(count, dtype=np.uint64) * 0x9E3779B97F4A7C15)
