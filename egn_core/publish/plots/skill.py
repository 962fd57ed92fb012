"""How good the forecasts were. Sites are pooled."""

import numpy as np
import pandas as pd

from egn_core.data.variables import VARIABLES
from egn_core.publish.plots.style import (
    BLUE,
    RED,
    Picture,
    finish,
    label,
    lead_ticks,
    method_style,
    panels,
)
from egn_core.verify.cases import RAW, reference_of


def _variables(table: pd.DataFrame) -> list[str]:
    return [variable for variable in VARIABLES if (table["variable"] == variable).any()]


def _methods(table: pd.DataFrame) -> list[str]:
    return [method for method in table["method"].unique() if ":" not in method]


def crps_by_lead(summary: pd.DataFrame) -> Picture:
    summary = summary[summary["lead_days"] > 0]
    variables, methods = _variables(summary), _methods(summary)
    figure, grid = panels(2, len(variables))
    for column, variable in enumerate(variables):
        rows, about = summary[summary["variable"] == variable], VARIABLES[variable]
        reference = reference_of(variable)
        for axes, score, factor in ((grid[0][column], "crps", 1), (grid[1][column], "skill", 100)):
            for index, method in enumerate(methods):
                some = rows[rows["method"] == method]
                if score == "crps" or method not in (reference, "climatology"):
                    x, style = (
                        some["lead_days"] + 0.1 * (index - len(methods) / 2 + 0.5),
                        method_style(method, index),
                    )
                    axes.plot(x, factor * some[score], lw=1.2, ms=3.5, label=method, **style)
                    bounds = factor * some[f"{score}_low"], factor * some[f"{score}_high"]
                    axes.vlines(x, *bounds, color=style["color"], lw=0.9)
            lead_ticks(axes, rows["lead_days"].tolist())
        grid[0][column].set_ylim(bottom=0)
        grid[1][column].axhline(0, color=RED, lw=1)
        label(grid[0][column], f"{about.label}: CRPS", "Lead (days)", f"CRPS ({about.unit})")
        label(
            grid[1][column], f"{about.label}: skill", "Lead (days)", f"CRPS gain on {reference} (%)"
        )
    return finish(figure)


def rank_histograms(ranks: pd.DataFrame, method: str) -> Picture:
    variables = _variables(ranks)
    figure, (row,) = panels(1, len(variables))
    for axes, variable in zip(row, variables, strict=True):
        for name, shift, colour, when in ((RAW, -0.2, RED, "before"), (method, 0.2, BLUE, "after")):
            some = ranks[(ranks["variable"] == variable) & (ranks["method"] == name)]
            if some.empty:  # the built-in model has no raw flows
                continue
            counts = some.filter(like="bin_").sum().to_numpy()
            classes = np.arange(1, len(counts) + 1)
            axes.bar(
                classes + shift,
                100 * counts / counts.sum(),
                0.4,
                color=colour,
                label=f"{when} ({name})",
            )
        axes.axhline(100 / len(counts), color="black", ls="--", lw=0.9, label="calibrated")
        axes.set_xticks(classes)
        label(axes, VARIABLES[variable].label, "Rank class of the observation", "Share of days (%)")
    return finish(figure)


def spread_and_error(scores: pd.DataFrame, method: str) -> Picture:
    variables = _variables(scores)
    figure, (row,) = panels(1, len(variables))
    for axes, variable in zip(row, variables, strict=True):
        for name, colour in ((RAW, RED), (method, BLUE)):
            some = scores[(scores["variable"] == variable) & (scores["method"] == name)]
            if some.empty:
                continue
            pooled = np.sqrt((some[["rmse", "spread"]] ** 2).groupby(some["lead_days"]).mean())
            axes.plot(pooled["rmse"], "o-", color=colour, ms=3, lw=1.2, label=f"{name} error")
            axes.plot(
                pooled["spread"],
                "s--",
                color=colour,
                ms=3,
                lw=1.2,
                mfc="white",
                label=f"{name} spread",
            )
        lead_ticks(axes, pooled.index.tolist())
        axes.set_ylim(bottom=0)
        about = VARIABLES[variable]
        label(axes, about.label, "Lead (days)", f"Root mean square ({about.unit})")
    return finish(figure)


def reliability_diagrams(reliability: pd.DataFrame) -> Picture:
    """Points that rest on fewer than five cases are left out."""
    thresholds = sorted(reliability["threshold_mm"].unique())
    figure, (row,) = panels(1, len(thresholds))
    for axes, threshold in zip(row, thresholds, strict=True):
        axes.plot([0, 100], [0, 100], color="black", ls="--", lw=0.9, label="reliable")
        for index, method in enumerate(_methods(reliability)):
            some = reliability[
                (reliability["threshold_mm"] == threshold) & (reliability["method"] == method)
            ]
            sums = (
                some.groupby("bin")[["cases", "expected_events", "events"]]
                .sum()
                .query("cases >= 5")
            )
            shares = (100 * sums[name] / sums["cases"] for name in ("expected_events", "events"))
            axes.plot(*shares, lw=1.2, ms=3.5, label=method, **method_style(method, index))
        label(axes, f"{threshold:g} mm or more", "Forecast chance (%)", "Observed frequency (%)")
    return finish(figure)
