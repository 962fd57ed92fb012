"""Runs that are dated in the future, which is always a mistake: a run starts on its date."""

import logging
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date

import pandas as pd

from egn_core.data.errors import EgnError
from egn_core.data.flags import Flag
from egn_core.pipeline.history import History
from egn_core.store import forecasts, imports
from egn_core.store.objects import Store
from egn_core.system import clock

log = logging.getLogger(__name__)


def require_begun(issue: date) -> None:
    if issue > (today := clock.utc_now().date()):
        raise EgnError(
            f"{issue} is in the future: today is {today} in UTC, and the centres' runs start at "
            "00 UTC on their date. Give today's date or an earlier one."
        )


def begun_days(days: Sequence[date]) -> list[date]:
    """Those of the sorted `days` that are not in the future, of which there must be one."""
    require_begun(days[0])
    today = clock.utc_now().date()
    if days[-1] > today:
        log.warning("The days after %s are left out, because they are in the future.", today)
    return [day for day in days if day <= today]


def without_future_runs(tables: Iterable[pd.DataFrame], files: str) -> Iterator[pd.DataFrame]:
    """Forecasts tables without the runs after today. Some run must be left."""
    today, future, kept = clock.utc_now().date(), set[date](), 0
    for table in tables:
        late = table["issue_time"] >= pd.Timestamp(today, tz="UTC") + pd.Timedelta(days=1)
        if late.any():
            future.update(time.date() for time in table["issue_time"][late].unique())
            table = table[~late]
        kept += len(table)
        if len(table):
            yield table
    if future:
        span = " to ".join(map(str, sorted({min(future), max(future)})))
        fault = f"dated in the future ({span}; today is {today} in UTC)"
        remedy = "Check the issue dates, the order of day and month, and this machine's clock."
        if not kept:
            raise EgnError(f"{files}: every run is {fault}, so nothing was imported. {remedy}")
        log.warning(
            "%s: %d of the runs are left out, being %s. %s", files, len(future), fault, remedy
        )


def misdated_flags(
    store: Store, history: History, issue: date, sources: Collection[str]
) -> list[Flag]:
    """A flag for each of `sources` whose run was in the store before its day, and is unchanged.

    Older releases imported such runs. A forecast that was made too early is the evidence.
    """
    if (early := forecasts.premature_manifest(store, issue)) is None:
        return []
    then = early.inputs["ensembles"]
    replaced = {name for name, key in history.ensemble_keys(issue).items() if key != then.get(name)}
    for key in set(history.imports) - set(early.inputs["imports"]):
        holdings = imports.load_index(store, key).holdings
        replaced |= {held.source for held in holdings if str(issue) in held.runs}
    return [
        Flag(
            "run_misdated",
            f"the run of {name} was stored by {early.published_at[:10]}, before its day began, so "
            "its date is wrong. Import the true run, or leave it out with [[exclude]]",
            source=name,
        )
        for name in sorted(set(sources) - replaced)
        if early.sources.get(name, {}).get("members")
    ]
