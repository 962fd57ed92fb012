"""A published forecast on its way to consumers."""

import logging
from contextlib import nullcontext
from dataclasses import replace

from egn_core.config.settings import Config, Threshold
from egn_core.data.errors import EgnError
from egn_core.data.forecast import forecast_from_table
from egn_core.pipeline.raw_runs import RawRuns, RunKeys, raw_runs
from egn_core.publish.credits import credit
from egn_core.publish.product import Product
from egn_core.store import forecasts, inputs
from egn_core.store.forecasts import Manifest
from egn_core.store.objects import DamagedObject, Store

log = logging.getLogger(__name__)


def product_of(config: Config, store: Store, manifest: Manifest) -> Product:
    """The day start and the outlines are those that the forecast was made with."""
    key = manifest.inputs["basins"]
    centroids = (
        {n: s.centroid for n, s in inputs.load_basins(store, key).shapes.items()} if key else {}
    )
    used = [name for name, source in manifest.sources.items() if source["members"]]
    return Product(
        forecast_from_table(forecasts.load_scenarios(store, manifest), manifest.flags),
        manifest.configuration["day_start_utc"],
        manifest.revision,
        manifest.configuration["label"],
        {name: ((point.x + 180) % 360 - 180, point.y) for name, point in centroids.items()},
        config.snow_below_c,
        credit(used, config.sources),
        [*(Threshold(above=mm) for mm in config.report.rain_thresholds_mm), *config.thresholds],
    )


def product_for(
    kind: str, config: Config, store: Store, manifest: Manifest, runs: RawRuns | None = None
) -> Product:
    """With all that an export of this `kind` needs. `runs` spares reading the imports again."""
    product = product_of(config, store, manifest)
    return with_raw_runs(product, store, manifest, runs) if kind == "summary" else product


def with_bridge(product: Product, store: Store, manifest: Manifest) -> Product:
    """With the days between the last observation and the first lead, where there are any."""
    if manifest.configuration.get("inflow") is None:
        raise EgnError(
            f"Revision {manifest.revision} of {manifest.issue} has no bridge, since it was made "
            f"without [inflow]. Add that line to the configuration, and run `egn run --date "
            f"{manifest.issue}`."
        )
    if manifest.bridge is None:
        return product
    return product.bridged(
        forecast_from_table(forecasts.load_table(store, manifest, manifest.bridge))
    )


def with_raw_runs(
    product: Product, store: Store, manifest: Manifest, runs: RawRuns | None = None
) -> Product:
    """With the runs that the forecast was made from, for the summary's raw means."""
    keys = RunKeys.behind(store, manifest)
    try:
        with nullcontext(runs) if runs else raw_runs(store, keys.imports, [manifest.issue]) as own:
            raw = own.of_day(manifest.issue, keys)
    except DamagedObject as error:
        log.warning("The summary of %s has no raw means. %s", manifest.issue, error)
        return product
    return replace(
        product, raw=[b for b in raw if manifest.sources.get(b.source, {}).get("members")]
    )
