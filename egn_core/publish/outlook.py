"""What is coming in a basin, in numbers. Every table and chart takes its quantiles from here."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.inflow import FLOW
from egn_core.data.quantiles import scenario_quantiles
from egn_core.data.variables import VARIABLES
from egn_core.publish.chances import percent
from egn_core.publish.normals import DRY_MM
from egn_core.publish.product import Product
from egn_core.verify.scores import reaches

LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
LOW, LOWER, MEDIAN, UPPER, HIGH = range(len(LEVELS))
TEMPERATURES = ("tmax", "tmin", "t2m")


def quantiles(scenarios: Floats) -> Floats:
    """From (scenario, …) to (level, …). A day without a forecast stays NaN."""
    return scenario_quantiles(scenarios.astype(float), LEVELS)


def decimals(variable: str, values: Floats) -> int:
    """One for the weather. Rivers differ in size so much that they get three significant digits."""
    if variable not in (FLOW, "volume"):
        return 1
    size = np.fmax.reduce(np.abs(values), axis=None, initial=1e-3)
    return int(np.clip(2 - np.floor(np.log10(size)), 0, 3))


def number(value: float, places: int, *, signed: bool = False) -> str:
    """Nothing for NaN. Zero has no sign, even if a rise has one."""
    if math.isnan(rounded := round(float(value), places) + 0.0):
        return ""
    return f"{rounded:{'+' * (signed and rounded != 0)}.{places}f}"


def interval(levels: Floats, places: int) -> str:
    """From 10 to 90%, given all `LEVELS`."""
    low, high = number(levels[LOW], places), number(levels[HIGH], places)
    return low and f"{low} to {high}"


def day_names(product: Product) -> list[str]:
    return [f"{start:%a %d %b}" for start in product.day_starts]


def totals(product: Product, site: str) -> dict[str, str]:
    """By heading, for all days together. Each figure is a median, with 10 to 90% in brackets."""
    own, found = product.of_site(site, product.quantities), {}
    if "precip" in own:
        found["Precipitation (mm)"] = _total("precip", own["precip"])
        found["Wettest day"] = _wettest_day(own["precip"], day_names(product))
    if medians := [quantiles(own[name])[MEDIAN] for name in TEMPERATURES if name in own]:
        ends = number(np.nanmin(medians), 0), number(np.nanmax(medians), 0)
        found["Temperature (°C)"] = " to ".join(dict.fromkeys(ends))
    if "volume" in own:
        found["Inflow volume (hm³)"] = _total("volume", own["volume"])
    return found


def _total(variable: str, daily: Floats) -> str:
    """It says so if days are missing, since a total of the others would mislead."""
    held = ~np.isnan(daily[0])
    levels = quantiles(daily[:, held].sum(axis=1, dtype=float))
    places = decimals(variable, levels)
    part = "" if held.all() else f" in only {held.sum()} of {len(held)} days"
    return f"{number(levels[MEDIAN], places)} ({interval(levels, places)}){part}"


def _wettest_day(daily: Floats, days: Sequence[str]) -> str:
    medians = quantiles(daily)[MEDIAN]
    day = int(np.nanargmax(medians))
    if medians[day] < DRY_MM:
        return f"all under {DRY_MM:g} mm"
    return f"{days[day]}, {number(medians[day], 1)} mm"


def daily_chances(product: Product, site: str, amounts: Sequence[float]) -> dict[str, list[str]]:
    """By event, for each day. An event that is certain on all days, or on none, is left out."""
    own, found = product.of_site(site, product.arrays), {}
    events = {f"≥ {mm:g} mm": ("precip", partial(reaches, threshold=mm)) for mm in amounts}
    events[f"{VARIABLES['tmin'].label} under 0 °C"] = "tmin", partial(np.greater, 0)
    for event, (variable, happens) in events.items():
        if variable in own:
            days = own[variable].T
            texts = ["missing" if np.isnan(day[0]) else percent(happens(day)) for day in days]
            certain = {percent(np.full(days.shape[1], outcome)) for outcome in (False, True)}
            if len(set(texts)) > 1 or texts[0] not in certain:
                found[event] = texts
    return found
