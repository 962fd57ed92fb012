"""What the sources have said so far, and how far they count as separate witnesses."""

from math import isnan, sqrt
from typing import NamedTuple

import numpy as np

from egn_core.data.arrays import Bools, Floats, Ints
from egn_core.data.kernels import subroutine
from egn_core.qc.background import LOGISTIC_VARIANCE, Season, in_model_units, learning_rate
from egn_core.qc.thresholds import Thresholds
from egn_core.qc.verdicts import Records

# A source's latest forecast of a day: the ensemble mean, its issue day, and whether it passed.
FORECAST = np.dtype([("mean", "f8"), ("issued", "i8"), ("passed", "?")], align=True)
# Of two sources' errors on their common days: running means of the first's square and the product.
ERRORS = np.dtype([("days", "f8"), ("square", "f8"), ("product", "f8")])


class ObservedDay(NamedTuple):
    """The issue day on which an observation is first known, and the valid day that it tells of."""

    issue: int
    valid: int
    season: Season


class Witnesses(NamedTuple):
    """`latest` is (valid day, source), and `errors` (source, source).

    For each valid day, `wettest` has the most rain that any member of any run gave, whatever became
    of it, and `wettest_lately` the same of the latest runs alone.
    `trusted` tells which sources are under no suspicion at present, and `renewed` has the day on
    which each one's last step was taken as its new level.
    """

    latest: Records
    wettest: Floats
    wettest_lately: Floats
    errors: Records
    trusted: Bools
    renewed: Ints


def new_witnesses(valid_days: int, sources: int) -> Witnesses:
    """Until their errors show otherwise, all sources are taken to be one witness."""
    latest, errors = np.zeros((valid_days, sources), FORECAST), np.zeros((sources, sources), ERRORS)
    latest["mean"] = np.nan
    errors["square"] = errors["product"] = LOGISTIC_VARIANCE
    wettest = np.full(valid_days, np.nan)
    return Witnesses(
        latest, wettest, wettest.copy(), errors, np.ones(sources, bool), np.zeros(sources, np.int64)
    )


@subroutine
def add_wettest(witnesses: Witnesses, day: int, highest: Floats) -> None:
    """`highest` is the wettest member of a day's runs, by lead."""
    for valid, amount in enumerate(highest, day):
        if not isnan(amount):
            witnesses.wettest_lately[valid] = amount
            if not witnesses.wettest[valid] > amount:
                witnesses.wettest[valid] = amount


@subroutine
def learn_correlations(errors: Records, residuals: Floats, limits: Thresholds) -> None:
    """`residuals` are the sources' standardised errors against the gauges on one day, or NaN."""
    for one in range(len(residuals)):
        for other in range(len(residuals)):
            product = residuals[one] * residuals[other]
            if not isnan(product):
                pair = errors[one, other]
                rate = learning_rate(pair.days, limits)
                pair.square += rate * (residuals[one] ** 2 - pair.square)
                pair.product += rate * (product - pair.product)
                pair.days += 1


@subroutine
def are_one_witness(errors: Records, one: int, other: int, limits: Thresholds) -> bool:
    spread = sqrt(errors[one, other].square * errors[other, one].square)
    return bool(errors[one, other].product >= limits.same_witness * spread)


@subroutine
def share_of_voice(errors: Records, source: int, means: Floats, limits: Thresholds) -> float:
    """1 / n, where n of the sources with a value in `means` are one witness with this one."""
    alike = 0
    for other in range(len(means)):
        alike += not isnan(means[other]) and are_one_witness(errors, source, other, limits)
    return 1 / alike


@subroutine
def independent_of(errors: Records, source: int, means: Floats, limits: Thresholds) -> Floats:
    """`means` by source, without those that are one witness with `source`."""
    others = means.copy()
    for other in range(len(means)):
        if are_one_witness(errors, source, other, limits):
            others[other] = np.nan
    return others


@subroutine
def consensus(errors: Records, source: int, means: Floats, limits: Thresholds) -> float:
    """The mean of the other sources, in °C or mm, or NaN. Each witness has the same weight."""
    total = weights = 0.0
    for other in range(len(means)):
        if other != source and not isnan(means[other]):
            weight = share_of_voice(errors, other, means, limits)
            total, weights = total + weight * in_model_units(means[other], limits), weights + weight
    mean = total / weights if weights else np.nan
    return mean**2 if limits.is_precipitation else mean


@subroutine
def passed_forecasts(witnesses: Witnesses, valid_day: int) -> Floats:
    """Each source's latest mean for a day, or NaN if that run or the source is under suspicion."""
    latest, trusted = witnesses.latest[valid_day], witnesses.trusted
    means = np.empty(len(latest))
    for source in range(len(latest)):
        means[source] = latest[source].mean if latest[source].passed and trusted[source] else np.nan
    return means
