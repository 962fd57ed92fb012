"""Ensemble copula coupling of quantiles (ECC-Q; Schefzik, Thorarinsdottir and Gneiting 2013).

Scenario s of a series gets the calibrated quantile that has the same rank as member s has among
that series' raw members. The distribution of each series stays as it was calibrated.
"""

import numpy as np

from egn_core.data.arrays import Digests, Floats, Ints
from egn_core.data.kernels import compiled


def template_members(members: int, scenarios: int, rng: np.random.Generator) -> Ints:
    """The raw member that each scenario follows.

    Every member serves equally often. Those that serve once more are evenly spaced through the
    list, so each source keeps its share.
    """
    rounds, rest = divmod(scenarios, members)
    extra = ((np.arange(rest) + rng.random()) * members / max(rest, 1)).astype(int)
    return np.concatenate([np.tile(np.arange(members), rounds), extra])


def member_ranks(
    members: Floats, permutation: Ints, tie_breakers: Digests, shared_tie_breakers: Digests
) -> Ints:
    """The ranks in each row of `members` (series, member).

    Random `tie_breakers` order equal values, such as dry members. A missing member (NaN) copies one
    that is present, its donor. They pair off in the order of `permutation` and are told apart by
    `shared_tie_breakers`, so sites that lack the same members still move together.
    """
    absent = np.isnan(members)
    if absent.any():
        # Those present come first, and serve in rotation as donors to those after them.
        queue = permutation[np.argsort(absent[:, permutation], axis=1, kind="stable")]
        place = np.arange(len(permutation)) % (~absent).sum(axis=1, keepdims=True)
        donor = np.empty_like(queue)
        np.put_along_axis(donor, queue, np.take_along_axis(queue, place, axis=1), axis=1)
        members = np.take_along_axis(members, donor, axis=1)
        tie_breakers = np.take_along_axis(tie_breakers, donor, axis=1)
    return _ranks(members, np.asarray(tie_breakers >> 32 << 32 | shared_tie_breakers >> 32))


def reorder(quantiles: Floats, template: Floats, tie_breakers: Digests) -> Floats:
    """Give each row of ascending `quantiles` the ranks of that row of `template`."""
    return np.take_along_axis(quantiles, _ranks(template, tie_breakers), axis=1)


def _ranks(values: Floats, tie_breakers: Digests) -> Ints:
    order = np.argsort(values, axis=1)
    tied = (np.diff(np.take_along_axis(values, order, axis=1)) == 0).any(axis=1)
    order[tied] = np.lexsort((tie_breakers[tied], values[tied]))
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, np.arange(values.shape[1]), axis=1)
    return ranks


def order_extremes(tmin: Floats, tmax: Floats) -> tuple[Floats, Floats]:
    """Make Tmin ≤ Tmax in every scenario, changing the two distributions as little as possible.

    Scenarios trade Tmin values with each other, which changes neither distribution. Only where a
    quantile of Tmin lies above the same quantile of Tmax are those two values exchanged.
    """
    if (tmin <= tmax).all():
        return tmin, tmax
    by_tmin, by_tmax = np.argsort(tmin, kind="stable"), np.argsort(tmax, kind="stable")
    return _traded(tmin, tmax, by_tmin, by_tmax)


@compiled
def _traded(tmin: Floats, tmax: Floats, by_tmin: Ints, by_tmax: Ints) -> tuple[Floats, Floats]:
    low, high = np.empty_like(tmin), np.empty_like(tmax)
    for rank in range(len(tmin)):
        cold, warm = tmin[by_tmin[rank]], tmax[by_tmax[rank]]
        low[by_tmin[rank]], high[by_tmax[rank]] = min(cold, warm), max(cold, warm)
    for position, scenario in enumerate(by_tmax):
        if low[scenario] > high[scenario]:
            partner, best = scenario, -np.inf
            for warmer in by_tmax[position + 1 :]:
                if best < low[warmer] <= high[scenario]:
                    partner, best = warmer, low[warmer]
            low[scenario], low[partner] = low[partner], low[scenario]
    return low, high
