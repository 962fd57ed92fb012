"""The template of `adaptive`: how errors went together in the past, and how members do today.

Members tie near sites too loosely and far ones too tightly, and a lone member ties nothing. A
random mixture of past errors, with the same weights for all series, has their correlations between
sites, leads and variables. It is Schaake's shuffle, without its limit of one scenario for each day.
"""

import numpy as np

from egn_core.data.arrays import Floats, Ints

# Errors of the runs of so many days are mixed, with this half-life.
PAST_DAYS, HALF_LIFE = 365, 150.0
# Their share of a template's variance rises to the first, and is halfway with so many days.
PAST_SHARE, FEW_DAYS = 0.85, 5.0
# A few days' errors hide what all sites get wrong together, since the fit has taken it out. So much
# of the variance is common to all sites at first, and half as much after so many days.
COMMON, COMMON_DAYS = 0.15, 20.0
# The largest share of the members' variance that comes from a mixture of other members.
MIXING = 0.8
# A correlation between leads of this many standard errors is halved. Strong ones pass almost whole.
DOUBT = 3.0
_RIDGE = 0.02


def mixtures(parts: int, scenarios: int, rng: np.random.Generator) -> Floats:
    """Weights (part, scenario). Shared by all sites and variables, they keep those together."""
    return rng.standard_normal((parts, scenarios))


def _power(matrices: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * (np.maximum(values, 0) + _RIDGE)[:, None] ** exponent @ vectors.mT)


def _unit(rows: Floats) -> Floats:
    return np.asarray(rows / np.maximum(np.sqrt((rows**2).sum(axis=-1, keepdims=True)), 1e-12))


def _correlations(rows: Floats) -> Floats:
    unit = _unit(rows - rows.mean(axis=-1, keepdims=True))
    return np.asarray(unit @ unit.mT)


def _trusted(seen: Floats, cases: Floats | int) -> Floats:
    """Twenty members show chance correlations of ±0.2, which make whole scenarios worse."""
    return np.asarray(seen**3 / (seen**2 + DOUBT**2 * (1 - seen**2) ** 2 / cases + 1e-12))


def of_members(scores: Floats, followed: Ints, weights: Floats | None) -> tuple[Floats, Floats]:
    """From normal `scores` (site, lead, member) to a template, and the correlations of its leads.

    `weights` holds each lead's `mixtures`, where scenarios outnumber members.
    """
    members, template = scores.shape[2], scores.take(followed, axis=2)
    if weights is not None:
        share, mixed = (
            MIXING * (1 - members / len(followed)),
            (scores[:, :, None] @ weights)[:, :, 0],
        )
        template = np.sqrt(1 - share) * template + np.sqrt(share / members) * mixed
    return template, _trusted(_correlations(scores), members)


def with_errors(
    template: Floats, between_leads: Floats, errors: Floats, weights: Floats, common: Floats
) -> Floats:
    """Mix past `errors` (site, lead, day), with NaN for none, into a template of unit variance.

    `common` holds normal numbers (lead, scenario) that all sites share.
    """
    ages = 0.5 ** (np.arange(PAST_DAYS) / HALF_LIFE / 2)
    days = (~np.isnan(errors) * ages**2).sum(axis=2, keepdims=True)
    past, share = _unit(np.nan_to_num(errors) * ages), PAST_SHARE * days / (days + FEW_DAYS)
    old, new, tied = np.sqrt(share), np.sqrt(1 - share), COMMON * COMMON_DAYS / (days + COMMON_DAYS)
    template = (
        np.sqrt(1 - tied) * (new * template + old * (past @ weights)) + np.sqrt(tied) * common
    )
    _, leads, scenarios = template.shape
    if leads < 2 or scenarios < 2 * leads:
        return template
    seen = _trusted(past @ past.mT, np.maximum(np.minimum(days, days.mT), 1))
    wanted = new * new.mT * between_leads + old * old.mT * seen
    # Iman and Conover's step, with symmetric roots so that it moves the template least.
    standard = _unit(template - template.mean(axis=2, keepdims=True))
    return _power(wanted, 0.5) @ _power(standard @ standard.mT, -0.5) @ standard
