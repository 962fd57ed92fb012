"""What a run shows in the Prefect UI."""

from collections.abc import Mapping, Sequence
from typing import Any

from prefect.artifacts import create_markdown_artifact

from egn_core.data.flags import describe_degraded, summarise_flags
from egn_core.data.listing import listing_table
from egn_core.publish.escaping import markdown_text
from egn_core.publish.plots.fans import fan_sheet
from egn_core.publish.report_page import Report
from egn_core.publish.score_tables import crps_table
from egn_core.store.calibrations import read_fits
from egn_core.store.forecasts import Manifest
from egn_core.store.objects import Store
from egn_core.system.filesystems import redact
from egn_core.system.processes import Starmap
from egn_core.verify.tabulate import Verification

# Plots go into Prefect's database every day. The report has every basin.
MOST_PLOTS = 50
PLOTS_PER_ARTIFACT = 10
MOST_LISTED = 200


def markdown_table(rows: Sequence[Mapping[str, object]], empty: str) -> str:
    if not rows:
        return empty
    lines: list[list[object]] = [list(rows[0]), *(list(row.values()) for row in rows)]
    texts = [
        "| " + " | ".join(markdown_text(redact(str(cell))) for cell in line) + " |"
        for line in lines
    ]
    return "\n".join([texts[0], "|---" * len(rows[0]) + "|", *texts[1:]])


def show(key: str, title: str, markdown: str) -> None:
    create_markdown_artifact(markdown, key=key, description=title)


def describe_forecast(store: Store, manifest: Manifest, report: Report, execute: Starmap) -> None:
    day = f"{manifest.issue_date}, revision {manifest.revision}"
    flags = [{"flag": line} for line in summarise_flags(manifest.flags)]
    status = f"It is {describe_degraded(manifest.sites)}." if manifest.degraded else "Not degraded."
    members = markdown_table(_members(manifest), "")
    show(
        "members-received",
        f"Members received, {day}",
        f"{members}\n\n{markdown_text(status)}\n\n{markdown_table(flags, '')}",
    )
    show(
        "split-decision",
        f"Split decision, {day}",
        markdown_table(_splits(manifest), "No test was needed."),
    )
    if listed := listing_table(manifest.set_aside):
        more = f"\n\nThe manifest has {len(listed) - MOST_LISTED} older lines."
        table = markdown_table(listed[:MOST_LISTED], "") + more * (len(listed) > MOST_LISTED)
        show("set-aside", f"Inputs set aside or flagged, {day}", table)
    calls = [(store, key) for key in manifest.calibrations.values()]
    fits = [row for rows in execute(_fits, calls) for row in rows]
    show("fit-convergence", f"Fit convergence, {day}", markdown_table(fits, "Nothing was fitted."))
    product = report.product
    sites = product.sites[:MOST_PLOTS]
    charts = zip(sites, execute(fan_sheet, zip(report.fans(sites))), strict=True)
    plots = [f"### {markdown_text(site)}\n\n![Forecast]({chart})" for site, chart in charts]
    if len(product.sites) > MOST_PLOTS:
        plots[-1] += f"\n\nThe other {len(product.sites) - MOST_PLOTS} basins are in the report."
    for page, first in enumerate(range(0, len(plots), PLOTS_PER_ARTIFACT), start=1):
        show(
            f"forecast-plots-{page}",
            f"Forecast plots, {day}",
            "\n\n".join(plots[first : first + PLOTS_PER_ARTIFACT]),
        )


def describe_skill(key: str, found: Verification) -> None:
    table = markdown_table(crps_table(found), "No forecast has an observation yet.")
    show(key, "CRPS against raw; lower is better", table)


def _members(manifest: Manifest) -> list[dict[str, object]]:
    rows = []
    for name, source in manifest.sources.items():
        account = source.get("account") or {}
        days = (
            f"{account['member_days_received']} of {account['member_days_expected']}"
            if account
            else ""
        )
        missing = source.get("absence") or "; ".join(account.get("gaps", [])[:5])
        expected = account.get("members_expected", "")
        rows.append(
            {
                "source": name,
                "members": source["members"],
                "expected": expected,
                "member-days": days,
                "missing": missing,
            }
        )
    return rows


def _splits(manifest: Manifest) -> list[dict[str, object]]:
    return [
        {
            "variable": split["variable"],
            "source": split["source"],
            "decision": ("odd and even" if split["split"] else "whole")
            + " (forced)" * split["forced"],
            "parity p": "" if split["parity_p"] is None else f"{split['parity_p']:.2g}",
            "χ² p": "" if split["whole_p"] is None else f"{split['whole_p']:.2g}",
            "runs": split["runs"],
        }
        for split in manifest.splits
    ]


def _fits(store: Store, calibration: str) -> list[dict[str, object]]:
    rows: dict[str, dict[str, Any]] = {}
    for fit in read_fits(store, calibration):
        counts = dict.fromkeys(("series", "converged", "left raw", "most iterations"), 0)
        first = {"fewest training days": fit.training_days, "fitted on": fit.fitted_on}
        blank = {"method": fit.method, "variable": fit.key.variable, **counts, **first}
        row = rows.setdefault(fit.key.variable, blank)
        row["series"] += 1
        row["converged"] += bool(fit.model and fit.model.converged)
        row["left raw"] += fit.model is None
        row["most iterations"] = max(
            row["most iterations"], fit.model.iterations if fit.model else 0
        )
        row["fewest training days"] = min(row["fewest training days"], fit.training_days)
        row["fitted on"] = max(row["fitted on"], fit.fitted_on)
    return [rows[variable] for variable in sorted(rows)]
