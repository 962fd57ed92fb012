"""What `egn serve` does about its deployments' runs, when it starts and when it is stopped."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.states import Cancelled, Crashed, State

from egn_core.config.settings import Config
from egn_core.operations.catch_up import awaited_day
from egn_core.publish.alarms import Alarm
from egn_core.system.clock import utc_now
from flows.catch_up import catch_up
from flows.daily import daily

# By the name of their flow.
Deployments = Mapping[str, UUID]


def _runs(
    client: SyncPrefectClient, deployments: Deployments, *states: str, **more: Any
) -> list[FlowRun]:
    return client.read_flow_runs(
        deployment_filter=DeploymentFilter.model_validate(
            {"id": {"any_": [*deployments.values()]}}
        ),
        flow_run_filter=FlowRunFilter.model_validate({"state": {"type": {"any_": states}}} | more),
    )


def resume(config: Config, path: Path, deployments: Deployments, *, own_server: bool) -> None:
    """Clear what downtime has left in the queue, which would keep today's forecast waiting."""
    with get_client(sync_client=True) as client:
        for flow, deployment in deployments.items() if own_server else ():
            for run in _runs(client, {flow: deployment}, "RUNNING", "PENDING"):
                _bury(client, run, flow, path)
        overdue = {"before_": datetime.now(UTC)}
        for run in _runs(client, deployments, "SCHEDULED", expected_start_time=overdue):
            if run.auto_scheduled or run.deployment_id == deployments[catch_up.name]:
                why = (
                    "It was scheduled for a time when the service was down. The catch-up flow "
                    "makes up for it."
                )
                client.set_flow_run_state(run.id, Cancelled(message=why), True)
        if today := awaited_day(config, utc_now()):
            client.create_flow_run_from_deployment(
                deployments[daily.name], parameters={"date": str(today)}
            )
        client.create_flow_run_from_deployment(deployments[catch_up.name])


def _bury(client: SyncPrefectClient, run: FlowRun, flow: str, path: Path) -> None:
    """A new server holds back its events about such a run, so no automation is relied on."""
    _end(client, run, Crashed(name="Died", message="Its service died."))
    text = f"The run {run.name} of {flow} died with its service, which has started again."
    Alarm.of_file(path, flow.removeprefix("egn-")).sound("crashed", text, kinds=["crashed"])


def cancel_runs(deployments: Deployments) -> None:
    with get_client(sync_client=True) as client:
        for run in _runs(client, deployments, "RUNNING", "PENDING"):
            _end(client, run, Cancelled(message="Its service was stopped."))


def _end(client: SyncPrefectClient, run: FlowRun, state: State[Any]) -> None:
    """With the daily run that a catch-up may have under way."""
    going = {"state": {"type": {"any_": ["RUNNING", "PENDING"]}}}
    inside = FlowRunFilter.model_validate(going | {"parent_flow_run_id": {"any_": [run.id]}})
    for one in (*client.read_flow_runs(flow_run_filter=inside), run):
        client.set_flow_run_state(one.id, state, True)
