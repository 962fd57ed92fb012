"""How much each source counts in a site's ensemble mean, and its offset from the others.

Offsets need no observation, so a source can be used from its first run.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from egn_core.data.arrays import Bools, Floats
from egn_core.methods.adaptive.adaptive_method import Share
from egn_core.methods.adaptive.predictors import SeriesRuns

# A weight grows with this power of the number of members, and falls with this one of the mean
# squared error: for temperature, and for precipitation.
MEMBERS_POWER, ERROR_POWERS = 0.75, (3.0, 1.0)
# With so many days, half of what the errors say is believed.
ERROR_DAYS = 30.0
# For temperature, this much of the power of the members goes as the errors are believed.
SIZE_FADES = 1.0
# A source with so many runs has half the weight that it will have.
YOUNG_RUNS = 10.0
# A lead's own offset is believed halfway with so many runs. The rest is that of all leads.
OFFSET_RUNS = 20.0
# The part of a weight that comes from the source's contribution in `egn`, where that has them all.
CONTRIBUTION_SHARE = 0.3


def shares(
    records: Sequence[SeriesRuns], counted: Bools, contributions: Sequence[Mapping[str, float]]
) -> list[dict[str, Share]]:
    """For each lead's record. They hold the same runs."""
    names, rain = (
        sorted({n for r in records for n in r.moments}),
        records[0].key.variable == "precip",
    )
    absent = np.full((3, len(records[0].runs)), np.nan)
    moments = np.array([[record.moments.get(name, absent) for record in records] for name in names])
    sizes, means = np.fmax.reduce(moments[:, :, 0], axis=(1, 2), initial=1.0), moments[:, :, 1]
    runs = (~np.isnan(means)).any(axis=1).sum(axis=1)
    weights = sizes**MEMBERS_POWER
    offsets: Floats = np.zeros(means.shape[:2])
    if len(names) > 1:
        means = np.where(counted, means, np.nan)
        offsets = offsets if rain else _offsets(means, np.argsort(-runs, kind="stable"))
        observed = np.array([record.truth for record in records])
        errors, belief = _log_errors(means - offsets[:, :, None] - observed, weights, rain)
        weights = weights if rain else weights ** (1 - SIZE_FADES * belief.min())
        weights = (
            weights * np.exp(-ERROR_POWERS[rain] * errors) * (runs + 0.5) / (runs + YOUNG_RUNS)
        )
    found = []
    for row, (record, given) in enumerate(zip(records, contributions, strict=True)):
        own = [names.index(name) for name in record.moments]
        share = weights[own] / weights[own].sum()
        if set(given) == set(record.moments):
            parts = np.array([given[name] for name in record.moments]) + 1e-9
            share += CONTRIBUTION_SHARE * (parts / parts.sum() - share)
        biases = offsets[own, row] - share @ offsets[own, row]
        pairs = zip(record.moments, share.tolist(), biases.tolist(), strict=True)
        found.append({name: Share(weight=weight, bias=bias) for name, weight, bias in pairs})
    return found


def _mean(values: Floats, axis: int | tuple[int, ...], weights: Floats | float = 1.0) -> Floats:
    """NaN where there is no value."""
    total = (weights * ~np.isnan(values)).sum(axis, keepdims=True)
    return np.asarray(
        np.nansum(weights * values, axis, keepdims=True) / np.where(total, total, np.nan)
    )


def _offsets(means: Floats, order: Sequence[int] | np.ndarray) -> Floats:
    """(source, lead). Each source is set against those before it, on the runs that they share."""
    offsets = np.zeros(means.shape[:2])
    for place, source in enumerate(order[1:], start=1):
        before = order[:place]
        gaps = means[source] - _mean(means[before] - offsets[before, :, None], 0)[0]
        overall = np.nan_to_num(_mean(gaps, (0, 1)).item())
        held = (~np.isnan(gaps)).sum(axis=1)
        offsets[source] = (np.nansum(gaps, axis=1) + OFFSET_RUNS * overall) / (held + OFFSET_RUNS)
    return offsets


def _log_errors(errors: Floats, weights: Floats, rain: bool) -> tuple[Floats, Floats]:
    """The log ratio of each source's squared error to that of all sources on the same days.

    It is shrunk by how far it is believed, which is returned too.
    """
    if not rain:
        errors = errors - _mean(_mean(errors, 0, weights[:, None, None]), 2)
    squares = np.minimum(errors**2, 9 * _mean(errors**2, (0, 2)))
    held = ~np.isnan(squares)
    shared = held & (held.sum(axis=0) > 1)
    own, usual = (np.where(shared, s, 0).sum(axis=(1, 2)) for s in (squares, _mean(squares, 0)))
    days = shared.sum(axis=2).max(axis=1)
    belief = days / (days + ERROR_DAYS)
    return np.log((own + 1e-6) / (usual + 1e-6)) * belief, belief
