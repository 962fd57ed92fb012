"""Beyond the training range, the quantiles blend into those of the raw members.

A regression pulls a forecast toward the climate that it was fitted on. That is right within that
climate, and has no basis outside it. The blend is made level by level, so a storm that only a third
of the members see raises the top third of the scenarios.
"""

from collections.abc import Sequence

import numpy as np

from egn_core.data.archive import Key
from egn_core.data.arrays import Bools, Floats
from egn_core.data.frozen import Frozen
from egn_core.data.quantiles import raw_quantiles
from egn_core.methods.adaptive.regression import Formula, Predictors
from egn_core.methods.adaptive.series_runs import SeriesRuns
from egn_core.methods.hyperparameters import Hyperparameters
from egn_core.methods.screened_archive import in_model_units


class Extrapolation(Frozen):
    """The training range, the `width` over which the blend completes, and the site's usual bias.

    The first three are in model units. On average the site observes `ratio` times the raw
    precipitation, or the raw temperature plus `bias` °C.
    """

    lowest: float
    highest: float
    width: float
    ratio: float = 1.0
    bias: float = 0.0

    def blend(
        self, key: Key, fitted: Floats, location: Floats, sources: Sequence[Floats], levels: Floats
    ) -> Floats:
        """Blend the `fitted` quantiles q (run, level) with the quantiles r of all raw members.

            (1 − w) q + w t,   w = min(distance of r beyond the training range / width, 1)²

        Each of `sources` is (run, member) in °C or mm, and first gets the usual bias. A ratio under
        1 does not bring a storm back into the range, though. Members are overconfident, so the
        target t lies as far from their median as r does, or as q lies from its own `location`
        (run,), whichever is further.

        The regression may follow a source of few members, such as an expert, further out than the
        rest. So t moves outward to meet q, by at most the distance from the median of all members
        to the outermost median of a source.
        """
        both = raw_quantiles(np.hstack(sources), np.append(levels, 0.5))
        raw, median = np.split(self._corrected(both, key), [-1], axis=1)
        size = in_model_units(max(self.ratio, 1) * both[:, :-1] + self.bias, key)
        weight = (
            np.clip(np.maximum(self.lowest - size, size - self.highest) / self.width, 0, 1) ** 2
        )
        of_raw, of_fitted = raw - median, fitted - location[:, None]
        target = median + np.where(np.abs(of_raw) > np.abs(of_fitted), of_raw, of_fitted)
        medians = np.hstack([raw_quantiles(own, np.array([0.5])) for own in sources])
        distances, high = self._corrected(medians, key) - median, size > self.highest
        down, up = (end.reduce(distances, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
        target += np.clip(fitted - target, np.where(high, 0, down), np.where(high, up, 0))
        return np.asarray(fitted + weight * (target - fitted))

    def _corrected(self, raw: Floats, key: Key) -> Floats:
        """With the usual bias, and in model units."""
        return in_model_units(self.ratio * raw + self.bias, key)


def fit_extrapolation(
    series: SeriesRuns,
    ensemble: Predictors,
    location: Formula,
    counted: Bools,
    hyper: Hyperparameters,
) -> Extrapolation:
    """From the training observations, and the fitted `location` of the `counted` runs.

    A temperature's usual bias is the mean correction that the regression makes. The usual ratio of
    precipitation is (Σ observed + k) / (Σ raw + k), where k is `ratio_prior` and each amount is
    held to the training range.
    """
    trains, fitted = ~np.isnan(series.observed), location(ensemble)[counted]
    observed, own = series.observed[trains], hyper.of(series.key.variable)
    typical = float(np.median(fitted)) if len(fitted) else 0.0
    lowest, highest = training_range(observed, typical, own.range_margin, hyper)
    found = {"lowest": lowest, "highest": highest, "width": own.blend_width}
    if series.key.variable == "precip":
        raw = (ensemble["mean"] ** 2 + ensemble["variance"])[trains]
        totals = np.minimum([observed**2, raw], highest**2).sum(axis=1)
        return Extrapolation(**found, ratio=np.divide(*totals + hyper.precipitation.ratio_prior))
    corrections = fitted - ensemble["mean"][counted]
    return Extrapolation(**found, bias=corrections.sum() / max(len(corrections), 1))


def training_range(
    observed: Floats, typical: float, margin: float, hyper: Hyperparameters
) -> tuple[float, float]:
    """The range of the `observed` values without the outermost, which may be wrong or one flood.

    A few days show only a part of the range that the prior serves well. So the range of n values is
    widened on each side by margin × n₀ / (n + n₀), where n₀ is `range_margin_days`. With no value
    it lies about the `typical` forecast.
    """
    ordered, shared = np.sort(observed) if len(observed) else [typical], hyper.regression
    outermost = min(int(np.ceil(shared.range_trim * len(ordered))), (len(ordered) - 1) // 2)
    margin *= shared.range_margin_days / (len(observed) + shared.range_margin_days)
    return ordered[outermost] - margin, ordered[-1 - outermost] + margin
