"""What the lines above a header say about units, missing values, the day and the time zone."""

import re
from collections.abc import Sequence

from egn_core.config.table_formats import Stamp, zone_named
from egn_core.ingest.tables.units import quantity, unit_in

_TOPICS = {"temperature": r"temp|t_?(max|min)", "precip": r"pr[eé]cip|rain|pluie|prcp|ppt"}
# These take a unit only from a line that speaks of them.
_OWN_TOPICS = {"snow": r"snowfall|neige", "flow": r"flow|discharge|d[eé]bit|apport"}
_OTHER_TOPICS = re.compile(
    r"snow|neige|swe\b|elev|alti|height|evap|level|stage|flow|runoff|soil|dew|wind|\blat|\blon"
    r"|resolution|precision|accuracy|nearest|bucket|\btip|threshold|trace|quality|flag",
    re.IGNORECASE,
)
# Where a lone letter, such as F, is a unit: after that word, or in a row of nothing else.
_LIST = re.compile(r"(?i)\bunit|^(\W*+(deg ?)?([cfk]|inch|in|mm|cm)\b)++\W*$")
_PRECISION = re.compile(r"(?i)(resolution|precision|accuracy|nearest|rounded to)[^,;)]*")
_MISSING = re.compile(
    r"(?:missing|no.?data|manquante?s?|fill.?value)[^\d\n-]{0,50}(-\d+\.?\d*|[89]{2,}\.?\d*)"
    r"|(-\d+\.?\d*|[89]{2,}\.?\d*)\W{0,3}(?:[a-z]+ ){0,2}\W?(?:missing|no.?data)",
    re.IGNORECASE,
)
_DAY_END = re.compile(
    r"(?:24.?h\w*|\bdays?\b|daily|period)[^.]{0,30}?\b(?:end(?:ing|ed|s)|up to|prior to|(?<=rs )to)"
    r" (?:at )?(\d{1,2})(?:[:h]?(\d\d))? ?(am|a\.m|pm|p\.m|utc|gmt|z\b|local|lst|(?<=:\d\d))"
    r"(.{0,40})",
    re.IGNORECASE,
)
_STAMP = re.compile(
    r"(?:stamps?|times?|dates?|labell?ed)\b[^.]{0,40}\b(start|begin|end|mid|cent)"
    r"(?:ning|dle|-?point|re|er)? (?:time )?of (?:the |each |its )?(?:[\w-]+ ){0,2}"
    r"(?:interval|period|hour|day|window|step)|\b(?:hour|period|interval)[ -](end|begin)n?ing\W*$",
    re.IGNORECASE,
)
_ENDS: dict[str, Stamp] = {"start": "start", "begin": "start", "end": "end"}
_RUNNING = re.compile(
    r"(accum|total|sum)\w* (since|from) (the )?(start|beginning|init|run|forecast)|cumulative"
    r"|running total",
    re.IGNORECASE,
)
_ZONE = re.compile(
    r"(?i:(?:time.?zone|fuseau(?: horaire)?|\btz\b)\W*?[:=,;] *\"?"
    r"|times? (?:are |is )?(?:given )?in )"
    r"([\w/+:−-]+(?: ?[+−-] ?[\d:]+)?)|((?:UTC|GMT) ?[+−-] ?\d[\d:]*)"
)


def definitions(lines: Sequence[str], header: str) -> list[str]:
    """What follows a column's name in the lines that start with it."""
    defines = re.compile(rf"[\W\d]*{re.escape(header)}(?!\w)(.*)", re.IGNORECASE)
    return [rest[1] for line in lines if (rest := defines.match(line))]


def stated_units(lines: Sequence[str], header: str, variable: str) -> list[str]:
    """From the lines that define the column, or else speak of its quantity, or else of any."""
    lines = [_PRECISION.sub("", line) for line in lines]
    clauses = [part for line in lines for part in re.split(r"(?<=[\w)])(?=[;,] | and |\. )", line)]
    general = [clause for clause in clauses if not _OTHER_TOPICS.search(clause)]
    if variable in _OWN_TOPICS:
        own = lines if variable == "flow" else clauses
        topical, general = (
            [part for part in own if re.search(_OWN_TOPICS[variable], part, re.I)],
            [],
        )
    else:
        topical = [part for part in general if re.search(_TOPICS[quantity(variable)], part, re.I)]
    lists = [line for line in lines if _LIST.search(line)]
    for texts in (definitions(lines, header), topical, general):
        listed = (texts is not general or any(text in line for line in lists) for text in texts)
        found = (unit_in(t, variable, listed=x) for t, x in zip(texts, listed, strict=True))
        if units := list(filter(None, found)):
            return list(dict.fromkeys(units))
    return []


def speak_of_running(lines: Sequence[str]) -> bool:
    return any(_RUNNING.search(line) for line in lines)


def missing_codes(lines: Sequence[str]) -> list[float]:
    return [float(found[1] or found[2]) for line in lines for found in _MISSING.finditer(line)]


def day_end(lines: Sequence[str]) -> tuple[float, bool, bool] | None:
    """The hour at which a day ends, whether that is in UTC, and whether it is on the next date."""
    for line in lines:
        if found := _DAY_END.search(line):
            hour, word = int(found[1]) + int(found[2] or 0) / 60, found[3].lower()
            hour = hour % 12 + 12 * (word[0] == "p") if word[:1] in ("a", "p") else hour
            later = hour in (0, 24) or bool(re.search("(?i)next|following|after", found[4]))
            return hour % 24, bool(re.match(r"(?i) ?(utc|gmt|z\b)", word + found[4])), later
    return None


def stated_stamp(lines: Sequence[str]) -> Stamp | None:
    found = next(filter(None, map(_STAMP.search, lines)), None)
    return _ENDS.get((found[1] or found[2]).lower(), "middle") if found else None


def keep_standard_time(lines: Sequence[str]) -> bool:
    text = " ".join(lines).replace("_", " ")
    said = r"standard time|\b(LST|HNL)\b|heure normale|\b(no|not|without)\b[^.]{0,20}(daylight|DST)"
    return bool(re.search(said, text, re.I) and not re.search(r"(?i)(/|\bor )(LDT|daylight)", text))


def stated_zone(lines: Sequence[str]) -> str | None:
    """A zone's name, or "local" for one that is only hinted at."""
    for line, following in zip(lines, [*lines[1:], ""], strict=False):
        fields = dict(zip(line.split(","), following.split(","), strict=False))
        if re.fullmatch(r"-?\d+", seconds := fields.get("utc_offset_seconds", "")):
            minutes = abs(int(seconds)) // 60
            return f"{'-' if int(seconds) < 0 else '+'}{minutes // 60:02d}:{minutes % 60:02d}"
    named = [found[1] or found[2] for line in lines for found in _ZONE.finditer(line)]
    hinted = any(
        re.search(r"(?i)time.?zone|(local|standard) time|\bLST\b|heure loc", x) for x in lines
    )
    return next(filter(zone_named, named), "local" if hinted else None)
