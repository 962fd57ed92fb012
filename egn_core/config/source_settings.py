"""The settings of one source of forecasts."""

import re
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from egn_core.config.locations import DatedLocation, Location, listed, locate
from egn_core.config.model_settings import Section
from egn_core.data.variables import WEATHER

PROVIDER_OF_SOURCE = {"cmc": "geps", "ncep": "gefs", "ecmwf": "ifs", "aifs": "aifs"}
CENTRE_OF_SOURCE = {"cmc": "cwao", "ncep": "kwbc", "ecmwf": "ecmf", "aifs": "ecmf"}
# Over thirty years. Much longer times overflow the clocks that they are added to.
LONGEST_SECONDS = 10**9
_URL = re.compile(r"https?://[^/@?]+(/[^?]*)?$")


def _root(text: str, info: ValidationInfo) -> str:
    return (text if _URL.match(text) else locate(text, info)).rstrip("/")


def _address(text: str) -> str:
    if not _URL.match(text):
        raise ValueError("give an https:// address, without credentials")
    return text.rstrip("/")


def _archive(text: str) -> str:
    return text if text == "none" else _address(text)


def _file_pattern(pattern: str) -> str:
    try:
        pattern.format(date=date(2000, 1, 1), step=6, member="p01", number=1, field="APCP_SFC_0")
    except (KeyError, IndexError, ValueError, AttributeError):
        raise ValueError(
            "the placeholders are {date}, {step}, {member}, {number} and {field}"
        ) from None
    return pattern


def _any_date(pattern: str) -> str:
    """A table says itself which runs it holds, so a `{date}` in its name matches anything."""
    return re.sub(
        r"\{date(?::([^{}]*))?\}", lambda date: re.sub("[^/]+", "*", date[1] or "*"), pattern
    )


def _variable(name: str) -> str:
    if name not in WEATHER:
        raise ValueError(f"the variables are {', '.join(WEATHER)}")
    return name


def _source_name(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_-]{0,39}", name):
        raise ValueError("a source's name has lower-case letters, digits, '_' and '-' only")
    return name


Root = Annotated[str, AfterValidator(_root)]
FilePattern = Annotated[str, AfterValidator(_file_pattern)]
TablePattern = Annotated[Location, AfterValidator(_any_date)]
SourceName = Annotated[str, AfterValidator(_source_name)]


class Naming(Section):
    """What a centre may change from one day to the next."""

    members: int | None = Field(None, ge=1, le=1000)
    roots: Annotated[list[Root], BeforeValidator(listed)] = []
    pattern: FilePattern | None = None
    control_pattern: FilePattern | None = None
    fields: dict[Annotated[str, AfterValidator(_variable)], str] = {}


class Change(Naming):
    """Holds from the run of `start` on."""

    start: date


class SourceSettings(Naming):
    """A source's runs come from `table`, or from `grib`, else `provider`, else TIGGE."""

    table: Annotated[list[TablePattern], BeforeValidator(listed)] = []
    optional: bool = False
    grib: Annotated[list[DatedLocation], BeforeValidator(listed)] = []
    centre: str | None = None
    provider: Literal["geps", "gefs", "ifs", "aifs", "none"] | None = None
    changes: list[Change] = []
    connections: int | None = Field(None, ge=1, le=64)
    requests_per_minute: float | None = Field(None, gt=0)
    timeout_seconds: float = Field(60, gt=0, le=LONGEST_SECONDS)
    attempts: int = Field(6, ge=1, le=20)
    backoff_seconds: float = Field(1, ge=0, le=LONGEST_SECONDS)
    archive: Annotated[str, AfterValidator(_archive)] | None = None
    tigge: bool = False
    tigge_url: Annotated[str, AfterValidator(_address)] | None = None
    tigge_grid_degrees: float | None = Field(None, gt=0, le=10)

    def on(self, issue: date) -> Self:
        """The settings for one run, with the changes made by then."""
        settings = self
        for change in sorted(self.changes, key=lambda change: change.start):
            if change.start <= issue:
                stated = change.model_dump(exclude={"start"}, exclude_defaults=True)
                fields = settings.fields | change.fields
                settings = settings.model_copy(update=stated | {"fields": fields})
        return settings

    def provider_of(self, source: str) -> str | None:
        """A centre's name alone switches its provider on, unless files are given."""
        own_files = self.grib or self.table
        chosen = self.provider or (None if own_files else PROVIDER_OF_SOURCE.get(source))
        return None if chosen == "none" else chosen

    def system_of(self, source: str) -> str | None:
        """The provider whose model the source is, wherever its runs come from."""
        return self.provider_of(source) or PROVIDER_OF_SOURCE.get(source)

    def centre_of(self, source: str) -> str | None:
        return self.centre or CENTRE_OF_SOURCE.get(source)

    def require_route(self, name: str) -> None:
        grids = self.grib or self.provider_of(name) or self.tigge
        if self.table and grids:
            raise ValueError(
                f"sources.{name} reads a table, so it cannot also have grib, provider or tigge; "
                "remove those, or give the table a source of its own"
            )
        if not (self.table or grids):
            raise ValueError(
                f"sources.{name} does not say where its runs are; give it table, grib or provider, "
                f"or name it {' or '.join(PROVIDER_OF_SOURCE)}"
            )
        if self.tigge and not self.centre_of(name):
            raise ValueError(
                f"sources.{name} has tigge = true, but does not say which centre to ask TIGGE "
                'for. Add the centre\'s code, such as centre = "egrr"'
            )
        if self.tigge and self.system_of(name) == "aifs":
            raise ValueError(
                f"sources.{name} is AIFS, and TIGGE would send ECMWF's other model; remove tigge"
            )
