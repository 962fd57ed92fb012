"""Replay the real tables that have flow, and score their inflow."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from egn_core.config.settings import Settings
from egn_core.data.archive import Day, blocks_from_table
from egn_core.pipeline.replay import replay
from egn_core.verify.tabulate import verify

# The first valid day to test on, and the last.
TEST_PERIODS = {
    "lahn_ecmwf_flow": ("2012-01-01", "2013-12-31"),
    "wimbleball_seas5_flow": ("2001-01-01", "2015-12-31"),
    "folsom_hefs_flow": ("2019-10-01", "2024-10-01"),
}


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
