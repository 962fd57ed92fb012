from dataclasses import fields

import pytest

from egn_core.methods.hyperparameters import DEFAULTS
from tests.benchmarks import constants

SECTIONS = {section.name: getattr(DEFAULTS, section.name) for section in fields(DEFAULTS)}


@pytest.mark.parametrize("section", SECTIONS)
def test_each_has_a_unit_and_an_origin_that_is_true(section):
    labels = " ".join([*constants.CANDIDATES[0], *constants.CANDIDATES[1], *constants.TEMPLATES])
    for field in fields(SECTIONS[section]):
        compared = f"{section}.{field.name} " in labels
        compared |= field.name in ("location", "scale", "source_slope_sd")
        assert field.metadata["unit"]
        assert field.metadata["origin"] == "judgement" or compared, field.name
