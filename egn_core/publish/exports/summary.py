"""A table for people: a row for each site and valid date, and one for each site's totals."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from egn_core.data.arrays import Floats
from egn_core.data.inflow import FLOW
from egn_core.data.quantiles import scenario_quantiles
from egn_core.data.variables import VARIABLES
from egn_core.publish.chances import event_name, occurrences
from egn_core.publish.product import Product

LEVELS = (0.1, 0.5, 0.9)
TOTAL = "total"
LAST_COLUMNS = ["method", "revision", "status"]

# A heading, and its values (site, lead + 1), of which each site's last is for its totals.
Column = tuple[str, Floats]


def summary_table(product: Product) -> pd.DataFrame:
    """Values are rounded to 0.1 °C, 0.1 mm, 0.001 m³/s or hm³, and 1%.

    What the forecast lacks is left empty.
    """
    forecast, rows = product.forecast, len(product.leads) + 1
    sites = np.repeat(product.sites, rows)
    dates = [*(f"{day:%Y-%m-%d}" for day in product.day_starts), TOTAL]
    variables = sorted(product.arrays, key=lambda variable: variable != "precip")
    volume = ["volume"] * (FLOW in variables)
    numbers = [
        column for variable in variables + volume for column in _statistics(product, variable)
    ]
    numbers += [column for variable in variables for column in _raw_means(product, variable)]
    return pd.DataFrame(
        {
            "issue_date": str(forecast.issue),
            "site": sites,
            "valid_date": dates * len(product.sites),
            "lead_days": pd.array([*product.leads, None] * len(product.sites), "Int64"),
            **{
                name: values.ravel().round(3 if "m³" in name else 1) + 0.0
                for name, values in numbers
            },
            **{
                name: pd.array((100 * shares).ravel().round(), "Int64")
                for name, shares in _chances(product).items()
            },
            "method": forecast.method,
            "revision": product.revision,
            "status": pd.Series(sites).map(forecast.status),
        }
    )


def _with_total(daily: Floats, *, amount: bool) -> Floats:
    """Along the last axis: the sum of an amount, or the mean of any other."""
    daily = daily.astype(float)
    total = daily.sum(axis=-1, keepdims=True) / (1 if amount else daily.shape[-1])
    return np.concatenate([daily, total], axis=-1)


def _statistics(product: Product, variable: str) -> Iterator[Column]:
    """A total's quantiles are those of the scenarios' totals, not the sums of daily quantiles."""
    scenarios = _with_total(product.quantities[variable], amount=variable in ("precip", "volume"))
    unit = "hm³" if variable == "volume" else VARIABLES[variable].unit
    yield f"{variable} mean ({unit})", scenarios.mean(axis=0)
    for level, values in zip(LEVELS, scenario_quantiles(scenarios, LEVELS), strict=True):
        yield f"{variable} {level:.0%} ({unit})", values
    for phase, daily in product.phases.items() if variable == "precip" else ():
        yield f"{phase} mean (mm)", _with_total(daily, amount=True).mean(axis=0)


def _raw_means(product: Product, variable: str) -> Iterator[Column]:
    rows = {site: row for row, site in enumerate(product.sites)}
    for block in product.raw:
        daily = np.full((len(rows), len(product.leads)), np.nan)
        means = pd.DataFrame(block.values[:, 0].astype(float)).mean(axis=1)
        for (site, own, lead), mean in zip(block.keys, means, strict=True):
            if own == variable and site in rows and lead in product.leads:
                daily[rows[site], lead - product.leads[0]] = mean
        if not np.isnan(daily).all():
            name = f"{variable} raw mean of {block.source} ({VARIABLES[variable].unit})"
            yield name, _with_total(daily, amount=variable == "precip")


def _chances(product: Product) -> dict[str, Floats]:
    """A span of several days stands on its last day. The total is the chance of it at any time."""
    arrays, leads = product.quantities, len(product.leads)
    found: dict[str, Floats] = {}
    for threshold in product.thresholds:
        if threshold.variable not in arrays or threshold.days > leads:
            continue
        happens = occurrences(arrays[threshold.variable], threshold)
        shares = np.concatenate([happens, happens.max(axis=-1, keepdims=True)], axis=-1).mean(0)
        column = found.setdefault(
            f"chance of {event_name(threshold)} (%)",
            np.full((len(product.sites), leads + 1), np.nan),
        )
        here = [threshold.site in (None, site) for site in product.sites]
        column[here, threshold.days - 1 :] = shares[here]
    return found
