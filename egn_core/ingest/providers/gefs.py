"""NCEP's GEFS in its public bucket: one file for each member and step, with an `.idx` index."""

import re
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from datetime import date

from egn_core.config.source_settings import SourceSettings
from egn_core.ingest.providers.provider import (
    IndexFormat,
    MessageId,
    Provider,
    RunLayout,
    Span,
    consecutive,
    path_of,
    steps,
)

_FOLDER = "gefs.{date:%Y%m%d}/00/"
# From each first 00 UTC run: the number of members with the control, and the file names.
ERAS = [
    (date.min, 21, _FOLDER + "ge{member}.t00z.pgrb2af{step:03d}"),
    (date(2018, 7, 27), 21, _FOLDER + "pgrb2a/ge{member}.t00z.pgrb2af{step:02d}"),
    (date(2020, 9, 24), 31, _FOLDER + "atmos/pgrb2ap5/ge{member}.t00z.pgrb2a.0p50.f{step:03d}"),
]
_FIELDS = {
    "tmax": ("TMAX", "2 m above ground"),
    "tmin": ("TMIN", "2 m above ground"),
    "precip": ("APCP", "surface"),
}
_LINE = re.compile(r"[\d.]+:(\d+):d=\d+:([^:]*):([^:]*):([^:]*)")
_WINDOW = re.compile(r"(\d+)-(\d+) (hour|day) ")


def layout(issue: date, settings: SourceSettings) -> RunLayout:
    _, members, pattern = max(era for era in ERAS if era[0] <= issue)

    def paths(want: MessageId) -> list[str]:
        member = f"p{want.member:02d}" if want.member else "c00"
        chosen = (None if want.member else settings.control_pattern) or settings.pattern or pattern
        return [path_of(chosen, issue, want, member, settings.fields.get(want.variable, ""))]

    # Windows restart every 6 h. The steps in between repeat the first half of a window.
    buckets = consecutive(steps((6, 384)))
    return RunLayout(range(members), dict.fromkeys(_FIELDS, buckets), paths)


def index_spans(
    text: str, wants: Sequence[MessageId], names: Mapping[str, str] = {}
) -> dict[MessageId, Span]:
    """A message ends where the next larger offset begins, or else with the file."""
    lines = [_LINE.match(line) for line in text.splitlines() if line.strip()]
    records = [line for line in lines if line]
    if not records or len(records) < len(lines):
        raise ValueError("its lines are not those of an index")
    offsets: list[int] = sorted({int(record[1]) for record in records})
    variables = {(names.get(v, name), level): v for v, (name, level) in _FIELDS.items()}
    found = {}
    for record in records:
        variable, time = variables.get((record[2], record[3])), _WINDOW.match(record[4])
        if variable and time:
            hours = 24 if time[3] == "day" else 1
            following = offsets[bisect_right(offsets, int(record[1])) :]
            span = Span(int(record[1]), following[0] if following else None)
            found[variable, (int(time[1]) * hours, int(time[2]) * hours)] = span
    return {want: found[want[1:]] for want in wants if want[1:] in found}  # type: ignore[index]


GEFS = Provider(
    title="NCEP GEFS",
    centre="kwbc",
    roots=[
        "https://noaa-gefs-pds.s3.amazonaws.com",
        "https://storage.googleapis.com/gfs-ensemble-forecast-system",
    ],
    connections=16,
    first_run=date(2017, 1, 1),
    kept_days=None,
    layout=layout,
    index=IndexFormat(lambda path: f"{path}.idx", index_spans),
    small_files=True,
    degrees=0.5,
    megabytes_a_lead=60,
)
