"""The input files of docs/tutorial.md: two synthetic basins, and a storm during the snowmelt.

The date is fixed, so that the tutorial gives the output that it shows on whichever day it is run.
"""

from datetime import date
from pathlib import Path

from egn_core.demo.weather import forecasts_table, observations_table, simulate
from egn_core.demo.world import HISTORY_DAYS, TUTORIAL, write_inputs
from egn_core.store.codecs import to_parquet
from egn_core.system.filesystems import write_file

ISSUE = date(2025, 5, 5)
PLACES = {"Birch": (-73.0, 48.6), "Maple": (-69.6, 49.4)}
_NOTICE = b"These files are synthetic. egn demo wrote them for the tutorial in the manual.\n"


def write_files(demo_folder: Path) -> None:
    """The observations go on to the last forecast day, so that the forecast can be verified."""
    folder, world = demo_folder / TUTORIAL, simulate(ISSUE, HISTORY_DAYS + 1, storms=True)
    write_file(str(folder / "README.txt"), _NOTICE)
    write_inputs(folder, world, ISSUE, PLACES, observations_table(world, PLACES, to_the_end=True))
    history = forecasts_table(world, PLACES, slice(-1))
    write_file(str(folder / "history.parquet"), to_parquet(history))
