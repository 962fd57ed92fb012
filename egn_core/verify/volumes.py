"""Forecast against observed volumes of precipitation and inflow. Reservoirs are run on totals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from egn_core.data.inflow import HM3_PER_DAY
from egn_core.verify import scores
from egn_core.verify.bootstrap import interval, resampled_means
from egn_core.verify.cases import Cases, whole_paths
from egn_core.verify.pooling import Row

# The volume of the latest so many days is given beside that of the whole period.
LATELY_DAYS = 120
OBSERVED = "observed"


def daily_amounts(leads: Sequence[Cases], methods: Sequence[str]) -> pd.DataFrame:
    """By valid day: each method's mean scenario, as a mean over the leads, and the observation."""
    parts = [
        pd.DataFrame(
            {name: np.nanmean(cases.members[name], axis=1, dtype=float) for name in methods}
            | {OBSERVED: cases.observed},
            index=cases.runs.astype(int) + cases.key.lead_days - 1,
        )
        for cases in leads
    ]
    return pd.concat(parts).groupby(level=0).mean()


def inflow_volume_rows(leads: Sequence[Cases], methods: Sequence[str]) -> list[Row]:
    """Scores of one site's inflow volume over all leads, on the runs that every method has."""
    flows, paths = whole_paths(leads, methods)
    totals = {name: HM3_PER_DAY * own.sum(axis=-1, dtype=float) for name, own in paths}
    runs = np.all([~np.isnan(own).all(axis=1) for own in totals.values()], axis=0)
    observed = HM3_PER_DAY * flows[runs].sum(axis=1)
    return [
        {
            "site": leads[0].key.site,
            "method": name,
            "runs": len(observed),
            "days": len(leads),
            "crps_hm3": scores.crps(observed, own[runs]).mean(),
            "coverage_90": scores.coverage(observed, own[runs]).mean(),
            "ratio": np.nanmean(own[runs], axis=1).sum() / (observed.sum() or np.nan),
        }
        for name, own in totals.items()
        if len(observed)
    ]


def volume_rows(site: str | None, daily: pd.DataFrame) -> list[Row]:
    """Days are resampled, not runs, since one storm is in the runs of many days."""
    if daily.empty:
        return []
    lately = daily[daily.index > daily.index[-1] - LATELY_DAYS]
    rows = []
    for part in (daily, lately) if len(lately) < len(daily) else (daily,):
        methods, totals = part.columns.drop(OBSERVED), part.sum()
        drawn = resampled_means(part[[*methods, OBSERVED]].to_numpy())
        bounds = interval(drawn[:, :-1] / np.maximum(drawn[:, -1:], 1e-6))
        rows += [
            {
                "site": site,
                "method": method,
                "first_day": str(np.datetime64(int(part.index[0]), "D")),
                "days": len(part),
                "forecast_mm": totals[method],
                "observed_mm": totals[OBSERVED],
                "ratio": totals[method] / totals[OBSERVED] if totals[OBSERVED] else np.nan,
                "ratio_low": low,
                "ratio_high": high,
            }
            for method, low, high in zip(methods, *bounds, strict=True)
        ]
    return rows
