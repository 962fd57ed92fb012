"""What people are told on an issue date: flags, and the list of what is not trusted."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from typing import Any, NamedTuple

from egn_core.config.settings import Selection
from egn_core.data.archive import Day
from egn_core.data.flags import Flag
from egn_core.screen.findings import Finding
from egn_core.screen.rules import Rules

# A fault degrades the forecasts of this many days after it becomes known.
RECENT = timedelta(21)
# A doubt about observations that are kept does so for this many.
DOUBT = timedelta(1)
# Days with the same verdict are told as one spell when they are at most this far apart.
NEIGHBOURING = timedelta(3)
OUTCOMES = {
    "aside": "set aside",
    "kept": "kept",
    "converted": "converted back",
    "rebased": "older observations are brought to the new level",
}


class Episode(NamedTuple):
    finding: Finding
    start: date
    end: date


def flags(findings: Iterable[Finding], issue: Day, rules: Rules) -> list[Flag]:
    """What makes the forecast of a date degraded."""
    today: date = issue.astype("datetime64[D]").item()
    oldest = today - RECENT - timedelta(rules.lag)
    recent = (f for f in findings if f.end >= oldest and f.first_run and f.first_run <= today)
    latest: dict[tuple[str | None, ...], Episode] = {}
    for spell in sorted(_spells(recent, today, rules), key=lambda spell: spell.end):
        f = spell.finding
        if spell.end >= today - _memory(f, rules):
            latest[f.code, f.site, f.variable, f.station or "", f.source or ""] = spell
    return [_flag(latest[key], today) for key in sorted(latest)]


def _memory(f: Finding, rules: Rules) -> timedelta:
    """For how long after its last day a finding degrades the forecast."""
    if f.source:
        return timedelta(0) if f.effect == "kept" else RECENT
    return timedelta(rules.lag) + (DOUBT if f.effect == "kept" else RECENT)


def _flag(spell: Episode, today: date) -> Flag:
    f = spell.finding
    if f.source:  # without dates, which would keep the sites' flags from folding into one line
        subject = f"{f.source}, in {'this run' if spell.end == today else 'a recent run'}"
    else:
        days = f"on {spell.end}" if spell.start == spell.end else f"up to {spell.end}"
        subject = f"{f'station {f.station}' if f.station else 'observations'} {days}"
    message = f"{subject}: {f.reason}; {OUTCOMES[f.effect]}"
    return Flag(f.code, message, f.site, f.variable, source=f.source)


def listing(findings: Iterable[Finding], issue: Day, rules: Rules) -> list[dict[str, Any]]:
    """JSON rows of all that is excluded, set aside or flagged, as known on a date."""
    today: date = issue.astype("datetime64[D]").item()
    stations = {name for weights in rules.stations.values() for name in weights}
    rows = [_row(spell) for spell in _spells(findings, today, rules)]
    order = ("site", "variable", "start", "source", "station", "code", "reason", "end")
    rows.sort(key=lambda row: [row[name] or "" for name in order])
    begun = [one for one in rules.exclude if one.start is None or one.start <= today]
    return [_exclusion(one, one.site in stations - set(rules.stations)) for one in begun] + rows


def _row(spell: Episode) -> dict[str, Any]:
    f = spell.finding
    outcome = "" if f.effect in ("aside", "kept") else f"; {OUTCOMES[f.effect]}"
    return {
        "site": f.site,
        "station": f.station,
        "variable": f.variable,
        "source": f.source,
        "start": spell.start.isoformat(),
        "end": spell.end.isoformat(),
        "code": f.code,
        "set_aside": f.effect == "aside",
        "reason": f.reason + outcome,
    }


def _exclusion(one: Selection, is_station: bool) -> dict[str, Any]:
    return {
        "site": None if is_station else one.site,
        "station": one.site if is_station else None,
        "variable": one.variable,
        "source": one.source,
        "start": one.start.isoformat() if one.start else None,
        "end": one.end.isoformat() if one.end else None,
        "code": "excluded",
        "set_aside": True,
        "reason": "excluded in the configuration",
    }


def _spells(findings: Iterable[Finding], today: date, rules: Rules) -> Iterator[Episode]:
    """The known days of the findings that hold, with neighbours of one kind joined."""
    observed = today - timedelta(rules.lag)
    kinds = defaultdict(list)
    for f in findings:
        if f.holds_on(today):
            kind = f.site, f.variable, f.station or "", f.source or "", f.code, f.effect, f.reason
            kinds[kind].append(Episode(f, f.start, min(f.end, today if f.source else observed)))
    for kind in sorted(kinds):
        joined, *later = sorted(kinds[kind], key=lambda spell: spell.start)
        for spell in later:
            if spell.start - joined.end > NEIGHBOURING:
                yield joined
                joined = spell
            joined = joined._replace(end=max(joined.end, spell.end))
        yield joined
