"""Flags, which are what a forecast says about its own shortcomings, and the sites' status."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

# A degraded site's forecast is worse than usual today. A note is shown, but alerts nobody.
DEGRADED, NOTE, OK = "degraded", "note", "ok"
MOST_NAMED = 6


class Flag(NamedTuple):
    """Each of `site`, `variable`, `lead_days` and `source` is None when it concerns them all."""

    code: str
    message: str
    site: str | None = None
    variable: str | None = None
    lead_days: int | None = None
    source: str | None = None
    level: str = DEGRADED

    @property
    def degrades(self) -> bool:
        return self.level == DEGRADED


def degrading(flags: Iterable[Flag]) -> list[Flag]:
    return [flag for flag in flags if flag.degrades]


def site_status(sites: Iterable[str], flags: Sequence[Flag]) -> dict[str, str]:
    """For each site that is forecast or flagged, the worst level of its flags, or `OK`."""
    levels = defaultdict(set)
    for flag in flags:
        levels[flag.site].add(flag.level)
    everywhere = levels.pop(None, set())
    return {
        site: next((one for one in (DEGRADED, NOTE) if one in levels[site] | everywhere), OK)
        for site in sorted({*sites, *filter(None, levels)})
    }


def describe_degraded(status: Mapping[str, str]) -> str:
    """Such as "degraded at 2 of 65 sites (a, b)". Older manifests hold no status of sites."""
    degraded = [site for site, level in status.items() if level == DEGRADED]
    if not degraded:
        return DEGRADED
    sites = "sites" if len(status) > 1 else "site"
    return f"degraded at {len(degraded)} of {len(status)} {sites} ({some(degraded)})"


def some(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def summarise_flags(flags: Iterable[Flag]) -> list[str]:
    """For each code, its first few messages and the series that they touch. Notes come last."""
    by_code: dict[tuple[str, bool], dict[str, list[Flag]]] = defaultdict(lambda: defaultdict(list))
    for flag in sorted(flags, key=lambda flag: not flag.degrades):
        by_code[flag.code, flag.degrades][flag.message].append(flag)
    lines = []
    for (code, degrades), messages in by_code.items():
        texts = [f"{text}{_extent(same)}" for text, same in list(messages.items())[:5]]
        if len(messages) > 5:
            texts.append(f"and {len(messages) - 5} more of this kind")
        lines += [f"{code}: {text}{'' if degrades else ' [note]'}" for text in texts]
    return lines


def _extent(flags: list[Flag]) -> str:
    first = flags[0]
    if first.site is None:
        return ""
    place = [first.site, first.variable, f"lead {first.lead_days}" if first.lead_days else None]
    others = len(set(flags)) - 1  # a hindcast has the same flag on many days
    more = f" and {others} more series" if others else ""
    return f" ({' '.join(filter(None, place))}{more})"
