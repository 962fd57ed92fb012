"""ECC-Q on the quantiles of one issue date, shard by shard, and its results in the workspace."""

from collections.abc import Sequence

from egn_core.data.archive import Day, Key
from egn_core.data.flags import Flag
from egn_core.data.forecast import Forecast
from egn_core.data.inflow import InflowModel
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.inflow import BRIDGE, ShardScenarios
from egn_core.pipeline.predict import ShardMetadata, load_predictions
from egn_core.pipeline.stages import scenarios_of


def reorder_day(context: RunContext, predictions: Sequence[str]) -> list[str]:
    """For each shard, the key of every method's scenarios."""
    keys = []
    for key in predictions:
        made, metadata = load_predictions(context, key)
        scenarios = scenarios_of({day.method: [day] for day in made}, context.config.model)
        day = ShardScenarios({method: forecast for method, (forecast,) in scenarios.items()})
        keys.append(save_part(context, day, metadata))
    return keys


def save_part(context: RunContext, day: ShardScenarios, metadata: ShardMetadata) -> str:
    forecasts = [*day.forecasts.values(), *filter(None, [day.bridge])]
    about = {
        "metadata": metadata.to_json(),
        "forecasts": [[one.method, one.keys, one.flags] for one in forecasts],
        "models": [model.to_json() for model in day.models],
    }
    return context.space.put_arrays("scenarios", [one.values for one in forecasts], about)


def load_part(context: RunContext, key: str) -> tuple[ShardScenarios, ShardMetadata]:
    arrays, about = context.space.get_arrays(key)
    metadata = ShardMetadata.from_json(about["metadata"])
    made = {
        method: Forecast(
            Day(metadata.issue), method, [Key(*k) for k in keys], values, [Flag(*f) for f in flags]
        )
        for (method, keys, flags), values in zip(about["forecasts"], arrays, strict=True)
    }
    bridge = made.pop(BRIDGE, None)
    return ShardScenarios(
        made, bridge, tuple(map(InflowModel.from_json, about["models"]))
    ), metadata
