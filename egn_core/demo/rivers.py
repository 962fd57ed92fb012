"""Synthetic river flow for the demo, with the earlier years of weather that it needs."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np
import pandas as pd

from egn_core.data.basins import Basins
from egn_core.data.inflow import FLOW, MM_PER_DAY_ON_KM2
from egn_core.demo.weather import observations_table, persistent, simulate
from egn_core.inflow.runoff import Forcing, Parameters, Runoff

EARLIER_DAYS = 4 * 365
# A northern river, whose flood of the year is the snowmelt.
RIVER = Parameters(220.0, 0.0, 90.0, 2.6, 0.2, 3.5, 5.0, 300.0)


def with_rivers(
    observed: pd.DataFrame,
    places: Mapping[str, tuple[float, float]],
    basins: Basins,
) -> pd.DataFrame:
    """Add the earlier years and the flow to the `observed` weather.

    The rivers get other rain than the gauges do, and are measured with a persistent error, so that
    the runoff model cannot match them exactly.
    """
    first = observed["date"].min().date()
    earlier = observations_table(simulate(first + timedelta(1), EARLIER_DAYS, 9), places, 2)
    weather, rng, flows = pd.concat([earlier, observed]), np.random.default_rng(3), []
    for site, rows in weather.groupby("site"):
        daily = rows.pivot(index="date", columns="variable", values="value")
        precip = daily["precip"].to_numpy() * rng.lognormal(0, 0.35, len(daily))
        days, temperature = daily.index.to_numpy("M8[D]"), (daily["tmax"] + daily["tmin"]) / 2
        model = Runoff(RIVER._replace(x3=RIVER.x3 * rng.uniform(0.6, 1.6)))
        forcing = Forcing.of(days, precip, temperature.to_numpy(), places[site][1])
        runoff = model.run(forcing, model.first_state())
        runoff *= np.exp(0.15 * persistent(rng, runoff.shape, 0.95, 0))
        flow = (runoff * basins.area_km2(site) / MM_PER_DAY_ON_KM2).round(2)
        flows.append(pd.DataFrame({"date": days, "site": site, "variable": FLOW, "value": flow}))
    return pd.concat([weather, *flows]).sort_values(["site", "variable", "date"])
