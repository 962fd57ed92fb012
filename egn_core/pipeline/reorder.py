"""ECC-Q on the quantiles of one issue date, shard by shard."""

from collections.abc import Iterable, Sequence

from egn_core.data.archive import Day
from egn_core.data.forecast import Forecast
from egn_core.methods.copula.scenarios import reorder
from egn_core.methods.hyperparameters import DEFAULTS
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.predict import ShardMetadata, load_predictions


def reorder_day(context: RunContext, predictions: Sequence[str]) -> list[str]:
    """For each shard, the key of every method's scenarios."""
    keys = []
    for key in predictions:
        made, metadata = load_predictions(context, key)
        keys.append(
            save_part(
                context,
                (reorder(day, context.config.model.seed, DEFAULTS.copula) for day in made),
                metadata,
            )
        )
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
