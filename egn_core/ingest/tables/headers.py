"""What the columns of a table mean, in English or French, and the units that they state."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from egn_core.data.variables import VARIABLES
from egn_core.ingest.spelling import plain
from egn_core.ingest.tables.units import conversion, unit_in

# Rain and snow are read to be added up.
MEASURED = (*VARIABLES, "rain", "snow")
# Within a meaning, an earlier spelling wins over a later one.
_SPELLINGS = {
    "issue_time": "issue_time issue_date issued issue run run_time init_time reference_time "
    "forecast_reference_time date_d_emission date_emission heure_d_emission emission "
    "analysis_time init_date",
    "lead_days": "lead_days lead lead_day lead_time echeance echeance_jours lead_hours lead_hour "
    "forecast_period forecast_hour step",
    "source": "source centre center model modele",
    "member": "member number realization ensemble_member membre",
    "date": "valid_date valid_time valid_day target_date date date_time date_heure local_date "
    "timestamp time temps yyyymmdd aaaammjj",
    "start": "period_start interval_start start_time time_start valid_start valid_from start_date "
    "start debut date_debut",
    "end": "period_end interval_end end_time time_end valid_end valid_to end_date period_ending "
    "hour_ending end fin date_fin",
    "year": "year annee an",
    "month": "month mois mnth mo",
    "day": "day jour dy",
    "yday": "yday doy day_of_year",
    "clock": "hour heure hr hh",
    "minute": "minute",
    "zone": "time_zone tz tz_cd utc_offset fuseau",
    "site": "site site_id basin basin_id bassin bassin_versant catchment watershed climate_id "
    "climate_identifier id_climatologique station_id station stations id location lieu gauge_id",
    "name": "station_name nom_de_la_station name nom",
    "variable": "variable var parameter parametre element datatype",
    "value": "value valeur data_value",
    "unit": "unit units unite unites",
    "flag": "flag indicateur quality qualite quality_flag quality_code qc qc_flag data_quality",
    "failed": "q_flag",
    "measurement": "m_flag",
    "attributes": "attributes",
    "days_covered": "days_covered days_of_accumulation accumulation_days period_days",
    "duration": "duration accumulation_period measurement_period period_length interval duree "
    "accumulation_hours accum_hours accumulation_interval accumulation_time accum_period window "
    "precip_period precipitation_period precip_interval interval_length time_step period periode",
    "tmax": "tmax t_max tasmax tx max_temp temp_max max_temperature temperature_max "
    "maximum_temperature temperature_maximale temperature_2m_max t2m_max maxt mx2t",
    "tmin": "tmin t_min tasmin tn min_temp temp_min min_temperature temperature_min "
    "minimum_temperature temperature_minimale temperature_2m_min t2m_min mint mn2t",
    "t2m": "t2m tas tmean tavg tmoy mean_temp temp_moy mean_temperature temperature_moyenne "
    "temperature temp temperature_2m_mean temperature_2m avg_temperature avgt tg air_temperature",
    "precip": "precip precipitation precipitations total_precip total_precipitation precip_tot "
    "precipitation_totale precipitations_totales prcp pr tp rr ppt pcpn precip_amount "
    "precipitation_amount precipitation_sum total_precipitation_sum",
    "flow": "flow inflow net_inflow discharge streamflow river_discharge debit apport apports "
    "apport_net q_obs q_sim",
    "rain": "rain rainfall pluie total_rain pluie_tot pluie_totale liquid_precipitation",
    "snow": "snowfall_water_equivalent snowfall_we snow_we prsn snow snowfall neige total_snow "
    "neige_tot neige_totale new_snow solid_precipitation",
}
_MEANING = {
    spelling.replace("_", ""): (meaning, rank)
    for meaning, spellings in _SPELLINGS.items()
    for rank, spelling in enumerate(spellings.split())
}
_BRACKETS = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")
_UNIT_SUFFIX = re.compile(
    r"(.+?)(?:[ _,]+(?:(?:in|en)[ _])?|(?=°))((?:(?:tenths?|0[.,]1)[ _]?)?(?:(?:°|deg\w*?[ _]?)?"
    r"(?:[cfk]|celsius|fahrenheit|kelvin)|mm(?:/\w+|_day)?|cm|m|in|inch(?:es)?)"
    r"|k?cfs|cms|m3[/_]?s|l/s"
    r"|h|hrs?|hours?|minutes|seconds|days?|utc|gmt|lst|local)$",
    re.IGNORECASE,
)
# Columns that speak of another, whose name stands for the braces.
_COMPANIONS = {
    "flag": r"{0}(flag|indicateur|qc|qcflag|quality(code|flag)?|qualite|status)|(q|qc|flag){0}",
    "failed": r"{0}qflag|qflag{0}",
    "attributes": r"{0}attributes",
    "unit": r"{0}(units?|unite)|units?{0}",
}


class Column(NamedTuple):
    position: int
    header: str
    unit: str | None = None


def split_unit(header: str) -> tuple[str, str | None]:
    """`Max Temp (°C)` and `tmax_c` name a unit after the quantity."""
    header = header.strip()
    if plain(header) in _MEANING and not re.search(r"[(\[]", header):
        return plain(header), None
    header = re.sub(r"(?i)^(duration|interval|period)_min$", r"\1_minutes", header)
    found = _BRACKETS.fullmatch(header) or _UNIT_SUFFIX.fullmatch(header)
    return (plain(found[1]), found[2].strip() or None) if found else (plain(header), None)


def _named(text: str, renamed: Mapping[str, str]) -> tuple[str, int, str | None]:
    """The meaning, the rank among its rivals, and the unit. A new name keeps the old one's unit."""
    name, unit = split_unit(text)
    names = plain(text), name if _BRACKETS.fullmatch(text.strip()) else None
    chosen = [
        (order, new) for order, one in enumerate(names) for old, new in renamed.items()
        if plain(old) == one
    ]  # fmt: skip
    if not chosen:
        if name == "q" and unit and conversion("flow", unit):  # a bare q may be the humidity
            return "flow", 0, unit
        return *_MEANING.get(name, ("", 0)), unit
    name, given = split_unit(chosen[0][1])
    meaning = _MEANING.get(name, ("", 0))[0]
    if meaning in MEASURED:
        inside = re.findall(r"[(\[]([^)\]]+)[)\]]", text)
        unit = inside[-1] if len(inside) == 1 else unit_in(text, meaning, header=True)
    elif name.endswith(("flag", "attributes")) and not meaning:
        variable, kind = re.split("(?=flag$|attributes$)", name)
        meaning = f"{_MEANING.get(variable, ('', 0))[0]} {kind}"
    return meaning, chosen[0][0] - 2, given or unit


def variable_named(text: str, renamed: Mapping[str, str]) -> tuple[str | None, str | None]:
    """The variable and the unit that a cell of the `variable` column names."""
    meaning, _, unit = _named(text, renamed)
    return (meaning, unit) if meaning in MEASURED else (None, None)


def understand(headers: Sequence[object], renamed: Mapping[str, str]) -> dict[str, list[Column]]:
    """The columns for each meaning. Several for one meaning are equally good candidates.

    A column that qualifies a variable has a meaning such as `tmax flag` or `tmax unit`.
    """
    candidates: dict[str, list[tuple[int, Column]]] = {}
    unknown = []
    for position, header in enumerate(map(str, headers)):
        meaning, rank, unit = _named(header, renamed)
        column = Column(position, header.strip(), unit)
        if meaning:
            candidates.setdefault(meaning, []).append((rank, column))
        else:
            unknown.append(column)
    found = {
        meaning: [column for rank, column in rivals if rank == min(rivals)[0]]
        for meaning, rivals in candidates.items()
    }
    if "snow" in found and "rain" not in found:  # rain is rain, even if it was named precip
        own = [_named(column.header, {})[0] for column in found.get("precip", [])]
        found |= {"rain": found.pop("precip")} if own == ["rain"] else {}
    for _, column in candidates.get("date", []):
        if split_unit(column.header)[0] == "time" and column not in found["date"]:
            found.setdefault("clock", [column])
    for variable in [one for one in (*MEASURED, "value") if one in found and unknown]:
        name = split_unit(found[variable][0].header)[0]
        names = "|".join([name, *map(plain, _SPELLINGS[variable].split())])
        for kind, pattern in _COMPANIONS.items():
            # The column's own name is tried first: another spelling may have a column too.
            for spelt in (name, f"(?:{names})"):
                mine = [c for c in unknown if re.fullmatch(pattern.format(spelt), plain(c.header))]
                if mine:
                    found.setdefault(f"{variable} {kind}".removeprefix("value "), mine)
    return found


def header_score(cells: Sequence[object], renamed: Mapping[str, str]) -> int:
    """How much a row looks like a header."""
    return len(understand([cell for cell in cells[:500] if len(str(cell)) < 200], renamed))
