"""Partitions on disk."""

import shutil
import tempfile

import numpy as np
import pytest

from egn_core.data.errors import EgnError
from egn_core.system.spill import Spill
from egn_core.system.threads import in_threads


@pytest.fixture(autouse=True)
def _own_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def test_items_come_back_by_label_in_the_order_added(tmp_path):
    def fill(label):
        for n in range(20):
            spill.add(label, np.full(3, n))

    labels = ["../a", ("b", 2), 3, None]
    with Spill() as spill:
        list(in_threads(fill, labels, 3))
        assert set(spill.labels()) == set(labels)
        assert all([item[0] for item in spill.read(label)] == [*range(20)] for label in labels)
        assert list(spill.read("unknown")) == []
    assert not list(tmp_path.iterdir())


def test_a_disk_fault_names_the_folder_and_the_remedy(tmp_path):
    with Spill() as spill:
        spill.add("a", 1)
        shutil.rmtree(next(tmp_path.iterdir()))
        with pytest.raises(EgnError, match=f"{tmp_path}.*TMPDIR"):
            spill.add("a", 2)
        with pytest.raises(EgnError, match="TMPDIR"):
            list(spill.read("a"))
