"""What is coming in a basin, in numbers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.flags import Flag, degrading
from egn_core.data.inflow import FLOW, HM3_PER_DAY
from egn_core.data.quantiles import scenario_quantiles
from egn_core.data.variables import VARIABLES
from egn_core.publish.chances import percent
from egn_core.publish.exports.product import Product
from egn_core.verify.scores import reaches

_EXTREMES = {"tmax": ("Highest", np.max), "tmin": ("Lowest", np.min)}


@dataclass(frozen=True)
class Outlook:
    """`headline` sums up all leads. `daily` and `chances` have one text for each lead."""

    site: str
    headline: dict[str, str]
    daily: dict[str, list[str]]
    chances: dict[str, list[str]]
    median_total: float | None
    median_temperature: float | None
    flags: list[str]
    notes: list[str]


def _spread(values: Floats, decimals: int = 1) -> str:
    quantiles = np.round(scenario_quantiles(values, [0.1, 0.5, 0.9]), decimals) + 0.0
    low, median, high = (f"{value:.{decimals}f}" for value in quantiles)
    return f"{median}\n({low} to {high})"


def _flow_spread(values: Floats) -> str:
    """With three significant digits, since rivers differ in size by many powers of ten."""
    return _spread(values, int(np.clip(2 - np.floor(np.log10(max(values.mean(), 1e-3))), 0, 3)))


def _volume(flows: Floats) -> str:
    """A utility's own model may not reach all days, and then the text says how many it does."""
    if not (days := int((held := ~np.isnan(flows[0])).sum())):
        return "no inflow"
    volumes = HM3_PER_DAY * flows[:, held].sum(axis=1, dtype=float)
    return _flow_spread(volumes) + f"\nin {days} days" * (days < len(held))


def outlooks(product: Product, thresholds: Sequence[float]) -> list[Outlook]:
    """A flag without a site touches every basin."""
    by_site: dict[str | None, list[Flag]] = {}
    for flag in product.forecast.flags:
        by_site.setdefault(flag.site, []).append(flag)
    return [
        _outlook(product, column, thresholds, by_site.get(None, []) + by_site.get(site, []))
        for column, site in enumerate(product.sites)
    ]


def _named(flags: Iterable[Flag]) -> list[str]:
    return list(dict.fromkeys(f"{f.code} ({f.source})" if f.source else f.code for f in flags))


def _outlook(
    product: Product, column: int, thresholds: Sequence[float], flags: list[Flag]
) -> Outlook:
    """Precipitation comes first. A summary over only some of the days would mislead."""
    amounts = {n: a for n, a in product.arrays.items() if n == "precip"} | product.phases
    own = {name: array[:, column] for name, array in (amounts | product.arrays).items()}
    headline, daily, chances = {}, {}, {}
    for name, values in own.items():
        about = VARIABLES.get(name)
        if name in amounts:
            heading = f"{about.label if about else name.capitalize()} (mm)"
            headline[heading] = _said(_spread, values.sum(axis=1), "incomplete")
        elif name == FLOW:
            headline["Inflow volume (hm³)"] = _volume(values)
        elif about:
            word, reduce = _EXTREMES.get(name, ("Mean", np.mean))
            heading = f"{word} {about.label} (°C)"
            headline[heading] = _said(_spread, reduce(values, axis=1), "incomplete")
        if about and not (name == FLOW and np.isnan(values).all()):
            spread = _flow_spread if name == FLOW else _spread
            daily[f"{about.label} ({about.unit})"] = [_said(spread, day) for day in values.T]
    events = {f"≥ {t:g} mm": ("precip", partial(reaches, threshold=t)) for t in thresholds}
    for event, (name, test) in (events | {"Frost": ("tmin", partial(np.greater, 0))}).items():
        if name in own:
            happens = np.where(np.isnan(own[name]), np.nan, test(own[name]))
            headline[f"{event}, any day"] = _said(percent, happens.max(axis=1), "incomplete")
            chances[event] = [_said(percent, day) for day in happens.T]
    whole = {name: values for name, values in own.items() if not np.isnan(values).any()}
    total = float(np.median(whole["precip"].sum(axis=1))) if "precip" in whole else None
    warmth = [
        float(np.median(values)) for name, values in whole.items() if name not in (*amounts, FLOW)
    ]
    temperature = warmth[-1] if warmth else None
    return Outlook(
        product.sites[column],
        headline,
        daily,
        chances,
        total,
        temperature,
        _named(degrading(flags)),
        _named(flag for flag in flags if not flag.degrades),
    )


def _said(describe: Callable[[Floats], str], values: Floats, otherwise: str = "missing") -> str:
    return otherwise if np.isnan(values).any() else describe(values)
