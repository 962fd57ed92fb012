"""ECMWF's AIFS ENS open data: two files a step, for the control and the rest, with no extremes."""

from dataclasses import replace
from datetime import date

from egn_core.config.source_settings import SourceSettings
from egn_core.ingest.providers.ifs import IFS, file_pattern
from egn_core.ingest.providers.provider import MessageId, RunLayout, path_of, since_start, steps


def layout(issue: date, settings: SourceSettings) -> RunLayout:
    perturbed = settings.pattern or file_pattern("aifs-ens/0p25", "enfo", "pf")
    control = settings.control_pattern or file_pattern("aifs-ens/0p25", "enfo", "cf")

    def paths(want: MessageId) -> list[str]:
        return [path_of(perturbed if want.member else control, issue, want)]

    hours = steps((6, 360))
    moments = [(hour, hour) for hour in hours]
    return RunLayout(range(51), {"t2m": moments, "precip": since_start(hours)}, paths)


AIFS = replace(
    IFS,
    title="ECMWF AIFS ENS open data",
    first_run=date(2025, 7, 2),
    layout=layout,
    megabytes_a_lead=110,
    in_tigge=False,
)
