"""The built-in prior of the regression's coefficients: the forecast of a site with no history.

A coefficient has the unit of the location (model units) or of the log scale (none), divided by that
of its predictor. docs/method.md defines the predictors.

The origin of all numbers here is tests/benchmarks/constants.py, on training periods only. Its part
`prior` estimates the means from the real tables. Those in use are near the estimates, or between
them and zero where the tables disagree. Its part `candidates` compares each standard deviation with
a larger and a smaller one. The correlations are judgement, and so are the means of the paper's
location and of the recent errors, which add up to 1 so that a new bias is followed whole.
"""

from typing import NamedTuple


class Prior(NamedTuple):
    """The normal prior of one predictor's coefficient. `season` serves `season:cos` and the like.

    Its mean runs linearly from `at_lead_1` to `at_lead_9`. A site departs from that with the
    standard deviation `sd`, and its departures at leads k days apart have the correlation
    `lead_correlation` to the power k. The predictor is measured from `centre`, or from its mean in
    the training set if that is None.
    """

    predictor: str
    sd: float
    at_lead_1: float = 0.0
    at_lead_9: float = 0.0
    centre: float | None = 0.0
    lead_correlation: float = 0.9


# The location is the ensemble mean plus these terms.
TEMPERATURE_LOCATION = (
    Prior("intercept", 0.4, 0.6, 0.75, lead_correlation=0.999),
    Prior("mean", 0.06, centre=None),
    Prior("egn_location", 0.15, 0.2, 0.2, centre=None),
    Prior("departure", 0.9, centre=None),
    Prior("anomaly", 0.08, -0.12, -0.25),
    Prior("change", 0.06),
    Prior("season", 0.6, lead_correlation=0.98),
    Prior("day_before", 0.09, centre=None),
    Prior("day_after", 0.09, centre=None),
    Prior("other_extreme", 0.08, centre=None),
    Prior("wetness", 0.6, centre=None),
    Prior("log_spread", 1.5, centre=None),
    Prior("recent_error", 0.08, 0.5, 0.35),
    Prior("recent_error_shortest", 0.08, 0.5, 0.65),
)
TEMPERATURE_SCALE = (
    Prior("intercept", 0.2, -0.22, -0.17, lead_correlation=0.98),
    Prior("log_spread", 0.3, 0.6, 0.65),
    Prior("egn_scale", 0.25, centre=None),
    Prior("season", 0.1, lead_correlation=0.98),
    Prior("unobserved", 0.1, 0.22, 0.12),
)
PRECIPITATION_LOCATION = (
    Prior("intercept", 0.3, -0.55, -0.7),
    Prior("mean", 0.17, 0.12, 0.05, centre=1.0, lead_correlation=0.98),
    Prior("egn_location", 0.1, 0.15, 0.15, centre=None),
    Prior("departure", 0.7),
    Prior("curvature", 0.1, 0.32, 0.29),
    Prior("climate", 0.08, 0.13, 0.3, centre=1.0),
    Prior("season", 0.22, lead_correlation=0.98),
    Prior("previous_run", 0.1, 0.22, 0.04),
    Prior("day_after", 0.16, 0.21, 0.1),
)
PRECIPITATION_SCALE = (
    Prior("intercept", 0.18, -0.58, -0.01),
    Prior("log_mean", 0.1, 0.25, 0.2),
    Prior("log_spread", 0.22, 0.33, 0.51, centre=None),
    Prior("egn_scale", 0.1, centre=None),
)
