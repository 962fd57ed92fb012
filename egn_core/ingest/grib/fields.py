"""Recognise temperature and precipitation by their codes. Names vary by centre and version."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import eccodes
import numpy as np
from cfgrib.messages import Message

from egn_core.data.arrays import Floats, Ints
from egn_core.ingest.grib import ccsds, groups
from egn_core.ingest.grib.messages import GribError, RawMessage

SOURCE_OF_CENTRE = {"cwao": "cmc", "kwbc": "ncep", "ecmf": "ecmwf"}
_HOURS_PER_UNIT = {0: 1 / 60, 1: 1, 2: 24, 10: 3, 11: 6, 12: 12, 13: 1 / 3600}
_SINGLE, _MEMBER, _DERIVED = (0, 8), (1, 11, 60, 61), (2, 12)  # GRIB 2 product templates
_AVERAGE, _ACCUMULATION, _MAXIMUM, _MINIMUM = range(4)
# (table, parameter) at ECMWF: the variable, and the hours in its window if the name fixes them.
_ECMWF_GRIB1 = {
    (128, 167): ("t2m", 0),
    (128, 121): ("tmax", 6),
    (128, 122): ("tmin", 6),
    (228, 26): ("tmax", 3),
    (228, 27): ("tmin", 3),
    (128, 201): ("tmax", 0),
    (128, 202): ("tmin", 0),
    (128, 228): ("precip", 0),
    (228, 228): ("precip", 0),
}
_WMO_GRIB1 = {11: "t2m", 15: "tmax", 16: "tmin", 61: "precip", 59: "rate"}
# Scale and offset to °C, mm or mm/s. ecCodes names no unit for CMC's precipitation, where the
# WMO's unit for the code applies.
_TEMPERATURE_UNITS = {"K": (1.0, -273.15), "unknown": (1.0, -273.15), "C": (1.0, 0.0)}
_UNITS = {
    "precip": {"kg m**-2": (1.0, 0.0), "unknown": (1.0, 0.0), "mm": (1.0, 0.0), "m": (1e3, 0.0)},
    "rate": {"kg m**-2 s**-1": (1.0, 0.0), "unknown": (1.0, 0.0), "m s**-1": (1e3, 0.0)},
}
_NCEP = 7
_END_KEYS = [
    f"{part}OfEndOfOverallTimeInterval" for part in ("year", "month", "day", "hour", "minute")
]
# ecCodes' build for Windows is not thread-safe.
ONE_AT_A_TIME = threading.RLock() if sys.platform == "win32" else nullcontext()
_units_seen: dict[tuple[object, ...], str] = {}


@dataclass(frozen=True)
class Field:
    """One message's meaning. `member` is None for an ensemble mean, and 0 for a single run."""

    issue_time: datetime
    centre: str
    member: int | None
    variable: str
    start_hour: float
    end_hour: float
    grid: str
    scale: float
    offset: float
    message: Message
    raw: RawMessage

    @property
    def source(self) -> str:
        return "aifs" if self.system == "aifs" else SOURCE_OF_CENTRE.get(self.centre, self.centre)

    @property
    def system(self) -> str | None:
        """Which of ECMWF's two models made it, if the message says."""
        return _system(self.message) if self.centre == "ecmf" else None

    def describe(self) -> str:
        return f"member {self.member} {self.variable} {self.start_hour:g}-{self.end_hour:g} h"

    def values(self, points: Ints) -> Floats:
        """The values at some of the grid's points, in °C or mm. Masked points are NaN."""
        with grib_faults(self.raw.origin):
            for shortcut in (ccsds.values_at, groups.values_at):
                if (decoded := shortcut(self.raw.content, points)) is not None:
                    return self.converted(decoded)
            # The default mark, 9999, could be a real value.
            self.message["missingValue"] = missing = 1e30
            values = eccodes.codes_get_values(self.message.codes_id)[points]
        return np.where(values == missing, np.nan, self.converted(values))

    def converted(self, values: Floats) -> Floats:
        return values * self.scale + self.offset


@contextmanager
def grib_faults(origin: str) -> Iterator[None]:
    try:
        with ONE_AT_A_TIME:
            yield
    except (eccodes.CodesInternalError, KeyError, ValueError, IndexError) as error:
        raise GribError(
            f"{origin}: ecCodes cannot read it ({error}). Copy or download the file again."
        ) from None


def key(message: Message, name: str, kind: type = int, default: Any = None) -> Any:
    """A header value. Without a default, an absent key is an error."""
    try:
        with ONE_AT_A_TIME:
            return eccodes.codes_get(message.codes_id, name, kind)
    except eccodes.KeyValueNotFoundError:
        if default is None:
            raise KeyError(name) from None
        return default


def _system(message: Message) -> str | None:
    return {"ai": "aifs", "od": "ifs"}.get(key(message, "marsClass", str, ""))


def identify(raw: RawMessage, *, strict: bool = False) -> Field | None:
    """None for a message that is not 2 m temperature or total precipitation.

    With `strict`, for files that no provider vouches for, a window must end when it says it does.
    """
    with grib_faults(raw.origin):
        message = Message(eccodes.codes_new_from_message(raw.content))
        found = _grib2(message, raw.origin, strict) if raw.content[7] == 2 else _grib1(message, raw)
        if found is None:
            return None
        variable, member, start, end = found
        scale, offset = _conversion(message, variable, raw)
        if variable == "rate":
            variable, scale = "precip", scale * (end - start) * 3600
        issued = _issued(message)
        centre, grid = key(message, "centre", str), key(message, "md5GridSection", str)
    return Field(issued, centre, member, variable, start, end, grid, scale, offset, message, raw)


def _issued(message: Message) -> datetime:
    day, time = key(message, "dataDate"), key(message, "dataTime")
    return datetime(day // 10_000, day // 100 % 100, day % 100, time // 100, time % 100)


def _unit(message: Message, variable: str, content: bytes) -> str:
    """ecCodes' look-up costs more than the rest of the header, and these codes decide it."""
    if content[7] != 2:
        return str(key(message, "units", str, "unknown"))
    centre_and_tables = content[21:27]
    codes = centre_and_tables, variable, key(message, "parameterNumber"), content[35:37]
    if codes not in _units_seen:
        _units_seen[codes] = key(message, "units", str, "unknown")
    return _units_seen[codes]


def _conversion(message: Message, variable: str, raw: RawMessage) -> tuple[float, float]:
    unit, origin = _unit(message, variable, raw.content), raw.origin
    if variable == "precip" and unit == "kg m**-2 s**-1":
        unit = "kg m**-2"  # a rate accumulated over time
    if unit == "unknown" and key(message, "parameterNumber", int, 0) >= 192:
        unit = "m"  # ECMWF's local code, in a message that does not name its local table
    known = _UNITS.get(variable, _TEMPERATURE_UNITS)
    if unit not in known:
        raise GribError(f"{origin}: {variable} is in {unit}. Convert it to {next(iter(known))}.")
    return known[unit]


def _grib2(
    message: Message, origin: str, strict: bool
) -> tuple[str, int | None, float, float] | None:
    template = key(message, "productDefinitionTemplateNumber")
    if template not in _SINGLE + _MEMBER + _DERIVED or not (variable := _variable(message)):
        return None
    if template in _DERIVED and key(message, "derivedForecast") not in (0, 1):
        return None  # a spread or an extreme of the ensemble, not its mean
    if key(message, "typeOfGeneratingProcess", int, 0) in (5, 6, 7):
        return None  # a probability, or the error of a forecast or an analysis
    member = key(message, "perturbationNumber") if template in _MEMBER else 0
    return variable, None if template in _DERIVED else member, *_window(message, origin, strict)


def _window(message: Message, origin: str, strict: bool) -> tuple[float, float]:
    start = (
        key(message, "forecastTime") * _HOURS_PER_UNIT[key(message, "indicatorOfUnitOfTimeRange")]
    )
    length = key(message, "lengthOfTimeRange", int, 0)
    if not length:
        return start, start
    backward = length >= 2**31  # analyses count back from their end
    length = min(2**32 - length, length - 2**31) if backward else length
    hours = length * _HOURS_PER_UNIT[key(message, "indicatorOfUnitForTimeRange")]
    nested = key(message, "numberOfTimeRange", int, 1) != 1
    if not (strict or backward or nested):
        return start, start + hours
    stated = _stated_end(message)
    # A start cannot be negative, so a window that is under way at the issue time is coded from 0.
    under_way = stated is not None and not start and 0 <= stated < hours
    if stated is not None and not nested and (under_way or (backward and not stated)):
        return stated - hours, stated
    if backward or nested or (stated is not None and abs(stated - start - hours) > 0.02):
        raise GribError(
            f"{origin}: its time window is nested, or contradicts its stated end, so the hours "
            "that it covers are unknown. Ask its maker, or convert it to NetCDF with time bounds."
        )
    return start, start + hours


def _stated_end(message: Message) -> float | None:
    """In hours since the issue time."""
    try:
        end = datetime(*(key(message, name) for name in _END_KEYS))
    except ValueError:  # left unset
        return None
    return (end - _issued(message)).total_seconds() / 3600


def _variable(message: Message) -> str | None:
    code = tuple(key(message, n) for n in ("discipline", "parameterCategory", "parameterNumber"))
    statistic = key(message, "typeOfStatisticalProcessing", int, -1)
    surface = key(message, "typeOfFirstFixedSurface")
    if code in ((0, 0, 0), (0, 0, 4), (0, 0, 5)):
        factor = key(message, "scaleFactorOfFirstFixedSurface") if surface == 103 else 255
        height = key(message, "scaledValueOfFirstFixedSurface") / 10.0 ** min(factor, 255)
        if not 1.2 <= height <= 2:  # some centres use a screen at 1.5 m
            return None
        if code[2]:  # old NCEP files leave the statistic out
            return "tmax" if code[2] == 4 else "tmin"
        return {-1: "t2m", _AVERAGE: "t2m", _MAXIMUM: "tmax", _MINIMUM: "tmin"}.get(statistic)
    if code in ((0, 1, 7), (0, 1, 52)) and statistic == _AVERAGE:
        return "rate"
    local = code == (0, 1, 193) and key(message, "centre", str) == "ecmf"
    if (local or code in ((0, 1, 8), (0, 1, 52))) and statistic == _ACCUMULATION:
        return "precip"
    return None


def _ncep_member(content: bytes) -> int | None:
    """From NCEP's extension of a GRIB 1 header. -1 for what is neither a member nor the mean.

    The two members of pair k are numbered 2k - 1 (positive) and 2k (negative), as at ECMWF.
    """
    kind, number, product = content[49:52]
    if kind == 5:
        return None if product in (1, 2) else -1
    members = {1: 0, 2: 2 * number, 3: 2 * number - 1}
    return members.get(kind, -1) if product == 1 else -1


def _grib1(message: Message, raw: RawMessage) -> tuple[str, int | None, float, float] | None:
    table, parameter = key(message, "table2Version"), key(message, "indicatorOfParameter")
    variable, length = None, 0
    if table < 128:
        variable = _WMO_GRIB1.get(parameter)
        screen = (key(message, "indicatorOfTypeOfLevel"), key(message, "level")) == (105, 2)
        variable = variable if screen or variable in ("precip", "rate") else None
    elif 98 in (key(message, "centre"), key(message, "subCentre")):
        variable, length = _ECMWF_GRIB1.get((table, parameter), (None, 0))
    kind = key(message, "marsType", str, "fc")
    if variable is None or kind in ("es", "ep", "efi", "sot"):  # spreads and probabilities
        return None
    member = None if kind == "em" else key(message, "number", int, 0)
    if (
        raw.content[12] == _NCEP
        and int.from_bytes(raw.content[8:11]) >= 45
        and raw.content[48] == 1
    ):
        member = _ncep_member(raw.content)
    if member == -1:
        return None
    message["stepUnits"] = "m"
    start, end = key(message, "startStep") / 60, key(message, "endStep") / 60
    if start == end:  # ECMWF stamps a window with its end alone
        if variable == "rate":
            return None
        start = 0.0 if variable == "precip" else max(end - length, 0.0) if end >= length else end
    return variable, member, start, end
