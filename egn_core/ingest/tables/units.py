"""Stated units, and their conversion to °C, mm and m³/s."""

import html
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

HOUR, DAY = 60, 1440  # minutes
# These are read at an instant, and a day's value is the mean of its readings.
READINGS = ["t2m", "flow"]
_DEGREES = r"(?:(?:[Â¬]?[°º]|deg(?:rees?|r[eé]s?|\.)?|grad(?:en|os|i)?)[ _]?)"
_SCALE = (
    r"(?:(?:0[.,]0?1|1/100?(?:ths?)?|tenths?|hundredths?|dixi[eè]mes?)"
    r"(?: of| de)?(?: an?)?[ _]*)"
)
_IN_PROSE = {
    "temperature": rf"{_DEGREES}?(?:celsius|centigrade|fahrenheit|kelvin)|{_DEGREES}[cfk]|[℃℉]",
    "precip": r"kg[ /]?m\S*(?: s-1)?|(?:mm|cm|(?:milli|centi)m[eè]t(?:er|re)s?|inch(?:es)?|pouces?)"
    r"(?: ?(?:/|per ) ?(?:hour|hr|h|day|d|s)\b)?",
    "flow": r"(?:m|ft)(?:\^?3|³) ?(?:/ ?s(?:ec)?|s-1)|k?cfs|cms|cumecs?|l/s|mm ?/ ?d(?:ay)?"
    r"|cubic (?:feet|met(?:er|re)s) per second",
}
# These are units only where they stand alone.
_LETTERS = {"temperature": "[cfk]", "precip": "in|m|po", "flow": "mm"}
_AMOUNT = r"(?i)precip\w*( amounts?)?( is| are)?( in |\W+)m\b"
# People's spellings, rewritten in this order into those of the CF conventions.
_COMMON = (
    (r"^(en|in) (?=[a-z°\d]\D|0[.,])(?!(h|hr|d|day|s)\b)", ""),
    (r"^(tenths?|dixi[eè]mes?|1/10(ths?)?(?!\d))( of| de)?( an?)? ?", "0.1 "),
    (r"^(hundredths?|1/100(ths?)?)( of)?( an?)? ?", "0.01 "),
    (r"^0[.,](0?1) ?", r"0.\1 "),
)
_SPELLINGS = {
    "temperature": (
        (rf"(?i)(?<![a-z])({_DEGREES}|o)?(c|celsius|centigrade)$", "degC"),
        (rf"(?i)(?<![a-z])({_DEGREES}|o)?(f|fahrenheit)$", "degF"),
        (rf"(?i)(?<![a-z]){_DEGREES}?(k|kelvins?)$", "K"),
    ),
    "precip": (
        (r" (of )?(liquid )?(water( equivalent)?|w\.?e\.?|h2o|d'eau)$", ""),
        (r"\b(po|pouces?|ins?|inches)\b\.?|\"", "inch"),
        (r"mètre", "metre"),
        (r"\bmm ?(d|day|j|jour|24 ?h)$", "mm/day"),
        (r"^kg ?m2", "kg/m2"),
        (r"\b(j|jour)\b", "day"),
        (r"\bmicro(ns?|met(er|re)s?)\b", "um"),
        (r"\b(?:(m)illi|(c)enti|(d)eci|(k)ilo)?met(?:er|re)s?\b", r"\1\2\3\4m"),
        (r"\b(?:(k)ilo)?grams?\b", r"\1g"),
        (r"\blit(er|re)s?\b", "l"),
        (r"\b(foot|feet)\b", "ft"),
        (r" per ", "/"),
        (r"\*\*|\^|[()]", ""),
    ),
    "flow": (
        (r"\*\*|\^|[()]", ""),
        (r"^(cms|cumecs?|mcs|m3 ?s)$", "m3/s"),
        (r"^(k?)(cfs|cusecs?|ft3 ?s)$", r"\1ft3/s"),
        (r"cubic (feet|foot)", "ft3"),
        (r"cubic met(er|re)s?|mètres? cubes?", "m3"),
        (r"\blit(er|re)s?\b", "l"),
        (r" (per|par) ", "/"),
    ),
}
_HOURS = {
    1 / 3600: "s sec secs second seconds",
    1 / 60: "min mins minute minutes",
    1.0: "h hr hrs hour hours heure heures",
    24.0: "d day days j jour jours",
}


class Conversion(NamedTuple):
    """(value + offset) × factor is in °C, mm or m³/s, or for a `rate`, in mm a day."""

    factor: float
    offset: float = 0.0
    rate: bool = False


_TEMPERATURES = {
    "degC": Conversion(1.0),
    "degF": Conversion(5 / 9, -32),
    "K": Conversion(1, -273.15),
}
_MILLIMETRES = {"um": 1e-3, "mm": 1.0, "cm": 10.0, "dm": 100.0, "m": 1e3, "km": 1e6}
_MILLIMETRES |= {"inch": 25.4, "ft": 304.8}
_CUBIC_MILLIMETRES_OF_WATER = {"g": 1e3, "kg": 1e6, "l": 1e6, "m3": 1e9}
# A rate may be given for these periods too. Their hours are those of the CF conventions.
_YEAR = 24 * 365.242198781
_LONG_PERIODS = {"week": 168.0, "month": _YEAR / 12, "year": _YEAR, "yr": _YEAR}
_LENGTH = "|".join(_MILLIMETRES)
# A length, or some water on a square with a given side. Either may be per period.
_DEPTH = re.compile(
    rf"(?P<scale>\d*\.?\d+(e-?\d)?)? ?((?P<length>{_LENGTH})"
    rf"|(?P<water>{'|'.join(_CUBIC_MILLIMETRES_OF_WATER)})"
    rf"((?P<slash> ?/ ?)|[ .*]?)(?P<side>{_LENGTH})(?(slash)2|-2))"
    r"( ?/ ?(?P<count>\d+)? ?(?P<per>[a-z]+)|[ .*]?(?P<inverse>[a-z]+)-1)?"
)
_CUBIC_METRES = {"m3": 1.0, "l": 1e-3, "ft3": 0.3048**3, "kft3": 1e3 * 0.3048**3, "hm3": 1e6}
_DISCHARGE = re.compile(rf"({'|'.join(_CUBIC_METRES)})(?: ?/ ?([a-z]+)|[ .*]?([a-z]+)-1)")


def quantity(variable: str) -> str:
    """Its kind: `temperature`, `precip` or `flow`."""
    if variable in ("tmax", "tmin", "t2m"):
        return "temperature"
    return "flow" if variable == "flow" else "precip"


def hours_in(unit: str) -> float | None:
    return next((hours for hours, names in _HOURS.items() if unit.lower() in names.split()), None)


@lru_cache(maxsize=1024)
def conversion(variable: str, unit: str) -> Conversion | None:
    """None for what is no unit of the variable."""
    kind = quantity(variable)
    text = unicodedata.normalize("NFKC", html.unescape(unit).replace("º", "°"))
    text = " ".join(text.lower().replace("_", " ").replace("−", "-").replace("\ufffd", "°").split())
    for pattern, spelling in (*_COMMON, *_SPELLINGS[kind]):
        text = re.sub(pattern, spelling, text.replace("â°", "°"))
    if scaled := re.fullmatch(r"(0\.0?1) (.+)", text):
        rule, scale = _parsed(scaled[2], kind), float(scaled[1])
        return rule and Conversion(rule.factor * scale, rule.offset / scale, rule.rate)
    return _parsed(text, kind)


def _parsed(text: str, kind: str) -> Conversion | None:
    if kind == "temperature":
        return _TEMPERATURES.get(text)
    if kind == "flow":
        return _discharge(text)
    if not (found := _DEPTH.fullmatch(text)):
        return None
    if found["length"]:
        depth = _MILLIMETRES[found["length"]]
    else:
        depth = _CUBIC_MILLIMETRES_OF_WATER[found["water"]] / _MILLIMETRES[found["side"]] ** 2
    depth *= float(found["scale"] or 1)
    if not (per := found["per"] or found["inverse"]):
        return Conversion(depth) if depth else None
    hours = (hours_in(per) or _LONG_PERIODS.get(per.removesuffix("s"), 0)) * int(
        found["count"] or 1
    )
    return Conversion(float(f"{depth * 24 / hours:.11g}"), rate=True) if hours and depth else None


def _discharge(text: str) -> Conversion | None:
    """A flow that is given as a depth of water is a rate, and needs the basin's area too."""
    if found := _DISCHARGE.fullmatch(text):
        hours = hours_in(found[2] or found[3])
        return Conversion(_CUBIC_METRES[found[1]] / round(3600 * hours)) if hours else None
    depth = conversion("precip", text)
    # In metres, feet or centimetres it is more likely a water level.
    return depth._replace(rate=True) if depth and (depth.rate or depth.factor == 1) else None


def unit_in(text: str, variable: str, *, header: bool = False, listed: bool = False) -> str | None:
    """The first unit of the variable that a sentence, a `header` or a `listed` item mentions."""
    kind, text = quantity(variable), html.unescape(text).replace("\ufffd", "°")
    text = re.sub(r"(?i)\b(y{2,4}|dd|aaaa|jj|hh)\W?mm\b|\bmm\W?(dd|yy|jj)", "", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text) if header else text
    # After any other number it measures something, as in "an 8 inch gauge".
    words = rf"(?<![\w.])(?<!\d[ -])(?:{_SCALE}(?:[a-z]+ )??)?(?:{_IN_PROSE[kind]})(?![^\W_])"
    if found := re.search(words, text, re.IGNORECASE):
        return found[0]
    before = r"[\s(\[]" if header else r"[(\[]| in " + r"|[,;\t:=\"]" * listed
    after = r"[\s)\]]" if header else r"[,;\t)\]\".]"
    alone = rf"(?:{before}) *(?<!\d )({_SCALE}?(?:{_LETTERS[kind]})) *(?={after}|$)"
    found = re.search(alone, text, re.IGNORECASE)
    # A lone M is as likely the mark of a missing value, or the unit of a height.
    if found and found[1].lower() == "m" and not (header or re.search(_AMOUNT, text)):
        return None
    return found[1] if found else None
