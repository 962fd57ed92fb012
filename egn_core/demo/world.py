"""Write the demo's files: basins, observations, a history to import, GRIB and a configuration."""

import json
from collections.abc import Mapping
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from egn_core.data.errors import EgnError
from egn_core.data.inflow import FLOW
from egn_core.data.variables import DAILY_VARIABLES
from egn_core.demo.grib_writer import CONVENTIONS, Encoder
from egn_core.demo.rivers import with_rivers
from egn_core.demo.weather import World, observations_table, simulate
from egn_core.ingest.outlines import read_basins
from egn_core.system.filesystems import write_file

PLACES = {
    "Aulne": (-73.4, 48.2),
    "Bouleau": (-72.3, 50.0),
    "Cèdre": (-70.9, 48.4),
    "Érable": (-69.9, 50.3),
    "Mélèze": (-68.6, 49.2),
}
STORMIEST = "Mélèze"
BOX = (-75.0, 47.0, -67.0, 52.0)
HISTORY_DAYS = 365
TUTORIAL = "tutorial"
_MARK = "# Written by egn demo. All of its data are synthetic."
CONFIGURATION = f"""{_MARK}
label = "Synthetic data"
store = "store"
observations = "observations.csv"
basins = "basins.geojson"

[inflow]

[report]
out = "report.html"

[[thresholds]]
variable = "precip"
above = 50
days = 3
alert_chance = 0.5

[[thresholds]]
variable = "tmin"
below = -35

[[exports]]
format = "table"
out = "scenarios.csv"
""" + "".join(
    f'\n[sources.{name}]\ngrib = "grib/{{date:%Y%m%d}}/{name}.grib2"\n' for name in CONVENTIONS
)


def build(folder: Path, today: date) -> World:
    """Running the demo again in its own folder is safe. Any other files are left alone."""
    config = folder / "egn.toml"
    ours = config.is_file() and config.read_bytes().startswith(_MARK.encode())
    names = (
        "egn.toml",
        "store",
        "observations.csv",
        "basins.geojson",
        "report.html",
        "scenarios.csv",
        TUTORIAL,
    )
    if not ours and (taken := [name for name in names if (folder / name).exists()]):
        raise EgnError(
            f"{folder} already has its own {taken[0]}. Give the demo an empty folder with --dir."
        )
    world = simulate(today, HISTORY_DAYS + 1, storms=True)
    write_file(str(config), CONFIGURATION.encode())
    observed = write_inputs(folder, world, today, PLACES, observations_table(world, PLACES))
    write_file(str(config), (CONFIGURATION + _flow_threshold(observed)).encode())
    return world


def write_inputs(
    folder: Path,
    world: World,
    last_run: date,
    places: Mapping[str, tuple[float, float]],
    weather: pd.DataFrame,
) -> pd.DataFrame:
    """Write the outlines, the observations, and the last run as GRIB.

    Returns the observations, which are the observed `weather` with its earlier years and rivers.
    """
    outlines = str(folder / "basins.geojson")
    write_file(outlines, basins_geojson(places))
    observed = with_rivers(weather, places, read_basins(outlines))
    write_file(str(folder / "observations.csv"), observed.to_csv(index=False).encode())
    for source in CONVENTIONS:
        write_file(
            str(folder / f"grib/{last_run:%Y%m%d}/{source}.grib2"), run_as_grib(world, source, -1)
        )
    return observed


def _flow_threshold(observed: pd.DataFrame) -> str:
    """Well above the river's last flow, so that it is worth watching in any season."""
    flows = observed[(observed["site"] == STORMIEST) & (observed["variable"] == FLOW)]
    level = float(f"{2 * flows['value'].iloc[-1]:.1g}")
    keys = f'site = "{STORMIEST}"', 'variable = "flow"', f"above = {level:g}", "alert_chance = 0.3"
    return "\n".join(["", "[[thresholds]]", *keys, ""])


def basins_geojson(places: Mapping[str, tuple[float, float]], radius: float = 0.55) -> bytes:
    rng, angle, features = (
        np.random.default_rng(0),
        np.linspace(0, 2 * np.pi, 60, endpoint=False),
        [],
    )
    for name, (lon, lat) in places.items():
        lobes = sum(np.cos(k * angle + rng.uniform(0, 6)) / k for k in range(2, 8))
        reach = radius * (1 + 0.22 * lobes)
        outline = shapely.Polygon(
            np.column_stack([lon + 1.3 * reach * np.cos(angle), lat + reach * np.sin(angle)])
        )
        features.append(
            {"type": "Feature", "properties": {"site": name}, "geometry": outline.__geo_interface__}
        )
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def run_as_grib(world: World, source: str, run: int) -> bytes:
    ensemble = world.runs[source]
    encoder = Encoder(CONVENTIONS[source], world.days[: len(ensemble)][run].item(), BOX)
    messages: list[bytes] = []
    for member, regional in enumerate(np.moveaxis(ensemble[run], -1, 0)):
        daily = [
            world.local(variable, values[:, None], encoder.lon, encoder.lat)
            for variable, values in zip(DAILY_VARIABLES, regional, strict=True)
        ]
        messages += encoder.member(member, np.array(daily), day_start=6)
    return b"".join(messages)
