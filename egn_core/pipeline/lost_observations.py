"""Notice observation files that have lost their history, and stand in for what they lost."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from egn_core.config.settings import Settings
from egn_core.data.archive import Day, as_days
from egn_core.data.arrays import Bools, Dates, Ints
from egn_core.data.flags import Flag
from egn_core.data.inflow import FLOW
from egn_core.qc.rules import selected

# Fewer days than this are a correction, however short the series.
LEAST_LOST_DAYS = 10

_ORDER = ["site", "variable", "date"]


@dataclass(frozen=True)
class Comparison:
    """`table` is to be used. `absent` has the known rows that the files lack and that still count.

    Its column `kept` marks those that `table` holds all the same.
    """

    table: pd.DataFrame
    absent: pd.DataFrame
    flags: list[Flag]


def compare(
    table: pd.DataFrame,
    last_used: pd.DataFrame | None,
    absent: pd.DataFrame | None,
    settings: Settings,
    sites: Collection[str],
) -> Comparison:
    """Hold the files' `table` against what was known. Without `sites`, every site is in use.

    A series that has lost most of its days keeps them. A smaller loss is a correction, and is
    forgotten, except at the start of a series, where small losses may add up.
    """
    lost = _lacking(table, last_used, absent)
    held = _series(table) if len(lost) else {}
    days, lost_days = as_days(table["date"]), as_days(lost["date"])
    was_kept, flags = lost["kept"].to_numpy(), list[Flag]()
    kept, remembered = np.zeros(len(lost), bool), np.zeros(len(lost), bool)
    kept_before = _series(absent[absent["kept"]]) if absent is not None else {}
    for pair, rows in _series(lost).items():
        own = days[held.get(pair, [])]
        wanted = _wanted(pair, lost_days[rows], settings, sites)
        count, left = int(wanted.sum()), int(_wanted(pair, own, settings, sites).sum())
        # New days do not make up for a loss: it lasts until most of it is back.
        lasting = 2 * (wanted & was_kept[rows]).sum() > len(kept_before.get(pair, []))
        if count >= LEAST_LOST_DAYS and (count > left or lasting):
            kept[rows], remembered[rows] = wanted, True
            flags += _flags(pair, lost_days[rows][wanted], settings, sites)
        else:
            remembered[rows] = ~wanted | (lost_days[rows] < (own[0] if len(own) else Day(date.max)))
    if flags:
        table = pd.concat([table, lost.loc[kept, table.columns]])
        table = table.sort_values(_ORDER, ignore_index=True)
    return Comparison(table, lost.assign(kept=kept)[remembered], flags)


def _series(table: pd.DataFrame) -> dict[tuple[str, str], Ints]:
    return dict(table.groupby(_ORDER[:2], observed=True).indices)


def _lacking(
    table: pd.DataFrame, last_used: pd.DataFrame | None, absent: pd.DataFrame | None
) -> pd.DataFrame:
    """The known rows for whose site, variable and day `table` has none."""
    known = [rows for rows in (absent, last_used) if rows is not None]
    names = {
        name: pd.Index(sorted({n for rows in (table, *known) for n in rows[name].unique()}))
        for name in _ORDER[:2]
    }

    def cells(rows: pd.DataFrame) -> Ints:
        cell = np.zeros(len(rows), np.int64)
        for name, index in names.items():
            codes, found = pd.factorize(rows[name])
            cell = cell * len(index) + index.get_indexer(found.astype(str))[codes]
        return np.asarray(cell * 2**32 + as_days(rows["date"]).astype(np.int64))

    present = pd.Index(cells(table))
    parts = [table.iloc[:0], *(rows[present.get_indexer(cells(rows)) < 0] for rows in known)]
    lost = pd.concat(part.assign(kept=part.get("kept", False)) for part in parts)
    lost = lost.astype(table.dtypes.to_dict() | {"kept": bool}).drop_duplicates(_ORDER)
    return lost.sort_values(_ORDER, ignore_index=True)


def _served(pair: tuple[str, str], settings: Settings, sites: Collection[str]) -> list[str]:
    """The sites that the rows under a name observe.

    A basin with stations is observed by them, and its stored rows may be their means. Flow is
    always stored under its basin's name, and serves only while inflow is switched on.
    """
    name, variable = pair
    if variable == FLOW:
        return [name] if settings.inflow and (name in sites or not sites) else []
    basins = [basin for basin, weights in settings.stations.items() if name in weights]
    direct = name not in settings.stations and (name in sites or not (sites or basins))
    return [name] * direct + basins


def _wanted(
    pair: tuple[str, str], days: Dates, settings: Settings, sites: Collection[str]
) -> Bools:
    """The days that some site would still learn from."""
    name, variable = pair
    wanted = np.zeros(len(days), bool)
    for site in _served(pair, settings, sites):
        wanted |= ~selected(settings.exclude, days, (site, name), variable)
    return np.asarray(wanted & (days >= Day(settings.model.train_start or date.min)))


def _flags(
    pair: tuple[str, str], days: Dates, settings: Settings, sites: Collection[str]
) -> Iterator[Flag]:
    name, variable = pair
    message = (
        f"The observation files have lost {len(days):,} days of {variable} at {name}, from "
        f"{days[0]} to {days[-1]}. The stored values were used. Restore the files. If you removed "
        "those days on purpose, cover them with an [[exclude]] or set train_start."
    )
    for site in _served(pair, settings, sites):
        yield Flag("observations_lost", message, site, variable)
