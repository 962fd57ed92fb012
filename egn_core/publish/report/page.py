"""Put the report together, as one HTML file."""

import base64
import gzip
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from egn_core.data.inflow import InflowModel
from egn_core.data.listing import listing_table
from egn_core.data.progress import if_quiet
from egn_core.publish.briefing import describe_thresholds
from egn_core.publish.chances import Chance
from egn_core.publish.changes import changes, largest_changes
from egn_core.publish.outlook import day_names
from egn_core.publish.report import model_charts, skill_charts
from egn_core.publish.report.basin import basin_section, basin_series
from egn_core.publish.report.basin_map import basin_map
from egn_core.publish.report.content import Report
from egn_core.publish.report.grid import KINDS, Grid, GridRow, grid_rows
from egn_core.publish.report.housekeeping import housekeeping
from egn_core.publish.score_tables import inflow_volume_table, score_tables, site_skill
from egn_core.verify.tabulate import Verification

# A grid shows this many basins until it is asked for all.
FIRST_ROWS = 12


def render(report: Report) -> bytes:
    product, days = report.product, day_names(report.product)
    skill, rows, sections = site_skill(report.verification, report.method), defaultdict(list), {}
    for number, site in enumerate(product.sites, start=1):
        if_quiet("Drawing basin %d of %d", number, len(product.sites))
        series = basin_series(report, site)
        for key, row in grid_rows(site, series, days).items():
            rows[key].append(row)
        section = basin_section(report, site, series)
        sections[site] = _packed(_filled("basin.html", **section, skill=skill.get(site)))
    changed = {site: changes(product, report.previous, site) for site in product.sites}
    return _filled(
        "page.html",
        report=report,
        product=product,
        days=days,
        housekeeping=housekeeping(report),
        thresholds=describe_thresholds(report.chances),
        risks=_by_event([chance for chance in report.chances if chance.at_risk]),
        alerts={chance.site for chance in report.chances if chance.alert},
        site_status=product.forecast.status,
        grids=[Grid(kind, _in_order(rows[kind.key], report)) for kind in KINDS if kind.key in rows],
        first_rows=FIRST_ROWS,
        map=basin_map(report.basins) if report.basins else None,
        news=largest_changes(changed),
        numbers={site: number for number, site in enumerate(product.sites, start=1)},
        sections=sections,
        set_aside=listing_table(report.set_aside),
        verification=_verification(report.verification, report.method),
        inflow_models=[_inflow_model(model) for model in report.inflow_models],
        inflow_volumes=inflow_volume_table(report.verification, report.method),
        model=_model(report),
        plotly=_packed_plotly(),
    ).encode()


@cache
def _templates() -> jinja2.Environment:
    """Names stay text: values are escaped in HTML, and `tojson` escapes them inside scripts."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("egn_core.publish.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _filled(template: str, **values: object) -> str:
    return _templates().get_template(template).render(values)


def _packed(text: str) -> str:
    """Compressed, as `unpack` in page.js expects it."""
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


@cache
def _packed_plotly() -> str:
    return _packed(get_plotlyjs())


def _by_event(chances: Sequence[Chance]) -> dict[str, list[Chance]]:
    found = defaultdict(list)
    for chance in chances:
        found[chance.event].append(chance)
    return dict(found)


def _in_order(rows: list[GridRow], report: Report) -> list[GridRow]:
    """A few basins keep their places. Of many, those with an alert go first, then the unusual."""

    def urgency(row: GridRow) -> tuple[float, ...]:
        alert = any(chance.alert for chance in report.chances_by_site.get(row.site, ()))
        return alert, *row.strongest.concern(), row.highest

    return sorted(rows, key=urgency, reverse=True) if len(rows) > FIRST_ROWS else rows


def _inflow_model(model: InflowModel) -> dict[str, str]:
    numbers = {"NSE": model.nse, "KGE": model.kge, "Runoff ratio": model.runoff_ratio}
    return {
        "Basin": model.site,
        "Model": model.name,
        **{name: "" if value is None else f"{value:.2f}" for name, value in numbers.items()},
        "Days of flow": f"{model.training_days:,}",
        "Calibrated on": str(model.calibrated_on or ""),
    }


def _verification(found: Verification, method: str) -> dict[str, Any] | None:
    if found.scores.empty:
        return None
    overall = found.summary.query("lead_days == 0").drop_duplicates("variable")
    return {
        "first": found.summary["first_run"].astype(str).min(),
        "last": found.summary["last_run"].astype(str).max(),
        "set_aside": int(overall["set_aside"].sum()) if "set_aside" in overall else 0,
        "crps": list(skill_charts.crps_by_lead(found.summary)),
        "ranks": list(skill_charts.rank_histograms(found.ranks, method)),
        "spread": list(skill_charts.spread_and_error(found.scores, method)),
        "reliability": list(skill_charts.reliability_diagrams(found.reliability)),
        **score_tables(found),
    }


def _model(report: Report) -> dict[str, Any]:
    weights = model_charts.weight_table(one for own in report.explanations.values() for one in own)
    parameters = model_charts.parameter_table(report.calibration, report.product.sites)
    return {
        "weights": list(model_charts.shares_by_lead(weights, report.colours)),
        "parameters": list(model_charts.parameters_by_lead(parameters, report.colours)),
        "contributions": list(model_charts.shares_by_lead(parameters, report.colours)),
        "splits": report.calibration.splits if report.calibration else (),
    }
