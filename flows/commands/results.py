"""Commands that read the store and start no Prefect: status, export and report."""

import json
import sys
from argparse import Namespace
from dataclasses import asdict

from egn_core.config.loading import load_config
from egn_core.store.forecasts import require_manifest
from egn_core.store.objects import Store
from egn_core.system.clock import utc_now
from egn_core.system.filesystems import write_file

OVERDUE, NOT_DELIVERED = 3, 4


def status(options: Namespace) -> int:
    from egn_core.operations.status import describe_status, store_status

    found = store_status(load_config(options.config), utc_now(), min(options.days, 36_500))
    print(json.dumps(asdict(found), indent=1) if options.json else describe_status(found))
    failed = any(delivery.state == "failed" for delivery in found.deliveries)
    return OVERDUE if found.overdue else NOT_DELIVERED if failed else 0


def export(options: Namespace) -> None:
    from egn_core.pipeline.delivery import ExportTarget, by_hand
    from egn_core.pipeline.export import product_of
    from egn_core.publish import exports

    config = load_config(options.config)
    store = Store.open(config.store, create=False)
    manifest = require_manifest(store, options.date, options.revision)
    product = product_of(config, store, manifest)
    with by_hand(
        config, store, ExportTarget(options.out, options.format, manifest.issue, manifest.revision)
    ):
        exports.export(product, options.format, options.out)
    print(f"Wrote {options.out}: {product.title}; {product.status}", file=sys.stderr)


def report(options: Namespace) -> None:
    from egn_core.pipeline.history import run_context
    from egn_core.pipeline.read_inputs import prepare
    from egn_core.pipeline.report import page_of, report_of
    from egn_core.pipeline.screen import screen_store
    from egn_core.pipeline.verify import verify_published

    config = load_config(options.config)
    manifest = require_manifest(Store.open(config.store, create=False), options.date)
    with run_context(config, prepare(config, tolerant=True)) as context:
        screening = screen_store(context)
        recent, long = (
            verify_published(context, screening, days, until=manifest.issue, sites=options.site)
            for days in (config.report.recent_days, config.report.verification_days)
        )
        page = report_of(context, screening, manifest, (recent, long), options.site)
        write_file(options.out, page_of(context, page))
    print(f"Report: {options.out}")
