"""A plain EMOS in pandas and SciPy, as a hydrologist might write it. It is a peer for speed.

    python scipy_emos.py FORECASTS.parquet OBSERVATIONS.csv TEST_START OUT.parquet

It keeps the refit calendar and the observation lag of `egn hindcast`, and writes one quantile for
each member. It has no quality control, no coherent scenarios, no verification and no report.
"""

import sys

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import log_expit, logit, ndtr, ndtri

REFIT_DAYS, LAG_DAYS = 30, 2


def normal_crps(theta, y, mean, spread):
    sigma = np.sqrt(theta[2] ** 2 + (theta[3] * spread) ** 2)
    z = (y - theta[0] - theta[1] * mean) / sigma
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return np.mean(sigma * (z * (2 * ndtr(z) - 1) + 2 * density - 1 / np.sqrt(np.pi)))


def censored_logistic_loss(theta, y, mean, spread):
    log_scale = theta[2] + theta[3] * np.log(np.maximum(spread, 0.01))
    z = (y - theta[0] - theta[1] * mean) / np.exp(log_scale)
    return -np.mean(log_expit(z) + (y > 0) * (log_expit(-z) - log_scale))


def fit_and_forecast(train, test, rain, levels):
    data = tuple(train[column].to_numpy() for column in ("observed", "mean", "std"))
    loss, start = (censored_logistic_loss, [0, 1, 0, 0]) if rain else (normal_crps, [0, 1, 1, 1])
    a, b, c, d = minimize(loss, start, data, method="L-BFGS-B").x
    mean, spread = test[["mean"]].to_numpy(), test[["std"]].to_numpy()
    if rain:
        scale = np.exp(c + d * np.log(np.maximum(spread, 0.01)))
        return np.maximum(a + b * mean + scale * logit(levels), 0) ** 2
    return a + b * mean + np.hypot(c, d * spread) * ndtri(levels)


def main(forecasts, observations, test_start, out):
    tables = pd.read_parquet(forecasts), pd.read_csv(observations, parse_dates=["date"])
    for table in tables:
        table["value"] = table["value"].where(
            table["variable"] != "precip", table["value"].abs() ** 0.5
        )
    members, observed = tables
    key = ["site", "variable", "lead_days"]
    runs = members.groupby([*key, "issue_time"], observed=True)["value"]
    runs = runs.agg(["mean", "std", "count"]).astype(float).reset_index()
    issued = runs["issue_time"].dt.tz_localize(None)
    runs["date"] = issued + pd.to_timedelta(runs["lead_days"] - 1, "D")
    runs["refit"] = issued.dt.floor(f"{REFIT_DAYS}D")
    runs = runs.merge(observed.rename(columns={"value": "observed"}), how="left")
    size = int(runs["count"].max())
    levels, made = (np.arange(size) + 0.5) / size, []
    for (_, variable, _), series in runs.groupby(key):
        for refit, test in series[series["date"] >= test_start].groupby("refit"):
            train = series[series["date"] <= refit - pd.Timedelta(days=LAG_DAYS)].dropna()
            values = fit_and_forecast(train, test, variable == "precip", levels)
            made.append(pd.DataFrame(values, pd.MultiIndex.from_frame(test[[*key, "issue_time"]])))
    table = pd.concat(made).rename_axis(columns="member").stack().rename("value").reset_index()
    table.to_parquet(out)
    print(len(made))


if __name__ == "__main__":
    main(*sys.argv[1:])
