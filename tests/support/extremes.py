"""Put synthetic extreme weather into one run of a table, and see what `adaptive` keeps of it.

`tables` are the forecasts and observations of one site and variable. Results are by lead.
"""

import numpy as np
import pandas as pd

from egn_core.data.archive import Archive
from tests.support.forecasting import issue


def one_site(real, name, variable):
    folder = real / "tables" / name
    observations = pd.read_csv(
        folder / "observations.csv", parse_dates=["date"], dtype={"site": str}
    )
    observations = observations[observations.variable == variable]
    site = observations.site.value_counts().sort_index().idxmax()
    wanted = [("variable", "=", variable), ("site", "=", site)]
    forecasts = pd.read_parquet(folder / "forecasts.parquet", filters=wanted)
    forecasts["issue_time"] = pd.DatetimeIndex(forecasts.issue_time).tz_localize(None)
    return forecasts.astype({"value": float}), observations[observations.site == site].copy()


def _known(tables, day):
    """The forecasts up to a day, and by lead the earlier pairs of raw mean and observation."""
    forecasts, observations = tables
    forecasts = forecasts[forecasts.issue_time <= day].copy()
    means = forecasts.groupby(["issue_time", "lead_days"], as_index=False).value.mean()
    means["date"] = means.issue_time + pd.to_timedelta(means.lead_days - 1, "D")
    known = observations[observations.date <= day - 2]
    return forecasts, means.merge(known, on="date", suffixes=("_raw", "")).dropna()


def _scenarios(forecasts, tables, day):
    archive = Archive.from_tables(forecasts, tables[1])
    return issue(archive, "adaptive", day, scenarios=100)[0].values


def kept_of_storm(tables, day):
    """The mean scenario over the raw amount times the usual ratio. Members vary by ±20%."""
    forecasts, past = _known(tables, day)
    today, amount = forecasts.issue_time == day, 2 * past.value.max()
    noise = np.random.default_rng(0).uniform(0.8, 1.2, today.sum())
    forecasts.loc[today, "value"] = amount * noise
    totals, raw = past.groupby("lead_days").sum(numeric_only=True), forecasts[today]
    expected = raw.groupby("lead_days").value.mean() * totals.value / totals.value_raw
    return _scenarios(forecasts, tables, day).mean(axis=1) / expected.dropna().to_numpy()


def reach_of_storm(tables, day):
    """The share of scenarios with half the storm, when one source of three has it."""
    forecasts, past = _known(tables, day)
    members = forecasts.groupby(["source", "member"], observed=True).ngroup()
    forecasts = forecasts.assign(source="centre" + (members % 3).astype(str), member=members)
    stormy = (forecasts.issue_time == day) & (forecasts.source == "centre0")
    forecasts.loc[stormy, "value"] = 2 * past.value.max()
    return (_scenarios(forecasts, tables, day) >= past.value.max()).mean(axis=1)


def kept_of_anomaly(tables, day, beyond):
    """The part that is kept of the way from the usual forecast to so many °C beyond the record."""
    forecasts, past = _known(tables, day)
    usual = _scenarios(forecasts, tables, day).mean(axis=1)
    today = forecasts.issue_time == day
    extreme = beyond + (past.value.max() if beyond > 0 else past.value.min())
    bias = (past.value - past.value_raw).groupby(past.lead_days).mean()
    shifts = extreme - bias - forecasts[today].groupby("lead_days").value.mean()
    forecasts.loc[today, "value"] += shifts[forecasts.lead_days[today]].to_numpy()
    return (_scenarios(forecasts, tables, day).mean(axis=1) - usual) / (extreme - usual)


def expert(forecasts, observations, seed=0):
    """A synthetic source `met`: the observation with a small error, rounded, on weekdays only."""
    rows = forecasts.drop_duplicates(["issue_time", "lead_days", "site", "variable"])
    rows = rows[rows.issue_time.dt.day_of_week < 5].drop(columns="value")
    rows["date"] = rows.issue_time + pd.to_timedelta(rows.lead_days - 1, "D")
    rows = rows.merge(observations).drop(columns="date")
    error, rain = np.random.default_rng(seed).standard_normal(len(rows)), rows.variable == "precip"
    amounts = np.maximum(np.sqrt(rows.value.abs()) + 0.4 * error - 0.1, 0) ** 2
    return rows.assign(
        source="met", member=0, value=amounts.where(rain, rows.value + error).round()
    )
