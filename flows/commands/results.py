"""Commands that only read the store: status, export, explain, compare and report."""

import json
import sys
from argparse import Namespace
from dataclasses import asdict

from egn_core.config.loading import load_config
from egn_core.data.errors import EgnError
from egn_core.store.forecasts import require_manifest
from egn_core.store.objects import Store
from egn_core.system.clock import utc_now
from egn_core.system.filesystems import write_file
from flows.commands.common import progress_bar, require_date_order

OVERDUE, NOT_DELIVERED = 3, 4


def status(options: Namespace) -> int:
    from egn_core.operations.status import describe_risks, describe_status, store_status

    config = load_config(options.config)
    found = store_status(config, utc_now(), min(options.days, 36_500))
    if options.json:
        print(json.dumps(asdict(found), indent=1))
    else:
        print(describe_status(found, describe_risks(config, found)))
    failed = any(delivery.state == "failed" for delivery in found.deliveries)
    return OVERDUE if found.overdue else NOT_DELIVERED if failed else 0


def export(options: Namespace) -> None:
    from egn_core.operations.export import Request, export_day, export_days

    require_date_order(options)
    config = load_config(options.config)
    request = Request(options.format, options.out, options.site, options.bridge)
    if not (options.start or options.end):
        said = export_day(config, request, options.date, options.revision)
    elif options.date or options.revision:
        raise EgnError(
            "--date and --revision name one forecast. Leave them out with --start or --end."
        )
    else:
        said = export_days(config, request, options.start, options.end)
    print("\n".join(said), file=sys.stderr)


def explain(options: Namespace) -> None:
    from egn_core.data.forecast import require_sites
    from egn_core.operations.explain import describe_explanation, explain_published
    from egn_core.pipeline.export import product_of
    from egn_core.publish.explanations import as_records

    config = load_config(options.config)
    store = Store.open(config.store, create=False)
    manifest = require_manifest(store, options.date)
    whole = product_of(config, store, manifest)
    require_sites([options.site], whole.sites)
    product = whole.of_sites([options.site])
    found = explain_published(config, store, manifest, product).get(options.site, [])
    if options.json:
        print(json.dumps(as_records(found, product), indent=1, ensure_ascii=False))
    else:
        print(describe_explanation(found, product))


def compare(options: Namespace) -> None:
    from egn_core.operations.backfill import span
    from egn_core.operations.compare import compare as replay
    from egn_core.publish.comparison import comparison_table, verdict
    from egn_core.publish.score_tables import as_text

    require_date_order(options)
    a, b = load_config(options.first), load_config(options.second)
    with progress_bar("replay", "day") as progress:
        found = replay(a, b, options.start, options.end, progress)
    lines = [
        f"A is {options.first}, with the method {a.model.method}.",
        f"B is {options.second}, with the method {b.model.method}.",
        f"B changes {'; '.join(found.changes) or 'nothing that decides a forecast'}.",
        f"Both replayed {len(found.days)} runs, of {span(found.days)}. Nothing was published.",
        *found.notes,
        f"\n{as_text(comparison_table(found.scores))}\n",
        "CRPS is the error of the whole forecast distribution, so lower is better.",
        *verdict(found.scores),
    ]
    print("\n".join(lines))


def report(options: Namespace) -> None:
    from egn_core.operations.explain import with_own_inputs
    from egn_core.pipeline.history import run_context
    from egn_core.pipeline.read_inputs import prepare
    from egn_core.pipeline.report import report_of
    from egn_core.pipeline.screen import screen_store
    from egn_core.pipeline.verify import verify_published
    from egn_core.publish.report.page import render

    config = load_config(options.config)
    manifest = require_manifest(Store.open(config.store, create=False), options.date)
    with run_context(config, prepare(config, tolerant=True)) as context:
        screening = screen_store(context)
        recent, long = (
            verify_published(context, screening, days, until=manifest.issue, sites=options.site)
            for days in (config.report.recent_days, config.report.verification_days)
        )
        page = report_of(context, screening, manifest, (recent, long), options.site)
    write_file(options.out, render(with_own_inputs(config, context.store, manifest, page)))
    print(f"Report: {options.out}")
