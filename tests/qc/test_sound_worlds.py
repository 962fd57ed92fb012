"""Sound synthetic centres that are biased against each other, and noisy, must all be kept.

No real table has rain from several centres at several leads, so this stands in for one.
"""

from datetime import date

import pytest

from egn_core import qc
from egn_core.config.settings import Settings
from egn_core.data.archive import Archive
from egn_core.demo import weather
from tests.support import simulated

RULES = qc.Rules.of(Settings())


def runs_set_aside(archive):
    found = qc.screen(archive, RULES)
    return [(f.code, f.source, str(f.start)) for f in found if f.source and f.effect == "aside"]


@pytest.mark.parametrize(("leads", "seed"), [(2, 0), (2, 1), (9, 0)])
def test_a_wet_centre_and_a_dry_one(leads, seed):
    variables = "tmax", "tmin", "precip"
    assert runs_set_aside(simulated.archive(400, variables=variables, leads=leads, seed=seed)) == []


@pytest.mark.parametrize("seed", [1, 8])
def test_the_three_centres_of_the_demo(seed):
    world, places = weather.simulate(date(2026, 12, 23), 730, seed), {"a": (-73.4, 48.2)}
    forecasts = weather.forecasts_table(world, places, slice(None))
    observations = weather.observations_table(world, places)
    assert runs_set_aside(Archive.from_tables(forecasts, observations)) == []
