"""Settings for what a table does not say about itself."""

import re
from datetime import timedelta, timezone, tzinfo
from fnmatch import fnmatch
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from egn_core.config.model_settings import Section

DateOrder = Literal["ymd", "dmy", "mdy"]
Stamp = Literal["start", "middle", "end"]

# Hours from UTC. Those that other regions share are taken as North America's.
_ABBREVIATIONS = {
    "utc": 0,
    "gmt": 0,
    "z": 0,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "aest": 10,
    "nst": -3.5,
    "ast": -4,
    "est": -5,
    "cst": -6,
    "mst": -7,
    "pst": -8,
    "akst": -9,
    "hst": -10,
    "hne": -5,
    "adt": -3,
    "edt": -4,
    "cdt": -5,
    "mdt": -6,
    "pdt": -7,
    "akdt": -8,
    "ndt": -2.5,
    "hae": -4,
}


def zone_named(text: str) -> tzinfo | None:
    """From a name such as America/Toronto or EST, or an offset such as -05:00 or UTC+1."""
    text = text.strip().replace("−", "-")
    if text.lower() in _ABBREVIATIONS:
        return timezone(timedelta(hours=_ABBREVIATIONS[text.lower()]))
    if found := re.fullmatch(r"(?i)(?:utc|gmt)? ?([+-]) ?(1[0-4]|0?\d)(?::?([0-5]\d))?", text):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        return None


class FileFormat(Section):
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    temperature_unit: Literal["C", "F", "K", "tenths_C"] | None = None
    precipitation_unit: Literal["mm", "cm", "m", "in", "tenths_mm"] | None = None
    flow_unit: Literal["m3/s", "l/s", "cfs", "mm/day"] | None = None
    missing_values: list[str | float] = []
    zero_values: list[str | float] = []
    sheet: str | None = None
    site: str | None = None
    source: str | None = None
    columns: dict[str, str] = {}
    first_year: int | None = Field(None, ge=1800, le=2100)
    time_zone: str | None = None
    stamp: Stamp | None = None
    lead_unit: Literal["days", "hours"] | None = None
    totals: Literal["interval", "running", "daily"] | None = None
    interval_hours: float | None = Field(None, gt=0, le=24)
    snow_ratio: float | None = Field(None, ge=1, le=50)
    usable_flags: list[str | int] | None = None

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, text: str | None) -> str | None:
        if text is not None and zone_named(text) is None:
            raise ValueError('give a zone such as "America/Toronto", or an offset such as "-05:00"')
        return text


class TableFormat(FileFormat):
    """`files` overrides these settings for the files whose names match a pattern."""

    files: dict[str, FileFormat] = {}

    def for_file(self, path: str) -> FileFormat:
        chosen = self.model_dump(exclude={"files"})
        for pattern, override in self.files.items():
            if fnmatch(path, pattern) or fnmatch(path, f"*/{pattern}"):
                chosen |= override.model_dump(exclude_unset=True)
        return FileFormat(**chosen)
