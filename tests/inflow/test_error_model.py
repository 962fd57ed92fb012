"""The error model, the draws and the filling of the weather, on synthetic data of known laws."""

import numpy as np
import pytest
from scipy.signal import lfilter

from egn_core.inflow.box_cox import BoxCox
from egn_core.inflow.draws import Draws
from egn_core.inflow.error_model import ErrorModel
from egn_core.inflow.regression import TrainingSet
from egn_core.inflow.supplied import _resized
from egn_core.inflow.weather import DailySeries

DAYS, LEADS = np.datetime64("2000-01-01") + np.arange(6000), np.arange(1, 6)
DRAWS = Draws(0, DAYS[-1] + 2, 2000)
MEMORY, SD = 0.8, 0.1


def trained(noise=0.0):
    """The model is 20% too high, and its errors on a log scale are AR(1)."""
    rng = np.random.default_rng(0)
    simulated = 10 * np.exp(lfilter([0.05], [1, -0.95], rng.standard_normal(len(DAYS))))
    errors = lfilter([SD * np.sqrt(1 - MEMORY**2)], [1, -MEMORY], rng.standard_normal(len(DAYS)))
    observed = simulated / 1.2 * np.exp(errors) + noise * np.diff(
        rng.standard_normal(len(DAYS) + 1)
    )
    runs = np.arange(len(DAYS) - 5)
    members = simulated[runs[:, None] + LEADS - 1, None]
    return ErrorModel(TrainingSet(DAYS, observed, simulated, runs, LEADS, members))


def scenarios(model, last_error, age, flow=10.0):
    observed = np.full(60, 10 / 1.2)
    observed[-(age or 1)] *= np.exp(last_error)
    observed[61 - (age or 61) :] = np.nan
    members, past = np.full((DRAWS.size, 5), flow), np.full((DRAWS.size, 60), 10.0)
    return model.scenarios(members, observed, past, DRAWS)


@pytest.mark.parametrize("age", [1, 3])
def test_it_gives_the_conditional_law_of_a_persistent_error(age):
    errors, steps = np.log(scenarios(trained(), 0.15, age) * 1.2 / 10), age + LEADS - 1
    assert errors.mean(axis=0) == pytest.approx(0.15 * MEMORY**steps, abs=0.02)
    assert errors.std(axis=0) == pytest.approx(SD * np.sqrt(1 - MEMORY ** (2 * steps)), rel=0.12)


def test_without_a_last_flow_it_removes_the_bias_and_each_scenario_stays_one_path():
    errors = np.log(scenarios(trained(), 0.15, None) * 1.2 / 10)
    assert errors.mean(axis=0) == pytest.approx(np.zeros(5), abs=0.02)
    assert errors.std(axis=0) == pytest.approx(np.full(5, SD), rel=0.12)
    assert np.corrcoef(errors.T)[0, 1:] == pytest.approx(MEMORY ** LEADS[:4], abs=0.1)


def test_an_error_at_low_flow_is_not_scaled_up_in_a_flood():
    model = trained()
    usual, raised = (scenarios(model, error, 1, flow=100.0).mean() for error in (0.2, 0.5))
    assert 0 < raised - usual < 10 / 1.2 * (np.exp(0.5) - np.exp(0.2)) * 1.5


def test_the_noise_of_computed_inflow_is_not_copied_into_the_scenarios():
    model = trained(noise=3.0)
    made = scenarios(model, 0.0, 1)
    assert model.transform.noisy
    assert made.min() >= 0
    assert np.diff(made).std() < 0.3 * np.nanstd(np.diff(model.training.observed))
    assert made.mean() == pytest.approx(10 / 1.2, rel=0.05)


def test_the_transform_comes_back():
    flows = np.random.default_rng(0).gamma(0.3, 5, 100)
    transform = BoxCox.of(flows)
    assert transform.inverse(transform(flows)) == pytest.approx(flows, abs=1e-9)


def test_basins_take_the_same_past_days_wherever_both_have_them():
    short, draws = DAYS[3000:], DRAWS._replace(size=200)
    one, other = (days[draws.past_days(days, "test")] for days in (DAYS, short))
    assert (one == other)[one >= short[0]].all()
    assert len(set(one)) > 170
    assert np.abs(((DRAWS.issue - one).astype(int) + 182.6) % 365.24 - 182.6).max() < 46


@pytest.mark.parametrize("size", [1, 4, 7, 10, 25])
def test_supplied_members_are_repeated_or_dropped_evenly(size):
    members = np.random.default_rng(0).permutation(10)[:, None] * np.ones(3)
    made = _resized(members, size)
    assert made.shape == (size, 3)
    assert made.mean() == pytest.approx(4.5, abs=0.5)
    assert size < 10 or (made[:10] == members).all()


def test_a_gap_takes_the_corrected_run_and_else_the_climate():
    rng, season = np.random.default_rng(0), -10 * np.cos(2 * np.pi * np.arange(6000) / 365.25)
    truth = season + 3 * rng.standard_normal(6000)
    observed, forecast = truth.copy(), truth + 4 + rng.standard_normal(6000)
    observed[[1000, 2009]], observed[-2:], forecast[[2009, -1]] = np.nan, np.nan, np.nan
    forecast[[1000, -2]] = 6.0
    series = DailySeries("t2m", DAYS, observed, forecast)
    assert series.filled[[999, 1000, 2009]] == pytest.approx([truth[999], 2, 10], abs=0.5)
    known, from_run, from_climate = series.members(5997, {}, DRAWS).T
    assert (known == truth[5997]).all()
    assert (from_run.mean(), from_run.std()) == pytest.approx((2, 1), abs=0.4)
    assert (from_climate.mean(), from_climate.std()) == pytest.approx((season[-1], 3.6), abs=1)
