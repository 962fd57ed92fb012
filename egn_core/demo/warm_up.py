"""Compile the kernels ahead of their first use, by forecasting a tiny synthetic world.

The demo does so on two cores, and the container's image with `python -m egn_core.demo.warm_up`.
"""

import logging
import sys
from datetime import date

import numpy as np

from egn_core.config.settings import Settings
from egn_core.data.archive import Archive
from egn_core.demo.rivers import RIVER
from egn_core.demo.weather import forecasts_table, observations_table, simulate
from egn_core.inflow.runoff import Forcing, Runoff
from egn_core.methods.copula.ecc import order_extremes
from egn_core.pipeline.replay import ReplayInputs, issue_all
from egn_core.pipeline.shard import Shard, find_faults
from egn_core.system.memory import collect_garbage_less_often

# Enough days for every model to be fitted.
DAYS = 90


def _tiny_archive() -> Archive:
    world, place = simulate(date(2000, 7, 1), DAYS), {"site": (-71.0, 49.0)}
    forecasts = forecasts_table(world, place, slice(None)).query("lead_days == 1")
    return Archive.from_tables(forecasts, observations_table(world, place))


def compile_quality_control() -> None:
    find_faults(_tiny_archive(), Settings())


def compile_methods() -> None:
    settings, archive = Settings(), _tiny_archive()
    shard, last = Shard.of(archive, [], settings), archive.runs[-1:]
    inputs = ReplayInputs([shard], shard.inventory(last), last)
    issue_all(inputs, settings.methods, settings, fitted_once=last[0])
    order_extremes(np.ones(1, np.float32), np.zeros(1, np.float32))  # which few days need
    runoff = Runoff(RIVER)
    runoff.run(Forcing.of(last, np.ones(1), np.ones(1), 49.0), runoff.first_state())


if __name__ == "__main__":
    collect_garbage_less_often()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    compile_quality_control()
    if sys.argv[1:] != ["qc"]:
        compile_methods()
