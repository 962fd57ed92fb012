"""A day's quantiles are the same to the last bit, whichever other days are computed with it."""

import numpy as np
import pytest

from egn_core.data.archive import Archive
from egn_core.data.quantiles import quantile_levels
from egn_core.methods import emos
from egn_core.methods.egn import gamma_normal, tobit
from egn_core.methods.egn.power import Power
from egn_core.methods.egn.summary import summarise
from tests.support import simulated
from tests.support.forecasting import forecasts_from, issue
from tests.support.simulated import PAPER

LEVELS = quantile_levels(23)
POWER = Power(0.43, 0.1)
# Nine sources, because NumPy adds eight or more numbers in another order.
WEIGHTS = emos.Emos(
    location=np.linspace(0.05, 0.2, 10), scale=(0.3, 0.7), iterations=0, converged=True
)
METHODS = {
    "gamma-normal": lambda g: gamma_normal.quantiles(PAPER, summarise(None, g[:3]), LEVELS),
    "tobit": lambda g: POWER.inverse(
        tobit.quantiles(PAPER, summarise(None, [*map(POWER.forward, g[:3])]), POWER.nu, LEVELS)
    ),
    "normal": lambda g: emos.normal_quantiles(WEIGHTS, g, LEVELS),
    "logistic": lambda g: emos.logistic_quantiles(WEIGHTS, g, LEVELS),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", METHODS)
def test_other_rows_and_empty_members_change_nothing(method, seed):
    rng, predict = np.random.default_rng(seed), METHODS[method]
    signal = rng.normal(1, 3, (37, 1))
    groups = [np.maximum(rng.normal(signal, 1, (37, n)), 0) for n in (21, 50, 1, *[3] * 6)]
    groups[1][rng.random((37, 50)) < 0.1] = np.nan
    together = predict(groups)
    assert not np.isnan(together).any()
    for rows in (*np.arange(37)[:, None], rng.permutation(37)[:11]):
        padded = [np.insert(g[rows], rng.integers(g.shape[1], size=5), np.nan, 1) for g in groups]
        assert np.array_equal(predict(padded), together[rows])


@pytest.mark.parametrize("variable", ["tmin", "precip"])
def test_a_day_of_adaptive_is_the_same_alone_and_without_later_data(variable):
    sources = {name: (3, bias) for name, bias in zip("abcdefghi", range(9), strict=True)}
    forecasts, observations = simulated.tables(70, variables=[variable], leads=3, sources=sources)
    forecasts = forecasts[forecasts.issue_time.dt.day % 7 > 0]
    archive = Archive.from_tables(forecasts, observations)
    for together in forecasts_from(archive, "adaptive", archive.runs[-9])[2::3]:
        day = together.issue
        known = forecasts[forecasts.issue_time <= day], observations[observations.date <= day - 2]
        alone, _ = issue(Archive.from_tables(*known), "adaptive")
        assert np.array_equal(alone.values, together.values)
