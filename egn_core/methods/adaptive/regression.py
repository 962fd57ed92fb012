"""The distributional regression of one site and variable (an EMOS; Gneiting et al. 2005).

    μ = ensemble mean + Σ_j β_j (x_j − c_j),   log σ = Σ_j γ_j (x_j − c_j)

x_j is a predictor and c_j its centre. A predictor that is unknown on a day counts as at its centre.
Each lead has its own coefficients. Data are (lead, run), and coefficients are (lead, term).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from egn_core.data.arrays import Bools, Floats, Ints
from egn_core.data.frozen import Frozen
from egn_core.data.kernels import compiled
from egn_core.methods.adaptive.built_in_prior import Prior
from egn_core.methods.adaptive.likelihood import negative_log_likelihood

Predictors = Mapping[str, Floats]


class Term(Frozen):
    """`weight` is the coefficient of the predictor's distance from `centre`."""

    weight: float
    centre: float


class Formula(Frozen):
    """The fitted location or log scale of one lead, as plain data that a person can read."""

    intercept: float
    terms: dict[str, Term]

    def __call__(self, predictors: Predictors) -> Floats:
        """The value for each run."""
        names = sorted(self.terms.keys() & predictors.keys())
        terms = np.array([(self.terms[n].weight, self.terms[n].centre) for n in names])
        values = np.array([predictors[name] for name in names], float)
        shape = len(names), len(predictors["mean"])
        return _sum_of_terms(self.intercept, terms.reshape(-1, 2), values.reshape(shape))


@compiled
def _sum_of_terms(intercept: float, terms: Floats, values: Floats) -> Floats:
    """intercept + Σ_j weight_j (x_j − centre_j), from `terms` (term, 2) and `values` (term, run).

    Terms are added one by one, so no run affects another.
    """
    total = np.empty(values.shape[1])
    for run in range(len(total)):
        total[run] = intercept
        for j in range(len(terms)):
            distance = values[j, run] - terms[j, 1]
            total[run] += terms[j, 0] * (0.0 if math.isnan(distance) else distance)
    return total


@dataclass(frozen=True)
class Design:
    """The centred predictors as a `matrix` (lead, term, run), whose first term is the intercept.

    `priors` names the terms. `centres` is (lead, term), and NaN where a lead lacks the predictor.
    """

    priors: dict[str, Prior]
    matrix: Floats
    centres: Floats

    @classmethod
    def of(cls, predictors: Predictors, priors: Sequence[Prior], counted: Bools) -> "Design":
        """With the predictors that have a prior. The `counted` runs give their training means."""
        predictors = {"intercept": np.ones(counted.shape), **predictors}
        used = {
            name: prior
            for prior in priors
            for name in sorted(predictors)
            if name.partition(":")[0] == prior.predictor
        }
        centres = np.transpose([_centre(predictors[n], p, counted) for n, p in used.items()])
        centred = np.stack([predictors[name] for name in used], axis=1) - centres[:, :, None]
        return cls(used, np.where(np.isnan(centred), 0.0, centred), centres)

    def times(self, coefficients: Floats) -> Floats:
        return np.asarray((coefficients[:, None] @ self.matrix)[:, 0])

    def formula(self, row: int, coefficients: Floats) -> Formula:
        """That of the lead in one `row`."""
        (_, intercept, _), *rest = zip(
            self.priors, coefficients[row], self.centres[row], strict=True
        )
        terms = {name: Term(weight=w, centre=c) for name, w, c in rest if not np.isnan(c)}
        return Formula(intercept=intercept, terms=terms)


def _centre(values: Floats, prior: Prior, counted: Bools) -> Floats:
    if prior.centre is not None:
        return np.full(len(values), prior.centre)
    known = counted & ~np.isnan(values)
    runs = known.sum(axis=1)
    return np.asarray(values.sum(axis=1, where=known) / np.where(runs, runs, np.nan))


@dataclass(frozen=True)
class Regression:
    """What is to be fitted. A case that does not train has zero for its weight and its values."""

    leads: Ints
    location: Design
    scale: Design
    ensemble_mean: Floats
    observed: Floats
    censored: Bools
    weights: Floats
    outlier_density: Floats

    @property
    def priors(self) -> dict[str, Prior]:
        """By term: those of β, then those of γ."""
        parts = {"location": self.location.priors, "scale": self.scale.priors}
        return {f"{part}/{n}": prior for part, own in parts.items() for n, prior in own.items()}

    def loss(self, coefficients: Floats) -> tuple[float, Floats, Floats]:
        """The weighted negative log-likelihood, its gradient and Hessian (lead, term, term)."""
        beta, gamma = self._parts(coefficients)
        cases = negative_log_likelihood(
            self.observed,
            self.censored,
            self.ensemble_mean + self.location.times(beta),
            self.scale.times(gamma),
            self.outlier_density,
        )
        x, z = self.location.matrix, self.scale.matrix
        g, h = (self.weights * cases.gradient)[..., None], (self.weights * cases.hessian)[..., None]
        mixed = x @ (h[0, 1] * z.mT)
        hessian = np.block([[x @ (h[0, 0] * x.mT), mixed], [mixed.mT, z @ (h[1, 1] * z.mT)]])
        gradient = np.hstack([x @ g[0], z @ g[1]])[..., 0]
        return float((self.weights * cases.loss).sum()), gradient, hessian

    def formulas(self, row: int, coefficients: Floats) -> tuple[Formula, Formula]:
        """μ and log σ of one lead. The ensemble mean becomes part of the term `mean`."""
        beta, gamma = self._parts(coefficients)
        added = self.location.formula(row, beta)
        own = added.terms.get("mean", Term(weight=0.0, centre=0.0))
        terms = added.terms | {"mean": Term(weight=1 + own.weight, centre=own.centre)}
        location = Formula(intercept=added.intercept + own.centre, terms=terms)
        return location, self.scale.formula(row, gamma)

    def _parts(self, coefficients: Floats) -> list[Floats]:
        return np.split(coefficients, [len(self.location.priors)], axis=1)
