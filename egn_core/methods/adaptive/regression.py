"""Regressions on named predictors, for all leads of a site at once.

Arrays are (lead, run), and weights (lead, term). A fitted formula is plain data that a person can
read.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from egn_core.data.arrays import Bools, Floats, Ints, compiled, plain
from egn_core.data.frozen import Frozen

Predictors = Mapping[str, Floats]
# From the weights and the step's number to the slopes, and the curvature (lead, term, term).
Loss = Callable[[Floats, int], tuple[Floats, Floats]]

# Between these many standard deviations, a residual's pull on a fit fades to nothing.
GROSS = (4.0, 6.0)
# The built-in weights change with the lead up to this one.
LAST_LEAD = 12


class Term(Frozen):
    """`weight` times a predictor's distance from `centre`, once it is held to `range`."""

    weight: float
    centre: float
    range: tuple[float, float] | None


class Formula(Frozen):
    intercept: float
    terms: dict[str, Term]


class Prior(NamedTuple):
    """What is believed of a weight before any data.

    It is `first` at lead 1 and `ninth` at lead 9. `firmness` is the precision of a site's departure
    from that, and `likeness` the correlation of that departure between neighbouring leads.

    The predictor is taken about `centre`, by default its mean in training. With a `reach` it is
    held to its training range, widened to at least that far from the centre.
    """

    firmness: float
    first: float = 0.0
    ninth: float = 0.0
    centre: float | None = None
    reach: float | None = 0.0
    likeness: float = 0.9


class Stack(NamedTuple):
    """The training runs of one site and variable.

    `known` is the last day whose observation each run may use. Observations outside the training
    period are NaN. The runs that are `counted` tell a predictor's mean and range. `relevance`
    multiplies each run's weight.
    """

    leads: Ints
    valid: Ints
    known: Ints
    observed: Floats
    counted: Bools
    predictors: dict[str, Floats]
    relevance: Floats | float = 1.0

    def age_weights(self, half_life: float) -> Floats:
        """Age is counted in cases, so that an archive with sparse dates keeps as large a sample.

        A run counts for less if the sources that weigh most today were absent from it.
        """
        held = ~np.isnan(self.observed)
        later = np.cumsum(held[:, ::-1], axis=1)[:, ::-1] - 1
        came = np.nan_to_num(self.predictors.get("came", np.ones(1)))
        return np.asarray(held * 0.5 ** (later / half_life) * came**2 * self.relevance)


@dataclass(frozen=True)
class Design:
    """Centred predictors (lead, term, run), 0 where unknown. The first term is the intercept."""

    leads: Ints
    priors: dict[str, Prior]
    matrix: Floats
    centres: Floats
    ranges: Floats

    def times(self, weights: Floats) -> Floats:
        return np.asarray((weights[:, None] @ self.matrix)[:, 0])

    def formula(self, row: int, weights: Floats, plus: str | None = None) -> Formula:
        """That of one lead. `plus` names a predictor that was added to the regression whole."""
        intercept, *rest = weights[row].tolist()
        parts = zip(
            rest, self.centres[row, 1:].tolist(), self.ranges[row, 1:].tolist(), strict=True
        )
        terms = {}
        for name, (weight, centre, bounds) in zip([*self.priors][1:], parts, strict=True):
            if math.isnan(centre):
                weight = centre = 0.0
            if name == plus:
                intercept, weight = intercept + centre, weight + 1
            if weight:
                held = None if self.priors[name].reach is None else bounds
                terms[name] = Term(weight=weight, centre=centre, range=held)
        return Formula(intercept=intercept, terms=terms)


class Regression(NamedTuple):
    """A loss to be minimised in at most so many Newton `steps`. Names tell its terms apart."""

    leads: Ints
    priors: dict[str, Prior]
    loss: Loss
    steps: int
    start: Floats | None = None


def built_in(priors: Mapping[str, Prior], leads: Ints) -> Floats:
    first, ninth = np.array([prior[1:3] for prior in priors.values()]).T
    return np.asarray(first + (ninth - first) * (np.minimum(leads, LAST_LEAD)[:, None] - 1) / 8)


def named(part: str, priors: Mapping[str, Prior]) -> dict[str, Prior]:
    return {f"{part}/{name}": prior for name, prior in priors.items()}


def design(stack: Stack, predictors: Predictors, priors: Mapping[str, Prior]) -> Design:
    """A name such as `departure:cmc` takes the prior of `departure`."""
    used = {"intercept": priors["intercept"]}
    used |= {n: prior for n in sorted(predictors) if (prior := priors.get(n.partition(":")[0]))}
    matrix = np.ones((len(stack.leads), len(used), len(stack.known)))
    about = np.zeros((*matrix.shape[:2], 3))
    for term, (name, prior) in enumerate(used.items()):
        if term:
            given = math.nan if prior.centre is None else prior.centre
            values, reach = plain(predictors[name]), prior.reach or 0.0
            _centre(values, stack.counted, given, reach, term, matrix, about)
    return Design(stack.leads, used, matrix, about[..., 0], about[..., 1:])


@compiled
def _centre(
    values: Floats,
    counted: Bools,
    given: float,
    reach: float,
    term: int,
    matrix: Floats,
    about: Floats,
) -> None:
    """Fill in one term of `matrix`, and its centre and range in `about`."""
    for lead in range(len(values)):
        count, total, low, high = 0, 0.0, math.inf, -math.inf
        for run in range(values.shape[1]):
            value = values[lead, run]
            if counted[lead, run] and not math.isnan(value):
                count, total, low, high = (
                    count + 1,
                    total + value,
                    min(low, value),
                    max(high, value),
                )
        centre = total / count if math.isnan(given) and count else given
        about[lead, term, 0] = centre
        about[lead, term, 1] = min(low, centre - reach)
        about[lead, term, 2] = max(high, centre + reach)
        for run in range(values.shape[1]):
            centred = values[lead, run] - centre
            matrix[lead, term, run] = 0.0 if math.isnan(centred) else centred


@compiled
def _add(
    total: Floats, values: Floats, weight: float, centre: float, bounds: tuple[float, float]
) -> None:
    for day in range(len(total)):
        if not math.isnan(values[day]):
            total[day] += weight * (min(max(values[day], bounds[0]), bounds[1]) - centre)


def evaluate(formula: Formula, predictors: Predictors, days: int) -> Floats:
    """For one lead. A predictor that is NaN counts as at its centre."""
    result = np.full(days, formula.intercept)
    for name, term in sorted(formula.terms.items()):
        if (values := predictors.get(name)) is not None:
            if len(values) != days:
                raise ValueError(f"The predictor {name} has {len(values)} days, not {days}")
            _add(
                result, plain(values), term.weight, term.centre, term.range or (-math.inf, math.inf)
            )
    return result


@compiled
def robust_spread(errors: Floats, weights: Floats, usual: float) -> Floats:
    """By lead, the standard deviation that normal errors of this mean size would have.

    No error counts as larger than a gross one, and the `usual` spread counts for three days.
    """
    spreads = np.full((len(errors), 1), math.inf)
    for lead in range(len(errors)):
        for _ in range(3):
            total, weight, limit = 3 * usual, 3.0, GROSS[0] * spreads[lead, 0]
            for run in range(errors.shape[1]):
                if weights[lead, run] > 0:
                    total += 1.2533 * weights[lead, run] * min(abs(errors[lead, run]), limit)
                    weight += weights[lead, run]
            spreads[lead, 0] = total / weight
    return spreads


def credence(size: Floats, gross: tuple[float, float]) -> Floats:
    """1 up to the first bound, and 0 from the second on."""
    return np.asarray(np.clip((gross[1] - size) / (gross[1] - gross[0]), 0.0, 1.0))


def slopes_of(matrix: Floats, daily: Floats) -> Floats:
    return np.asarray((matrix @ daily[:, :, None])[:, :, 0])


def curvature_of(left: Floats, daily: Floats, right: Floats) -> Floats:
    return np.asarray((left * daily[:, None]) @ right.mT)
