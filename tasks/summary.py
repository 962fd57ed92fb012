"""The one artifact of a daily run: its summary, and under that the details.

Prefect's UI lists a run's artifacts in a random order, so a second one could come first.
"""

from collections.abc import Iterator

from egn_core.data.listing import listing_table
from egn_core.pipeline.briefing import briefing_of, fit_convergence, report_place
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.publish import Outcome
from egn_core.pipeline.screen import load_screening
from egn_core.publish.briefing import Briefing
from egn_core.publish.score_tables import Table
from egn_core.store.forecasts import Manifest, load_manifest
from egn_core.store.objects import Store
from egn_core.system.processes import Starmap
from tasks.artifacts import NOTHING_SCORED, markdown_line, markdown_table, show
from tasks.policy import stage

MOST_LISTED = 200


@stage("summary")
def summarise(
    context: RunContext, screening: str, outcome: Outcome, recent: Table | Exception | None
) -> Briefing:
    """`recent` is the result of the report's task, if there was one: scores, or its failure."""
    config, store = context.config, context.store
    manifest = load_manifest(store, outcome.issue, outcome.revision or 0)
    found = briefing_of(config, store, manifest)
    if isinstance(recent, Exception):
        report, recent = f"The report could not be made: {recent}", None
    else:
        report = f"Report: {report_place(config, store, manifest)}"
    execute = context.workers_for(load_screening(context, screening).history).starmap
    parts = [*_summary(found, report), *_details(store, manifest, recent, execute)]
    # A card in the UI has room for a few words only.
    title = f"{', '.join(found.verdicts).upper() or 'Not degraded'}: {manifest.issue}"
    show("summary", title, "\n\n".join(filter(None, parts)))
    return found


def _summary(found: Briefing, report: str) -> Iterator[str]:
    for heading, lines in ((found.status, found.reasons), (found.thresholds, found.risks)):
        yield f"**{markdown_line(heading)}**"
        yield "\n".join(f"- {markdown_line(line)}" for line in lines)
    yield markdown_line(found.caption)
    yield markdown_table(found.basins, "")
    yield markdown_line(report)


def _details(
    store: Store, manifest: Manifest, recent: Table | None, execute: Starmap
) -> Iterator[str]:
    yield f"### Members received for revision {manifest.revision}"
    yield markdown_table(_members(manifest), "")
    if listed := listing_table(manifest.set_aside):
        yield "### Inputs set aside or flagged"
        yield markdown_table(listed[:MOST_LISTED], "")
        if len(listed) > MOST_LISTED:
            yield f"The manifest has {len(listed) - MOST_LISTED} older lines."
    if recent is not None:
        yield "### Recent CRPS, where lower is better"
        yield markdown_table(recent, NOTHING_SCORED)
    yield "### Split decision"
    yield markdown_table(_splits(manifest), "No test was needed.")
    calls = [(store, key) for key in manifest.calibrations.values()]
    fits = [row for rows in execute(fit_convergence, calls) for row in rows]
    yield "### Fit convergence"
    yield markdown_table(fits, "Nothing was fitted.")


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
                "daily fields": days,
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
