"""Runs are named by their project and their date, also while they are only scheduled."""

import datetime as dt
import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import httpx
import prefect
from prefect import Flow, get_client
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run

from egn_core.config.loading import load_config
from egn_core.data.errors import EgnError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# By flow, what follows the project's name. `time` is the scheduled time, in UTC.
PATTERNS = {
    "egn-daily": "daily {date}",
    "egn-catch-up": "catch up {time:%Y-%m-%d %H:%M}",
    "egn-verify": "verify {date}",
    "egn-prune": "prune {date}",
    "egn-history": "history {date}",
    "egn-backfill": "backfill {start} to {end}",
}


def project_name(config: str) -> str:
    """The configuration's `label`, or else its folder, with the file's name unless that is egn."""
    with suppress(EgnError):
        if label := load_config(config).label:
            return label
    path = Path(config).absolute()
    return path.parent.name + f"-{path.stem}" * (path.stem != "egn")


def run_name(flow: str, parameters: Mapping[str, Any], scheduled: dt.datetime) -> str:
    time = scheduled.astimezone(dt.UTC)
    given = {name: value for name, value in parameters.items() if value is not None}
    what = PATTERNS[flow].format_map({"time": time, "date": f"{time:%Y-%m-%d}"} | given)
    return f"{project_name(parameters['config'])} {what}"


def named_flow(name: str) -> Callable[[Callable[Arguments, Result]], Flow[Arguments, Result]]:
    """Like `prefect.flow`. Operators read the docstring in the UI, with each of its Args apart."""

    def decorate(function: Callable[Arguments, Result]) -> Flow[Arguments, Result]:
        return prefect.flow(
            name=name,
            description=(inspect.getdoc(function) or "").partition("\n\nArgs:")[0],
            flow_run_name=lambda: run_name(
                name, flow_run.parameters, flow_run.scheduled_start_time
            ),
        )(function)

    return decorate


def mark_run(verdicts: Sequence[str]) -> None:
    """Add them to this run's name and tags, since the UI shows every completed run in green."""
    if verdicts and flow_run.id:
        with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
            run = client.read_flow_run(flow_run.id)
            name = f"{run.name.partition(' ⚠ ')[0]} ⚠ {', '.join(verdicts).upper()}"
            client.update_flow_run(run.id, name=name, tags=sorted({*run.tags, *verdicts}))


def name_scheduled_runs() -> None:
    """Prefect's scheduler gives them random names. A name is never worth a failure."""
    waiting = FlowRunFilter.model_validate({"state": {"type": {"any_": ["SCHEDULED"]}}})
    with suppress(httpx.HTTPError, ObjectNotFound), get_client(sync_client=True) as client:
        for flow in PATTERNS:
            ours = FlowFilter.model_validate({"name": {"any_": [flow]}})
            for run in client.read_flow_runs(flow_filter=ours, flow_run_filter=waiting):
                # Every name of ours has a space, and none of Prefect's has.
                if " " not in run.name and run.expected_start_time:
                    with suppress(KeyError):  # a parameter is missing, so the run will fail
                        name = run_name(flow, run.parameters, run.expected_start_time)
                        client.update_flow_run(run.id, name=name)
