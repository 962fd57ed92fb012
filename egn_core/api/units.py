"""The `units` attributes of a caller's dataset, which are believed unless they cannot be true.

xarray keeps an attribute through arithmetic, so after `kelvin - 273.15` it still says "K".
"""

import logging
import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr

from egn_core.data.arrays import Bools, Floats
from egn_core.data.errors import EgnError
from egn_core.data.inflow import FLOW, MM_PER_DAY_ON_KM2
from egn_core.data.variables import VARIABLES
from egn_core.ingest.tables.context import TOLERATED_SHARE
from egn_core.ingest.tables.measures import NEGATIVE_NOISE
from egn_core.ingest.tables.units import Conversion, conversion

# The argument, variable and unit of each attribute that has proved to be stale.
StaleUnits = set[tuple[str, str, str]]
_ATTRIBUTES = "units", "unit", "Units"

log = logging.getLogger(__name__)


def _stated(array: xr.DataArray, variable: str, what: str) -> tuple[str, Conversion]:
    stated = (str(array.attrs[name]).strip() for name in _ATTRIBUTES if array.attrs.get(name))
    unit = next(stated, "") or VARIABLES[variable].unit
    if (rule := conversion(variable, unit)) is None:
        raise EgnError(
            f"{what}: {unit!r} is not a known unit of {variable}. Correct its `units` attribute, "
            f'for example to "{VARIABLES[variable].unit}".'
        )
    return unit, rule


def _impossible(values: Floats, variable: str) -> Bools:
    """As in files, rounding may leave an amount of precipitation just under zero."""
    limits, allowance = VARIABLES[variable], NEGATIVE_NOISE if variable == "precip" else 0.0
    return np.asarray((values < limits.lowest - allowance) | (values > limits.highest))


def without_stale_unit(
    array: xr.DataArray, variable: str, what: str, stale: StaleUnits
) -> xr.DataArray:
    """Says °C or mm where the values are possible only in that unit, and adds this to `stale`.

    One dry day in mm is also possible in metres, so a unit that `stale` holds stays stale. A few
    impossible values among many prove nothing about the unit.
    """
    (unit, rule), ours = _stated(array, variable, what), VARIABLES[variable].unit
    if rule[:2] == (1, 0):
        return array
    values = array.to_numpy().astype(float)
    values = values[~np.isnan(values) & (values != 0)]
    if not len(values) or _impossible(values, variable).any():
        return array
    refuted = _impossible((values + rule.offset) * rule.factor, variable).mean() > TOLERATED_SHARE
    if not (refuted or (what, variable, unit) in stale):
        log.warning("%s: %s is converted from %s, as its `units` says.", what, variable, unit)
        return array
    stale.add((what, variable, unit))
    evidence = "its values are" if refuted else "the values given to `fit` were"
    warnings.warn(
        f"{what}: {variable} says that it is in {unit}, but {evidence} possible only as {ours}, so "
        f'it is not converted. Set its `units` attribute to "{ours}" to end this warning.',
        stacklevel=2,
    )
    return array.assign_attrs(units=ours)


def without_depths(flow: xr.DataArray, areas: Mapping[str, float], what: str) -> xr.DataArray:
    """A flow in mm a day as m³/s, by its sites' `areas` in km². Any other is left as it is."""
    if not (rule := _stated(flow, FLOW, what)[1]).rate or "site" not in flow.coords:
        return flow
    area = flow["site"].copy(data=np.vectorize(lambda s: areas.get(str(s), np.nan))(flow["site"]))
    if (flow.notnull() & area.isnull()).any():
        raise EgnError(
            f"{what}: flow is a depth of water, and not every site's area is known. Convert it to "
            'm³/s, or give `fit` the areas, as in sites={"a": {"area_km2": 692}}.'
        )
    converted = (flow * rule.factor * area / MM_PER_DAY_ON_KM2).round(6)
    return converted.assign_attrs(units=VARIABLES[FLOW].unit)


def in_our_unit(array: xr.DataArray, variable: str, what: str) -> xr.DataArray:
    """Daily values in °C, mm or m³/s, all of them possible."""
    (unit, rule), limits = _stated(array, variable, what), VARIABLES[variable]
    if rule[:2] != (1, 0):
        array = ((array.astype(float) + rule.offset) * rule.factor).round(6)
    if _impossible(array.to_numpy(), variable).any():
        raise EgnError(
            f"{what}: read as {unit}, {variable} goes outside {limits.lowest:g} to "
            f"{limits.highest:g} {limits.unit}. Convert its unit or state it in the `units` "
            "attribute, and mark missing values with NaN."
        )
    return array.clip(min=limits.lowest) if (array < limits.lowest).any() else array
