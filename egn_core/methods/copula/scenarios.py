"""ECC-Q: join one day's quantiles into scenarios.

All that is drawn at random for more than one site follows from the seed and the date, so a column
is one future for every series, whichever shard it is in.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
from scipy.special import ndtri

from egn_core.data.archive import Key
from egn_core.data.arrays import Digests, Floats, Ints
from egn_core.data.forecast import Forecast
from egn_core.data.quantiles import quantile_levels
from egn_core.data.seeds import label, stream, tie_breakers
from egn_core.methods.copula import ecc
from egn_core.methods.copula.template import PAST_DAYS, from_members, with_errors
from egn_core.methods.hyperparameters import CopulaHyperparameters
from egn_core.methods.prediction import Prediction
from egn_core.system.threads import serial_algebra

# Judgement: the ranks of fewer members say nothing of how errors go together.
FEWEST_MEMBERS = 3


def reorder(day: Prediction, seed: int, hyper: CopulaHyperparameters) -> Forecast:
    """Put each series' quantiles in the order of its template, and keep Tmin under Tmax."""
    if not day.keys:
        return Forecast(day.issue, day.method, [], day.quantiles, day.flags)
    members, size = day.members.shape[1], day.quantiles.shape[1]
    by_series = tie_breakers([label(seed, *key) for key in day.keys], day.issue, members + size)
    member_ties, scenario_ties = by_series[:, :members], by_series[:, members:]
    shared_ties = tie_breakers([label(seed, *key[1:]) for key in day.keys], day.issue, members)
    permutation = stream(seed, "stand-ins", day.issue).permutation(members)
    ranks = ecc.member_ranks(day.members, permutation, member_ties, shared_ties)
    followed = ecc.template_members(members, size, stream(seed, "template", day.issue))
    templates = ranks[:, followed].astype(float)
    if day.uses_error_copula.any():
        with serial_algebra():
            for rows, own in _error_templates(day, ranks, followed, scenario_ties, seed, hyper):
                templates[rows] = own
    values = ecc.reorder(day.quantiles, templates, scenario_ties)
    _order_extremes(day.keys, values)
    return Forecast(day.issue, day.method, day.keys, values, day.flags)


def _error_templates(
    day: Prediction,
    ranks: Ints,
    followed: Ints,
    random_bits: Digests,
    seed: int,
    hyper: CopulaHyperparameters,
) -> Iterator[tuple[Ints, Floats]]:
    """The rows (site, lead) that use past errors, and their templates (site, lead, scenario)."""
    members, size = ranks.shape[1], len(followed)

    def normal(shape: tuple[int, ...], purpose: str, *labels: object) -> Floats:
        return stream(seed, purpose, *labels, day.issue).standard_normal(shape)

    scores, error_weights = ndtri(quantile_levels(members)), normal((PAST_DAYS, size), "errors")
    for (variable, leads), rows in _rows_by_leads(day).items():
        if members < FEWEST_MEMBERS:  # independent noise takes the members' place
            base = ndtri(((random_bits[rows] >> 12) + 0.5) / 2**52)
            between_leads: Floats = np.eye(len(leads))
        else:
            weights = None
            if size > members:
                weights = np.array([normal((members, size), "mixtures", lead) for lead in leads])
            base, between_leads = from_members(scores[ranks[rows]], followed, weights, hyper)
        common = np.array([normal((size,), "common", variable, lead) for lead in leads])
        errors = day.errors[rows].astype(float)
        yield rows, with_errors(base, between_leads, errors, error_weights, common, hyper)


def _rows_by_leads(day: Prediction) -> dict[tuple[str, tuple[int, ...]], Ints]:
    """Sites that have the same leads of a variable are computed together, as rows (site, lead)."""
    groups: dict[tuple[str, tuple[int, ...]], list[list[int]]] = defaultdict(list)
    rows = np.flatnonzero(day.uses_error_copula).tolist()
    for (_, variable), of_site in groupby(rows, lambda row: day.keys[row][:2]):
        own = list(of_site)
        groups[variable, tuple(day.keys[row].lead_days for row in own)].append(own)
    return {name: np.array(sites) for name, sites in groups.items()}


def _order_extremes(keys: Sequence[Key], values: Floats) -> None:
    rows = {key: row for row, key in enumerate(keys)}
    for (site, variable, lead), low in rows.items():
        if variable == "tmin" and (high := rows.get(Key(site, "tmax", lead))) is not None:
            values[low], values[high] = ecc.order_extremes(values[low], values[high])
