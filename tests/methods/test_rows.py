"""A day's quantiles are the same to the last bit, whichever other days are computed with it."""

import numpy as np
import pytest

from egn_core.data.quantiles import quantile_levels
from egn_core.methods import emos
from egn_core.methods.adaptive import adaptive_precipitation, adaptive_temperature
from egn_core.methods.adaptive.recent import SeriesCases
from egn_core.methods.egn import gamma_normal, tobit
from egn_core.methods.egn.power import Power
from egn_core.methods.egn.summary import summarise
from tests.support.second_stage import (
    fit_rain,
    fit_temperature,
    rain_quantiles,
    temperature_quantiles,
)
from tests.support.simulated import PAPER

LEVELS = quantile_levels(23)
POWER = Power(0.43, 0.1)
# Nine sources, because NumPy adds eight or more numbers in another order.
WEIGHTS = emos.Coefficients(np.linspace(0.05, 0.2, 10), np.array([0.3, 0.7]), 0, True)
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


def cases(rng, lead, wet):
    runs = np.sort(np.random.default_rng(0).choice(260, 200, replace=False))
    mean = rng.normal(0, 3, 200) + runs / 12
    observed = mean + 2 * rng.standard_t(2, 200)
    predictors = {"location": 0.1 * mean, "log_scale": rng.normal(0, 0.3, 200)}
    if wet:
        mean, observed = np.maximum(mean - 3, 0), np.maximum(observed - 3, 0) ** 1.6
        predictors = {"spread": rng.uniform(0, 1, 200), "climate": np.ones(200)}
    predictors |= {"mean": mean, "day_after": np.where(runs % 7, rng.normal(size=200), np.nan)}
    return SeriesCases(runs + lead - 1, runs - 2, observed, predictors)


def take(given, rows, known_until=np.inf):
    observed = np.where(given.valid <= known_until, given.observed, np.nan)
    predictors = {name: values[rows] for name, values in given.predictors.items()}
    return SeriesCases(given.valid[rows], given.known[rows], observed[rows], predictors)


@pytest.mark.parametrize("seed", range(3))
def test_a_temperature_draws_only_on_what_was_known(seed):
    rng = np.random.default_rng(seed)
    own, shortest = cases(rng, 4, False), cases(rng, 1, False)
    stage = fit_temperature(shortest, own, days=90)
    together = temperature_quantiles(stage, own, shortest)
    stored = adaptive_temperature.TemperatureStage.from_json(stage.to_json())
    for row, known in enumerate(own.known):
        then = take(own, slice(row + 1), known), take(shortest, shortest.valid <= known)
        assert np.array_equal(temperature_quantiles(stored, *then)[-1], together[row])


def test_precipitation_draws_only_on_its_own_row():
    own = cases(np.random.default_rng(0), 4, True)
    stage = fit_rain(own, 90)
    together = rain_quantiles(stage, own)
    stored = adaptive_precipitation.PrecipitationStage.from_json(stage.to_json())
    for row in range(200):
        alone = rain_quantiles(stored, take(own, [row], -1))
        assert np.array_equal(alone[0], together[row])
