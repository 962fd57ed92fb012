"""What lies behind a forecast's scenarios: its explanation, and the context for its charts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Key
from egn_core.data.forecast import Forecast
from egn_core.data.inflow import FLOW
from egn_core.methods.explanation import Explanation, explain
from egn_core.methods.fits import Fit
from egn_core.methods.screened_archive import ScreenedArchive
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.screen import Screening, open_shard
from egn_core.pipeline.shard import Shard
from egn_core.publish.plot_context import PlotContexts, plot_context_of
from egn_core.publish.product import Product
from egn_core.store.calibrations import fits_of_shard
from egn_core.store.forecasts import Manifest


@dataclass
class Background:
    """`explanations` are by site."""

    plot_contexts: PlotContexts = field(default_factory=dict)
    explanations: dict[str, list[Explanation]] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: Iterable["Background"]) -> "Background":
        whole = cls()
        for part in parts:
            whole.plot_contexts |= part.plot_contexts
            whole.explanations |= part.explanations
        return whole


def shard_background(
    shard: Shard,
    forecast: Forecast,
    leads: Sequence[int],
    fits: Mapping[Key, Fit],
    settings: ModelSettings,
) -> Background:
    """`forecast` has only that shard's sites, and `fits` are those that made it."""
    found, is_flow = Background(), np.array([key.variable == FLOW for key in forecast.keys], bool)
    for part, rows in zip(shard.parts, (~is_flow, is_flow), strict=False):
        own, archive = forecast.take(rows), part.usable.archive
        for pair in {key[:2] for key in own.keys}:
            found.plot_contexts[pair] = plot_context_of(archive, *pair, forecast.issue, leads)
        for one in explain(own, part.raw, ScreenedArchive(part.usable), fits, settings):
            found.explanations.setdefault(one.key.site, []).append(one)
    return found


def stored_background(
    context: RunContext, screening: Screening, manifest: Manifest, product: Product
) -> Background:
    """Of a published forecast, or of some of its sites, from the history of `screening`."""
    calibration, shards = manifest.calibrations[manifest.method], screening.history.shards
    calls = (
        (
            context,
            screening,
            n,
            product.forecast.of_sites(shards[n].sites),
            product.leads,
            calibration,
        )
        for n in screening.holding(product.sites)
    )
    return Background.joined(context.execute(screening.history)(_of_stored_shard, calls))


def _of_stored_shard(
    context: RunContext,
    screening: Screening,
    number: int,
    forecast: Forecast,
    leads: Sequence[int],
    calibration: str,
) -> Background:
    fits = fits_of_shard(context.store, calibration, screening.history.shards[number].sites)
    shard = open_shard(context, screening, number)
    return shard_background(shard, forecast, leads, fits, context.config.model)
