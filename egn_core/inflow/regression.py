"""The error model's regression. For each lead, on the Box-Cox transform z of the flow:

    z(observed) − z(model) = β · (1, level, rise, last error, mean error) + residual

The level is z(model), and the rise is its change since the day of the last observed flow. A run
that has no recent observation takes only the first two predictors.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from egn_core.data.archive import Day
from egn_core.data.arrays import Bools, Dates, Floats, Ints
from egn_core.data.seasons import in_season
from egn_core.inflow.box_cox import BoxCox
from egn_core.inflow.record import member_means

# These four are tuned, on training periods only, by the benchmark `inflow constants`.
# The mean error is over this many days, up to the last observed flow.
MEAN_ERROR_DAYS = 30
# Each coefficient has a normal prior about 0 with this standard deviation, in the predictors'
# order. Without it, one season of runs gives corrections that do harm in the next.
PRIOR_SD = (0.3, 0.1, 0.1, 0.5, 0.5)
# Errors persist, so this many runs count as one independent case against the prior.
RUNS_PER_CASE = 30
# A regression learns from the runs within this many days of its time of year, in all years.
SEASON_DAYS = 60

# Judgement: the season is widened until it has this many runs, or all of them.
FEWEST_SEASONAL_RUNS = 500
# Judgement: a regression needs this many past runs with an observation at each lead.
FEWEST_RUNS = 30


@dataclass(frozen=True)
class TrainingSet:
    """Flows in m³/s. `observed` and `simulated` are on consecutive `days`, with NaN for a gap.

    `members` (run, lead, member) has the model's flows in the past runs, whose issue dates are the
    rows `runs` of the days.
    """

    days: Dates
    observed: Floats
    simulated: Floats
    runs: Ints
    leads: Ints
    members: Floats

    def take(self, rows: Bools | Ints) -> "TrainingSet":
        """Some of its runs."""
        return replace(self, runs=self.runs[rows], members=self.members[rows])

    def of_season(self, day: Day) -> "TrainingSet":
        """With only the runs that are near that time of year and have an observation."""
        unknown = np.isnan(_windows(self.observed, self.runs, self.leads - 1)).all(axis=1)
        rows = np.flatnonzero(~unknown)
        near = in_season(self.days[self.runs[rows]], day, SEASON_DAYS, FEWEST_SEASONAL_RUNS)
        return self.take(rows[near])


class Start(NamedTuple):
    """For each run or member (n, 1): the last observed flow, the model's, and the mean error."""

    observed: Floats
    simulated: Floats
    mean_error: Floats

    @classmethod
    def of(cls, observed: Floats, simulated: Floats, errors: Floats, flows: Floats) -> "Start":
        """`errors` (n, day) end on that day, and `flows` (n, lead) lie ahead.

        Where no earlier run covers that day, the flow at the first lead stands in for the model's.
        """
        last = np.where(np.isnan(simulated), flows[:, :1], simulated)
        return cls(observed, last, np.nan_to_num(member_means(errors))[:, None])


class Regression(NamedTuple):
    """`coefficients` are (lead, predictor), and `residuals` (past run, lead), of those `issues`."""

    coefficients: Floats
    issues: Dates
    residuals: Floats


def predictors(flows: Floats, start: Start | None, z: BoxCox) -> Floats:
    """(n, lead, predictor), from the model's `flows` (n, lead) in m³/s.

    The last error is restricted as in Li et al. (2015): it corrects a flow by no more m³/s than it
    was itself. Otherwise a small error at low flow would become a large one in a flood.
    """
    level = z(flows)
    columns = [np.ones_like(level), level]
    if start is not None:
        error = z(start.observed) - z(start.simulated)
        limit = np.abs(z(flows + start.observed - start.simulated) - level)
        columns += [level - z(start.simulated), np.clip(error, -limit, limit), start.mean_error]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def fit_regression(training: TrainingSet, age: int | None, z: BoxCox) -> Regression | None:
    """For runs whose last observed flow is `age` days old, or with None, that have none.

    It is fitted on each past run's ensemble mean. None is returned if the runs are too few.
    """
    members, runs = z(training.members), training.runs
    level = member_means(members)
    variance, flows = member_means((members - level[..., None]) ** 2), z.inverse(level)
    errors = _windows(z(training.observed), runs, training.leads - 1) - level
    design = predictors(flows, None if age is None else _past_starts(training, age, flows, z), z)
    known = ~np.isnan(errors + design.sum(axis=-1))
    if known.sum(axis=0).min() < FEWEST_RUNS:
        return None
    coefficients, residuals = [], np.full(errors.shape, np.nan)
    for lead, rows in enumerate(known.T):
        x, y = design[rows, lead], errors[rows, lead]
        coefficients.append(_posterior_mean(x, y))
        residuals[rows, lead] = _beyond_spread(y - x @ coefficients[-1], variance[rows, lead])
    # The more complete half of the runs lend their residuals. Without gaps, that is all of them.
    counts = known.sum(axis=1)
    lent = counts >= np.median(counts[counts > 0])
    issues = training.days[runs[lent]]
    return Regression(np.array(coefficients), issues, _without_gaps(residuals[lent]))


def _past_starts(training: TrainingSet, age: int, flows: Floats, z: BoxCox) -> Start:
    days, runs = np.arange(1 - MEAN_ERROR_DAYS, 1) - age, training.runs
    errors = _windows(z(training.observed) - z(training.simulated), runs, days)
    observed = _windows(training.observed, runs, days[-1:])
    return Start.of(observed, _windows(training.simulated, runs, days[-1:]), errors, flows)


def _windows(values: Floats, rows: Ints, steps: Ints) -> Floats:
    """(row, step): the value so many steps after each row, and NaN beyond either end."""
    reach = int(np.abs(steps).max())
    return np.pad(values, reach, constant_values=np.nan)[rows[:, None] + steps + reach]


def _posterior_mean(x: Floats, y: Floats) -> Floats:
    """The coefficients (XᵀX + k σ² D)⁻¹ Xᵀy of a regression with a normal prior.

    D is the diagonal prior precision, k is `RUNS_PER_CASE`, and σ² is the variance that ordinary
    least squares leaves.
    """
    left = y - x @ np.linalg.lstsq(x, y)[0]
    precision = RUNS_PER_CASE * np.mean(left**2) / np.array(PRIOR_SD[: x.shape[1]]) ** 2
    return np.asarray(np.linalg.lstsq(x.T @ x + np.diag(precision), x.T @ y)[0])


def _beyond_spread(residuals: Floats, variances: Floats) -> Floats:
    """The part of the residuals that the members' own spread does not explain.

    A past run's residual r has the variance a + s², where s² is that of its members. a is found by
    maximum likelihood, and r × √(a / (a + s²)) is returned. With one member, that is r itself.
    """
    total = float(np.mean(residuals**2))
    if not (variances.any() and total):
        return residuals

    def cost(share: float) -> float:
        variance = share * total + variances
        return float(np.sum(np.log(variance) + residuals**2 / variance))

    unexplained = total * minimize_scalar(cost, bounds=(0, 1)).x
    return np.asarray(residuals * np.sqrt(unexplained / (unexplained + variances)))


def _without_gaps(residuals: Floats) -> Floats:
    """A gap takes the residual of the lead before it, or else of the first lead that has one."""
    known = ~np.isnan(residuals)
    leads = np.where(known, np.arange(known.shape[1]), known.argmax(axis=1, keepdims=True))
    return np.take_along_axis(residuals, np.maximum.accumulate(leads, axis=1), axis=1)
