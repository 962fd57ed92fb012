"""Read a table of ensemble forecasts for sites."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from egn_core.config.table_formats import TableFormat
from egn_core.data.errors import EgnError
from egn_core.data.variables import VARIABLES
from egn_core.ingest.site_names import respelt
from egn_core.ingest.spelling import folded
from egn_core.ingest.tables import leads
from egn_core.ingest.tables.context import TOLERATED_ROWS, TOLERATED_SHARE, Areas, Context, ReadLog
from egn_core.ingest.tables.limits import check_held
from egn_core.ingest.tables.measures import FLOW_NOT_READ, read_values
from egn_core.ingest.tables.phases import with_totals
from egn_core.ingest.tables.pieces import read_sheets
from egn_core.ingest.tables.quality import RejectionReason
from egn_core.ingest.tables.rows import joined, of_file, table_files, without_duplicates
from egn_core.ingest.tables.sheet import Sheet
from egn_core.ingest.tables.stamps import times_of
from egn_core.ingest.tables.windows import several_days, with_durations

COLUMNS = ["issue_time", "lead_days", "site", "variable", "source", "member", "value"]
_KEYS_WITHIN_SITE = [name for name in COLUMNS if name not in ("site", "value")]
HIGHEST_MEMBER = 99_999
# A value that is not yet a day's takes this many times the memory of one that is.
UNFINISHED_WEIGHT = 2
_TYPES = {"issue_time": "datetime64[us]", "lead_days": "int16", "member": "int32"}


def read_forecasts(
    patterns: Sequence[str],
    options: TableFormat,
    *,
    sites: Collection[str] = (),
    day_start: int | None = None,
    areas: Areas = None,
) -> tuple[pd.DataFrame, ReadLog]:
    """The clean forecasts table.

    A site that differs from one of `sites` only in case is that site. A file that states its hours
    must fit `day_start`, if that is given. Flow is read only with `areas`.
    """
    remarks, pieces, held = ReadLog(), [], 0
    for context in table_files(patterns, options, "forecast", remarks, whole=False, areas=areas):
        for rows in forecast_rows(context, day_start):
            check_held((held := held + len(rows)) // 2, context)
            pieces.append(rows)
    if not pieces:
        raise no_values(patterns, remarks)
    table = joined(pieces)
    pieces.clear()
    table["site"] = respelt(table, _KEYS_WITHIN_SITE, sites, remarks.notes)
    table = without_duplicates(table, COLUMNS[:-1], remarks)[0][COLUMNS]
    if table.empty:
        raise no_values(patterns, remarks)
    table = table.astype({"value": "float32"}).reset_index(drop=True)
    names = {name: table[name].cat.remove_unused_categories() for name in ("site", "source")}
    return table.assign(issue_time=table["issue_time"].dt.tz_localize("UTC"), **names), remarks


def no_values(patterns: Sequence[str], remarks: ReadLog) -> EgnError:
    if any(said.get("flow") == FLOW_NOT_READ for said in remarks.readings.values()):
        return EgnError(
            f"{', '.join(patterns)}: it holds only flow, which is read only when inflow is "
            "switched on. Add the line [inflow] to the configuration (for a hindcast, --config)."
        )
    return EgnError(f"{', '.join(patterns)}: there is no forecast value in it. Check the export.")


def forecast_rows(context: Context, day_start: int | None) -> Iterator[pd.DataFrame]:
    """A file's usable rows in pieces, with any duplicates, and sites as they are spelt.

    Daily values pass straight through. The others wait for the rest of their day.
    """
    waiting, held, judged, found = list[pd.DataFrame](), 0, False, False
    for sheet in read_sheets(context):
        rows = of_file(_rows(sheet, day_start), context)
        amounts = rows["variable"].isin(["precip", "rain", "snow"]).any()
        parted = rows["variable"].isin(["rain", "snow"]).any()
        running = context.options.totals == "running" or context.stated.accumulated
        if "lead_days" not in rows or (amounts and running) or parted or (amounts and waiting):
            waiting.append(rows)
            check_held((held := held + len(rows)) * UNFINISHED_WEIGHT, context)
            continue
        if amounts and not judged:
            judged = True
            leads.are_running(rows, "lead_days", context)
        if len(rows := _finished(rows)):
            found = True
            yield rows
    if held:
        rows = joined(waiting)
        waiting.clear()
        if "lead_days" not in rows or leads.are_running(rows, "lead_days", context):
            rows = leads.as_leads(rows, context, day_start)
        keys = [name for name in COLUMNS[:-1] if name != "variable"]
        if len(rows := _finished(with_totals(rows, keys, context.remarks))):
            found = True
            yield rows
    if not found:
        context.remarks.notes.append(f"{context.path}: holds no usable value")


def _finished(rows: pd.DataFrame) -> pd.DataFrame:
    used = rows.pop("aside") == RejectionReason.USED
    rows = rows if used.all() else rows[used]
    variables = rows["variable"].cat.set_categories(sorted(VARIABLES))
    return rows.astype(_TYPES).assign(variable=variables)


def _rows(sheet: Sheet, day_start: int | None) -> pd.DataFrame:
    issued = _issue_times(sheet)
    rows = leads.read_leads(sheet, issued, day_start).assign(
        issue_time=issued, site=sheet.sites(), source=_sources(sheet), member=_members(sheet)
    )
    rows = rows.dropna()
    values = with_durations(read_values(sheet, rows["site"]), sheet, rows.get("stamp")).join(rows)
    if "window" in values and "stamp" not in values:
        long = "lead_days" in values and several_days(values, sheet.context)
        values = values.drop(columns="window").assign(
            aside=np.where(long, np.int8(RejectionReason.COVERS_SEVERAL_DAYS), values["aside"])
        )
    if "member" not in sheet:
        _require_one_member(sheet, values)
    return values


def _sources(sheet: Sheet) -> pd.Series:
    stated = sheet.context.options.source
    if "source" not in sheet and stated:
        return pd.Series(folded(stated), sheet.index, dtype="category")
    if "source" not in sheet:
        remedy = sheet.context.setting('source = "its name"')
        raise sheet.context.error(f"it has no source column. Add one, or {remedy}.")
    sources = sheet.names("source")
    return sources.map({name: folded(name) for name in sources.cat.categories}).astype("category")


def _members(sheet: Sheet) -> pd.Series | int:
    if "member" not in sheet:
        sheet.context.assume("member", "0, as the file has no members")
        return 0
    return leads.whole_numbers(sheet, "member", 0, HIGHEST_MEMBER)


def _require_one_member(sheet: Sheet, values: pd.DataFrame) -> None:
    """Refuse an ensemble whose member column has a name that we do not know.

    It shows as many rows that differ only in their value. A few such rows are slips, and are left
    out later as duplicates.
    """
    hashes = sheet.context.kept("rows without a member", list[pd.DataFrame])
    values = values[values["aside"] == RejectionReason.USED]
    keys = pd.util.hash_pandas_object(values.drop(columns="value"), index=False)
    hashes.append(pd.DataFrame({"key": keys.to_numpy(), "value": values["value"].to_numpy()}))

    def verdict() -> None:
        distinct = pd.concat(hashes).drop_duplicates()
        forecasts = distinct["key"].nunique()
        tolerated = max(TOLERATED_SHARE * forecasts, min(TOLERATED_ROWS, forecasts // 2))
        if len(distinct) - forecasts > tolerated:
            remedy = sheet.context.setting('columns = { "your name" = "member" }')
            raise sheet.context.error(
                "it has no member column, but several values for the same run, lead, site and "
                f"variable; its columns are {', '.join(sheet.headers[:20])}. Add one, or {remedy}."
            )

    sheet.context.conclude("rows without a member", verdict)


def _issue_times(sheet: Sheet) -> pd.Series:
    if "issue_time" not in sheet:
        remedy = sheet.context.setting('columns = { "your name" = "issue_time" }')
        raise sheet.context.error(
            "it has no issue_time column, so it does not say which run it holds; its columns are "
            f"{', '.join(sheet.headers[:8])}. Add one, or {remedy}."
        )
    cells, times = sheet["issue_time"], times_of(sheet, "issue_time")["utc"]
    later = times.notna() & (times != times.dt.normalize())
    sheet.context.refuse(
        "later runs",
        cells[later],
        lambda tally: (
            f"issue_time is not 00 UTC in {tally.rows(3)}. Leads count from the 00 UTC run: "
            "leave other runs out, or write plain dates."
        ),
    )
    return times
