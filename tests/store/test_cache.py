"""Within a run, an object is read or written once."""

import gc
import pickle
import random
import sys
from collections import Counter
from datetime import date
from pathlib import Path

import pytest

from egn_core.store.cache import ObjectCache
from egn_core.store.objects import DamagedObject, Store, checksum, to_json
from egn_core.store.scratch import scratch_over
from egn_core.store.sealed import sealed
from tests.support.commands import imported_project, publish

STEM = "work/20260101-0123456789ab.history."


def test_the_cache_keeps_what_was_used_last_within_its_capacity():
    rng, cache, used = random.Random(0), ObjectCache(100), []
    for _ in range(2000):
        key = str(rng.randrange(30))
        if rng.random() < 0.1:
            cache.drop(key)
            used = [one for one in used if one != key]
            continue
        assert cache.get(key) == (key.encode().ljust(10) if key in used else None)
        cache.add(key, key.encode().ljust(10))
        used = [*(one for one in used if one != key), key][-10:]
    cache.add("large", bytes(13))
    assert cache.get("large") is None
    assert pickle.loads(pickle.dumps(cache)).get(used[-1]) is None


def test_damage_is_seen_and_mended_by_the_next_run(tmp_path):
    store = Store(str(tmp_path))
    key = store.with_cache().put(STEM, "json", b"whole")
    Path(store.location(key)).write_bytes(b"damaged")
    run = store.with_cache()
    with pytest.raises(DamagedObject):
        run.get(key, "")
    assert run.put(STEM, "json", b"whole") == key
    assert store.get(key, "") == b"whole"


def test_what_was_removed_is_written_again(tmp_path):
    with scratch_over(base := Store(str(tmp_path))) as scratch:
        for store in (base, scratch):
            run = store.with_cache()
            run.remove(key := run.put(STEM, "json", b"x"))
            assert not run.is_whole(key)
            run.put(STEM, "json", b"x")
            assert store.get(key, "") == b"x"


def test_a_day_reads_no_shard_fit_or_working_file_twice(tmp_path, monkeypatch):
    path = imported_project(tmp_path)
    publish(path, date(2021, 2, 27))
    reads, read = Counter(), Store.read
    monkeypatch.setattr(Store, "read", lambda store, key: reads.update([key]) or read(store, key))
    publish(path, date(2021, 2, 28))
    counts = {k: n for k, n in reads.items() if k.startswith(("shards", "calibrations", "work"))}
    assert {key.partition("/")[0] for key in counts} == {"shards", "calibrations"}
    assert set(counts.values()) == {1}


@pytest.mark.parametrize("data", [{"a": 1}, {"é": {"b": [1, {}]}}, {"a": [], "z": {"y": "\n}\n"}}])
def test_a_sealed_text_is_the_json_with_its_checksum_last(data):
    assert sealed(data) == to_json(data | {"checksum": checksum(to_json(data))})


def test_what_is_written_is_freed_without_a_garbage_collection(tmp_path):
    store, content = Store.open(str(tmp_path)), bytes(1000)
    gc.disable()
    try:
        references = sys.getrefcount(content)
        store.put("work/part.", "parquet", content)
        assert sys.getrefcount(content) == references
    finally:
        gc.enable()
