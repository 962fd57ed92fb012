"""The runoff model against grsuite, an independent port of airGR, and against known answers."""

import grsuite
import numpy as np
import pytest

from egn_core.data.seasons import day_of_year
from egn_core.inflow.calibration import HIGHEST, LOWEST, calibrate, calibrated
from egn_core.inflow.diagnosis import efficiencies
from egn_core.inflow.evapotranspiration import extraterrestrial_radiation, oudin
from egn_core.inflow.runoff import ZONES, Forcing, Parameters, Runoff
from egn_core.inflow.snow import snow_share
from tests.support.rivers import TRUTH

DAYS = np.datetime64("2001-01-01") + np.arange(1500)


def weather(seed, warmth=4.0):
    """Synthetic."""
    rng = np.random.default_rng(seed)
    season = warmth - 13 * np.cos(2 * np.pi * (day_of_year(DAYS) - 15) / 365)
    precip = rng.gamma(0.6, 10, len(DAYS)) * (rng.random(len(DAYS)) < 0.5)
    return Forcing.of(DAYS, precip, season + 4 * rng.standard_normal(len(DAYS)), 48.0)


def some_parameters(seed):
    low, high = np.arcsinh([LOWEST, HIGHEST])
    return Parameters(*np.sinh(np.random.default_rng(seed).uniform(low, high)), 300.0)


def from_the_start(parameters, forcing):
    model = Runoff(parameters)
    state = model.first_state()
    return model.run(forcing, state), state


@pytest.mark.parametrize("seed", range(6))
def test_the_model_agrees_with_an_independent_library(seed):
    forcing, p = weather(seed, warmth=5.0 * seed - 5), some_parameters(seed)
    layers = [forcing.temperature + share * p.temperature_range for share in ZONES]
    inputs = grsuite.InputsModel(
        DAYS,
        forcing.precip,
        forcing.evapotranspiration,
        forcing.temperature,
        layer_precip=[forcing.precip] * 3,
        layer_temp_mean=layers,
        layer_frac_solid_precip=[np.interp(layer, [-1, 3], [1, 0]) for layer in layers],
    )
    options = grsuite.RunOptions(
        inputs,
        "CemaNeigeGR4J",
        np.arange(len(DAYS)),
        ind_period_warmup=np.array([], int),
        mean_an_solid_precip=[p.yearly_snowfall] * 3,
    )
    theirs = grsuite.run_model_cemaneige_gr4j(inputs, options, np.array(p[:6]))["Qsim"]
    assert from_the_start(p, forcing)[0] == pytest.approx(theirs, abs=1e-4)


def test_radiation_is_that_of_the_worked_example_of_allen_et_al():
    """Example 8: 20°S on 3 September. In the polar night there is none."""
    assert extraterrestrial_radiation(np.array(246), -20.0) == pytest.approx(32.2, abs=0.05)
    assert extraterrestrial_radiation(np.array(355), 80.0) == 0


@pytest.mark.parametrize("latitude", [-35.0, 5.0, 48.0])
def test_evapotranspiration_agrees_with_the_library(latitude):
    """airGR approximates the radiation in another way, which differs by a few per cent."""
    temperature, days = weather(0, warmth=12).temperature, day_of_year(DAYS)
    theirs = grsuite.pe_oudin(days, temperature, latitude, "deg")
    ours = oudin(temperature, days, latitude)
    assert ours == pytest.approx(theirs, rel=0.06, abs=0.03)
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.03)


@pytest.mark.parametrize("seed", range(10))
def test_without_evaporation_and_exchange_no_water_is_lost(seed):
    forcing, p = weather(seed), some_parameters(seed)._replace(x2=0.0)
    runoff, end = from_the_start(p, forcing._replace(evapotranspiration=np.zeros(len(DAYS))))
    held = end.snow[:, 0].mean() + end.stores.sum() + end.in_transit.sum()
    assert runoff.min() >= 0
    assert runoff.sum() + held == pytest.approx(forcing.precip.sum() + 0.3 * p.x1 + 0.5 * p.x3)


def test_scenarios_go_on_from_a_state_as_one_long_run_would():
    forcing, cut = weather(1), 440  # with snow on the ground
    state = from_the_start(TRUTH, Forcing(*(values[:cut] for values in forcing)))[1]
    twice = Forcing(*(np.tile(values[cut:], (2, 1)) for values in forcing))
    assert state.snow[:, 0].max() > 10
    assert (
        Runoff(TRUTH).run_scenarios(twice, state) == from_the_start(TRUTH, forcing)[0][cut:]
    ).all()


def test_calibration_finds_known_parameters_despite_gaps():
    """Two parameters move the day on which melt begins, so the errors jump as they change.

    The jump at which one descent stops depends on the processor's rounding. So those two are held
    to the truth in the median of several records, and the others and the flow in every record.
    """
    ratios, gaps = [], day_of_year(DAYS) < 60
    for forcing in map(weather, range(9)):
        snowfall = 365.2425 * np.mean(forcing.precip * snow_share(forcing.temperature))
        truth = TRUTH._replace(x2=-1.0, yearly_snowfall=snowfall)
        flow = from_the_start(truth, forcing)[0]
        found = calibrate(forcing, np.where(gaps, np.nan, flow))
        assert min(efficiencies(flow, from_the_start(found, forcing)[0])) > 0.99
        others = found._replace(
            thermal_inertia=truth.thermal_inertia, temperature_range=truth.temperature_range
        )
        assert tuple(others) == pytest.approx(tuple(truth), rel=0.05)
        ratios.append(np.divide(found, truth))
    assert np.median(ratios, axis=0) == pytest.approx(1, rel=0.05)


def test_a_calibration_is_reused_only_for_the_same_data():
    forcing, known = Forcing(*(values[:400] for values in weather(3))), {}
    observed = from_the_start(TRUTH, forcing)[0]
    assert calibrated(forcing, observed, known) is calibrated(forcing, observed.copy(), known)
    observed[-1] += 0.001
    calibrated(forcing, observed, known)
    assert len(known) == 2


def test_efficiencies_by_hand():
    observed = np.array([1.0, 2, 3, np.nan])
    assert efficiencies(observed, 2 * observed) == pytest.approx((1 - 14 / 2, 1 - 2**0.5))
    assert efficiencies(np.ones(3), observed[:3]) == (None, None)
