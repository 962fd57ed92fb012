"""What only the Prefect server can notice: runs that die, and runs that never start."""

import os
from datetime import timedelta
from typing import cast
from uuid import UUID

from prefect import get_client
from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.client.schemas.objects import StateType
from prefect.events.actions import ChangeFlowRunState, SendNotification
from prefect.events.schemas.automations import AutomationCore, EventTrigger, Posture
from prefect.settings import get_current_settings

from egn_core.publish.alarms import REMINDER
from egn_core.publish.alerts import WEBHOOK_VARIABLE, payload

TAG = "egn"
# A run is taken to have crashed once it has missed this many heartbeats.
MISSED_HEARTBEATS = 3
# The heartbeat that deploy/prefect.yaml gives its workers, whatever this process has been set to.
LEAST_HEARTBEAT_SECONDS = 30
# The end of a fault is told if it comes within this time.
LONGEST_FAULT = timedelta(days=30)
_OUR_RUNS = {"prefect.resource.id": f"prefect.tag.{TAG}", "prefect.resource.role": "tag"}


def install_automations() -> list[str]:
    """Create or update them, and return their names. Failed and degraded runs report themselves."""
    alerts = {
        "egn: alert on crashed runs": ("crashed", None, "Crashed", "crashed"),
        "egn: alert on late runs": ("late", None, "Late", "is late: nothing has started it"),
        "egn: alert when crashes end": ("resolved", "Crashed", "Completed", "ended well again"),
        "egn: alert when late runs start": ("resolved", "Late", "Running", "has started"),
    }
    wanted = {"egn: mark silent runs as crashed": _silence(), **dict.fromkeys(alerts)}
    if url := os.environ.get(WEBHOOK_VARIABLE):
        block = cast(UUID, webhook_block(url).save("egn-alerts", overwrite=True))
        for name, (event, before, state, words) in alerts.items():
            text = "The run {{ flow_run.name }} of {{ flow.name }} " + words + "."
            action = SendNotification(block_document_id=block, subject=event, body=text)
            wanted[name] = _once_a_day(before, state), action
    with get_client(sync_client=True) as client:
        for name, parts in wanted.items():
            for old in client.read_automations_by_name(name):
                client.delete_automation(old.id)
            if parts:
                client.create_automation(
                    AutomationCore(name=name, trigger=parts[0], actions=[parts[1]])
                )
    return [name for name, parts in wanted.items() if parts]


def webhook_block(url: str) -> CustomWebhookNotificationBlock:
    """Unlike Prefect's plain webhook block, it obeys proxy variables and fails on an HTTP error."""
    return CustomWebhookNotificationBlock.model_validate(
        {
            "name": "egn",
            "url": "{{url}}",
            "secrets": {"url": url},
            "json_data": payload(url, "{{subject}}", "{{body}}"),
        }
    )


def _silence() -> tuple[EventTrigger, ChangeFlowRunState | SendNotification]:
    heartbeat = max(get_current_settings().flows.heartbeat_frequency or 0, LEAST_HEARTBEAT_SECONDS)
    trigger = EventTrigger(
        after={"prefect.flow-run.heartbeat"},
        expect={"prefect.flow-run.*"},
        match={"prefect.resource.id": "prefect.flow-run.*"},
        match_related=_OUR_RUNS,
        for_each={"prefect.resource.id"},
        posture=Posture.Proactive,
        threshold=1,
        within=timedelta(seconds=MISSED_HEARTBEATS * heartbeat),
    )
    return trigger, ChangeFlowRunState(state=StateType.CRASHED, message="Its heartbeat stopped.")


def _once_a_day(before: str | None, state: str) -> EventTrigger:
    """For each flow. Prefect fires a trigger once in its window, or once after each `before`."""
    names = {state, "Degraded"} if state == "Completed" else {state}
    return EventTrigger(
        after={f"prefect.flow-run.{before}"} if before else set(),
        expect={f"prefect.flow-run.{name}" for name in names},
        match={"prefect.resource.id": "prefect.flow-run.*"},
        match_related=_OUR_RUNS,
        for_each={"related:flow:prefect.resource.id"},
        posture=Posture.Reactive,
        within=LONGEST_FAULT if before else REMINDER,
    )
