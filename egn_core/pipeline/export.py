"""A published forecast on its way to consumers."""

from egn_core.config.settings import Config
from egn_core.data.forecast import forecast_from_table
from egn_core.publish.credits import credit
from egn_core.publish.exports.product import Product
from egn_core.store import forecasts, inputs
from egn_core.store.forecasts import Manifest
from egn_core.store.objects import Store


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
    )
