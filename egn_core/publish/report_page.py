"""The report: one HTML file that needs no network."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from importlib.resources import files
from itertools import starmap
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from egn_core.data.basins import Basins
from egn_core.data.flags import degrading, describe_degraded, summarise_flags
from egn_core.data.inflow import InflowModel
from egn_core.data.listing import Row, listing_table
from egn_core.methods.fits import Calibration
from egn_core.publish.chances import Chance
from egn_core.publish.changes import changes, largest_changes
from egn_core.publish.exports.product import Product
from egn_core.publish.outlook import Outlook, outlooks
from egn_core.publish.plot_context import PlotContexts
from egn_core.publish.plots import fans, parameters, skill
from egn_core.publish.plots.fans import Fan
from egn_core.publish.plots.style import Palette, palette
from egn_core.publish.score_tables import (
    inflow_volume_table,
    recent_skill,
    score_tables,
    site_skill,
)
from egn_core.publish.volume_lines import volume_lines
from egn_core.system.processes import Starmap
from egn_core.verify.tabulate import Verification

# A basin's charts weigh 70 kB. Those with a threshold come first, and then the wettest.
MOST_CHARTS = 200


@dataclass(frozen=True)
class Report:
    """`method` is the name under which the forecast shown is scored.

    `notes` are shown as warnings. `previous` is the forecast of the day before. `change` says
    how this revision differs from the one before it.
    """

    product: Product
    plot_contexts: PlotContexts
    method: str
    recent: Verification
    verification: Verification
    calibration: Calibration | None
    thresholds: Sequence[float]
    set_aside: Sequence[Row] = ()
    basins: Basins | None = None
    notes: Sequence[str] = ()
    hindcast: bool = False
    published_at: datetime | None = None
    previous: Product | None = None
    chances: Sequence[Chance] = ()
    change: Sequence[str] = ()
    inflow_models: Sequence[InflowModel] = ()

    @cached_property
    def colours(self) -> Palette:
        fits = self.calibration.fits.values() if self.calibration else ()
        drawn = (
            name for plot_context in self.plot_contexts.values() for name in plot_context.means
        )
        return palette([*drawn, *(name for fit in fits for name in fit.sources)])

    def fans(self, sites: Sequence[str]) -> Iterator[Fan]:
        shared = self.product, self.previous, self.plot_contexts, self.colours
        return (Fan.of(*shared, site) for site in sites)


def render(report: Report, execute: Starmap = starmap) -> bytes:
    product = report.product
    basins = outlooks(product, report.thresholds)
    wettest = sorted(basins, key=lambda basin: -(basin.median_total or 0))
    watched = {chance.site for chance in report.chances}
    drawn = sorted((basin.site for basin in wettest), key=lambda s: s not in watched)[:MOST_CHARTS]
    charts = execute(fans.fan_chart, zip(report.fans(drawn)))
    changed = {site: changes(product, report.previous, site) for site in product.sites}
    faults = degrading(product.forecast.flags)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["p_value"] = lambda p: "not tested" if p is None else f"{p:.2g}"
    page = environment.from_string((files("egn_core.publish") / "report.html").read_text("utf-8"))
    return page.render(
        report=report,
        product=product,
        degraded=describe_degraded(product.forecast.status) if faults else "",
        flags=summarise_flags(product.forecast.flags),
        set_aside=listing_table(report.set_aside),
        recent=recent_skill(report.recent, report.method),
        volumes=volume_lines(report.verification, report.method)
        or volume_lines(report.recent, report.method),
        outlooks=basins,
        headings=list(basins[0].headline),
        changes=changed,
        news=largest_changes(changed),
        days=[f"{start:%a %d %b}" for start in product.day_starts],
        fans=dict(zip(drawn, charts, strict=True)),
        site_skill=site_skill(report.verification, report.method),
        map=_map(report.basins, basins) if report.basins else None,
        inflow_models=[_inflow_model(model) for model in report.inflow_models],
        inflow_volumes=inflow_volume_table(report.verification, report.method),
        verification=_verification(report.verification, report.method),
        model=_model(report.calibration, product.sites, report.colours),
    ).encode()


def _inflow_model(model: InflowModel) -> dict[str, str]:
    numbers = {"NSE": model.nse, "KGE": model.kge, "Runoff ratio": model.runoff_ratio}
    return {
        "Basin": model.site,
        "Model": model.name,
        **{name: "" if value is None else f"{value:.2f}" for name, value in numbers.items()},
        "Days of flow": f"{model.training_days:,}",
        "Calibrated on": str(model.calibrated_on or ""),
    }


def _map(basins: Basins, found: list[Outlook]) -> str:
    totals = {o.site: o.median_total for o in found if o.median_total is not None}
    if totals:
        return fans.basin_map(basins, totals, "Median total precipitation (mm)", amount=True)
    temperatures = {o.site: o.median_temperature or np.nan for o in found}
    return fans.basin_map(basins, temperatures, "Median temperature (°C)", amount=False)


def _verification(found: Verification, method: str) -> dict[str, Any] | None:
    if found.scores.empty:
        return None
    overall = found.summary.query("lead_days == 0").drop_duplicates("variable")
    return {
        "first": found.summary["first_run"].astype(str).min(),
        "last": found.summary["last_run"].astype(str).max(),
        "set_aside": int(overall["set_aside"].sum()) if "set_aside" in overall else 0,
        "crps": skill.crps_by_lead(found.summary),
        "ranks": skill.rank_histograms(found.ranks, method),
        "spread": skill.spread_and_error(found.scores, method),
        "reliability": None
        if found.reliability.empty
        else skill.reliability_diagrams(found.reliability),
        **score_tables(found),
    }


def _model(
    calibration: Calibration | None, sites: list[str], colours: Palette
) -> dict[str, Any] | None:
    table = parameters.parameter_table(calibration, sites) if calibration else pd.DataFrame()
    if calibration is None or table.empty:
        return None
    return {
        "parameters": parameters.parameters_by_lead(table, colours),
        "contributions": parameters.contributions_by_lead(table, colours),
        "splits": calibration.splits,
    }
