"""The report of a published forecast."""

from collections.abc import Collection
from contextlib import suppress
from datetime import datetime, timedelta

from egn_core.config.settings import Config
from egn_core.data.basins import Basins
from egn_core.data.forecast import require_sites
from egn_core.data.upgrades import upgrade_notice
from egn_core.pipeline.advice import scenario_advice
from egn_core.pipeline.background import stored_background
from egn_core.pipeline.export import product_of
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.screen import Screening
from egn_core.pipeline.verify import PUBLISHED, as_used
from egn_core.publish.chances import chances
from egn_core.publish.product import Product
from egn_core.publish.report.content import Report
from egn_core.store import calibrations, inputs
from egn_core.store.forecasts import Manifest
from egn_core.store.objects import DamagedObject, Store
from egn_core.verify.tabulate import Verification


def report_of(
    context: RunContext,
    screening: Screening,
    manifest: Manifest,
    scores: tuple[Verification, Verification],
    sites: Collection[str] = (),
) -> Report:
    """`scores` are the recent verification and the long one."""
    store, config = context.store, context.config
    product = whole = product_of(config, store, manifest)
    require_sites(sites, product.sites)
    shapes = inputs.load_basins(store, key).shapes if (key := manifest.inputs["basins"]) else {}
    if sites:
        product = product.of_sites(sites)
        shapes = {name: shape for name, shape in shapes.items() if name in sites}
    background = stored_background(context, screening, manifest, product)
    fitted = manifest.calibrations.get("egn", manifest.calibrations[manifest.method])
    return Report(
        product,
        background.plot_contexts,
        background.explanations,
        PUBLISHED,
        *scores,
        calibrations.load_calibration(store, fitted),
        config.report.rain_thresholds_mm,
        [row for row in manifest.set_aside if not sites or row["site"] in (None, *sites)],
        Basins(shapes, []) if shapes else None,
        published_at=datetime.fromisoformat(manifest.published_at),
        previous=_yesterday(config, store, manifest),
        chances=[c for c in chances(whole, config.thresholds) if not sites or c.site in sites],
        inflow_models=[model for model in manifest.inflow if not sites or model.site in sites],
        change=manifest.change.describe() if manifest.change else (),
        notes=[
            *filter(None, [manifest.settings_warning(config)]),
            *(flag.message for flag in context.inputs.flags if flag not in manifest.flags),
            *filter(None, (upgrade_notice(name, manifest.issue) for name in manifest.sources)),
            *scenario_advice(manifest.method, product.forecast.values.shape[1]),
            *context.inputs.problems[:5],
        ],
    )


def _yesterday(config: Config, store: Store, manifest: Manifest) -> Product | None:
    """The revision that people were given, if it can be read and its days are the same days."""
    with suppress(DamagedObject):
        last = as_used(store, manifest.issue - timedelta(1))
        if last and last.configuration["day_start_utc"] == manifest.configuration["day_start_utc"]:
            return product_of(config, store, last)
    return None
