"""A gauge's background, and the evidence that its CUSUM takes.

The witnesses are the latest forecasts of the day that passed, and the gauge's own climate where
none did. Other stations are none, since they often share a file and with it its faults.
"""

from math import isnan

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.kernels import subroutine
from egn_core.qc.background import DAYS_IN_YEAR, Background, log_likelihood, predict
from egn_core.qc.cusum import cap, discount_rarity, evidence_of
from egn_core.qc.faults import SOUND
from egn_core.qc.outliers import comes_near
from egn_core.qc.thresholds import Thresholds
from egn_core.qc.verdicts import Records
from egn_core.qc.witnesses import ObservedDay, Witnesses, passed_forecasts, share_of_voice


@subroutine
def background_of(
    regressions: Records, witnesses: Witnesses, day: ObservedDay, limits: Thresholds
) -> tuple[Background, float]:
    """The sources' backgrounds, averaged by precision, and the number of separate witnesses.

    With none, it is the climate.
    """
    forecasts = passed_forecasts(witnesses, day.valid)
    location = scale = weight = total = voices = 0.0
    for source in range(len(forecasts)):
        if not isnan(forecasts[source]):
            own = predict(regressions[source], forecasts[source], day.season, limits)
            voice = share_of_voice(witnesses.errors, source, forecasts, limits)
            share = voice / own.scale**2
            location, scale = location + share * own.location, scale + share * own.scale
            weight, total, voices = weight + share * own.weight, total + share, voices + voice
    if not voices:
        return predict(regressions[-1], 0.0, day.season, limits), 0.0
    return Background(location / total, scale / total, weight / total), voices


@subroutine
def of_value(
    value: float,
    regressions: Records,
    witnesses: Witnesses,
    day: ObservedDay,
    hypotheses: Records,
    limits: Thresholds,
) -> tuple[Floats, Floats]:
    """The evidence on one value, and that of its referee, the climate.

    Heavy rain that a member of the latest runs came near is no evidence of too much. The referee
    speaks where one witness stands against the gauge, since it may be the source that has changed.
    For a mild step that does not matter: the same correction fits the two together again. A
    thermometer's climate is no guide until it has seen every season.
    """
    background, voices = background_of(regressions, witnesses, day, limits)
    climate = predict(regressions[-1], 0.0, day.season, limits)
    evidence = evidence_of(value, background, hypotheses, limits)
    knows_seasons = limits.is_precipitation or regressions[-1].days >= DAYS_IN_YEAR
    refereed = round(voices) <= 1 and knows_seasons
    referee = evidence_of(value if refereed else np.nan, climate, hypotheses, limits)
    wettest = witnesses.wettest_lately[day.valid]
    confirmed = value >= limits.heavy_rain and comes_near(wettest, value, limits)
    for j, hypothesis in enumerate(hypotheses):
        if confirmed and hypothesis.too_wet:
            evidence[j] = min(evidence[j], 0.0)
        if hypothesis.mild:
            referee[j] = 0.0
        if hypothesis.shift and voices and not isnan(value):
            other_day = ObservedDay(day.issue, day.valid + hypothesis.shift, day.season)
            other, its_voices = background_of(regressions, witnesses, other_day, limits)
            gain = log_likelihood(value, hypotheses[SOUND], other, limits)
            gain -= log_likelihood(value, hypotheses[SOUND], background, limits)
            evidence[j] = background.weight * gain if its_voices else 0.0
    if not voices:
        discount_rarity(evidence, hypotheses)
    return cap(evidence, hypotheses["cap"]), referee
