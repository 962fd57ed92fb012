"""ECC-Q on the quantiles of one issue date, shard by shard."""

from collections.abc import Iterable, Sequence

from egn_core.data.archive import Day
from egn_core.data.forecast import Forecast
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.predict import ShardMetadata, load_predictions
from egn_core.pipeline.stages import scenarios_of


def reorder_day(context: RunContext, predictions: Sequence[str]) -> list[str]:
    """For each shard, the key of every method's scenarios."""
    keys = []
    for key in predictions:
        made, metadata = load_predictions(context, key)
        scenarios = scenarios_of({day.method: [day] for day in made}, context.config.model)
        keys.append(save_part(context, (day for (day,) in scenarios.values()), metadata))
    return keys


def save_part(context: RunContext, forecasts: Iterable[Forecast], metadata: ShardMetadata) -> str:
    return context.space.put_arrays("scenarios", [f.values for f in forecasts], metadata.to_json())


def load_part(context: RunContext, key: str) -> tuple[dict[str, Forecast], ShardMetadata]:
    """One shard's scenarios of one day, by method."""
    arrays, about = context.space.get_arrays(key)
    metadata = ShardMetadata.from_json(about)
    made = {
        method: Forecast(Day(metadata.issue), method, [*metadata.keys], values, [*flags])
        for (method, flags), values in zip(metadata.flags.items(), arrays, strict=True)
    }
    return made, metadata
