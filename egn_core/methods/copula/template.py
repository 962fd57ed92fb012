"""The template of `adaptive`, whose ranks the scenarios take: today's members and past errors.

Raw members understate the correlation of the errors at nearby sites and overstate it at distant
ones, and a single member gives no order at all. A random combination of past errors, with the same
weights for all series, has the correlations that those errors had between sites, leads and
variables. This is the idea of the Schaake shuffle (Clark et al. 2004), without its limit of one
scenario for each past day.

All values here are normal scores, Φ⁻¹ of a rank or of a forecast probability, and have no unit.
"""

import numpy as np

from egn_core.data.arrays import Floats, Ints
from egn_core.methods.hyperparameters import CopulaHyperparameters

# The errors of the runs of so many days before the issue date are kept: one cycle of seasons.
PAST_DAYS = 365
# Added to the eigenvalues of a correlation matrix, so that it can be inverted.
_RIDGE = 0.02


def from_members(
    scores: Floats, followed: Ints, weights: Floats | None, hyper: CopulaHyperparameters
) -> tuple[Floats, Floats]:
    """The members' part of a template (site, lead, scenario), and the correlations of its leads.

    `scores` is (site, lead, member), and scenario s follows member `followed[s]`. Where the M
    scenarios outnumber the K members, `weights` holds standard normal numbers w, as
    (lead, member, scenario), which make the followers of one member differ:

        m_s = √(1 − a) score_followed[s] + √(a / K) Σ_k w_ks score_k,   a = member_mixing (1 − K/M)
    """
    members, template = scores.shape[2], scores.take(followed, axis=2)
    if weights is not None:
        share = hyper.member_mixing * (1 - members / len(followed))
        mixed = (scores[:, :, None] @ weights)[:, :, 0]
        template = np.sqrt(1 - share) * template + np.sqrt(share / members) * mixed
    standard = _standardised(scores)
    return template, _shrunk(standard @ standard.mT, members, hyper)


def with_errors(
    members: Floats,
    between_leads: Floats,
    errors: Floats,
    weights: Floats,
    common: Floats,
    hyper: CopulaHyperparameters,
) -> Floats:
    """The whole template (site, lead, scenario), from the two results of `from_members`.

        template = √(1 − c) { √(1 − p) m + √p Σ_d w_d e_d } + √c u

    The past `errors` e are (site, lead, day), latest first and NaN for none. They are weighted by
    age and scaled to unit length. The `weights` w (day, scenario) and the `common` part u
    (lead, scenario) are standard normal, and the same at all sites. As errors accumulate, their
    share p rises and the common share c falls.
    """
    decay = 0.5 ** (np.arange(PAST_DAYS) / hyper.error_half_life / 2)
    days = (~np.isnan(errors) * decay**2).sum(axis=2, keepdims=True)
    past = _unit_length(np.nan_to_num(errors) * decay)
    p = hyper.error_share * days / (days + hyper.error_share_days)
    c = hyper.common_share * hyper.common_share_days / (days + hyper.common_share_days)
    of_errors, of_members = np.sqrt(p), np.sqrt(1 - p)
    local = of_members * members + of_errors * (past @ weights)
    template = np.sqrt(1 - c) * local + np.sqrt(c) * common
    _, leads, scenarios = template.shape
    if leads < 2 or scenarios < 2 * leads:
        return template
    in_errors = _shrunk(past @ past.mT, np.maximum(np.minimum(days, days.mT), 1), hyper)
    target = of_members * of_members.mT * between_leads + of_errors * of_errors.mT * in_errors
    return _with_correlation(template, target)


def _shrunk(r: Floats, cases: Floats | int, hyper: CopulaHyperparameters) -> Floats:
    """Shrink sample correlations r to r³ / (r² + (k s)²), with the standard error s = (1 − r²)/√n.

    Twenty members show chance correlations of ±0.2, which make whole scenarios worse. A strong
    correlation passes almost whole. k is `correlation_threshold`, and n the number of `cases`.
    """
    noise = hyper.correlation_threshold**2 * (1 - r**2) ** 2 / cases
    return np.asarray(r**3 / (r**2 + noise + 1e-12))


def _with_correlation(template: Floats, target: Floats) -> Floats:
    """Give the leads the `target` correlations (Iman and Conover 1982): target^½ sample^−½ x.

    Symmetric square roots move the template least.
    """
    standard = _standardised(template)
    return _matrix_power(target, 0.5) @ _matrix_power(standard @ standard.mT, -0.5) @ standard


def _matrix_power(matrices: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * (np.maximum(values, 0) + _RIDGE)[:, None] ** exponent @ vectors.mT)


def _standardised(rows: Floats) -> Floats:
    return _unit_length(rows - rows.mean(axis=-1, keepdims=True))


def _unit_length(rows: Floats) -> Floats:
    return np.asarray(rows / np.maximum(np.sqrt((rows**2).sum(axis=-1, keepdims=True)), 1e-12))
