"""A record storm is forecast on every day, and the gauge that confirms it is never rejected."""

import numpy as np
import pandas as pd
import pytest

from egn_core.data.archive import Day
from tests.benchmarks.screening_faults import table
from tests.qc.worlds import FIRST, world
from tests.support import floods


def assert_pass(blocks, gauge, day, seed, count):
    rng = np.random.default_rng(seed)
    for index in rng.choice(len(floods.STORMS), count, replace=False):
        storm = floods.STORMS[index]
        if sources := floods.laid_out(blocks, storm.layout):
            made = floods.outcome(*floods.with_storm(sources, gauge, storm, day, rng))
            assert not made["no forecast"], storm
            assert not made["gauge rejected"], storm


@pytest.mark.parametrize(("seed", "climate"), [*enumerate(["temperate", "monsoon", "desert"])])
def test_storms_in_synthetic_climates(climate, seed):
    made = world(["precip"], climate=climate, leads=9)
    archive, values = made.archive(), made.observed["a", "precip"]
    gauge = pd.DataFrame({"date": FIRST + np.arange(len(values)), "value": values})
    assert_pass(archive.blocks, gauge.assign(site="a", variable="precip"), FIRST + 250, seed, 24)


@pytest.mark.parametrize(("seed", "day"), [*enumerate(["2019-09-02", "2020-03-11"])])
def test_storms_at_falling_creek(real, day, seed):
    blocks, gauge = floods.one_gauge(*table("falling_creek_gefs"), "falling_creek")
    assert_pass(blocks, gauge, Day(day), seed, 16)
