"""No observation moves the second stage much, and weather beyond its training passes through."""

import json

import numpy as np
import pytest

from egn_core.methods.adaptive import adaptive_precipitation as rain
from egn_core.methods.adaptive import adaptive_temperature as heat
from egn_core.methods.adaptive.recent import SeriesCases
from egn_core.verify.scores import crps
from tests.support.environment import ROOT
from tests.support.second_stage import (
    fit_rain,
    fit_temperature,
    rain_quantiles,
    temperature_quantiles,
)


def cases(observed, **predictors):
    days = np.arange(len(observed))
    season = {"season:cos": np.cos(days / 58.13), "season:sin": np.sin(days / 58.13)}
    return SeriesCases(days, days - 2, observed, predictors | season)


def temperatures(days, seed=0, slope=0.7):
    """The observation follows only a part of the ensemble's swings."""
    rng = np.random.default_rng(seed)
    swing = rng.normal(0, 3, days)
    observed = 20 + slope * swing + rng.normal(0, 1.5, days)
    return cases(observed, mean=20 + swing, anomaly=swing, log_scale=np.full(days, 0.4))


def amounts(days, seed=0):
    rng = np.random.default_rng(seed)
    mean = np.maximum(rng.normal(1, 2.5, days), 0)
    latent = rng.logistic(0.7 * mean - 0.2, 0.4 + 0.15 * mean)
    observed = np.maximum(latent, 0) ** (1 / rain.POWER)
    return cases(observed, mean=mean, spread=0.2 * mean, climate=np.ones(days))


def temperature_forecast(given, days):
    return temperature_quantiles(fit_temperature(given, days=days), given)


@pytest.mark.parametrize("history", [60, 1000])
@pytest.mark.parametrize("error", [-25, 25, 1000])
@pytest.mark.parametrize("seed", range(4))
def test_one_wrong_temperature_moves_little(history, error, seed):
    given = temperatures(history + 9, seed)
    right = temperature_forecast(given, history)
    given.observed[history - 1] += error
    moved = (temperature_forecast(given, history) - right)[history:]
    assert np.abs(moved.mean(axis=1)).max() < 0.5
    assert np.abs(moved[:, 5:95]).max() < 0.8


@pytest.mark.parametrize("history", [60, 1000])
@pytest.mark.parametrize("amount", [250, 432])
@pytest.mark.parametrize("seed", range(4))
def test_one_wrong_amount_moves_little(history, amount, seed):
    given = amounts(history + 9, seed)
    right = rain_quantiles(fit_rain(given, history), given)[history:].sum()
    given.observed[history - 1] = amount
    wrong = rain_quantiles(fit_rain(given, history), given)[history:].sum()
    assert wrong == pytest.approx(right, rel=0.05)


def test_a_storm_that_the_ensemble_saw_is_learnt_from():
    given = amounts(60)
    given.predictors["mean"][30] = 150**rain.POWER
    medians = []
    for given.observed[30] in (120, 250):
        medians.append(np.median(rain_quantiles(fit_rain(given), given)[30]))
    assert medians[1] > 1.05 * medians[0]


def test_recent_errors_keep_within_their_caps():
    given = temperatures(700)
    right = temperature_forecast(given, 400)
    given.observed[400:] += 40
    wrong = temperature_forecast(given, 400)
    moved, wider = np.median(wrong - right, axis=1), np.ptp(wrong, axis=1) / np.ptp(right, axis=1)
    usual = np.median(right, axis=1) - fit_temperature(given, days=400).location.of(given)
    assert (moved + usual)[400:445].max() == pytest.approx(5, abs=0.4)
    assert (moved + usual).max() == pytest.approx(10, abs=0.4)
    assert 1.4 < wider[400:].mean() < 1.7


@pytest.mark.parametrize("history", [90, 730])
@pytest.mark.parametrize("step", [-3, 3, 8])
def test_a_lasting_step_is_learnt_in_three_months(history, step):
    scores = []
    for size in (0, step):
        given = temperatures(history + 180, slope=1.0)
        given.observed[history:] += size
        months = range(history + 90, history + 180, 30)
        made = np.vstack([temperature_forecast(given, day)[day : day + 30] for day in months])
        scores.append(crps(given.observed[-90:], made).mean())
    assert scores[1] < (1.1 if abs(step) == 3 else 1.5) * scores[0]


@pytest.mark.parametrize("change", [-15, 15])
def test_temperatures_beyond_a_summer_pass_through(change):
    given = temperatures(92)
    given.predictors["mean"][-1], given.predictors["anomaly"][-1] = 20 + change, change
    assert np.median(temperature_forecast(given, 90)[-1]) == pytest.approx(20 + change, abs=1)


def test_a_storm_beyond_all_training_passes_through():
    given = amounts(92)
    given.predictors["mean"][-1], given.predictors["spread"][-1] = 120**rain.POWER, 2.0
    found = rain_quantiles(fit_rain(given, 90), given)[-1]
    assert np.median(found) == pytest.approx(120, rel=0.05)


def test_a_harmonic_fitted_on_one_season_is_held_to_under_half_its_size():
    given = temperatures(365)
    given.observed[:] += 4 * given.predictors["season:cos"]
    given.predictors["mean"][90:], given.predictors["anomaly"][90:] = 20, 0
    location = fit_temperature(given, days=90).location
    assert np.ptp(location.of(given)[90:]) < 4


def test_stages_stored_by_the_first_release_are_read_as_they_were():
    (path,) = (ROOT / "tests/store/format_1/store/calibrations").glob("*/adaptive.*.json")
    for fit in json.loads(path.read_text())["fits"]:
        model = fit["model"]
        stage = (rain.PrecipitationStage if "power" in model else heat.TemperatureStage).from_json(
            model
        )
        assert stage.scale.to_json() == model["scale"]
        assert stage.location.to_json()["terms"] == model["location"]["terms"]
