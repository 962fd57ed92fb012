"""Flags: what a forecast says about its own shortcomings."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple


class Flag(NamedTuple):
    """`site`, `variable` and `lead_days` are None when the flag concerns the whole forecast."""

    code: str
    message: str
    site: str | None = None
    variable: str | None = None
    lead_days: int | None = None


def summarise_flags(flags: Iterable[Flag]) -> list[str]:
    """One line for each code, with its first few messages and the series that they touch."""
    by_code: dict[str, dict[str, list[Flag]]] = defaultdict(lambda: defaultdict(list))
    for flag in flags:
        by_code[flag.code][flag.message].append(flag)
    lines = []
    for code, messages in by_code.items():
        lines += [f"{code}: {text}{_extent(same)}" for text, same in list(messages.items())[:5]]
        if len(messages) > 5:
            lines.append(f"{code}: and {len(messages) - 5} more of this kind")
    return lines


def _extent(flags: list[Flag]) -> str:
    first = flags[0]
    if first.site is None:
        return ""
    more = f" and {len(flags) - 1} more series" if len(flags) > 1 else ""
    return f" ({first.site} {first.variable} lead {first.lead_days}{more})"
