"""Replay the real tables that have flow, or a synthetic snowy river, and score the inflow."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from egn_core.config.settings import Settings
from egn_core.data.archive import Day, blocks_from_table
from egn_core.inflow.runoff import Forcing, Parameters, Runoff
from egn_core.pipeline.replay import replay
from egn_core.verify.tabulate import verify
from tests.support import simulated

# The first valid day to test on, and the last.
TEST_PERIODS = {
    "lahn_ecmwf_flow": ("2012-01-01", "2013-12-31"),
    "wimbleball_seas5_flow": ("2001-01-01", "2015-12-31"),
    "folsom_hefs_flow": ("2019-10-01", "2024-10-01"),
}
LAST_RUN = np.datetime64("2024-04-20")
TRUTH = Parameters(120.0, 0.0, 60.0, 2.2, 0.3, 3.0, 4.0, 130.0)


@dataclass(frozen=True)
class River:
    forecasts: pd.DataFrame
    observations: pd.DataFrame
    sites: dict
    period: tuple[str, str]

    @classmethod
    def real(cls, real, table):
        folder = real / "tables" / table
        sites = pd.read_csv(folder / "sites.csv", index_col="site")[["area_km2", "latitude"]]
        return cls(
            pd.read_parquet(folder / "forecasts.parquet"),
            pd.read_csv(folder / "observations.csv", parse_dates=["date"]),
            sites.to_dict("index"),
            TEST_PERIODS[table],
        )

    @classmethod
    def synthetic(cls, years=4, runs=70, variables=("tmax", "tmin", "precip"), sites=("a",)):
        """Its runs have three leads and end on `LAST_RUN`. The last ten are tested."""
        days = 365 * years
        forecasts, weather = simulated.tables(
            days,
            variables=variables,
            leads=3,
            sites=sites,
            first=LAST_RUN - days + 1,
            sources={"x": (10, 1.0)},
        )
        rng, flows = np.random.default_rng(1), []
        for site, rows in weather.groupby("site"):
            daily = rows.pivot(index="date", columns="variable", values="value")
            temperature = daily.drop(columns="precip").mean(axis=1).to_numpy()
            forcing = Forcing.of(daily.index.to_numpy("M8[D]"), daily.precip, temperature, 50.0)
            error = lfilter([0.04], [1, -0.9], rng.standard_normal(len(daily)))
            flow = Runoff(TRUTH).run(forcing, Runoff(TRUTH).first_state()) * np.exp(error) * 10
            columns = {"date": daily.index, "site": site, "variable": "flow"}
            flows.append(pd.DataFrame(columns | {"value": flow.round(3)}))
        return cls(
            forecasts[forecasts.issue_time > LAST_RUN - runs],
            pd.concat([weather, *flows], ignore_index=True),
            {site: {"area_km2": 864.0, "latitude": 50.0} for site in sites},
            (str(LAST_RUN - 7), str(LAST_RUN)),
        )

    def own_flows(self, members=10, factor=1.5, leads=3):
        """A utility's synthetic forecasts for the same runs: too high, and far too sure."""
        rng, parts = np.random.default_rng(2), []
        runs = np.unique(self.forecasts.issue_time)
        for site, rows in self.observations.query("variable == 'flow'").groupby("site"):
            error = 0.15 * rng.standard_normal((len(runs), 1))
            for lead in range(1, leads + 1):
                truth = rows.set_index("date").value.reindex(runs + np.timedelta64(lead - 1, "D"))
                spread = 0.002 * np.arange(members)
                values = factor * truth.ffill().to_numpy()[:, None] * np.exp(error + spread)
                columns = {"issue_time": runs.repeat(members), "lead_days": lead, "site": site}
                columns |= {"variable": "flow", "source": "own"}
                columns |= {"member": np.tile(np.arange(members) + 1, len(runs))}
                parts.append(pd.DataFrame(columns | {"value": values.ravel().round(3)}))
        return pd.concat(parts, ignore_index=True)

    def changed(self, variable, change):
        """`change` takes that variable's observations, and gives their values. NaN is dropped."""
        table = self.observations.copy()
        rows = table.variable == variable
        table.loc[rows, "value"] = change(table[rows])
        return replace(self, observations=table.dropna())

    def replay(self, *, fit_once=True, inflow=None, **model):
        settings = Settings(inflow=inflow or {}, sites=self.sites, model={"scenarios": 50} | model)
        runs = self.forecasts[self.forecasts.issue_time <= self.period[1]]
        blocks, start = list(blocks_from_table(runs)), Day(self.period[0])
        methods = [settings.model.method]
        return replay(blocks, self.observations, start, methods, settings, fit_once=fit_once)

    def scores(self, made):
        """By site: the measures of the inflow in a `replay`."""
        flows = [
            f.take(np.array([k.variable == "flow" for k in f.keys], bool)) for f in made.forecasts
        ]
        shards = [(shard.screened.usable, {"ours": flows}) for shard in made.inputs.shards]
        found = verify(shards, lag_days=2, thresholds=())
        record = self.observations.query("variable == 'flow'").groupby("site").value.max()
        rows = {}
        for site, own in found.scores.groupby("site"):
            crps, coverage = (
                own.pivot(index="lead_days", columns="method", values=name)
                for name in ("crps", "coverage_90")
            )
            volume = found.inflow_volumes.set_index(["site", "method"]).loc[site]
            largest = max(f.of_sites([site]).values.max(initial=0) for f in flows)
            rows[site] = {
                "crps": crps.ours.mean(),
                **{name: crps.ours.mean() / crps[name].mean() for name in crps if name != "ours"},
                "worst_lead": (crps.ours / crps.persistence).max(),
                "coverage": coverage.ours.mean(),
                "volume_coverage": volume.coverage_90["ours"],
                "volume_crps": volume.crps_hm3["ours"] / volume.crps_hm3["persistence"],
                "volume_ratio": volume.ratio["ours"],
                "largest": largest / record[site],
            }
        return pd.DataFrame(rows).T
