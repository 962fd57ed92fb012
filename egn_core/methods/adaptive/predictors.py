"""The predictors of the regression, each with one value for each run. NaN is unknown."""

from collections.abc import Mapping

import numpy as np

from egn_core.data.archive import Series
from egn_core.data.arrays import Floats
from egn_core.methods.adaptive.bias_filter import exponential_mean
from egn_core.methods.adaptive.climate import Climate, harmonics, usual
from egn_core.methods.adaptive.series_runs import SeriesRuns
from egn_core.methods.adaptive.sources import SourceWeight, weighted_mean
from egn_core.methods.egn.model import GammaNormal, Tobit
from egn_core.methods.hyperparameters import (
    Hyperparameters,
    PrecipitationHyperparameters,
    TemperatureHyperparameters,
)

# Judgement: the spread of fewer members says nothing of precipitation.
FEWEST_MEMBERS = 3
# The corrections that a forecast is explained by, each with the predictors whose terms make it. The
# intercept and all other terms make the first correction, `bias`.
CORRECTIONS = {
    "season": ("season", "anomaly", "change", "climate"),
    "neighbours": ("day_before", "day_after", "previous_run", "other_extreme", "wetness"),
    "recent_errors": ("recent_error", "recent_error_shortest"),
}


def ensemble_predictors(
    series: SeriesRuns,
    sources: Mapping[str, SourceWeight],
    climate: Climate | None,
    hyper: Hyperparameters,
) -> dict[str, Floats]:
    """All that come from the members and the calendar.

    The running mean of the forecasts stands in for a `climate` that is not yet known.
    """
    runs, valid = series.runs.astype(int), series.valid.astype(int)
    found = _pooled(series, sources) | series.neighbours
    found["season:cos"], found["season:sin"] = harmonics(valid, 1)
    mean, half_life = found["mean"], hyper.regression.running_mean_half_life
    running, weight = exponential_mean(runs, mean, runs, half_life, np.inf)
    running = np.where(weight > 0, running, np.nan)
    normal = running if climate is None else usual(climate, valid)
    if series.key.variable == "precip":
        return found | _of_precipitation(found, hyper.precipitation) | {"climate": normal}
    log_spread = _temperature_log_spread(found, series.key.lead_days, hyper.temperature)
    return found | {"anomaly": mean - normal, "change": mean - running, "log_spread": log_spread}


def _pooled(series: SeriesRuns, sources: Mapping[str, SourceWeight]) -> dict[str, Floats]:
    """The weighted mean and variance of all members, and each source's departure from that mean.

    Departures are divided by the number of sources, so that one prior suits two sources and ten.
    `members` is the number of members, and `present` the weight of the sources that came.
    """
    weights = np.array([source.weight for source in sources.values()])
    counts, means, variances = np.stack([series.moments[name] for name in sources], axis=1)
    means = means - [[source.bias] for source in sources.values()]
    mean = weighted_mean(means, weights[:, None])
    found = {
        "mean": mean,
        "variance": weighted_mean(variances + (means - mean) ** 2, weights[:, None]),
        "members": counts.sum(axis=0),
        "present": weights @ (counts > 0),
    }
    if len(sources) > 1:
        departures = (means - mean) / len(sources)
        found |= {f"departure:{name}": own for name, own in zip(sources, departures, strict=True)}
    return found


def _temperature_log_spread(
    pooled: Mapping[str, Floats], lead: int, hyper: TemperatureHyperparameters
) -> Floats:
    """½ log(S² + s₀² + (s₁ lead / K)²), for K members with the variance S², in °C.

    s₀ is the `unresolved_spread`, and s₁ the `lone_member_spread`.
    """
    lone = hyper.lone_member_spread * lead / np.maximum(pooled["members"], 1)
    return np.asarray(np.log(pooled["variance"] + hyper.unresolved_spread**2 + lone**2) / 2)


def _of_precipitation(
    pooled: Mapping[str, Floats], hyper: PrecipitationHyperparameters
) -> dict[str, Floats]:
    """With ℓ(x) = log((x + c) / (1 + c)), which is 0 at 1 mm, for the mean m and the spread S:

        log_mean = ℓ(m),   curvature = ℓ(m) − (m − 1) / (1 + c),   log_spread = ℓ(S) − ℓ(m) / 2

    c is `log_offset`. Each of the last two has had its part that follows the mean taken out.
    """
    mean, one = pooled["mean"], 1 + hyper.log_offset
    spread = np.where(pooled["members"] >= FEWEST_MEMBERS, np.sqrt(pooled["variance"]), np.nan)
    log_mean, log_spread = (np.log((x + hyper.log_offset) / one) for x in (mean, spread))
    return {
        "log_mean": log_mean,
        "curvature": log_mean - (mean - 1) / one,
        "log_spread": log_spread - log_mean / 2,
    }


def egn_predictors(
    egn: GammaNormal | None, members: Series, ensemble: Mapping[str, Floats]
) -> dict[str, Floats]:
    """What the paper's model adds: its location and log scale, less those of the `ensemble`.

    The Tobit model works on its own power γ of the amount, so its location m and the point m + s,
    one scale above, are first raised to the power 1/(2γ). A location under zero counts as zero.
    """
    if egn is None:
        return {}
    location, scale = egn.location_and_scale(members)
    if isinstance(egn, Tobit):
        wet, exponent = np.maximum(location, 0), 0.5 / egn.power.gamma
        location, scale = wet**exponent, (wet + scale) ** exponent - wet**exponent
    typical = ensemble["log_mean" if isinstance(egn, Tobit) else "log_spread"]
    return {"egn_location": location - ensemble["mean"], "egn_scale": np.log(scale) - typical}
