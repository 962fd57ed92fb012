"""The error model, in the manner of ERRIS (Li, Wang, Bennett and Robertson 2016).

A scenario is one member's flow, plus the error that a `regression` predicts for it, plus the
residuals of one past run at all leads. Those residuals go together as real errors do, so the
scenario stays one hydrograph. All three are added after the `box_cox` transform.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import convolve1d

from egn_core.data.archive import Day
from egn_core.data.arrays import Bools, Floats
from egn_core.inflow import regression
from egn_core.inflow.box_cox import BoxCox
from egn_core.inflow.draws import Draws
from egn_core.inflow.regression import Regression, Start, TrainingSet

# Judgement: a last flow that is older than this many days is not started from.
OLDEST_START = 30
# Judgement: a flow is an outlier if its error is this many times the 99th percentile of the sizes
# of the past errors.
OUTLIER_FACTOR = 3.0


class ErrorModel:
    """Its `training` set is the one given, without the outliers and the runs that start on one.

    Such a run may itself be at fault, and would lend its wrong residuals to later scenarios.
    """

    def __init__(self, given: TrainingSet) -> None:
        self.transform = BoxCox.of(given.observed)
        sizes = np.abs(self._errors(given.observed, given.simulated))
        self._largest_error = OUTLIER_FACTOR * float(np.nanquantile(sizes, 0.99))
        outliers = sizes > self._largest_error
        sound = ~np.isin(given.runs + given.leads[0] - 1, np.flatnonzero(outliers))
        self.training = replace(
            given.take(sound), observed=np.where(outliers, np.nan, given.observed)
        )
        self._regressions: dict[tuple[Day, int | None], Regression | None] = {}

    def _errors(self, observed: Floats, simulated: Floats) -> Floats:
        return self.transform(observed) - self.transform(simulated)

    def outliers(self, observed: Floats, simulated: Floats) -> Bools:
        """The observations that are further from the model than its errors can explain."""
        return np.asarray(np.abs(self._errors(observed, simulated)) > self._largest_error)

    def regression(self, issue: Day, age: int | None) -> Regression | None:
        """The one for that month and that `age` of the last flow, if there are runs enough."""
        middle = issue.astype("M8[M]").astype("M8[D]") + 14
        if (middle, age) not in self._regressions:
            season = self.training.of_season(middle)
            self._regressions[middle, age] = regression.fit_regression(season, age, self.transform)
        return self._regressions[middle, age]

    def start_age(self, issue: Day, observed: Floats) -> int | None:
        """How many days old the flow to start from is, or None. `observed` ends with yesterday."""
        ages = np.flatnonzero(~np.isnan(observed[::-1][:OLDEST_START])) + 1
        return int(ages[0]) if len(ages) and self.regression(issue, int(ages[0])) else None

    def scenarios(
        self, members: Floats, observed: Floats, simulated: Floats, draws: Draws
    ) -> Floats:
        """From the model's `members` (scenario, lead) to scenarios of the same shape, in m³/s.

        `observed` (day) and `simulated` (scenario, day) end on the day before the issue date. No
        scenario is negative, and a river may run dry.
        """
        z, age, start = self.transform, self.start_age(draws.issue, observed), None
        fitted = self.regression(draws.issue, age)
        assert fitted is not None, "a model with too few runs is never used"
        if age is not None:
            last = len(observed) - age
            errors = self._errors(observed, simulated)[:, : last + 1][
                :, -regression.MEAN_ERROR_DAYS :
            ]
            start = Start.of(observed[None, [last]], simulated[:, [last]], errors, members)
        design = regression.predictors(members, start, z)
        corrected = z(members) + np.einsum("nlp,lp->nl", design, fitted.coefficients)
        flows = z.inverse(corrected + fitted.residuals[draws.past_days(fitted.issues, "residuals")])
        if z.noisy:
            flows = _without_level_noise(flows, z.inverse(corrected))
        return np.maximum(flows, 0.0)


def _without_level_noise(flows: Floats, smooth: Floats) -> Floats:
    """Average the departures of `flows` (n, lead) from `smooth` with the weights ¼, ½ and ¼.

    An error in a reservoir's level raises one day's computed inflow and lowers the next. These
    weights take most of that out, so that past residuals do not copy it into the scenarios.
    """
    return np.asarray(smooth + convolve1d(flows - smooth, [0.25, 0.5, 0.25], mode="mirror"))
