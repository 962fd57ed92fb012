"""The tasks that follow publishing: exports, the report and the scores."""

from egn_core.config.settings import Config
from egn_core.pipeline.announce import announce_scores
from egn_core.pipeline.delivery import deliver, save_report
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.publish import Outcome
from egn_core.pipeline.report import report_of
from egn_core.pipeline.screen import load_screening
from egn_core.pipeline.verify import verify_published
from egn_core.publish.report.page import render
from egn_core.publish.score_tables import Table, crps_table
from egn_core.store import forecasts
from egn_core.store.objects import DamagedObject, Store
from egn_core.store.verification import load_verification, save_verification
from tasks import artifacts
from tasks.policy import stage


@stage("export")
def export(config: Config, outcome: Outcome | None) -> list[str]:
    """That day's exports, and any others that are owed."""
    return deliver(config, Store(config.store), outcome.issue if outcome else None)


@stage("copy report")
def copy_report(config: Config) -> list[str]:
    return deliver(config, Store(config.store))


@stage("report")
def report(context: RunContext, screening_key: str, outcome: Outcome) -> Table:
    """Write the report into the store, and return the recent scores."""
    store, config, screening = context.store, context.config, load_screening(context, screening_key)
    manifest = forecasts.load_manifest(store, outcome.issue, outcome.revision or 0)
    recent = verify_published(context, screening, config.report.recent_days, until=outcome.issue)
    try:
        stored = load_verification(store)
    except DamagedObject:
        stored = None
    scores = recent, recent if stored is None or stored.scores.empty else stored
    page = report_of(context, screening, manifest, scores)
    save_report(store, manifest.issue, manifest.revision, render(page))
    return crps_table(recent)


@stage("CRPS")
def crps(context: RunContext, screening_key: str) -> dict[str, str]:
    """Score afresh from the current observations, so that corrections count too."""
    settings, screening = context.config.report, load_screening(context, screening_key)
    found = verify_published(context, screening, settings.verification_days)
    keys = save_verification(context.store, found)
    artifacts.describe_skill(found)
    recent = verify_published(context, screening, settings.recent_days, references=False)
    announce_scores(context.store, recent, found)
    return keys
