"""The plain checks of flow, on a synthetic record and on the real ones."""

import numpy as np
import pandas as pd
import pytest

from egn_core import qc
from egn_core.config.settings import Settings
from egn_core.data.archive import Archive
from tests.support.rivers import TEST_PERIODS, River

DAYS = pd.date_range("2020-01-01", periods=400)


def findings(changes, until=400, **keys):
    values = 10 + 5 * np.sin(np.arange(400) / 20)
    for first, own in changes.items():
        values[first : first + len(own)] = own
    table = pd.DataFrame({"date": DAYS, "site": "a", "variable": "flow", "value": values})
    rules = qc.Rules.of_flow(Settings(inflow={"observation_lag_days": 1}, **keys))
    return [
        (f.code, *(DAYS.get_loc(str(day)) for day in (f.start, f.end, f.since)))
        for f in qc.screen_flow(Archive([], table[:until]), rules)
    ]


def test_a_stuck_gauge_is_found_on_its_seventh_day_but_a_steady_low_flow_is_no_fault():
    assert findings({150: [14.0] * 12, 250: [3.0] * 60}) == [("observations_stuck", 150, 161, 157)]
    assert findings({150: [14.0] * 12}, until=156) == []


def test_a_lone_spike_is_found_a_day_later_but_a_record_flood_is_no_fault():
    spikes = {150: [900.0], 200: [400.0], 300: [2000.0, 700, 200]}
    assert findings(spikes) == [("observations_spike", n, n, n + 2) for n in (150, 200)]
    assert findings(spikes, until=151) == []
    assert findings(spikes, accept=[{"variable": "flow"}]) == []


@pytest.mark.parametrize("table", TEST_PERIODS)
def test_real_rivers_are_left_alone(real, table):
    flows = River.real(real, table).observations.query("variable == 'flow'")
    assert qc.screen_flow(Archive([], flows), qc.Rules.of_flow(Settings())) == []
