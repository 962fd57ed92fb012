"""Score two forecasts, A and B, on the very same cases, and put intervals on their differences."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from egn_core.data.arrays import Floats
from egn_core.data.variables import VARIABLES
from egn_core.verify import scores
from egn_core.verify.bootstrap import interval, resampled_means
from egn_core.verify.cases import Cases

NAMES = ("A", "B")


class Paired(NamedTuple):
    """A measure of both forecasts, and B's difference from A with its 95% interval."""

    a: float
    b: float
    difference: float
    low: float
    high: float


class PairedScores(NamedTuple):
    """Of one variable, over all sites and leads. `days` counts the valid days.

    `crps` is in the variable's unit, and its difference is B / A − 1. `coverage` is the share of
    observations inside the 90% interval. `volume`, for precipitation and flow, is the forecast over
    the observed total. `identical` says that no case has another score.
    """

    variable: str
    days: int
    identical: bool
    crps: Paired
    coverage: Paired
    volume: Paired | None


def daily_sums(all_cases: Iterable[Cases]) -> pd.DataFrame:
    """By variable and valid day, the sums over sites and leads. Shards' tables can be added up."""
    parts = []
    for cases in all_cases:
        columns = {
            "variable": cases.key.variable,
            "day": cases.runs.astype(int) + cases.key.lead_days - 1,
            "cases": 1.0,
            "observed": cases.observed,
        }
        for name in NAMES:
            members = cases.members[name]
            columns[f"crps {name}"] = scores.crps(cases.observed, members)
            columns[f"covered {name}"] = scores.coverage(cases.observed, members)
            columns[f"mean {name}"] = np.nanmean(members, axis=1, dtype=float)
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).groupby(["variable", "day"]).sum() if parts else pd.DataFrame()


def paired_scores(shards: Iterable[pd.DataFrame]) -> list[PairedScores]:
    """From each shard's `daily_sums`.

    Blocks of valid days are resampled, the same ones for A and B. That allows for errors that
    persist, for sites that err together, and for one storm being in the runs of many days.
    """
    if not (tables := [table for table in shards if len(table)]):
        return []
    sums = pd.concat(tables).groupby(["variable", "day"]).sum()
    return [
        PairedScores(
            variable,
            len(daily := sums.loc[variable]),
            daily["crps A"].equals(daily["crps B"]),
            _paired(daily, "crps", "cases", relative=True),
            _paired(daily, "covered", "cases"),
            _paired(daily, "mean", "observed") if variable in ("precip", "flow") else None,
        )
        for variable in VARIABLES
        if variable in sums.index
    ]


def _paired(daily: pd.DataFrame, measure: str, over: str, *, relative: bool = False) -> Paired:
    """The sum of `measure` divided by that of `over`. NaN where that is zero."""

    def ratios(means: Floats) -> tuple[Floats, Floats, Floats]:
        a, b, divisor = np.moveaxis(means, -1, 0)
        a, b = (x / np.where(divisor != 0, divisor, np.nan) for x in (a, b))
        return a, b, b / np.where(a > 0, a, np.nan) - 1 if relative else b - a

    table = daily[[f"{measure} A", f"{measure} B", over]].to_numpy()
    low, high = interval(ratios(resampled_means(table))[2])
    a, b, difference = map(float, ratios(table.mean(axis=0)))
    return Paired(a, b, difference, float(low), float(high))
