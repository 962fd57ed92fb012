"""The inflow of one issue date over a store, shard by shard."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from egn_core.inflow.diagnosis import missing_flag
from egn_core.methods.periods import periods
from egn_core.pipeline.geography import geography_of
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.inflow import InflowInputs, add_inflow
from egn_core.pipeline.reorder import load_part, save_part
from egn_core.pipeline.screen import Screening, each_shard, load_screening, open_shard
from egn_core.store.runoff_parameters import StoredParameters


def stored_inputs(context: RunContext, sites: Collection[str], refit: bool = False) -> InflowInputs:
    """With `refit`, stored parameters are not used."""
    config = context.config
    basins = context.averager().basins if config.inflow and context.inputs.basins else None
    return InflowInputs(geography_of(config, basins, sites), StoredParameters(context.store, refit))


def inflow_day(context: RunContext, screening_key: str, parts: Sequence[str]) -> list[str]:
    """From the key of each shard's weather scenarios to that of its scenarios with flow."""
    return list(each_shard(context, load_screening(context, screening_key), _with_inflow, parts))


def _with_inflow(
    context: RunContext, screening: Screening, number: int, parts: Sequence[str]
) -> str:
    (weather, metadata), shard = (
        load_part(context, parts[number]),
        open_shard(context, screening, number),
    )
    (period,) = periods(np.array([metadata.issue], "M8[D]"), context.config.model)
    inputs = stored_inputs(context, shard.sites)
    (day,) = add_inflow(shard, period, [weather], context.config, inputs)
    return save_part(context, day, metadata)


def without_inflow(context: RunContext, parts: Sequence[str], reason: str) -> list[str]:
    """For when the whole stage has failed: the weather scenarios, with a flag that says so."""
    weather, metadata = load_part(context, parts[0])
    flagged = {
        method: replace(forecast, flags=[*forecast.flags, missing_flag(None, reason)])
        for method, forecast in weather.forecasts.items()
    }
    return [save_part(context, replace(weather, forecasts=flagged), metadata), *parts[1:]]
