"""A small operational set-up: synthetic history, and live runs from the stand-in centres."""

from datetime import date, timedelta

import numpy as np

from tests.support import simulated
from tests.support.commands import imported_project, write_basins
from tests.support.providers import BASINS, SIZES

FIRST_DAY = date(2026, 7, 2)
SMALL = dict.fromkeys(SIZES, 3)
HISTORY = 40


def live_project(folder, centres, first=FIRST_DAY, sites=tuple(BASINS), **keys):
    """History ends the day before `first`. Returns the configuration's path."""
    forecasts, observations = simulated.tables(
        HISTORY + 3,
        variables=("tmax", "tmin", "precip"),
        leads=2,
        sites=sites,
        sources={name: (size, 2.0) for name, size in centres.sizes.items()},
        first=np.datetime64(first - timedelta(HISTORY)),
    )
    forecasts = forecasts[forecasts.issue_time < str(first)].assign(member=lambda t: t.member - 1)
    folder.mkdir(parents=True, exist_ok=True)
    write_basins(folder / "basins.geojson", {site: BASINS[site] for site in sites})
    settings = {"basins": "basins.geojson", "leads": 2, "sources": centres.sources()} | keys
    settings["operations"] = {"retry_seconds": 0} | keys.get("operations", {})
    return imported_project(folder, (forecasts, observations), **settings)
