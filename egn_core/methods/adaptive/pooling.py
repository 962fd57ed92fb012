"""Partial pooling of the coefficients over leads and sites: a hierarchical normal prior.

    a site's coefficients θ = the built-in mean + the region's departure r + the site's own

The site's own departure is N(0, P⁻¹), and the region's is N(0, (k P)⁻¹). The prior precision P
correlates the leads. So a lead with little data follows the other leads, a site with little follows
its region, and a young region follows the built-in prior. Vectors run over (lead, term).
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve
from scipy.optimize import minimize

from egn_core.data.arrays import Floats, Ints
from egn_core.methods.adaptive.built_in_prior import Prior
from egn_core.methods.adaptive.regression import Regression
from egn_core.methods.hyperparameters import RegionHyperparameters

# By term, the region's departure at each lead from 1 on.
Departures = Mapping[str, Sequence[float]]

# The built-in means were estimated on leads near 1 to 9. They are held constant after this one.
LAST_LEAD = 12
# The optimiser stops at this gradient of the log posterior, per prior standard deviation.
TOLERANCE = 0.05
MOST_ITERATIONS = 100


class PosteriorMode(NamedTuple):
    """The `mode` (lead, term), and there the Hessian of the likelihood's loss."""

    leads: Ints
    priors: Mapping[str, Prior]
    mode: Floats
    hessian: Floats
    iterations: int
    converged: bool


def prior_mean(priors: Mapping[str, Prior], leads: Ints, region: Departures) -> Floats:
    """(lead, term)"""
    along = (np.minimum(leads, LAST_LEAD) - 1) / 8
    built_in = [p.at_lead_1 + along * (p.at_lead_9 - p.at_lead_1) for p in priors.values()]
    regional = [np.take(region.get(name, [0.0]), leads - 1, mode="clip") for name in priors]
    return np.asarray(np.add(built_in, regional).T)


def prior_precision(priors: Mapping[str, Prior], leads: Ints) -> Floats:
    """Terms are independent, and within one the covariance of leads i and j is sd² ρ^|i − j|."""
    apart = np.abs(np.subtract.outer(leads, leads))
    within = np.linalg.inv([p.sd**2 * p.lead_correlation**apart for p in priors.values()])
    size = len(leads) * len(priors)
    return np.asarray(np.einsum("tij,ts->itjs", within, np.eye(len(priors))).reshape(size, size))


def posterior(regression: Regression, mean: Floats, start: Floats) -> PosteriorMode:
    """Minimise loss(θ) + ½ (θ − mean)ᵀ P (θ − mean), by SciPy's trust-region Newton method."""
    priors, leads = regression.priors, regression.leads
    precision = prior_precision(priors, leads)
    # The optimiser counts in prior standard deviations, so that one tolerance suits all terms.
    sd = np.tile([prior.sd for prior in priors.values()], len(leads))

    @lru_cache(maxsize=2)
    def evaluate(point: bytes) -> tuple[float, Floats, Floats]:
        departure = sd * np.frombuffer(point)
        loss, gradient, blocks = regression.loss(mean + departure.reshape(mean.shape))
        penalty = precision @ departure
        return (
            loss + departure @ penalty / 2,
            sd * (gradient.ravel() + penalty),
            block_diag(*blocks),
        )

    found = minimize(
        lambda u: evaluate(u.tobytes())[:2],
        (start - mean).ravel() / sd,
        method="dogleg",
        jac=True,
        hess=lambda u: np.outer(sd, sd) * (evaluate(u.tobytes())[2] + precision),
        options={"gtol": TOLERANCE, "maxiter": MOST_ITERATIONS, "initial_trust_radius": 30.0},
    )
    mode = mean + (sd * found.x).reshape(mean.shape)
    return PosteriorMode(
        leads, priors, mode, evaluate(found.x.tobytes())[2], found.nit, found.success
    )


def regional_departure(sites: Sequence[PosteriorMode], hyper: RegionHyperparameters) -> Departures:
    """The posterior mode of r, from `sites` that were fitted with the built-in prior alone.

    Each site's loss is taken as quadratic about its mode, with the Hessian H_s (the Laplace
    approximation). If d_s is that mode less the built-in mean, then

        r = (k I + w Σ_s (H_s + P)⁻¹ H_s)⁻¹ w Σ_s d_s,   w = 1 / (1 + (S − 1) ρ)

    k is `relative_precision`. w discounts the S sites for errors that have the correlation ρ.
    """
    priors = dict(sorted(pair for site in sites for pair in site.priors.items()))
    leads = np.arange(1, max(site.leads[-1] for site in sites) + 1)
    precision = prior_precision(priors, leads)
    total = sum(_site_response(site, [*priors], precision) for site in sites)
    weighted = np.asarray(total) / (1 + (len(sites) - 1) * hyper.site_correlation)
    matrix = hyper.relative_precision * np.eye(len(precision)) + weighted[:, :-1]
    departure = np.linalg.solve(matrix, weighted[:, -1]).reshape(len(leads), len(priors))
    return dict(zip(priors, departure.T.tolist(), strict=True))


def _site_response(site: PosteriorMode, terms: list[str], precision: Floats) -> Floats:
    """(H + P)⁻¹ H, with d as a last column, on all the region's leads and `terms`."""
    own = np.add.outer((site.leads - 1) * len(terms), [*map(terms.index, site.priors)]).ravel()
    departure = (site.mode - prior_mean(site.priors, site.leads, {})).ravel()
    both = np.zeros((len(precision), len(precision) + 1))
    both[np.ix_(own, own)] = site.hessian
    both[own, -1] = (site.hessian + prior_precision(site.priors, site.leads)) @ departure
    return np.asarray(solve(both[:, :-1] + precision, both, assume_a="pos"))
