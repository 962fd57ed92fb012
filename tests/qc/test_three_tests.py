"""The parts of the three tests, against hand arithmetic and SciPy."""

from math import exp, sqrt
from typing import get_type_hints

import numpy as np
import pytest
from scipy.stats import logistic

from egn_core.qc import background, cusum, thresholds
from egn_core.qc.episodes import episodes
from egn_core.qc.faults import FAHRENHEIT, SOUND, hypotheses_of
from egn_core.qc.outliers import is_outlier
from egn_core.qc.thresholds import PRECIPITATION, TEMPERATURE
from egn_core.qc.verdicts import Action, Kind, no_verdicts
from egn_core.qc.witnesses import ERRORS, consensus


def record(array):
    """Plain Python reads a record's fields as attributes only through this view."""
    return array.view(np.recarray)


def test_every_threshold_has_a_unit_and_an_origin():
    hints = get_type_hints(thresholds.Thresholds, include_extras=True)
    del hints["is_precipitation"]
    origins = {thresholds.DERIVED, thresholds.CHECKED, thresholds.JUDGEMENT}
    for hint in hints.values():
        unit, origin = hint.__metadata__
        assert unit
        assert origin in origins


def test_the_likelihood_of_a_temperature_in_fahrenheit():
    hypothesis = record(hypotheses_of(TEMPERATURE, gauge=True))[FAHRENHEIT]
    own = background.log_likelihood(52, hypothesis, background.Background(10, 1.5, 1), TEMPERATURE)
    assert own == pytest.approx(logistic.logpdf(52, 50, 1.8 * 1.5))


def test_the_likelihood_of_rain_is_censored_at_the_trace():
    sound, usual = record(hypotheses_of(PRECIPITATION, gauge=True))[SOUND], (1.0, 0.6, 1.0)
    dry, wet = (background.log_likelihood(v, sound, usual, PRECIPITATION) for v in (0.0, 9.0))
    assert dry == pytest.approx(logistic.logcdf(sqrt(0.1), 1.0, 0.6))
    assert wet == pytest.approx(logistic.logpdf(3.0, 1.0, 0.6))


def test_a_background_learns_known_parameters():
    rng = np.random.default_rng(0)
    regression = record(background.new_regressions((1,), TEMPERATURE, climate=False))[0]
    for witness in rng.normal(10, 8, 1000):
        value = 0.9 * witness - 4 + rng.logistic(0, 0.8)
        background.learn(regression, value, witness, (0.0, 0.0), TEMPERATURE)
    location, scale, weight = background.predict(regression, 20.0, (0.0, 0.0), TEMPERATURE)
    assert location == pytest.approx(14, abs=0.3)
    assert scale == pytest.approx(0.8, rel=0.1)
    assert weight > 0.8  # the errors are independent


def summed(evidence):
    """The state after each day's evidence for one fault."""
    state = record(np.zeros(1, cusum.CUSUM))[0]
    for day, own in enumerate(evidence):
        cusum.add(state, np.array([0.0, own]), np.zeros(2), day, TEMPERATURE)
        yield state


def test_the_cusum_finds_the_start_and_the_end_of_a_fault():
    """A doubt takes 4.5, a verdict 9.3, and the end 4.5 again."""
    evidence = [2, -3, 3, 2, 5, 1, -2, -3]
    states = [
        (cusum.suspected(s, TEMPERATURE), s.believed, *s.starts[:2]) for s in summed(evidence)
    ]
    assert [state[0] for state in states] == [0, 0, 0, 1, 1, 1, 1, 0]
    assert [state[1] for state in states] == [0, 0, 0, 0, 1, 1, 1, 0]
    assert states[-1][2:] == (6, 2)


def test_false_doubts_are_no_more_frequent_than_stated():
    """The evidence of a standard normal value x for a step of 1 is x - 1/2."""
    days, doubts = 10_000, 0
    for state in summed(np.random.default_rng(0).standard_normal(days) - 0.5):
        if cusum.suspected(state, TEMPERATURE):
            doubts += 1
            cusum.restart(state, 0)
    assert exp(TEMPERATURE.doubt) == pytest.approx(thresholds.DAYS_BETWEEN_FALSE_DOUBTS)
    assert 0 < doubts < days / thresholds.DAYS_BETWEEN_FALSE_DOUBTS


@pytest.mark.parametrize(
    ("value", "buddies", "outlier"),
    [
        (300, [0, 4], True),
        (300, [0, 100], False),  # a third comes near
        (0, [300], False),
        (300, [np.nan], False),
        (np.nan, [0], False),
    ],
)
def test_rain_is_an_outlier_only_if_no_buddy_comes_near(value, buddies, outlier):
    assert is_outlier(value, buddies, 5.0, PRECIPITATION) == outlier


def test_sources_with_correlated_errors_share_one_voice():
    errors = record(np.zeros((5, 5), ERRORS))
    errors["square"], errors["product"] = 1, np.eye(5)
    errors["product"][1:4, 1:4] = 0.9
    assert consensus(errors, 0, np.array([99, 1, 2, 3, 10.0]), TEMPERATURE) == pytest.approx(6)


def test_episodes_keep_what_was_believed_when():
    verdicts = no_verdicts(12)
    verdicts[3:5] = Kind.DOUBT, Action.KEPT, 1, 2, 0
    verdicts[5:9] = Kind.FAULT, Action.ASIDE, 1, 2, 0
    verdicts["start"][9:] = 7  # sound again, and has been since row 7
    found = [episode[1:] for episode in episodes(verdicts, np.ones(12, bool))]
    assert found == [(2, 4, 3, 5), (2, 8, 5, 9), (2, 6, 9, None)]
