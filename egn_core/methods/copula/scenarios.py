"""ECC-Q: join one day's quantiles into scenarios.

All that is drawn at random for more than one site follows from the seed and the date, so a column
is one future for every series, whichever shard it is in.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from scipy.special import ndtri

from egn_core.data.archive import Key
from egn_core.data.arrays import Digests, Floats, Ints
from egn_core.data.forecast import Forecast
from egn_core.data.quantiles import quantile_levels
from egn_core.data.seeds import label, stream, tie_breakers
from egn_core.methods.copula import ecc, template
from egn_core.methods.prediction import Prediction
from egn_core.system.threads import serial_algebra

# With fewer members, their ranks say nothing of how errors go together.
FEWEST_MEMBERS = 3


def reorder(day: Prediction, seed: int) -> Forecast:
    if not day.keys:
        return Forecast(day.issue, day.method, [], day.quantiles, day.flags)
    (_, count), size = day.members.shape, day.quantiles.shape[1]
    own = tie_breakers([label(seed, *key) for key in day.keys], day.issue, count + size)
    shared = tie_breakers([label(seed, *key[1:]) for key in day.keys], day.issue, count)
    turn = stream(seed, "stand-ins", day.issue).permutation(count)
    ranks = ecc.member_ranks(day.members, turn, own[:, :count], shared)
    followed = ecc.template_members(count, size, stream(seed, "template", day.issue))
    templates = ranks[:, followed].astype(float)
    if day.uses_error_copula.any():
        with serial_algebra():
            _smooth(templates, day, ranks, followed, own[:, count:], seed)
    values = ecc.reorder(day.quantiles, templates, own[:, count:])
    _order_extremes(day.keys, values)
    return Forecast(day.issue, day.method, day.keys, values, day.flags)


def _smooth(
    templates: Floats, day: Prediction, ranks: Ints, followed: Ints, own: Digests, seed: int
) -> None:
    """In place. The sites that have the same leads of a variable are done together."""
    alike: dict[tuple[str, tuple[int, ...]], list[list[int]]] = defaultdict(list)
    rows = np.flatnonzero(day.uses_error_copula).tolist()
    for (_, variable), same in groupby(rows, lambda row: day.keys[row][:2]):
        path = list(same)
        alike[variable, tuple(day.keys[row].lead_days for row in path)].append(path)
    count, size = ranks.shape[1], len(followed)
    scores = ndtri(quantile_levels(count))[ranks]
    past = template.mixtures(template.PAST_DAYS, size, stream(seed, "errors", day.issue))
    mixtures = {
        lead: template.mixtures(count, size, stream(seed, "mixtures", lead, day.issue))
        for lead in {lead for _, leads in alike for lead in leads}
    }
    for (variable, leads), paths in alike.items():
        if count < FEWEST_MEMBERS:
            base = ndtri(((own[paths] >> 12) + 0.5) / 2**52)
            between_leads: Floats = np.eye(len(leads))
        else:
            weights = np.array([mixtures[lead] for lead in leads]) if size > count else None
            base, between_leads = template.of_members(scores[paths], followed, weights)
        common = np.array(
            [stream(seed, "common", variable, n, day.issue).standard_normal(size) for n in leads]
        )
        templates[paths] = template.with_errors(
            base, between_leads, day.errors[paths].astype(float), past, common
        )


def _order_extremes(keys: Sequence[Key], values: Floats) -> None:
    rows = {key: row for row, key in enumerate(keys)}
    for (site, variable, lead), low in rows.items():
        if variable == "tmin" and (high := rows.get(Key(site, "tmax", lead))) is not None:
            values[low], values[high] = ecc.order_extremes(values[low], values[high])
