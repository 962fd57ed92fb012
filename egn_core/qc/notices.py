"""What people are told on an issue date: flags, and the list of what is not trusted."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from typing import Any, NamedTuple

from egn_core.config.settings import Selection
from egn_core.data.archive import Day
from egn_core.data.flags import DEGRADED, NOTE, Flag
from egn_core.qc.findings import Finding
from egn_core.qc.rules import Rules

# A fault that is over stays a note for this long.
RECENT = timedelta(21)
# Days with the same verdict are told as one spell when they are at most this far apart.
NEIGHBOURING = timedelta(3)
OUTCOMES = {
    "aside": "set aside",
    "kept": "kept",
    "withheld": "used for the forecast, but not for training",
    "converted": "converted to the right unit",
    "rebased": "adjusted to the new level",
}


class Spell(NamedTuple):
    """Neighbouring findings of one kind, from the first of which it takes its description."""

    finding: Finding
    start: date
    end: date


def flags(findings: Iterable[Finding], issue: Day, rules: Rules) -> list[Flag]:
    """One for each kind of finding that is going on or recent, and each series."""
    today: date = issue.astype("datetime64[D]").item()
    oldest = today - RECENT - timedelta(rules.lag)
    recent = (
        f
        for f in findings
        if max(f.end, f.since) >= oldest and f.first_run and f.first_run <= today
    )
    chosen: dict[tuple[str, ...], Flag] = {}
    for spell in sorted(_spells(recent, today, rules), key=lambda spell: spell.end):
        f = spell.finding
        if flag := _flag(spell, today, today - timedelta(0 if f.source else rules.lag)):
            key = f.code, f.site, f.variable, f.station or "", f.source or ""
            if flag.degrades or key not in chosen or not chosen[key].degrades:
                chosen[key] = flag
    return [chosen[key] for key in sorted(chosen)]


def _flag(spell: Spell, today: date, newest: date) -> Flag | None:
    """`newest` is the last day of its series that can be known today.

    What was kept is forgotten as soon as it is over, and what was changed some weeks later.
    """
    f, going_on = spell.finding, spell.end >= newest
    changed = f.effect not in ("kept", "withheld") or f.code == "station_joined"
    last_news = f.since if f.effect == "rebased" else spell.end + (today - newest)
    if not going_on and not (changed and last_news >= today - RECENT):
        return None
    level = DEGRADED if f.degrades and going_on else NOTE
    return Flag(f.code, _message(spell, going_on), f.site, f.variable, source=f.source, level=level)


def _message(spell: Spell, going_on: bool) -> str:
    """A run is named without dates, which would keep the sites' flags from folding into a line."""
    f = spell.finding
    if f.source:
        member = "a member of " * bool(f.members)
        subject = f"{member}{'this' if going_on else 'a recent'} run of {f.source}"
    else:
        station = f" of station {f.station}" * bool(f.station)
        subject = (
            f"the observation{station} on {spell.end}"
            if spell.start == spell.end
            else f"the record{station} from {spell.start} to {spell.end}"
        )
    return f"{subject} is {f.reason}. It is {OUTCOMES[f.effect]}"


def listing(findings: Iterable[Finding], issue: Day, rules: Rules) -> list[dict[str, Any]]:
    """JSON rows of all that is excluded, set aside or flagged, as known on a date."""
    today: date = issue.astype("datetime64[D]").item()
    stations = {name for weights in rules.stations.values() for name in weights}
    rows = [_row(spell) for spell in _spells(findings, today, rules)]
    order = ("site", "variable", "start", "source", "station", "code", "reason", "end")
    rows.sort(key=lambda row: [row[name] or "" for name in order])
    begun = [one for one in rules.exclude if one.start is None or one.start <= today]
    return [_exclusion(one, one.site in stations - set(rules.stations)) for one in begun] + rows


def _row(spell: Spell) -> dict[str, Any]:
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
        "example": f.example,
        "degrades": f.degrades,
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
        "example": "",
        "degrades": False,
    }


def _spells(findings: Iterable[Finding], today: date, rules: Rules) -> Iterator[Spell]:
    """The known days of the findings that hold, with neighbours of one kind joined."""
    observed = today - timedelta(rules.lag)
    kinds = defaultdict(list)
    for f in findings:
        if f.holds_on(today):
            kind = f.site, f.variable, f.station or "", f.source or "", f.code, f.effect, f.reason
            kinds[kind].append(Spell(f, f.start, min(f.end, today if f.source else observed)))
    for kind in sorted(kinds):
        joined, *later = sorted(kinds[kind], key=lambda spell: spell.start)
        for spell in later:
            if spell.start - joined.end > NEIGHBOURING:
                yield joined
                joined = spell
            joined = joined._replace(end=max(joined.end, spell.end))
        yield joined
