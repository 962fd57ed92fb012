"""Flow that is given under the name of one of a basin's `[stations]`, and not under its own."""

from collections.abc import Mapping

import pandas as pd

from egn_core.data.inflow import FLOW
from egn_core.ingest.tables.context import ReadLog
from egn_core.ingest.tables.quality import RejectionReason

# The weight of each station, by basin.
Stations = Mapping[str, Mapping[str, float]]


def with_stations(areas: Mapping[str, float], stations: Stations) -> dict[str, float]:
    """A river gauge drains the area of its basin."""
    basins = (basin for basin in stations if basin in areas)
    return {name: areas[basin] for basin in basins for name in stations[basin]} | dict(areas)


def flow_at_basins(table: pd.DataFrame, stations: Stations, remarks: ReadLog) -> pd.DataFrame:
    """A gauge's flow becomes its basin's, if each is the other's only one.

    Flows are never averaged as the weather is, since two gauges may be on different rivers.
    """
    flows = (table["variable"] == FLOW) & (table["aside"] == RejectionReason.USED)
    if not (stations and flows.any()):
        return table
    gauged, table = set(table["site"][flows].unique()), table.astype({"site": str})
    for basin in sorted(stations.keys() - gauged):
        gauges = sorted(gauged & stations[basin].keys())
        rows = flows & table["site"].isin(gauges)
        if sum(gauge in own for gauge in gauges for own in stations.values()) == 1:
            table.loc[rows, "site"] = basin
        elif gauges:
            table.loc[rows, "aside"] = RejectionReason.SEVERAL_RIVER_GAUGES
            remarks.problems.append(
                f"the flow of {' and '.join(gauges)} is not used for {basin}, since a basin needs "
                "one river gauge of its own. Give the basin's flow under the basin's name"
            )
    return table
