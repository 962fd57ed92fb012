"""The chances of the thresholds that the user has set, and how any chance is written."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from egn_core.config.settings import Threshold
from egn_core.data.arrays import Floats
from egn_core.data.inflow import FLOW
from egn_core.data.variables import VARIABLES
from egn_core.publish.product import Product

# From fewer scenarios, a chance is written as a count.
FEWEST_FOR_PERCENT = 10
# Judgement: a threshold counts as at risk from this chance, or from its alert chance if lower.
AT_RISK = 0.1
# Lets exactly the threshold count in single precision too.
_MARGIN = 1e-5


def percent(events: Floats) -> str:
    """M scenarios cannot tell a chance under 1 in M from none at all."""
    count, size = int(np.sum(events)), len(events)
    if size < FEWEST_FOR_PERCENT:
        return f"{count} of {size}"
    least = math.ceil(100 / size)
    if count == 0 or 100 * count < size:
        return f"<{least}%"
    if count == size or 100 * count > 99 * size:
        return f">{100 - least}%"
    return f"{count / size:.0%}"


class Chance(NamedTuple):
    """`share` is None if the forecast cannot say. `alert` then holds too, where one is wanted."""

    site: str
    event: str
    share: float | None
    text: str
    remark: str
    alert: bool

    @property
    def at_risk(self) -> bool:
        """One that cannot be judged may be at risk too."""
        return self.alert or self.share is None or self.share >= AT_RISK

    def describe(self) -> str:
        return f"{self.site}, {self.event}: {self.text}" + f" ({self.remark})" * bool(self.remark)


def chances(product: Product, thresholds: Sequence[Threshold]) -> list[Chance]:
    """Those that call for an alert come first, and then the likeliest."""
    found = [
        _chance(product, threshold, site)
        for threshold in thresholds
        for site in _sites_of(product, threshold)
    ]
    return sorted(found, key=lambda c: (not c.alert, -(2 if c.share is None else c.share)))


def at_risk_lines(found: Sequence[Chance], most: int) -> list[str]:
    """A line for each of the first `most` that are at risk, and one that counts the rest."""
    risks = [chance for chance in found if chance.at_risk]
    lines = ["ALERT: " * chance.alert + chance.describe() for chance in risks[:most]]
    if rest := risks[most:]:
        alerts = sum(chance.alert for chance in rest)
        lines.append(f"The report has {len(rest)} more, of which {alerts} call for an alert.")
    return lines


def _sites_of(product: Product, threshold: Threshold) -> list[str]:
    """A threshold of inflow that names no site is for those that have inflow, or should have."""
    if threshold.site:
        return [threshold.site]
    forecast = product.forecast
    gauged = {key.site for key in forecast.keys if key.variable == FLOW}
    gauged |= {flag.site for flag in forecast.flags if flag.site and flag.variable == FLOW}
    of_inflow = threshold.variable in (FLOW, "volume") and gauged
    return [site for site in product.sites if not of_inflow or site in gauged]


def event_name(threshold: Threshold) -> str:
    sign, level = ("≥", threshold.above) if threshold.below is None else ("≤", threshold.below)
    days = "a day" if threshold.days == 1 else f"{threshold.days} days"
    if threshold.variable == "volume":
        return f"inflow volume {sign} {level:g} hm³ in {days}"
    if threshold.is_amount:
        name = "precipitation" if threshold.variable == "precip" else threshold.variable
        return f"{name} {sign} {level:g} mm in {days}"
    mean = f" on average over {days}" * (threshold.days > 1)
    about = VARIABLES[threshold.variable]
    return f"{about.label} {sign} {level:g} {about.unit}{mean}"


def occurrences(scenarios: Floats, threshold: Threshold) -> Floats:
    """From (..., lead) to (..., first day): 1 where it happens, else 0, or NaN for a gap."""
    windows = sliding_window_view(scenarios.astype(float), threshold.days, axis=-1)
    values = windows.sum(axis=-1) if threshold.is_amount else windows.mean(axis=-1)
    if threshold.above is not None:
        reached = values >= threshold.above - _MARGIN
    else:
        reached = values <= (threshold.below or 0) + _MARGIN
    return np.where(np.isnan(values), np.nan, reached)


def _chance(product: Product, threshold: Threshold, site: str) -> Chance:
    event, days, wanted = event_name(threshold), threshold.days, threshold.alert_chance
    array = product.quantities.get(threshold.variable)

    def unknown(reason: str) -> Chance:
        return Chance(site, event, None, "unknown", reason, wanted is not None)

    if site not in product.sites:
        return unknown("the forecast has no such site; check the name under [[thresholds]]")
    if array is None or days > len(product.leads):
        return unknown("the forecast lacks that variable, or is too short")
    outcomes = occurrences(array[:, product.sites.index(site)], threshold)
    if (missing := np.isnan(outcomes[0])).all():
        return unknown("days are missing")
    reached = outcomes == 1
    happens = reached.any(axis=1)
    share, remarks = float(happens.mean()), []
    if share:
        first = int(reached.sum(axis=0).argmax())
        remarks.append(f"likeliest {_span(product.day_starts[first : first + days])}")
    if missing.any():
        remarks.append("days are missing, so it may be higher")
    alert = wanted is not None and share >= wanted
    return Chance(site, event, share, percent(happens), "; ".join(remarks), alert)


def _span(days: Sequence[datetime]) -> str:
    return " to ".join(dict.fromkeys(f"{day:%a %d %b}" for day in (days[0], days[-1])))
