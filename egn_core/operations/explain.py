"""`egn explain`: how the raw ensembles became a published forecast. It writes nothing."""

import textwrap
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd
from pydantic import ValidationError

from egn_core.config.settings import Config
from egn_core.data.flags import summarise_flags
from egn_core.methods.explanation import UNEXPLAINED, Explanation
from egn_core.pipeline.background import stored_background
from egn_core.pipeline.history import gather_history, load_history, run_context
from egn_core.pipeline.read_inputs import Inputs
from egn_core.pipeline.screen import load_screening, screen_history
from egn_core.publish import explanations
from egn_core.publish.product import Product
from egn_core.publish.report.content import Report
from egn_core.store.forecasts import Manifest
from egn_core.store.objects import Store
from egn_core.store.scratch import scratch_over

WIDTH = 100


def explain_published(
    config: Config, store: Store, manifest: Manifest, product: Product
) -> dict[str, list[Explanation]]:
    """For each site of `product`, with the settings and observations that the forecast had."""
    with suppress(ValidationError):  # another version's keys; a difference then shows as a step
        here = config.model_dump(include={"store", "operations"})
        config = Config.model_validate(manifest.configuration | here)
    inputs = Inputs(manifest.inputs["basins"], manifest.inputs["observations"])
    with scratch_over(store) as scratch, run_context(config, inputs, scratch) as context:
        history, wanted = load_history(context, gather_history(context)), set(product.sites)
        shards = tuple(shard for shard in history.shards if wanted.intersection(shard.sites))
        needed = history.model_copy(update={"shards": shards}).to_json()
        key = screen_history(context, context.space.put_json("history", needed))
        return stored_background(
            context, load_screening(context, key), manifest, product
        ).explanations


def with_own_inputs(config: Config, store: Store, manifest: Manifest, report: Report) -> Report:
    """Explain again those sites that today's observations and settings do not explain whole."""
    sites = [
        site
        for site in report.product.sites
        if any(UNEXPLAINED in one.steps for one in report.explanations.get(site, ()))
    ]
    if not sites:
        return report
    again = explain_published(config, store, manifest, report.product.of_sites(set(sites)))
    return replace(report, explanations={**report.explanations, **again})


def describe_explanation(found: Sequence[Explanation], product: Product) -> str:
    """`product` has one site."""
    tables, flags = explanations.explanation_tables(found, product), product.forecast.flags
    parts = [
        _wrapped([f"{product.sites[0]}: {product.title}", *[explanations.WEIGHTS] * bool(tables)]),
        *map(_text_table, tables),
        _wrapped(f"{label}: {meaning}" for label, meaning in explanations.glossary(tables)),
        _wrapped(explanations.remarks(found, [*product.arrays])),
        _wrapped(f"Flag {line}" for line in summarise_flags(flags)),
    ]
    return "\n\n".join(filter(None, parts))


def _wrapped(paragraphs: Iterable[str]) -> str:
    return "\n".join(textwrap.fill(text, WIDTH, subsequent_indent="  ") for text in paragraphs)


def _text_table(table: explanations.ExplanationTable) -> str:
    labels = ["  " * (line.kind in ("weight", "step")) + line.label for line in table.lines]
    frame = pd.DataFrame([line.cells for line in table.lines], labels, table.headings)
    return str(frame.rename_axis(columns=table.title).to_string())
