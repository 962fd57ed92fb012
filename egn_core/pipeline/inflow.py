"""The inflow stage on one shard, with no store: add flow scenarios to the weather scenarios."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from egn_core.config.settings import Settings
from egn_core.data.archive import Day, Key
from egn_core.data.arrays import Floats
from egn_core.data.forecast import Forecast
from egn_core.data.inflow import FLOW, Geography, InflowModel
from egn_core.data.usable import ALWAYS
from egn_core.inflow.basin import Basin
from egn_core.inflow.calibration import Calibrations
from egn_core.inflow.diagnosis import missing_flag
from egn_core.inflow.record import Record
from egn_core.inflow.scenarios import BasinDay, BasinInflow
from egn_core.methods.periods import Period
from egn_core.pipeline.shard import Shard
from egn_core.system.filesystems import redact
from egn_core.system.threads import serial_algebra

BRIDGE = "bridge"

log = logging.getLogger(__name__)


class InflowInputs(NamedTuple):
    """What the stage needs besides the shard. New calibrations are added to `calibrations`."""

    geography: Mapping[str, Geography]
    calibrations: Calibrations


@dataclass(frozen=True)
class ShardScenarios:
    """One shard's scenarios of one day, by method. The published method is the first.

    The inflow stage adds the `bridge`, which is the weather between the last observation and the
    first lead, and the `models` behind the flows.
    """

    forecasts: dict[str, Forecast]
    bridge: Forecast | None = None
    models: tuple[InflowModel, ...] = ()


def basins_of(
    shard: Shard, sites: Sequence[str], period: Period, settings: Settings, inputs: InflowInputs
) -> Iterator[BasinInflow]:
    start = Day(settings.model.train_start or ALWAYS)
    for site in sites:
        weather, flow = (Record(part.usable, site, start) for part in shard.parts)
        geography = inputs.geography.get(site, Geography())
        basin = Basin(site, geography, weather, flow, period.refit, period.once)
        yield BasinInflow(basin, inputs.calibrations, settings.model.seed)


def add_inflow(
    shard: Shard,
    period: Period,
    days: Sequence[ShardScenarios],
    settings: Settings,
    inputs: InflowInputs,
) -> list[ShardScenarios]:
    """`days` are those of the period."""
    with serial_algebra():
        basins = basins_of(shard, shard.sites, period, settings, inputs)
        made = [[_basin_day(basin, day.forecasts) for day in days] for basin in basins]
    return [_joined(day.forecasts, own) for day, *own in zip(days, *made, strict=True)]


def describe_failure(error: Exception) -> str:
    return f"its computation failed ({type(error).__name__}: {redact(str(error))})"


def _basin_day(basin: BasinInflow, forecasts: Mapping[str, Forecast]) -> BasinDay:
    """No fault in one basin's inflow may stop the weather forecast, whatever its kind."""
    weather: dict[str, dict[str, dict[int, Floats]]] = {m: defaultdict(dict) for m in forecasts}
    for method, forecast in forecasts.items():
        for key, values in zip(forecast.keys, forecast.values, strict=True):
            if key.site == basin.site:
                weather[method][key.variable][key.lead_days] = values
    issue = next(iter(forecasts.values())).issue
    try:
        return basin.day(issue, weather, {m: f.values.shape[1] for m, f in forecasts.items()})
    except Exception as error:
        log.debug("The inflow of %s on %s failed", basin.site, issue, exc_info=True)
        return BasinDay.refused(forecasts, missing_flag(basin.site, describe_failure(error)))


def _joined(forecasts: Mapping[str, Forecast], basins: Sequence[BasinDay]) -> ShardScenarios:
    joined = {}
    for method, weather in forecasts.items():
        flows = [basin.flows[method] for basin in basins]
        series = dict(zip(weather.keys, weather.values, strict=True))
        series |= {key: values for own in flows for key, values in own.values.items()}
        flags = [*weather.flags, *(flag for own in flows for flag in own.flags)]
        joined[method] = replace(_with_series(weather, series), flags=flags)
    days_before = {key: values for basin in basins for key, values in basin.bridge.items()}
    bridge = _with_series(next(iter(forecasts.values())), days_before)
    models = tuple(basin.model for basin in basins if basin.model)
    return ShardScenarios(joined, replace(bridge, method=BRIDGE, flags=[]), models)


def _with_series(forecast: Forecast, series: Mapping[Key, Floats]) -> Forecast:
    keys = sorted(series)
    values = np.array([series[key] for key in keys], np.float32)
    return replace(forecast, keys=keys, values=values.reshape(len(keys), forecast.values.shape[1]))


def within_weather_leads(forecast: Forecast) -> Forecast:
    """Supplied flows may reach further than the weather, whose exports need every day."""
    leads = [key.lead_days for key in forecast.keys if key.variable != FLOW]
    first, last = min(leads, default=0), max(leads, default=np.inf)
    kept = np.array([first <= key.lead_days <= last for key in forecast.keys], bool)
    return forecast if kept.all() else forecast.take(kept)
