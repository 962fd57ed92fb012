"""Prune Prefect's records of our runs, and the store with them."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import ArtifactFilter, FlowFilter, FlowRunFilter
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound

from egn_core.config.settings import Config
from egn_core.data.errors import TransientError
from egn_core.operations.prune import Dropped, prune_store
from egn_core.system.clock import utc_now
from egn_core.system.filesystems import redact
from tasks.policy import stage

FLOWS = [f"egn-{name}" for name in ("daily", "catch-up", "verify", "backfill", "history", "prune")]
# A run that has not ended after this long is dead.
LONGEST_RUN = timedelta(days=30)
BATCH = 50


@stage("prune")
def prune(config: Config, dry_run: bool) -> list[Dropped]:
    return [
        *prune_store(config, utc_now(), dry_run=dry_run),
        prune_records(config, dry_run=dry_run),
    ]


def prune_records(config: Config, *, dry_run: bool) -> Dropped:
    """Prefect deletes a run's tasks and logs with it, but not its artifacts, which are most."""
    try:
        with get_client(sync_client=True) as client:
            old = list(_old_runs(client, timedelta(days=config.retention.prefect_days)))
            for first in () if dry_run else range(0, len(old), BATCH):
                _delete(client, old[first : first + BATCH])
    except (httpx.HTTPError, ObjectNotFound) as error:
        cause = redact(str(error).partition("\n")[0] or type(error).__name__)
        raise TransientError(
            f"Prefect's old runs could not all be dropped ({cause}). Run `egn prune` again."
        ) from None
    return Dropped("Prefect runs", len(old))


def _old_runs(client: SyncPrefectClient, age: timedelta) -> Iterator[UUID]:
    now, offset = datetime.now(UTC), 0
    while page := client.read_flow_runs(
        flow_filter=FlowFilter.model_validate({"name": {"any_": FLOWS}}),
        flow_run_filter=FlowRunFilter.model_validate(
            {"expected_start_time": {"before_": now - age}}
        ),
        sort=FlowRunSort.ID_DESC,
        offset=offset,
    ):
        offset += len(page)
        for run in page:
            kept = age if run.state and run.state.is_final() else max(age, LONGEST_RUN)
            if run.state is None or run.state.timestamp < now - kept:
                yield run.id


def _delete(client: SyncPrefectClient, runs: list[UUID]) -> None:
    theirs = ArtifactFilter.model_validate({"flow_run_id": {"any_": runs}})
    while artifacts := client.read_artifacts(artifact_filter=theirs, limit=BATCH):
        for artifact in artifacts:
            client.delete_artifact(artifact.id)
    for run in runs:
        client.delete_flow_run(run)
