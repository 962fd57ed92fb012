"""From the sources' raw means to the published mean and median, in steps that add up."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Archive, Day, Key
from egn_core.data.arrays import Floats
from egn_core.data.forecast import Forecast
from egn_core.data.inflow import FLOW
from egn_core.data.quantiles import quantile_levels, raw_quantiles
from egn_core.methods.base import Attribution, ForecastInput
from egn_core.methods.fits import Fit
from egn_core.methods.hyperparameters import DEFAULTS
from egn_core.methods.screened_archive import ScreenedArchive
from egn_core.system.threads import serial_algebra

# The step that holds whatever the model, run again, does not account for.
UNEXPLAINED = "unexplained"
# In the variable's unit. Less than this is rounding, and goes into the first step.
ROUNDING = 0.005


class SourceShare(NamedTuple):
    """`raw_mean` is that of the `members` that were used, or of all that came if none was."""

    raw_mean: float
    weight: float
    members: int


@dataclass(frozen=True)
class Explanation:
    """Σ weight × raw_mean + Σ `steps` = `mean`, in the variable's unit.

    Unless it is `traced` through the model, the weights are only shares of the members.
    """

    key: Key
    sources: dict[str, SourceShare]
    steps: dict[str, float]
    mean: float
    median: float
    traced: bool

    @property
    def weighted_raw_mean(self) -> float:
        return sum(source.weight * source.raw_mean for source in self.sources.values())


def members_on(archive: Archive, key: Key, issue: Day) -> dict[str, Floats]:
    """By source, the members that one run has."""
    if key not in archive.series or issue not in archive.runs:
        return {}
    row = np.searchsorted(archive.runs, issue)
    rows = {name: own.values[row] for name, own in archive.series[key].sources.items()}
    held = {name: values[~np.isnan(values)].astype(float) for name, values in rows.items()}
    return {name: values for name, values in held.items() if len(values)}


def explain(
    forecast: Forecast,
    raw: Archive,
    screened: ScreenedArchive,
    fits: Mapping[Key, Fit],
    settings: ModelSettings,
) -> list[Explanation]:
    """For each of the forecast's series that has members in `raw`, the archive before screening."""
    found, issues = [], np.array([forecast.issue])
    with serial_algebra(), np.errstate(all="ignore"):
        for key, scenarios in zip(forecast.keys, forecast.values.astype(float), strict=True):
            if not (used := members_on(screened.archive, key, forecast.issue)):
                continue
            now = ForecastInput(screened, key, issues, settings, DEFAULTS)
            traced = _attribution(now, fits.get(key), used, scenarios)
            came = members_on(raw, key, forecast.issue)
            found.append(_added_up(key, scenarios, came, used, traced))
    return found


def _attribution(
    now: ForecastInput, fit: Fit | None, used: Mapping[str, Floats], scenarios: Floats
) -> Attribution | None:
    """None if the model is an earlier release's, or the members that it had are gone."""
    if now.key.variable == FLOW:  # a source's own flows are pooled, and go through one error model
        return Attribution(_counts(used), {"bias": float(scenarios.mean())})
    levels = quantile_levels(len(scenarios))
    if fit is None or fit.model is None:
        sampled = raw_quantiles(np.concatenate([*used.values()])[None], levels)
        return Attribution(_counts(used), {"sampling": float(sampled.mean())})
    found = fit.model.attribute(now, levels) if used.keys() >= set(fit.sources) else None
    finite = found and np.isfinite([*found.slopes.values(), *found.means.values()]).all()
    return found if finite else None


def _counts(used: Mapping[str, Floats]) -> dict[str, float]:
    return {name: len(values) for name, values in used.items()}


def shares(slopes: Mapping[str, float]) -> dict[str, float]:
    """w_s = max(slope_s, 0) / Σ max(slope, 0). Empty if the forecast follows no source."""
    total = sum(max(slope, 0) for slope in slopes.values())
    return {name: max(slope, 0) / total for name, slope in slopes.items()} if total > 0 else {}


def _added_up(
    key: Key,
    scenarios: Floats,
    came: Mapping[str, Floats],
    used: Mapping[str, Floats],
    found: Attribution | None,
) -> Explanation:
    weights = (shares(found.slopes) if found else {}) or shares(_counts(used))
    sources = {
        name: SourceShare(
            float(used.get(name, members).mean()), weights.get(name, 0.0), len(used.get(name, ()))
        )
        for name, members in came.items()
    }
    start = sum(source.weight * source.raw_mean for source in sources.values())
    mean, means = float(scenarios.mean()), found.means if found else {}
    sums = [start, *means.values()]
    steps, rest = dict(zip(means, np.diff(sums).tolist(), strict=True)), mean - sums[-1]
    if steps and abs(rest) < ROUNDING:
        steps[next(iter(steps))] += rest
    else:
        steps[UNEXPLAINED] = rest
    return Explanation(key, sources, steps, mean, float(np.median(scenarios)), found is not None)
