"""What the report has on one basin: its rows in the grids, and the section that it opens to."""

from collections.abc import Sequence
from typing import Any

from egn_core.data.archive import Archive
from egn_core.data.flags import summarise_flags
from egn_core.publish import explanations, outlook
from egn_core.publish.changes import on_days_of
from egn_core.publish.normals import FEWEST_YEARS
from egn_core.publish.outlook import MEDIAN, interval, number
from egn_core.publish.plot_context import PlotContext, plot_context_of
from egn_core.publish.report.content import Report
from egn_core.publish.report.meteogram import Meteogram
from egn_core.publish.report.series import BasinSeries
from egn_core.publish.score_tables import Table


def basin_series(report: Report, site: str) -> dict[str, BasinSeries]:
    """By variable, with precipitation first."""
    product = report.product
    own, before = product.of_site(site, product.arrays), on_days_of(product, report.previous, site)

    def context(variable: str) -> PlotContext:
        """A past forecast may have a basin that the history no longer has."""
        found = report.plot_contexts.get((site, variable))
        days = product.forecast.issue, product.leads
        return found or plot_context_of(Archive([]), site, variable, *days)

    return {
        name: BasinSeries.daily(name, own[name], before.get(name), context(name))
        for name in sorted(own, key=lambda name: name != "precip")
    }


def basin_section(report: Report, site: str, series: dict[str, BasinSeries]) -> dict[str, Any]:
    """What the template `basin.html` shows."""
    product, explained = report.product, report.explanations.get(site, [])
    days, phases = outlook.day_names(product), product.of_site(site, product.phases)
    meteogram = Meteogram(product.day_starts[0].replace(hour=0), len(days), report.colours)
    chances = outlook.daily_chances(product, site, report.thresholds)
    tables = {f"{one.label} ({one.unit})": _daily_table(one, days) for one in series.values()}
    steps = explanations.explanation_tables(explained, product)
    sources = sorted({source for one in series.values() for source in one.raw})
    return {
        "site": site,
        "totals": outlook.totals(product, site),
        "chances": report.chances_by_site.get(site, []),
        "flags": summarise_flags(report.flags_of(site)),
        "no_normal": [one.label for one in series.values() if one.normal.years < FEWEST_YEARS],
        "has_normal": any(one.normal.years >= FEWEST_YEARS for one in series.values()),
        "fewest_years": FEWEST_YEARS,
        "charts": list(meteogram.charts(series, phases)),
        "has_phases": bool(phases),
        "sources": {source: report.colours[source] for source in sources},
        "tables": tables | ({"Chances": _by_day(days, chances)} if chances else {}),
        "explanations": steps,
        "weights": explanations.WEIGHTS,
        "glossary": explanations.glossary(steps),
        "remarks": explanations.remarks(explained, [*series]),
    }


def _daily_table(series: BasinSeries, days: Sequence[str]) -> Table:
    places, medians = series.places, series.levels[MEDIAN]
    changes = medians - series.yesterday_medians
    columns = {
        "Median": [number(median, places) or "missing" for median in medians],
        "10 to 90%": [interval(levels, places) for levels in series.levels.T],
        "Normal": [interval(levels, places) for levels in series.normal_levels.T[series.past :]],
        "Change": [number(change, places, signed=True) for change in changes],
    }
    return _by_day(days, {name: cells for name, cells in columns.items() if any(cells)})


def _by_day(days: Sequence[str], columns: dict[str, list[str]]) -> Table:
    rows = zip(days, *columns.values(), strict=True)
    return [dict(zip(["Day", *columns], row, strict=True)) for row in rows]
