"""The summary of a published forecast, from the store."""

from egn_core.config.settings import Config
from egn_core.pipeline.delivery import report_key
from egn_core.pipeline.export import product_of
from egn_core.publish.briefing import Briefing, briefing
from egn_core.publish.chances import chances
from egn_core.store.deliveries import load_ledger
from egn_core.store.forecasts import Manifest
from egn_core.store.objects import Store


def briefing_of(config: Config, store: Store, manifest: Manifest) -> Briefing:
    product = product_of(config, store, manifest)
    return briefing(product, chances(product, config.thresholds))


def report_place(config: Config, store: Store, manifest: Manifest) -> str:
    """The configured place if that day's report has been copied there, and else the store's."""
    copy = load_ledger(store).places.get(config.report.out or "")
    if config.report.out and copy and not copy.error and copy.issue == manifest.issue:
        return config.report.out
    return store.location(report_key(manifest.issue))
