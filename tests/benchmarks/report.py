"""The report's size, and the time to make it and to open it, by the number of basins."""

import tempfile
import time
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from egn_core.config.loading import load_config
from egn_core.data.basins import Basins
from egn_core.demo import weather, world
from egn_core.pipeline.history import run_context
from egn_core.pipeline.read_inputs import prepare
from egn_core.pipeline.report import report_of
from egn_core.pipeline.screen import screen_store
from egn_core.pipeline.verify import verify_published
from egn_core.publish.chances import chances
from egn_core.publish.report.page import render
from egn_core.store.imports import save_import
from egn_core.store.objects import Store
from tests.support import browser
from tests.support.commands import backfill, published

TODAY = date(2026, 10, 10)


def demo_report(folder):
    """Of the demo's five basins, with their thresholds."""
    made, config = world.build(folder, TODAY), load_config(folder / "egn.toml")
    save_import(Store.open(config.store), weather.forecasts_table(made, world.PLACES, slice(None)))
    backfill(folder / "egn.toml", [TODAY - timedelta(back) for back in range(12, -1, -1)])
    with run_context(config, prepare(config)) as context:
        screening, manifest = screen_store(context), published(folder / "egn.toml")[TODAY]
        scores = verify_published(context, screening, 30)
        return report_of(context, screening, manifest, (scores, scores)), config.thresholds


def copied(report, thresholds, copies):
    """With each basin so many times."""

    def names(site):
        return [site, *(f"{site} {number}" for number in range(1, copies))]

    def of_product(product):
        forecast = product.forecast
        keys = [key._replace(site=name) for key in forecast.keys for name in names(key.site)]
        values = np.repeat(forecast.values, copies, axis=0)
        return replace(product, forecast=replace(forecast, keys=keys, values=values))

    product = of_product(report.product)
    return replace(
        report,
        product=product,
        previous=of_product(report.previous),
        chances=chances(product, thresholds),
        plot_contexts={
            (n, v): own for (s, v), own in report.plot_contexts.items() for n in names(s)
        },
        explanations={n: own for site, own in report.explanations.items() for n in names(site)},
        basins=Basins({n: own for s, own in report.basins.shapes.items() for n in names(s)}, []),
    )


def seconds(action, *arguments):
    start = time.perf_counter()
    action(*arguments)
    return f"{time.perf_counter() - start:.1f} s"


def timed_in_browser(file):
    def open_basin(number):
        page.evaluate(f"location.hash = 'basin-{number}'")
        page.wait_for_selector(f"#basin:has(h2:text-is('{name}')) .main-svg")

    with browser.page() as page:
        first = seconds(page.goto, file.as_uri())
        chart = seconds(page.wait_for_selector, "#basin .main-svg")
        name = page.locator("[data-basin='2'] a").first.text_content()
        other = seconds(open_basin, 2)
    return f"first screen {first}, first charts {chart} more, another basin {other}"


def main():
    with tempfile.TemporaryDirectory() as top:
        report, thresholds = demo_report(Path(top))
        for copies in (1, 40, 200):
            file, large = Path(top, "report.html"), copied(report, thresholds, copies)
            made = seconds(lambda file, large: file.write_bytes(render(large)), file, large)
            size = f"{file.stat().st_size / 1e6:.1f} MB"
            print(
                f"{5 * copies} basins: {size}, made in {made}; {timed_in_browser(file)}", flush=True
            )
