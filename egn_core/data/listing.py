"""The list of what is excluded, set aside or flagged, in words. Its rows come from screening."""

from collections.abc import Iterable, Mapping
from typing import Any

from egn_core.data.flags import some

Row = Mapping[str, Any]
COLUMNS = (
    "site",
    "station",
    "variable",
    "source",
    "start",
    "end",
    "code",
    "set_aside",
    "reason",
    "example",
)


def listing_table(rows: Iterable[Row], *, examples: bool = False) -> list[dict[str, str]]:
    """The latest first. What is the same at several sites is one line.

    With `examples`, the reason goes on with a value that it concerns.
    """
    alike: dict[tuple[str, ...], list[str]] = {}
    for row in sorted(rows, key=lambda row: row["end"] or "9", reverse=True):
        station = f"station {row['station']}" if row["station"] else "observations"
        first, last = row["start"] or "the start", row["end"] or "today"
        cells = (
            f"source {row['source']}" if row["source"] else station,
            row["variable"] or "all variables",
            first if first == last else f"{first} to {last}",
            "set aside" if row["set_aside"] else "kept",
            f"{row['code']}: {row['reason']}"
            + (f"; {row['example']}" if examples and row["example"] else ""),
        )
        alike.setdefault(cells, []).append(row["site"] or "all sites")
    headings = "Sites", "Input", "Variable", "Days", "Verdict", "Reason"
    return [
        dict(zip(headings, (some(sites), *cells), strict=True)) for cells, sites in alike.items()
    ]


def describe_listing(rows: Iterable[Row], *, examples: bool = False) -> list[str]:
    line = "{Sites}, {Input}, {Variable}, {Days}: {Verdict} ({Reason})"
    return [line.format(**cells) for cells in listing_table(rows, examples=examples)]
