"""`egn export`: one forecast in any format, or many days in one table. Each returns what to say."""

import sys
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd

from egn_core.config.settings import BRIDGED_FORMATS, Config
from egn_core.data.errors import EgnError
from egn_core.data.flags import some
from egn_core.data.forecast import require_sites
from egn_core.pipeline.delivery import ExportTarget, by_hand, require_unconfigured, wants_bridge
from egn_core.pipeline.export import product_for, with_bridge
from egn_core.pipeline.raw_runs import forecasts_table, raw_runs, stored_run_keys
from egn_core.publish import exports
from egn_core.publish.credits import credit
from egn_core.publish.exports.tabular import TABLES, write_tables
from egn_core.store import forecasts, imports
from egn_core.store.ensembles import source_and_date
from egn_core.store.objects import Store
from egn_core.system.filesystems import writing

RAW = "raw"


@dataclass(frozen=True)
class Request:
    """Without `out`, a table goes to standard output. Without `sites`, all are written.

    With `bridge`, the export starts on the day after the last observation.
    """

    kind: str
    out: str | None
    sites: Collection[str] = ()
    bridge: bool = False

    def __post_init__(self) -> None:
        if self.bridge and self.kind not in BRIDGED_FORMATS:
            raise EgnError(f"--bridge is only for the formats {' and '.join(BRIDGED_FORMATS)}.")

    @property
    def place(self) -> str:
        return self.out or "standard output"


def export_day(
    config: Config, request: Request, issue: date | None, revision: int | None
) -> list[str]:
    store, kind = Store.open(config.store, create=False), request.kind
    if kind == RAW:
        if revision:
            raise EgnError("--format raw writes the runs as they are now. Leave out --revision.")
        day = issue or forecasts.require_manifest(store, None).issue
        return export_days(config, request, day, day)
    if not (request.out or kind in TABLES):
        raise EgnError(f"--format {kind} needs a place to write to. Give one with --out.")
    manifest = forecasts.require_manifest(store, issue, revision)
    product = product_for(kind, config, store, manifest)
    require_sites(request.sites, product.sites)
    product = product.of_sites(request.sites) if request.sites else product
    target = ExportTarget(request.place, kind, manifest.issue, manifest.revision)
    if request.bridge or (kind in BRIDGED_FORMATS and wants_bridge(config, target)):
        product = with_bridge(product, store, manifest)
    if request.out is None:
        _write(request, [TABLES[kind](product)], {})
    elif request.sites:
        require_unconfigured(config, store, request.out)
        exports.export(product, kind, request.out)
    else:
        with by_hand(config, store, target):
            exports.export(product, kind, request.out)
    warnings = filter(None, [manifest.settings_warning(config)])
    said = f"Wrote {request.place}: {product.title}; {product.status}"
    return [said, *(f"WARNING: {warning}" for warning in warnings)]


def export_days(
    config: Config, request: Request, start: date | None, end: date | None
) -> list[str]:
    """Only one day is in memory at a time."""
    if request.kind not in (*TABLES, RAW):
        raise EgnError(
            f"--format {request.kind} holds one forecast. Give --date, or for many days use "
            f"--format {', '.join(TABLES)} or {RAW}."
        )
    store = Store.open(config.store, create=False)
    if request.out:
        require_unconfigured(config, store, request.out)
    export = _export_raw if request.kind == RAW else _export_published
    days, said = export(config, store, request, start, end)
    first, last = start or days[0], end or days[-1]
    every = (first + timedelta(n) for n in range((last - first).days + 1))
    if lacking := sorted(map(str, set(every) - set(days))):
        said.append(f"WARNING: {len(lacking)} of the days asked for are missing: {some(lacking)}.")
    return said


def _export_published(
    config: Config, store: Store, request: Request, start: date | None, end: date | None
) -> tuple[list[date], list[str]]:
    """The latest revision of each day."""
    revisions, methods = dict[date, int](), Counter[str]()
    degraded, other_settings, sources, imported = [], [], set[str](), set[str]()
    for manifest in forecasts.latest_manifests(store, start, end):
        revisions[manifest.issue] = manifest.revision
        methods[manifest.method] += 1
        states = [manifest.sites.get(site, "degraded") for site in request.sites] or ["degraded"]
        degraded += [manifest.issue_date] * (manifest.degraded and "degraded" in states)
        other_settings += [manifest.issue_date] * bool(manifest.other_settings(config))
        sources.update(name for name, source in manifest.sources.items() if source["members"])
        imported.update(manifest.inputs["imports"] if request.kind == "summary" else ())
    days, known = list(revisions), set[str]()

    def tables() -> Iterator[pd.DataFrame]:
        with raw_runs(store, imported, days) as runs:
            for issue, revision in revisions.items():
                manifest = forecasts.load_manifest(store, issue, revision)
                product = product_for(request.kind, config, store, manifest, runs)
                known.update(product.sites)
                product = product.of_sites(request.sites) if request.sites else product
                if product.sites:
                    yield TABLES[request.kind](product)
        require_sites(request.sites, known)

    by = ", ".join(f"{count} by {method}" for method, count in methods.most_common())
    title = f"{len(days)} forecasts of {days[0]} to {days[-1]}, {by}"
    status = (
        f"degraded: on {len(degraded)} of them ({some(degraded)})" if degraded else "not degraded"
    )
    about = {"title": title, "status": status, "credit": credit(sources, config.sources)}
    _write(request, tables(), about)
    said = [f"Wrote {request.place}: {title}; {status}"]
    if other_settings:
        said.append(
            f"WARNING: {len(other_settings)} of them were made under other settings than these: "
            f"{some(other_settings)}."
        )
    return days, said


def _export_raw(
    config: Config, store: Store, request: Request, start: date | None, end: date | None
) -> tuple[list[date], list[str]]:
    keys = stored_run_keys(config, store, start or date.min, end or date.max)
    if not (days := list(keys)):
        raise EgnError(
            f"{store.url} holds no run from {start or 'the start'} to {end or 'today'}. Check the "
            "dates, or add the runs with `egn backfill --ingest-only` or `egn import`."
        )
    known, sources = set[str](), {held.source for held in imports.survey(store).holdings}
    sources.update(source_and_date(key)[0] for own in keys.values() for key in own.ensembles)

    def tables() -> Iterator[pd.DataFrame]:
        with raw_runs(store, keys[days[0]].imports, days) as runs:
            for issue in days:
                blocks = runs.of_day(issue, keys[issue])
                known.update(key.site for block in blocks for key in block.keys)
                blocks = [b.of_sites(request.sites) if request.sites else b for b in blocks]
                if any(block.keys for block in blocks):
                    yield forecasts_table(blocks)
        require_sites(request.sites, known)
        if not known:
            raise EgnError(f"The runs of {days[0]} to {days[-1]} have no value for any basin.")

    title = (
        f"the raw runs of {len(days)} days, from {days[0]} to {days[-1]}, before quality control"
    )
    _write(request, tables(), {"title": title, "credit": credit(sources, config.sources)})
    return days, [f"Wrote {request.place}: {title}"]


def _write(request: Request, tables: Iterable[pd.DataFrame], about: Mapping[str, str]) -> None:
    with writing(request.out) if request.out else nullcontext(sys.stdout.buffer) as file:
        write_tables(file, request.kind, tables, request.out or "", about)
