"""Every number that the three tests use, each with its unit and its origin.

There is one frozen set for temperatures and one for precipitation. They differ only in the numbers
that have a physical unit. "Model units" are °C, or √mm for precipitation, whose errors are more
nearly of one size after the square root.
"""

from math import log
from typing import Annotated, NamedTuple, cast

import numpy as np

# The origins. A checked number was set by reasoning, and then compared with other values on the
# training periods of the real tables by `python -m tests.benchmarks screening thresholds`.
DERIVED, CHECKED, JUDGEMENT = "derived", "checked", "judgement"

# The false-alarm rates from which the sequential thresholds follow. If evidence is a log likelihood
# ratio, a CUSUM with threshold h runs for at least exp(h) days between false alarms, on average
# (Lorden, 1971, Annals of Mathematical Statistics 42). These hold for one series and one fault.
DAYS_BETWEEN_FALSE_DOUBTS = 90
DAYS_BETWEEN_FALSE_VERDICTS = 30 * 365
# A copy is looked for up to this many reports back, which takes in last year's.
LONGEST_LAG = 400


class Thresholds(NamedTuple):
    """The defaults are those for temperature."""

    is_precipitation: bool = False

    # The evidence at which a fault is suspected, and at which a fault is taken to be over.
    doubt: Annotated[float, "log likelihood ratio", DERIVED] = log(DAYS_BETWEEN_FALSE_DOUBTS)
    # The evidence at which a fault is taken as proven. An outlier lies this many scales away, as a
    # logistic error does at the same rate.
    verdict: Annotated[float, "log likelihood ratio", DERIVED] = log(DAYS_BETWEEN_FALSE_VERDICTS)
    # The same for a copy, which shares that rate among all the lags at which it is looked for.
    repeat: Annotated[float, "log likelihood ratio", DERIVED] = log(
        DAYS_BETWEEN_FALSE_VERDICTS * LONGEST_LAG
    )

    # Successive readings this close are a tie, since a stuck sensor may flicker. A copy is exact.
    tie_tolerance: Annotated[float, "°C or mm", JUDGEMENT] = 0.15
    # The chance of a tie that a new series starts from, and the weight of that guess.
    prior_tie_rate: Annotated[float, "1", JUDGEMENT] = 0.1
    prior_days: Annotated[float, "days", JUDGEMENT] = 10.0
    # Fewer members than this may well be equal.
    fewest_equal_members: Annotated[int, "members", JUDGEMENT] = 3
    # A day with less than this is dry. It is the least that a fine gauge reports.
    trace: Annotated[float, "mm", CHECKED] = float("-inf")

    # An outlier lies at least this far from everything that it is compared with. In order: an
    # observation that is noted, one that is rejected, a member, a run that is noted, and one that
    # is rejected.
    doubt_floor: Annotated[float, "model units", CHECKED] = 6.0
    spike_floor: Annotated[float, "model units", CHECKED] = 12.0
    member_floor: Annotated[float, "model units", JUDGEMENT] = 12.0
    disagreement_floor: Annotated[float, "model units", JUDGEMENT] = 8.0
    gross_floor: Annotated[float, "model units", JUDGEMENT] = 20.0
    # An ensemble needs this many members for one of them to be told from the rest.
    fewest_buddy_members: Annotated[int, "members", JUDGEMENT] = 5
    # Twenty values from a logistic distribution span about this much, without the two extremes.
    member_range: Annotated[float, "scales", DERIVED] = 5.0
    # One amount of rain comes near a larger one if it is at least this share of it.
    near_share: Annotated[float, "1", JUDGEMENT] = 1 / 3
    # From this amount on, a day's rain that a forecast comes near is confirmed.
    heavy_rain: Annotated[float, "mm", CHECKED] = float("inf")

    # The scale of a new background's errors, and the least that it may learn.
    prior_scale: Annotated[float, "model units", JUDGEMENT] = 1.2
    least_scale: Annotated[float, "model units", JUDGEMENT] = 0.4
    # The scale grows by this share for each model unit of the witness: wet days err more.
    scale_growth: Annotated[float, "1 / model units", CHECKED] = 0.0
    # The prior standard deviations of a background's bias, slope and seasonal terms.
    prior_bias_sd: Annotated[float, "model units", JUDGEMENT] = 10.0
    prior_slope_sd: Annotated[float, "1", JUDGEMENT] = 0.1
    prior_season_sd: Annotated[float, "model units", JUDGEMENT] = 2.0
    # The climate knows nothing of the day, so its priors are this many times as wide.
    climate_widening: Annotated[float, "1", JUDGEMENT] = 3.0
    # A residual counts for no more than this when a background learns (Huber's bound).
    residual_bound: Annotated[float, "scales", JUDGEMENT] = 4.0
    # The time in which a background's bias follows a change.
    bias_days: Annotated[float, "days", CHECKED] = 120.0
    # The same for a scale, a correlation or a rate of ties. It takes in all seasons.
    memory_days: Annotated[float, "days", JUDGEMENT] = 365.0
    # A background gives no evidence until it has learnt from this many days.
    warm_up_days: Annotated[float, "days", JUDGEMENT] = 7.0

    # Sources whose errors are correlated at least this strongly count as one witness.
    same_witness: Annotated[float, "correlation", CHECKED] = 0.75
    # The longest storm or heat wave that a run may bring without being taken for a fault.
    longest_event: Annotated[float, "days", JUDGEMENT] = 5.0
    # The fewest observed days that can prove a fault. Fewer prove a plain one, which weather hardly
    # imitates: °F, or rain that is zero or in metres.
    fewest_days: Annotated[float, "days", JUDGEMENT] = 6.0
    fewest_plain_days: Annotated[float, "days", JUDGEMENT] = 2.0
    # A fault is dropped when the referee has given this much evidence against it.
    veto: Annotated[float, "log likelihood ratio", JUDGEMENT] = 3.0
    # A verdict that nothing supports lapses after this long.
    lapse_days: Annotated[float, "days", CHECKED] = 90.0
    # A series that has sent nothing for this long starts afresh.
    silent_days: Annotated[float, "days", JUDGEMENT] = 14.0
    # A fault that has gone on for this long is taken to have come to stay.
    lasting_days: Annotated[float, "days", JUDGEMENT] = 45.0
    # A mild step can be told from the seasons only after this long a record with forecasts.
    seasons_days: Annotated[float, "days", JUDGEMENT] = 730.0


TEMPERATURE = Thresholds()
PRECIPITATION = Thresholds(
    is_precipitation=True,
    tie_tolerance=0.0,
    trace=0.1,
    doubt_floor=4.0,  # 16 mm where all is dry, or 51 mm beside 10
    spike_floor=10.0,  # 100 mm where all is dry, or 173 mm beside 10
    member_floor=20.0,  # 400 mm where all other members are dry
    disagreement_floor=3.5,  # 12 mm beside none, or 44 mm beside 10
    gross_floor=float("inf"),  # no amount is rejected for being rare
    heavy_rain=20.0,
    fewest_days=4.0,  # only wet days count, and they are few
    fewest_plain_days=3.0,
    prior_scale=0.5,
    least_scale=0.2,
    scale_growth=0.15,
    prior_bias_sd=1.0,
    prior_slope_sd=0.3,
    prior_season_sd=0.3,
)


def thresholds_of(variable: str) -> Thresholds:
    return PRECIPITATION if variable == "precip" else TEMPERATURE


def as_record(limits: Thresholds) -> Thresholds:
    """The same fields in a NumPy record, which compiled code passes as one pointer.

    A tuple would be copied into every call, which is slow both to compile and to run.
    """
    kinds = [(name, type(default)) for name, default in Thresholds._field_defaults.items()]
    return cast(Thresholds, np.rec.array([tuple(limits)], np.dtype(kinds, align=True))[0])
