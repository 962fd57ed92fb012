"""The error model, in the manner of ERRIS (Li, Wang, Bennett and Robertson 2016).

It works on the Box-Cox transform z of the flow, in which errors are of about one size at all flows.
For each lead and season, a linear regression predicts the error of the model's flow:

    z(observed) − z(model) = β · (1, level, rise, last error, mean error) + residual

A scenario is one member's flow, plus its predicted error, plus the residuals of one past run at all
leads. Those residuals go together as real errors do, so the scenario stays one hydrograph.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d
from scipy.optimize import minimize_scalar
from scipy.special import boxcox, inv_boxcox

from egn_core.data.archive import Day
from egn_core.data.arrays import Bools, Dates, Floats, Ints
from egn_core.data.seasons import in_season
from egn_core.inflow.draws import Draws
from egn_core.inflow.record import member_means

# These are compared with other values, on training periods only, by the benchmark `inflow
# constants`. No other value was better in all basins. The power of the Box-Cox transform:
POWER = 0.2
# This share of the mean flow is added before the transform, which would be too steep near 0.
OFFSET_SHARE = 0.05
# The mean error is over this many days, up to the last observed flow.
MEAN_ERROR_DAYS = 30
# Each coefficient has a normal prior about 0 with this standard deviation, in the predictors'
# order. Without it, one season of runs gives corrections that do harm in the next.
PRIOR_SD = (0.3, 0.1, 0.1, 0.5, 0.5)
# Errors persist, so this many runs count as one independent case against the prior.
RUNS_PER_CASE = 10
# A month's regression learns from the runs within this many days of its middle, in all years.
SEASON_DAYS = 60

# The rest are set by judgement. A last flow that is older than this many days is not started from.
OLDEST_START = 30
# A regression needs this many past runs with an observation at each lead.
FEWEST_RUNS = 30
# Its season is widened until it has this many runs, or all of them.
FEWEST_SEASONAL_RUNS = 500
# A flow is an outlier if its error is this many times the 99th percentile of the errors' sizes.
OUTLIER_FACTOR = 3.0
# Inflow that is negative on more than this share of the days was computed from noisy levels.
NOISY_SHARE = 0.01


class BoxCox(NamedTuple):
    """z = (((q + offset) / scale)^λ − 1) / λ, with q in m³/s and λ = `POWER`."""

    offset: float
    scale: float

    @classmethod
    def of(cls, observed: Floats) -> "BoxCox":
        """The offset also makes room for negative inflow."""
        scale = float(np.nanmean(np.abs(observed))) or 1.0
        negative = max(-float(np.nanquantile(observed, NOISY_SHARE)), 0.0)
        return cls(OFFSET_SHARE * scale + 2 * negative, scale)

    def __call__(self, flow: Floats) -> Floats:
        return np.asarray(boxcox(np.maximum(flow + self.offset, 0) / self.scale, POWER))

    def inverse(self, z: Floats) -> Floats:
        return np.asarray(self.scale * inv_boxcox(np.maximum(z, -1 / POWER), POWER) - self.offset)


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

    def of_season(self, day: Day) -> "TrainingSet":
        """With only the runs that are near that time of year and have an observation."""
        unknown = np.isnan(_windows(self.observed, self.runs, self.leads - 1)).all(axis=1)
        rows = np.flatnonzero(~unknown)
        rows = rows[in_season(self.days[self.runs[rows]], day, SEASON_DAYS, FEWEST_SEASONAL_RUNS)]
        return replace(self, runs=self.runs[rows], members=self.members[rows])


class Regression(NamedTuple):
    """`coefficients` are (lead, predictor), and `residuals` (past run, lead), of those `issues`."""

    coefficients: Floats
    issues: Dates
    residuals: Floats


@dataclass(frozen=True)
class ErrorModel:
    training: TrainingSet
    _regressions: dict[tuple[int | None, Day], Regression | None] = field(default_factory=dict)

    @cached_property
    def transform(self) -> BoxCox:
        return BoxCox.of(self.training.observed)

    @cached_property
    def is_noisy(self) -> bool:
        return bool(np.nanquantile(self.training.observed, NOISY_SHARE) < 0)

    def errors(self, observed: Floats, simulated: Floats) -> Floats:
        return self.transform(observed) - self.transform(simulated)

    def outliers(self, observed: Floats, simulated: Floats) -> Bools:
        """The observations that are further from the model than its errors can explain."""
        return np.asarray(np.abs(self.errors(observed, simulated)) > self._largest_error)

    @cached_property
    def _largest_error(self) -> float:
        sizes = np.abs(self.errors(self.training.observed, self.training.simulated))
        return OUTLIER_FACTOR * float(np.nanquantile(sizes, 0.99))

    @cached_property
    def trusted(self) -> TrainingSet:
        """Without the outliers."""
        own = self.training
        outliers = self.outliers(own.observed, own.simulated)
        return replace(own, observed=np.where(outliers, np.nan, own.observed))

    def regression(self, issue: Day, age: int | None) -> Regression | None:
        """For a run whose last observed flow is `age` days old, or with None, that has none.

        It is None if there are too few such runs to learn from.
        """
        middle = issue.astype("M8[M]").astype("M8[D]") + 14
        if (age, middle) not in self._regressions:
            self._regressions[age, middle] = self._fit(self.trusted.of_season(middle), age)
        return self._regressions[age, middle]

    def scenarios(
        self, members: Floats, observed: Floats, simulated: Floats, age: int | None, draws: Draws
    ) -> Floats:
        """From the model's `members` (scenario, lead) to scenarios of the same shape, in m³/s.

        `observed` (day) and `simulated` (scenario, day) end on the day before the issue date.
        Their `regression` must exist. No scenario is negative, and a river may run dry.
        """
        fitted, start = self.regression(draws.issue, age), None
        assert fitted is not None
        if age is not None:
            last = len(observed) - age
            past = self.errors(observed, simulated)[:, last + 1 - MEAN_ERROR_DAYS : last + 1]
            start = Start.of(observed[None, [last]], simulated[:, [last]], past, members)
        errors = np.einsum("nlp,lp->nl", self._predictors(members, start), fitted.coefficients)
        noise = fitted.residuals[draws.past_days(fitted.issues, "residuals")]
        corrected = self.transform(members) + errors
        flows = self.transform.inverse(corrected + noise)
        if self.is_noisy:
            flows = _without_level_noise(flows, self.transform.inverse(corrected))
        return np.maximum(flows, 0.0)

    def _predictors(self, flows: Floats, start: Start | None) -> Floats:
        """(n, lead, predictor), from the model's `flows` (n, lead).

        The last error is restricted as in Li et al. (2015): it corrects a flow by no more m³/s than
        it was itself. Otherwise a small error at low flow would become a large one in a flood.
        """
        z, level = self.transform, self.transform(flows)
        columns = [np.ones_like(level), level]
        if start is not None:
            error = z(start.observed) - z(start.simulated)
            limit = np.abs(z(flows + start.observed - start.simulated) - level)
            rise = level - z(start.simulated)
            columns += [rise, np.clip(error, -limit, limit), start.mean_error]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def _fit(self, own: TrainingSet, age: int | None) -> Regression | None:
        z = self.transform
        members = z(own.members)
        level = member_means(members)
        variance, flows = member_means((members - level[..., None]) ** 2), z.inverse(level)
        errors = _windows(z(own.observed), own.runs, own.leads - 1) - level
        start = None
        if age is not None:
            before = np.arange(1 - MEAN_ERROR_DAYS, 1) - age
            past = _windows(self.errors(own.observed, own.simulated), own.runs, before)
            observed = _windows(own.observed, own.runs, before[-1:])
            start = Start.of(observed, _windows(own.simulated, own.runs, before[-1:]), past, flows)
        predictors = self._predictors(flows, start)
        known = ~np.isnan(errors + predictors.sum(axis=-1))
        if known.sum(axis=0).min() < FEWEST_RUNS:
            return None
        coefficients, residuals = [], np.full(errors.shape, np.nan)
        for lead, rows in enumerate(known.T):
            x, y = predictors[rows, lead], errors[rows, lead]
            coefficients.append(_posterior_mean(x, y))
            left = y - x @ coefficients[-1]
            residuals[rows, lead] = _beyond_spread(left, variance[rows, lead])
        whole = known.sum(axis=1) >= np.median(known.sum(axis=1)[known.any(axis=1)])
        return Regression(
            np.array(coefficients), own.days[own.runs[whole]], _without_gaps(residuals[whole])
        )


def _without_gaps(residuals: Floats) -> Floats:
    """A gap takes the residual of the lead before it, or else of the first lead that has one."""
    known = ~np.isnan(residuals)
    leads = np.where(known, np.arange(known.shape[1]), known.argmax(axis=1, keepdims=True))
    return np.take_along_axis(residuals, np.maximum.accumulate(leads, axis=1), axis=1)


def _without_level_noise(flows: Floats, smooth: Floats) -> Floats:
    """Average the departures of `flows` (n, lead) from `smooth` with the weights ¼, ½ and ¼.

    An error in a reservoir's level raises one day's computed inflow and lowers the next. These
    weights take most of that out, so that past residuals do not copy it into the scenarios.
    """
    return np.asarray(smooth + convolve1d(flows - smooth, [0.25, 0.5, 0.25], mode="mirror"))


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
