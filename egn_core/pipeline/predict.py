"""The quantiles of one issue date, shard by shard."""

from datetime import date

from egn_core.data.archive import Day, Key
from egn_core.data.flags import Flag
from egn_core.data.frozen import Frozen
from egn_core.methods.prediction import Prediction
from egn_core.methods.table import METHODS
from egn_core.pipeline import engine
from egn_core.pipeline.engine import InputFlags
from egn_core.pipeline.fit import FitKeys, day_stages
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.screen import Screening, each_shard, load_screening, open_shard


class ShardMetadata(Frozen):
    """What travels with the arrays of one shard and day. `parts` has the fits' keys by method."""

    issue: date
    parts: dict[str, tuple[str, ...]]
    input_flags: InputFlags


def predict_day(context: RunContext, screening_key: str, issue: date, fits: FitKeys) -> list[str]:
    """For each shard, the key of every method's predictions."""
    return list(each_shard(context, load_screening(context, screening_key), _predict, issue, fits))


def _predict(
    context: RunContext, screening: Screening, number: int, issue: date, fits: FitKeys
) -> str:
    shard = open_shard(context, screening, number)
    stages = day_stages(context, screening, shard, issue, cached={})
    fitted = fits.load(context, number, stages.jobs, METHODS.keys() & stages.methods)
    made = [day for (day,) in stages.predict(fitted).values()]
    metadata = ShardMetadata(
        issue=issue,
        parts={method: keys for (method, n), keys in fits.parts.items() if n == number},
        input_flags=engine.input_flags(
            shard, stages.period.issues, stages.inventory, context.config
        )[0],
    )
    arrays = [
        a
        for day in made
        for a in (day.quantiles, day.members, day.uses_error_copula * 1.0, day.errors)
    ]
    flags = {day.method: day.flags for day in made}
    about = {"metadata": metadata.to_json(), "keys": made[0].keys, "flags": list(flags.items())}
    return context.space.put_arrays(f"quantiles{number}", arrays, about)


def load_predictions(context: RunContext, key: str) -> tuple[list[Prediction], ShardMetadata]:
    arrays, about = context.space.get_arrays(key)
    metadata = ShardMetadata.from_json(about["metadata"])
    parts = zip(*(arrays[n::4] for n in range(4)), strict=True)
    issue, keys = Day(metadata.issue), [Key(*key) for key in about["keys"]]
    made = [
        Prediction(
            issue, method, keys, quantiles, members, marks > 0, errors, [Flag(*f) for f in flags]
        )
        for (method, flags), (quantiles, members, marks, errors) in zip(
            about["flags"], parts, strict=True
        )
    ]
    return made, metadata
