"""What public archives leave unsaid in their files. A new archive is one entry in `LAYOUTS`."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from egn_core.config.table_formats import Stamp
from egn_core.ingest.spelling import plain


@dataclass(frozen=True)
class TableLayout:
    """A file is recognised by all of `headers`, and by `mark` in its name or above its header.

    A header with capitals must be spelt just so. `first_line` instead
    recognises a text with no header: it is given `header`, and its lines go
    through `rewrite`. `units` and `missing` are by variable, or for "temperature" as a whole.
    `usable` matches the flags of sound values. The variables in `dated_by_end` carry the date on
    which their day ends. `site` finds the site in the file's name or above its header.
    """

    name: str
    headers: str = ""
    mark: str = ""
    first_line: str = ""
    header: str = ""
    rewrite: Callable[[str], str] | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    units_vary: bool = False
    missing: Mapping[str, float] = field(default_factory=dict)
    usable: str | None = None
    stamp: Stamp | None = None
    zone: str | None = None
    dated_by_end: tuple[str, ...] = ()
    site: str | None = None


def _ghcn_months(text: str) -> str:
    """A line of a .dly file holds a month. Its days become lines of the by-station CSV."""
    lines = []
    for line in text.splitlines():
        if line[17:21] in ("PRCP", "TMAX", "TMIN", "TAVG"):
            line = line.ljust(269)
            for day in range(31):
                cell = line[21 + 8 * day : 29 + 8 * day]
                if cell[:5] != "-9999":
                    # A number is set to the right, so a blank there is a line cut short.
                    value = cell[:5] if cell[4] != " " else "cut short"
                    date = f"{line[11:17]}{day + 1:02d}"
                    lines.append(f"{line[:11]},{date},{line[17:21]},{value},{cell[5]},{cell[6]}\n")
    return "".join(lines)


_GHCN_HEADER = "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME"
_TENTHS = {"temperature": "0.1 °C", "precip": "0.1 mm"}
_METRIC = {"temperature": "°C", "precip": "mm"}
_EVERY = ("tmax", "tmin", "t2m", "precip")

PLAIN = TableLayout("a plain table")
LAYOUTS = (
    TableLayout(
        "GHCN-Daily .dly",
        first_line=r"[A-Z]{2}\w{9}\d{6}[A-Z]\w{3}[ \d-]{4}\d",
        header=_GHCN_HEADER,
        rewrite=_ghcn_months,
        units=_TENTHS,
    ),
    TableLayout(
        "GHCN-Daily by station",
        first_line=r'"?[A-Z]{2}\w{9}"?,"?\d{8}"?,"?[A-Z]\w{3}"?,',
        header=_GHCN_HEADER,
        units=_TENTHS,
    ),
    TableLayout("GHCN-Daily by station", "id date element data_value m_flag q_flag", units=_TENTHS),
    TableLayout(
        "NOAA GSOD",
        "station date max min prcp frshtt",
        columns={"MAX": "tmax", "MIN": "tmin"},
        units={"temperature": "°F", "precip": "in"},
        missing={"precip": 99.99},
        # A count of reports, an extreme from hourly ones, or reports that add up to 24 hours.
        usable=r"\d*|\*|[DFG]",
    ),
    TableLayout("ECCC daily", "climate_id data_quality", columns={"Data Quality": "ignore"}),
    TableLayout("ACIS", "Date MaxTemperature MinTemperature", units_vary=True),
    TableLayout("ACIS", "Date Precipitation Snowfall SnowDepth", units_vary=True),
    TableLayout("ACIS", "pcpn", units_vary=True),
    TableLayout(
        "Bureau of Meteorology daily",
        "product_code bureau_of_meteorology_station_number",
        columns={
            "Bureau of Meteorology station number": "site",
            "Rainfall amount": "precip",
            "Period over which rainfall was measured": "days_covered",
            "Days of accumulation of maximum temperature": "days_covered",
            "Days of accumulation of minimum temperature": "days_covered",
        },
        usable="[YN]?",  # checked, or not yet
        dated_by_end=("precip", "tmin"),
    ),
    TableLayout("Campbell TOA5", mark=r'^"?TOA5\b', stamp="end", site=r'^"?TOA5"?,"?([^",]+)'),
    TableLayout("Daymet single pixel", "year yday", mark="Daymet"),
    TableLayout(
        "DWD climate data",
        "stations_id mess_datum",
        columns={
            "STATIONS_ID": "site",
            "MESS_DATUM": "date",
            "R1": "precip",
            "RSK": "precip",
            "RWS_10": "precip",
            "TT_TU": "t2m",
            "TT_10": "t2m",
            "TMK": "t2m",
            "TXK": "tmax",
            "TNK": "tmin",
        },
        units=_METRIC,
        zone="UTC",
    ),
    TableLayout(
        "ECA&D",
        "souid date",
        columns={"STAID": "site"},
        units=_TENTHS,
        usable="0",
        site=r"STAID0*(\d+)",
    ),
    TableLayout(
        "Météo-France",
        "num_poste nom_usuel",
        columns={
            "NUM_POSTE": "site",
            "NOM_USUEL": "name",
            "AAAAMMJJHH": "date",
            "RR1": "precip",
            "TM": "t2m",
            "T": "t2m",
        },
        units=_METRIC,
        usable="[019]?",
    ),
    TableLayout(
        "PRISM",
        mark=r"^\W*PRISM Time Series|^(title|source): PRISM|^PRISM_.*\.(nc|zarr)",
        dated_by_end=_EVERY,
    ),
    TableLayout(
        "SNOTEL report",
        mark=r"SNOTEL Site",
        columns={
            "Air Temperature Maximum": "tmax",
            "Air Temperature Minimum": "tmin",
            "Air Temperature Average": "t2m",
            "Precipitation Increment": "precip",
        },
        site=r"^# ?([^:]+?) \(\d+\)\s*$",
    ),
    TableLayout("CAMELS forcing", "year mnth day hr", site=r"^(\d{8})_"),
    TableLayout(
        "Caravan",
        "date streamflow total_precipitation_sum",
        units=_METRIC | {"flow": "mm/day"},
        site=r"^(.+?)\.(?:csv|nc)",
    ),
    TableLayout("ERA5-Land daily aggregates", "total_precipitation_sum", units_vary=True),
    TableLayout("ERA5", "valid_time latitude tp", units_vary=True, zone="UTC"),
    TableLayout(
        "CaPA", mark=r"^(title|source): .*(?-i:CaPA|RDPA)|(?-i:CaPA|RDPA).*\.(nc|zarr)", stamp="end"
    ),
    TableLayout("Delft-FEWS", mark="^source: .*Delft-FEWS", stamp="end"),
)


def headless(text: str) -> TableLayout | None:
    """The layout of a text that starts with its first row."""
    start = text[:1000].lstrip()
    return next(
        (one for one in LAYOUTS if one.first_line and re.match(one.first_line, start)), None
    )


def recognise(headers: Sequence[object], around: Sequence[str]) -> TableLayout:
    """`around` holds the file's name and the lines above its header."""
    names = {name for header in headers for name in (plain(header), str(header).strip())}
    for layout in LAYOUTS:
        named = {plain(h) if h.islower() else h for h in layout.headers.split()} <= names
        marked = not layout.mark or any(re.search(layout.mark, line, re.I) for line in around)
        if named and marked and not layout.first_line:
            return layout
    return PLAIN
