"""How good the forecasts were. Sites are pooled."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from egn_core.data.variables import VARIABLES
from egn_core.publish.report.charts import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    RED,
    SKY,
    Chart,
    Trace,
    bars,
    by_lead,
    line,
    numbers,
    variables_in,
)
from egn_core.verify.cases import CLIMATOLOGY, PERSISTENCE, RAW, reference_of

_COLOURS = {RAW: RED, "emos": BLACK, "egn": SKY, CLIMATOLOGY: GREY, PERSISTENCE: GREEN}
# Judgement: a point of a reliability diagram needs this many cases.
FEWEST_CASES = 5


def _methods(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Without the single sources, such as `raw:cmc`."""
    for method in table["method"].unique():
        if ":" not in method:
            yield method, table[table["method"] == method]


def _with_interval(method: str, rows: pd.DataFrame, score: str, factor: float) -> Trace:
    value, low, high = (
        factor * rows.set_index("lead_days")[score + end] for end in ("", "_low", "_high")
    )
    bounds = {"array": numbers(high - value), "arrayminus": numbers(value - low)}
    trace = line(method, value, _COLOURS.get(method, BLUE))
    return trace | {"error_y": bounds | {"thickness": 1, "width": 0}}


def crps_by_lead(summary: pd.DataFrame) -> Iterator[Chart]:
    for variable in variables_in(summary):
        rows = summary[(summary["variable"] == variable) & (summary["lead_days"] > 0)]
        about, reference = VARIABLES[variable], reference_of(variable)
        errors = [_with_interval(method, own, "crps", 1) for method, own in _methods(rows)]
        yield by_lead(f"{about.label}: CRPS", errors, f"CRPS ({about.unit})", rangemode="tozero")
        gains = [
            _with_interval(method, own, "skill", 100)
            for method, own in _methods(rows)
            if method not in (reference, CLIMATOLOGY)
        ]
        yield by_lead(f"{about.label}: gain on {reference}", gains, "Gain (%)", rangemode="tozero")


def _before_and_after(
    table: pd.DataFrame, variable: str, method: str
) -> Iterator[tuple[str, pd.DataFrame, str]]:
    """The built-in runoff model has no raw flows."""
    for name, colour in ({method: BLUE} | {RAW: RED}).items():
        rows = table[(table["variable"] == variable) & (table["method"] == name)]
        if not rows.empty:
            yield name, rows, colour


def rank_histograms(ranks: pd.DataFrame, method: str) -> Iterator[Chart]:
    classes = np.arange(ranks.filter(like="bin_").shape[1]) + 1
    flat = line("calibrated", pd.Series(100 / len(classes), classes), BLACK, "dash")
    layout = {
        "xaxis": {"title": {"text": "Rank class of the observation"}, "dtick": 1},
        "yaxis": {"title": {"text": "Share of days (%)"}},
    }
    for variable in variables_in(ranks):
        traces = []
        for name, rows, colour in _before_and_after(ranks, variable, method):
            counts = pd.Series(rows.filter(like="bin_").sum().to_numpy(), classes)
            traces.append(bars(name, 100 * counts / counts.sum(), colour))
        yield Chart(VARIABLES[variable].label, [*traces, flat | {"mode": "lines"}], layout)


def spread_and_error(scores: pd.DataFrame, method: str) -> Iterator[Chart]:
    for variable in variables_in(scores):
        traces, about = [], VARIABLES[variable]
        for name, rows, colour in _before_and_after(scores, variable, method):
            pooled = np.sqrt((rows[["rmse", "spread"]] ** 2).groupby(rows["lead_days"]).mean())
            traces.append(line(f"{name} error", pooled["rmse"], colour))
            traces.append(line(f"{name} spread", pooled["spread"], colour, "dash"))
        yield by_lead(about.label, traces, f"Root mean square ({about.unit})", rangemode="tozero")


def reliability_diagrams(reliability: pd.DataFrame) -> Iterator[Chart]:
    layout = {
        "xaxis": {"title": {"text": "Forecast chance (%)"}},
        "yaxis": {"title": {"text": "Observed frequency (%)"}},
        "hovermode": "closest",
    }
    diagonal = line("reliable", pd.Series([0, 100], [0, 100]), GREY, "dash") | {"mode": "lines"}
    for threshold, rows in () if reliability.empty else reliability.groupby("threshold_mm"):
        traces = [diagonal]
        for method, own in _methods(rows):
            sums = own.groupby("bin")[["cases", "expected_events", "events"]].sum()
            shares = 100 * sums.div(sums["cases"], axis=0)[sums["cases"] >= FEWEST_CASES]
            observed = shares.set_index("expected_events")["events"]
            traces.append(line(method, observed, _COLOURS.get(method, BLUE)))
        yield Chart(f"{threshold:g} mm or more", traces, layout)
