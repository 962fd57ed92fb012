"""The inflow's skill on real rivers, with 50 scenarios and everything known to two days before."""

from dataclasses import replace

import pytest

from tests.support.rivers import River

pytestmark = pytest.mark.slow


def assert_reliable(found):
    assert found.worst_lead < 1
    assert 0.84 <= found.coverage <= 0.95
    assert found.volume_coverage >= 0.8
    assert 0.9 <= found.volume_ratio <= 1.1
    assert found.largest <= 3


@pytest.mark.parametrize(
    ("table", "ceilings"),
    [
        ("lahn_ecmwf_flow", {"dill": 0.82, "lahn": 0.72}),
        ("wimbleball_seas5_flow", {"wimbleball": 0.72}),
    ],
)
def test_the_built_in_model_beats_persistence_and_is_reliable(real, table, ceilings):
    river = River.real(real, table)
    scores = river.scores(river.replay())
    for site, ceiling in ceilings.items():
        assert scores.persistence[site] <= ceiling
        assert_reliable(scores.loc[site])


def test_folsoms_own_ensembles_get_an_honest_spread_at_little_cost(real):
    river = replace(River.real(real, "folsom_hefs_flow"), sites={})
    found = river.scores(river.replay(fit_once=False)).loc["folsom"]
    assert 0.85 <= found.coverage <= 0.96
    assert found.raw <= 1.05
    assert_reliable(found)
