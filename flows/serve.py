"""`egn serve`: a Prefect server with its UI, the deployments, and a runner for them."""

import asyncio
import math
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager
from datetime import time as clock
from functools import partial
from pathlib import Path

import httpx

from egn_core.config.settings import Config
from egn_core.data.errors import EgnError
from egn_core.system.guardian import post_guardian
from egn_core.system.stopping import if_stopped
from flows import server
from flows.database import building_database
from flows.temporary_server import stop

START_SECONDS = 180
MOST_RUNS = 4
# How often the runs that Prefect has newly scheduled are named.
NAMING_SECONDS = 15


def serve(config: Config, path: Path, host: str, port: int, *, automations_only: bool) -> None:
    """Joins the server that PREFECT_API_URL names, and otherwise starts one."""
    server.set_defaults()
    post_guardian()
    # Prefect's loader looks in the working directory first, where a tasks.py would hide ours.
    with tempfile.TemporaryDirectory() as empty, chdir(empty):
        if os.environ.get("PREFECT_API_URL"):
            _serve(config, path, None, automations_only)
        elif automations_only:
            raise EgnError("--automations-only needs a server. Name it in PREFECT_API_URL.")
        else:
            with _own_server(host, port) as process:
                _serve(config, path, process, False)


@contextmanager
def _own_server(host: str, port: int) -> Iterator[subprocess.Popen[bytes]]:
    password = os.environ.get("PREFECT_SERVER_API_AUTH_STRING")
    if not (password or server.is_loopback(host)):
        raise EgnError(
            f"Listening on {host} would open the server to others without a password. Set "
            "PREFECT_SERVER_API_AUTH_STRING to user:password, or leave --host out."
        )
    try:
        socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        ).close()
    except OSError as error:
        raise EgnError(
            f"Cannot listen on {host} port {port} ({error.strerror}). Choose another with --port, "
            "or join a running server by setting PREFECT_API_URL."
        ) from None
    local = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
    url = os.environ["PREFECT_API_URL"] = f"http://{local}:{port}/api"
    os.environ.setdefault("PREFECT_SERVER_UI_API_URL", "/api")
    if password:
        os.environ["PREFECT_API_AUTH_STRING"] = password
    server.bypass_proxy(local.strip("[]"))
    command = [sys.executable, "-m", "flows.server_app", host, str(port)]
    from prefect.settings import get_current_settings

    with ExitStack() as stack:
        with building_database(Path(get_current_settings().home)):
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
            stack.callback(stop, process)
            _await_health(url, process)
        yield process


def _await_health(url: str, process: subprocess.Popen[bytes]) -> None:
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        try:
            httpx.get(f"{url}/health", trust_env=False).raise_for_status()
            return
        except httpx.HTTPError:
            time.sleep(0.5)
    raise EgnError("The Prefect server did not start. Run `prefect server start` to see why.")


def _daily_at(moment: clock) -> str:
    return f"{moment.minute} {moment.hour} * * *"


def _serve(
    config: Config, path: Path, process: subprocess.Popen[bytes] | None, automations_only: bool
) -> None:
    server.connect()
    from flows.automations import install_automations

    for name in install_automations():
        print(f"Automation installed: {name}", file=sys.stderr)
    if not automations_only:
        asyncio.run(_run_deployments(config, path, process))


async def _run_deployments(
    config: Config, path: Path, process: subprocess.Popen[bytes] | None
) -> None:
    from prefect.runner import Runner
    from prefect.schedules import Cron
    from prefect.types.entrypoint import EntrypointType

    from flows.automations import TAG
    from flows.backfill import backfill
    from flows.catch_up import catch_up
    from flows.daily import daily
    from flows.prune import prune
    from flows.restart import cancel_runs, resume
    from flows.verify import verify

    operations = config.operations
    # Schedules stay active in downtime, so that missed runs turn Late and raise an alert.
    runner, identifiers = Runner(name="egn", pause_on_shutdown=False, limit=MOST_RUNS), {}
    for flow, cron in (
        (daily, _daily_at(operations.run_at)),
        (verify, _daily_at(operations.verify_at)),
        (catch_up, f"{(operations.deadline.minute + 30) % 60} * * * *"),
        (prune, _daily_at(operations.prune_at)),
        (backfill, None),
    ):
        identifiers[flow.name] = await runner.aadd_flow(
            flow,
            name=f"{path.parent.name}-{path.stem}".translate(dict.fromkeys(b"/%&><", "-")),
            schedule=Cron(cron, timezone="UTC") if cron else None,
            parameters={"config": str(path)},
            tags=[TAG],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    await asyncio.to_thread(resume, config, path, identifiers, own_server=process is not None)
    print(
        f"Serving. The UI is at {os.environ['PREFECT_API_URL'].removesuffix('/api')}",
        file=sys.stderr,
        flush=True,
    )
    with if_stopped(partial(cancel_runs, identifiers)):
        await _watch(asyncio.ensure_future(runner.start()), process)


async def _watch(running: asyncio.Future[None], process: subprocess.Popen[bytes] | None) -> None:
    from flows.naming import name_scheduled_runs

    named_at = -math.inf
    while not running.done():
        if time.monotonic() - named_at > NAMING_SECONDS:
            await asyncio.to_thread(name_scheduled_runs)
            named_at = time.monotonic()
        await asyncio.wait([running], timeout=2)
        if process and process.poll() is not None and not running.done():
            running.cancel()
            raise EgnError(
                "The Prefect server stopped. Start `egn serve` again; no forecast is lost."
            )
    running.result()
