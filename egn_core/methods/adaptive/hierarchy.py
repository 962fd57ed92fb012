"""Share strength between leads and sites.

    a site's weights = the built-in ones + the region's departure + the site's own

Both departures have normal priors that are correlated between leads. So a lead with little data
follows the other leads, a site with little follows the region, and a young region the built-in
weights. The region's departure is the joint posterior mode over a sample of sites.

A site's fit is a generator, which yields one regression after another and is sent each solution.
It can thus be run `alone`, or in step with the fits of other sites.
"""

from collections.abc import Generator, Mapping, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from egn_core.data.arrays import Floats, Ints
from egn_core.methods.adaptive.regression import Prior, Regression, built_in

# The region's departure is this many times as firmly held as a site's.
REGION_FIRMNESS = 3.0
# The same weather is behind all leads and all sites. L leads tell L to this power as much as one,
# and sites are taken to have errors with this correlation.
LEADS_POWER, SITES_CORRELATION = 0.25, 0.05
# In standard deviations of the prior: no step is longer than the first, and one that is shorter
# than the second is the last.
LONGEST_STEP, SETTLED = 3.0, 0.03
# So many steps are always taken, since a loss may start out as a cheaper one.
FIRST_STEPS = 3

# By term, a departure from the built-in weight at each lead from 1 on.
Departures = Mapping[str, Sequence[float]]
Result = TypeVar("Result")


class Solution(NamedTuple):
    weights: Floats
    steps: int
    settled: bool


Fitting = Generator[Regression, Solution, Result]


def alone(fitting: Fitting[Result], borrowed: Departures) -> Result:
    regression = next(fitting)
    while True:
        try:
            regression = fitting.send(_solve(regression, borrowed))
        except StopIteration as end:
            result: Result = end.value
            return result


def together(fittings: Sequence[Fitting[Result]]) -> tuple[Departures, list[Departures]]:
    """The region's departures, and each site's from those. All must yield as many regressions."""
    region: dict[str, Sequence[float]] = {}
    own: list[dict[str, Sequence[float]]] = [{} for _ in fittings]
    regressions = [next(fitting) for fitting in fittings]
    while regressions:
        priors = dict(sorted(pair for r in regressions for pair in r.priors.items()))
        leads = np.arange(1, max(r.leads[-1] for r in regressions) + 1)
        shared, sites, solutions = _solve_jointly(regressions, priors, leads)
        for departures, found in zip([region, *own], [shared, *(sites - shared)], strict=True):
            departures |= dict(zip(priors, found.reshape(len(leads), -1).T.tolist(), strict=True))
        regressions = [r for r in map(_following, fittings, solutions) if r is not None]
    return region, [*own]


def _following(fitting: Fitting[Result], solution: Solution) -> Regression | None:
    try:
        return fitting.send(solution)
    except StopIteration:
        return None


@cache
def _between_leads(leads: tuple[int, ...], likeness: float) -> Floats:
    return np.linalg.inv(likeness ** np.abs(np.subtract.outer(leads, leads)))


def _precision(priors: Mapping[str, Prior], leads: Ints) -> Floats:
    precision, own = np.zeros((len(leads), len(priors)) * 2), tuple(leads.tolist())
    for term, prior in enumerate(priors.values()):
        precision[:, term, :, term] = prior.firmness * _between_leads(own, prior.likeness)
    return precision.reshape(len(leads) * len(priors), -1)


def _quadratic(regression: Regression, weights: Floats, step: int) -> tuple[Floats, Floats]:
    """The loss's slopes and curvature in all weights, as one vector and one matrix."""
    slopes, blocks = regression.loss(weights, step)
    leads, whole = np.arange(len(weights)), np.zeros(weights.shape * 2)
    whole[leads, :, leads] = blocks
    share = len(weights) ** (LEADS_POWER - 1)
    return share * slopes.ravel(), share * whole.reshape(weights.size, -1)


def _stepped(regression: Regression, weights: Floats, move: Floats, step: int) -> Solution:
    """The last steps are halved, so that weights that swing come to rest."""
    firmness = np.array([prior.firmness for prior in regression.priors.values()])
    length = float(np.abs(move * np.sqrt(firmness)).max())
    if regression.steps > FIRST_STEPS:
        move = move * min(LONGEST_STEP / max(length, LONGEST_STEP), 1 if step < 8 else 0.5)
    return Solution(weights + move, step + 1, step >= FIRST_STEPS and length < SETTLED)


def _solve(regression: Regression, borrowed: Departures) -> Solution:
    leads, priors = regression.leads, regression.priors
    expected, precision = built_in(priors, leads), _precision(priors, leads)
    for term, name in enumerate(priors):
        if name in borrowed:
            expected[:, term] += np.take(borrowed[name], leads - 1, mode="clip")
    found = Solution(expected if regression.start is None else regression.start, 0, False)
    while found.steps < regression.steps and not found.settled:
        slopes, curvature = _quadratic(regression, found.weights, found.steps)
        slopes += precision @ (found.weights - expected).ravel()
        move = -cho_solve(cho_factor(curvature + precision), slopes)
        found = _stepped(regression, found.weights, move.reshape(expected.shape), found.steps)
    return found


def _solve_jointly(
    regressions: Sequence[Regression], priors: Mapping[str, Prior], leads: Ints
) -> tuple[Floats, Floats, list[Solution]]:
    """The region's and the sites' departures on the common axes, and the sites' solutions."""
    precision, terms = _precision(priors, leads), {name: n for n, name in enumerate(priors)}
    places = [
        np.add.outer((r.leads - 1) * len(terms), [terms[name] for name in r.priors]).ravel()
        for r in regressions
    ]
    usual = [built_in(r.priors, r.leads) for r in regressions]
    found = [
        Solution(weights if r.start is None else r.start, 0, False)
        for r, weights in zip(regressions, usual, strict=True)
    ]
    voice = 1 / (1 + (len(regressions) - 1) * SITES_CORRELATION)
    for step in range(regressions[0].steps):
        # Each site's best departure is linear in the region's: columns for that, and a constant.
        responses = np.empty((len(found), len(precision), len(precision) + 1))
        for site, (regression, own) in enumerate(zip(regressions, places, strict=True)):
            slopes, curvature = _quadratic(regression, found[site].weights, step)
            left, right = precision.copy(), np.pad(precision, ((0, 0), (0, 1)))
            left[np.ix_(own, own)] += curvature
            right[own, -1] = curvature @ (found[site].weights - usual[site]).ravel() - slopes
            responses[site] = cho_solve(cho_factor(left), right)
        total = voice * responses.sum(axis=0)
        held = (REGION_FIRMNESS + voice * len(found)) * np.eye(len(total)) - total[:, :-1]
        shared = np.linalg.solve(held, total[:, -1])
        sites = responses @ np.append(shared, 1.0)
        found = [
            _stepped(r, now.weights, first - now.weights + best[own].reshape(first.shape), step)
            for r, now, first, best, own in zip(
                regressions, found, usual, sites, places, strict=True
            )
        ]
        if all(solution.settled for solution in found):
            break
    return shared, sites, found
