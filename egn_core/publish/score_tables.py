"""Scores as short tables of text, for the report, the terminal and the Prefect UI."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from egn_core.data.inflow import FLOW
from egn_core.data.variables import VARIABLES
from egn_core.verify.cases import CLIMATOLOGY, PERSISTENCE, RAW, reference_of
from egn_core.verify.tabulate import Verification

Table = list[dict[str, str]]


class RecentSkill(NamedTuple):
    """`verdict` is `helped` or `worse` when the whole interval says so, and else `unclear`."""

    variable: str
    verdict: str
    days: int
    skill: float
    text: str
    reference: str


def _number(value: float, form: str = ".3f") -> str:
    return "" if np.isnan(value) else format(value, form)


def _gain(row: pd.Series) -> str:
    bounds = (
        ""
        if np.isnan(row["skill_low"])
        else f" ({row['skill_low']:+.0%} to {row['skill_high']:+.0%})"
    )
    return _number(row["skill"], "+.0%") + bounds


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    order = table["variable"].astype(str).map(list(VARIABLES).index)
    return table.iloc[np.argsort(order.to_numpy(), kind="stable")]


def recent_skill(found: Verification, method: str) -> list[RecentSkill]:
    if found.summary.empty:
        return []
    rows = found.summary[(found.summary["lead_days"] == 0) & (found.summary["method"] == method)]
    return [
        RecentSkill(
            VARIABLES[row["variable"]].label,
            "helped" if row["skill_low"] > 0 else "worse" if row["skill_high"] < 0 else "unclear",
            row["days"],
            row["skill"],
            _gain(row) or "no error to compare",
            reference_of(row["variable"]),
        )
        for _, row in _in_order(rows).iterrows()
    ]


def crps_table(found: Verification) -> Table:
    """Mean CRPS over sites and leads: a row for each variable, a column for each method."""
    if found.summary.empty:
        return []
    overall = _in_order(found.summary[found.summary["lead_days"] == 0])
    methods = [method for method in overall["method"].unique() if ":" not in method]
    table = []
    for variable, rows in overall.groupby("variable", sort=False, observed=True):
        crps = dict(zip(rows["method"], rows["crps"], strict=True))
        name = f"{variable} ({VARIABLES[str(variable)].unit})"
        means = {method: _number(crps.get(method, np.nan)) for method in methods}
        table.append({"CRPS": name, "runs": str(rows["days"].iloc[0])} | means)
    return table


def as_text(table: Table) -> str:
    return str(pd.DataFrame(table).to_string(index=False))


def crps_text(found: Verification) -> str:
    """`crps_table` for a terminal, under a line that says how to read it."""
    if not (table := crps_table(found)):
        return "Nothing can be scored yet, because no forecast has an observation."
    heading = "Mean CRPS (continuous ranked probability score). It is an error, so lower is better."
    return f"{heading}\n{as_text(table)}"


def _means(table: pd.DataFrame, columns: dict[str, tuple[str, str]]) -> pd.DataFrame:
    """Means over sites and leads as text. `columns` gives each one's heading and format."""
    grouped = _in_order(table).groupby(["variable", "method"], sort=False, observed=True)
    means = grouped[list(columns)].mean()
    # A method that some series lack would be averaged over other cases than the rest.
    sizes = grouped.size()
    means = means[sizes == sizes.groupby("variable", observed=True).transform("max")]
    texts = {
        heading: means[c].map(lambda v, f=form: _number(v, f))
        for c, (heading, form) in columns.items()
    }
    return pd.DataFrame(texts)


def _records(texts: pd.DataFrame) -> Table:
    return [
        {"Variable": f"{VARIABLES[v].label} ({VARIABLES[v].unit})", "Forecast": method, **row}
        for (v, method), row in texts.to_dict("index").items()
    ]


def score_tables(found: Verification) -> dict[str, Table]:
    columns = {
        "crps": ("CRPS", ".3f"),
        "bias": ("Bias", "+.2f"),
        "rmse": ("RMSE", ".2f"),
        "spread": ("Spread", ".2f"),
        "coverage_90": ("In 90% interval", ".0%"),
    }
    columns |= {c: (f"Brier {c[6:]}", ".4f") for c in found.scores if c.startswith("brier_")}
    overall = found.summary[found.summary["lead_days"] == 0].set_index(["variable", "method"])
    scores = _means(found.scores, columns)
    scores["CRPS"] = overall["crps"].map(_number).reindex(scores.index).fillna(scores["CRPS"])
    others = [method != reference_of(variable) for variable, method in overall.index]
    gains = overall.apply(_gain, axis=1)[others]
    flow = FLOW in overall.index.get_level_values("variable")
    scores.insert(
        1,
        "Gain on raw" + " (inflow: on persistence)" * flow,
        gains.reindex(scores.index).fillna(""),
    )
    tables = {"scores": _records(scores), "source_scores": [], "scenario_scores": []}
    if not (found.source_scores.empty or found.source_scores.equals(found.scores)):
        tables["source_scores"] = _records(
            _means(found.source_scores, {"days": ("Days", ".0f")} | columns)
        )
    if not found.scenario_scores.empty:
        paths = {
            "total_crps": ("CRPS of the total", ".2f"),
            "energy": ("Energy score", ".2f"),
            "variogram": ("Variogram score", ".1f"),
        }
        tables["scenario_scores"] = _records(_means(found.scenario_scores, paths))
    return tables


def inflow_volume_table(found: Verification, method: str) -> Table:
    """Of one method, beside its references."""
    shown = (method, RAW, PERSISTENCE, CLIMATOLOGY)
    return [
        {
            "Basin": row["site"],
            "Forecast": row["method"],
            "Runs": str(row["runs"]),
            "CRPS (hm³)": f"{row['crps_hm3']:.3g}",
            "In 90% interval": f"{row['coverage_90']:.0%}",
            "Forecast / observed": _number(row["ratio"], ".2f"),
        }
        for row in found.inflow_volumes.to_dict("records")
        if row["method"] in shown
    ]


def site_skill(found: Verification, method: str) -> dict[str, Table]:
    """For each site, the CRPS of the forecast and of its reference by variable and lead."""
    if found.scores.empty:
        return {}
    scores = _in_order(found.scores).set_index(["site", "variable", "lead_days"])
    references = scores.index.get_level_values("variable").astype(str).map(reference_of)
    raw = scores.loc[scores["method"].astype(str).to_numpy() == references, "crps"].to_dict()
    leads = sorted(found.scores["lead_days"].unique())
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for key, crps in scores.loc[scores["method"] == method, "crps"].items():
        about = VARIABLES[key[1]]
        name = f"{about.label} ({about.unit})" + ", with persistence for raw" * (key[1] == FLOW)
        blank = {"CRPS (raw)": name} | {f"Lead {n}": "" for n in leads}
        rows.setdefault(key[:2], blank)[f"Lead {key[2]}"] = f"{crps:.2f} ({raw[key]:.2f})"
    tables: dict[str, Table] = {}
    for (site, _), row in rows.items():
        tables.setdefault(site, []).append(row)
    return tables
