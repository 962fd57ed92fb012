"""Persistence and climatology of a synthetic flow."""

import numpy as np
import pytest

from egn_core.verify.flow_references import FlowReferences

DAYS = np.datetime64("2000-01-01") + np.arange(2000)
LEADS = np.array([1, 3])


def test_persistence_carries_a_recession_on_from_the_last_known_flow():
    flows = 1000 * 0.999 ** np.arange(2000)
    persistence, _ = FlowReferences(DAYS, flows, 2).paths(DAYS[1500], LEADS)
    assert persistence == pytest.approx(np.tile(flows[[1500, 1502]], (50, 1)), rel=1e-4)


def test_climatology_is_the_season_and_neither_looks_ahead():
    flows = 10 + 5 * np.cos(2 * np.pi * np.arange(2000) / 365.25)
    made = FlowReferences(DAYS, flows, 2).paths(DAYS[1461], LEADS)
    assert made[1].min() > 14
    known = FlowReferences(DAYS[:1460], flows[:1460], 2).paths(DAYS[1461], LEADS)
    assert all((one == other).all() for one, other in zip(made, known, strict=True))
    assert FlowReferences(DAYS, flows, 2).paths(DAYS[1], LEADS) is None
