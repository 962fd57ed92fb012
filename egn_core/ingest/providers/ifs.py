"""ECMWF's IFS ENS open data: one very large file for each step, with a JSON `.index`."""

import json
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
    since_start,
    steps,
)

# From each first 00 UTC run, the folder.
FOLDERS = [(date.min, "0p4-beta"), (date(2024, 2, 1), "0p25"), (date(2024, 2, 29), "ifs/0p25")]
# Reports of these two changes differ by a day or so. Near them, both places are tried.
FOLDER_CHANGE, CONTROL_MOVES = date(2024, 2, 29), date(2026, 5, 13)
UNSURE_DAYS = 2
PORTAL = "https://data.ecmwf.int/forecasts"
FIRST_EXTREMES = date(2024, 11, 13)
NO_EXTREMES = (
    "ECMWF open data of this date has no Tmax or Tmin, only instantaneous temperatures, so it "
    "gives precipitation alone. TIGGE has the extremes"
)


def file_pattern(folder: str, stream: str, kind: str) -> str:
    return (
        f"{{date:%Y%m%d}}/00z/{folder}/{stream}/"
        f"{{date:%Y%m%d}}000000-{{step}}h-{stream}-{kind}.grib2"
    )


def layout(issue: date, settings: SourceSettings) -> RunLayout:
    folders = [max(era for era in FOLDERS if era[0] <= issue)[1]]
    if abs((issue - FOLDER_CHANGE).days) <= UNSURE_DAYS:
        folders += sorted({"0p25", "ifs/0p25"} - set(folders))
    ensemble = (
        [settings.pattern] if settings.pattern else [file_pattern(f, "enfo", "ef") for f in folders]
    )
    single = [settings.control_pattern or file_pattern(folders[0], "oper", "fc")]
    # Before the move, `oper` holds the high-resolution run, which is no member.
    control = single + ensemble if issue >= CONTROL_MOVES else ensemble
    if 0 < (CONTROL_MOVES - issue).days <= UNSURE_DAYS:
        control = ensemble + single

    def paths(want: MessageId) -> list[str]:
        return [path_of(pattern, issue, want) for pattern in (ensemble if want.member else control)]

    hours = steps((3, 144), (6, 360))
    if issue < FIRST_EXTREMES:
        return RunLayout(range(51), {"precip": since_start(hours)}, paths, [NO_EXTREMES])
    extremes = consecutive(hours)
    windows = {"tmax": extremes, "tmin": extremes, "precip": since_start(hours)}
    return RunLayout(range(51), windows, paths)


def _names(want: MessageId) -> list[str]:
    """Names change with the window, and with ecCodes' tables.

    The message itself has the last word.
    """
    if want.variable in ("precip", "t2m"):
        return ["tp" if want.variable == "precip" else "2t"]
    short, long = ("mx", "max") if want.variable == "tmax" else ("mn", "min")
    return [f"{short}2t{want.window[1] - want.window[0]:g}", f"{short}2t", f"{long}_2t"]


def index_spans(
    text: str, wants: Sequence[MessageId], names: Mapping[str, str] = {}
) -> dict[MessageId, Span]:
    try:
        found = {
            (int(r.get("number", 0)), r["param"], str(r["step"]).rpartition("-")[2]): Span(
                int(r["_offset"]), int(r["_offset"]) + int(r["_length"])
            )
            for r in json.loads(f"[{','.join(filter(str.strip, text.splitlines()))}]")
            if r.get("levtype") == "sfc" and r.get("type") in ("pf", "cf", "fc")
        }
    except (KeyError, TypeError, AttributeError, ValueError):
        raise ValueError("its lines are not those of an index") from None
    if not text.strip():
        raise ValueError("it is empty")
    return {
        want: found[entry]
        for want in wants
        for name in [*reversed(_names(want)), names.get(want.variable)]
        if (entry := (want.member, name, f"{want.window[1]:g}")) in found
    }


IFS = Provider(
    title="ECMWF IFS ENS open data",
    centre="ecmf",
    roots=[
        "https://ecmwf-forecasts.s3.eu-central-1.amazonaws.com",
        "https://storage.googleapis.com/ecmwf-open-data",
        PORTAL,
    ],
    connections=16,
    first_run=date(2023, 1, 18),
    kept_days=None,
    layout=layout,
    index=IndexFormat(lambda path: f"{path.removesuffix('.grib2')}.index", index_spans),
    small_files=False,
    degrees=0.25,
    megabytes_a_lead=135,
    prefixes=True,
    portal=PORTAL,
)
