"""How the sources make one ensemble mean. It needs no observation, so a new source serves at once.

The weights here follow from the numbers of members alone. Which source is better is learnt by the
regression, from each source's departure from this mean.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from egn_core.data.arrays import Bools, Floats, plain
from egn_core.data.frozen import Frozen
from egn_core.data.kernels import compiled
from egn_core.methods.hyperparameters import SourceHyperparameters


class SourceWeight(Frozen):
    """A source's `weight` in the ensemble mean, after `bias` (°C) is taken from its members."""

    weight: float
    bias: float


def weighted_mean(values: Floats, weights: Floats) -> Floats:
    """For each run, the mean over the sources that have a value, or else NaN.

    `values` is (source, run), and `weights` has that shape or (source, 1).
    """
    return _weighted_mean(plain(values), plain(weights))


@compiled
def _weighted_mean(values: Floats, weights: Floats) -> Floats:
    means = np.empty(values.shape[1])
    for run in range(len(means)):
        total = share = 0.0
        for source in range(len(values)):
            if not math.isnan(values[source, run]):
                weight = weights[source, min(run, weights.shape[1] - 1)]
                total, share = total + weight * values[source, run], share + weight
        means[run] = total / share if share > 0 else math.nan
    return means


def source_weights(
    moments: Sequence[Mapping[str, Floats]],
    counted: Bools,
    hyper: SourceHyperparameters,
    *,
    biased: bool,
) -> list[dict[str, SourceWeight]]:
    """For each lead, from its sources' rows of member count and mean on the `counted` runs.

    A source of K members has a weight proportional to K / (K + k₀). That is the inverse error
    variance of their mean, if a member's own noise is k₀ times the error that all share. k₀ is
    `half_weight_members`. The biases of `biased` sources add up to zero under these weights.
    """
    names, absent = sorted({name for lead in moments for name in lead}), np.nan * counted[0]
    counts, means = (
        np.array([[lead[n][row] if n in lead else absent for n in names] for lead in moments])
        for row in (0, 1)
    )
    members = np.fmax.reduce(counts, axis=(0, 2), initial=1.0)
    weights = members / (members + hyper.half_weight_members)
    biases = biased * relative_biases(np.where(counted[:, None], means, np.nan), hyper)
    found = []
    for lead, bias in zip(moments, biases, strict=True):
        own = [names.index(name) for name in lead]
        shares = weights[own] / weights[own].sum()
        parts = zip(lead, shares, bias[own] - shares @ bias[own], strict=True)
        found.append({name: SourceWeight(weight=w, bias=b) for name, w, b in parts})
    return found


def relative_biases(means: Floats, hyper: SourceHyperparameters) -> Floats:
    """How much warmer each source is than the others, as (lead, source) in °C.

    `means` is (lead, source, run), with NaN where a source did not come. The biases b are the least
    squares estimate in mean_st = weather_t + b_s, so the ensemble mean does not jump when a source
    is missing. Each lead's are shrunk toward those of all leads, with the weight of `bias_runs`.
    """
    came, identity = ~np.isnan(means), np.eye(means.shape[1])
    values, share = np.nan_to_num(means), came / np.maximum(came.sum(axis=1, keepdims=True), 1)
    departures = (came * (values - (share * values).sum(axis=1, keepdims=True))).sum(axis=2)
    normal_matrix = identity * came.sum(axis=2)[:, None] - came @ share.mT
    of_all_leads = np.linalg.pinv(normal_matrix.sum(axis=0), rcond=1e-9) @ departures.sum(axis=0)
    shrunk = departures + hyper.bias_runs * of_all_leads
    return np.linalg.solve(normal_matrix + hyper.bias_runs * identity, shrunk[..., None])[..., 0]
