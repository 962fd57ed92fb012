"""No number changes unnoticed. `tests/support/golden.py` says how to record a deliberate change."""

import json

import pytest

from egn_core.methods.fitting import FITTING_VERSION
from tests.support import golden


@pytest.mark.parametrize("method", golden.METHODS)
def test_a_method_gives_its_golden_numbers(method):
    new, old = golden.computed(method), golden.recorded()[method]
    assert golden.differing(new["fitted"], old["fitted"]) == [], "raise FITTING_VERSION and record"
    assert golden.differing(new["scenarios"], old["scenarios"]) == []


def test_the_golden_numbers_are_those_of_this_fitting_version():
    assert golden.recorded()["fitting_version"] == FITTING_VERSION


def test_changed_fits_are_recorded_only_under_a_higher_fitting_version(tmp_path):
    file = tmp_path / "golden.json"
    golden.record({"egn": {"fitted": {"a": [1.0, 2.0]}}}, file, version=3)
    changed = {"egn": {"fitted": {"a": [1.0, 2.001]}}}
    with pytest.raises(SystemExit, match="raise FITTING_VERSION"):
        golden.record(changed, file, version=3)
    golden.record(changed, file, version=4)
    assert json.loads(file.read_text()) == {"fitting_version": 4, **changed}
