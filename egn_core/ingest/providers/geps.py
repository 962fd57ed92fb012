"""CMC's GEPS on the MSC Datamart: one file for each field and step, with all members, no index."""

from datetime import date

from egn_core.config.source_settings import SourceSettings
from egn_core.ingest.providers.provider import (
    MessageId,
    Provider,
    RunLayout,
    consecutive,
    path_of,
    since_start,
    steps,
)

_NAME = "CMC_geps-raw_{field}_latlon0p5x0p5_{date:%Y%m%d}00_P{step:03d}_allmbrs.grib2"
DATED_TREE = "{date:%Y%m%d}/WXO-DD/ensemble/geps/grib2/raw/00/{step:03d}/" + _NAME
OLD_TREE = "ensemble/geps/grib2/raw/00/{step:03d}/" + _NAME
# The two trees overlapped for some months up to about this date.
OLD_TREE_UNTIL = date(2025, 10, 31)
FIELDS = {"tmax": "TMAX_TGL_2m", "tmin": "TMIN_TGL_2m", "precip": "APCP_SFC_0"}


def layout(issue: date, settings: SourceSettings) -> RunLayout:
    patterns = [DATED_TREE, OLD_TREE] if issue <= OLD_TREE_UNTIL else [DATED_TREE]

    def paths(want: MessageId) -> list[str]:
        field = (FIELDS | settings.fields)[want.variable]
        chosen = [settings.pattern] if settings.pattern else patterns
        return [path_of(pattern, issue, want, "allmbrs", field) for pattern in chosen]

    extremes = consecutive(steps((6, 384)))
    totals = since_start(steps((3, 192), (6, 384)))
    return RunLayout(range(21), {"tmax": extremes, "tmin": extremes, "precip": totals}, paths)


GEPS = Provider(
    title="CMC GEPS",
    centre="cwao",
    roots=["https://dd.weather.gc.ca", "https://hpfx.collab.science.gc.ca"],
    connections=4,
    first_run=date.min,
    kept_days=30,
    layout=layout,
    index=None,
    small_files=True,
    degrees=0.5,
    megabytes_a_lead=33,
)
