"""Reach a Prefect server: the configured one, or a temporary one on loopback."""

import ipaddress
import os
import re
from functools import cache
from pathlib import Path
from urllib.parse import unquote
from urllib.request import getproxies_environment

from egn_core.data.errors import EgnError
from egn_core.system.filesystems import redact
from flows.temporary_server import TemporaryServer

# Prefect reads these when it is imported. The user's own values win.
DEFAULTS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": "true",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
    "PREFECT_FLOWS_HEARTBEAT_FREQUENCY": "30",
}


def set_defaults() -> None:
    for name, value in DEFAULTS.items():
        os.environ.setdefault(name, value)
    bypass_proxy("localhost", "127.0.0.1", "::1")
    # Prefect logs its address in many places, and its password in none.
    if login := re.fullmatch(r"(\w+://)([^/:]*:.*)@(.*)", os.environ.get("PREFECT_API_URL", "")):
        os.environ["PREFECT_API_URL"] = login[1] + login[3]
        os.environ["PREFECT_API_AUTH_STRING"] = unquote(login[2])


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def bypass_proxy(*hosts: str) -> None:
    """httpx would send even this machine's own traffic to a proxy that the environment names."""
    proxies = getproxies_environment()
    exempt = [host.strip() for host in proxies.pop("no", "").split(",") if host.strip()]
    if proxies and "*" not in exempt:
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(dict.fromkeys([*exempt, *hosts]))


def start_early() -> None:
    """Have the temporary server start while this process goes on, if it may be needed."""
    set_defaults()
    if not os.environ.get("PREFECT_API_URL"):
        _temporary_server()


@cache
def _temporary_server() -> TemporaryServer:
    return TemporaryServer()


def connect() -> None:
    """Fail in plain words if there is no server to be had."""
    start_early()
    from prefect.context import refresh_global_settings_context
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if settings.api.url:
        return _greet(settings.api.url)
    if not settings.server.ephemeral.enabled:
        raise EgnError(
            "Prefect's settings allow no temporary server. Name a server in PREFECT_API_URL, or "
            "set PREFECT_SERVER_ALLOW_EPHEMERAL_MODE to true."
        )
    own = _temporary_server()
    url = own.address(Path(settings.home), settings.server.ephemeral.startup_timeout_seconds)
    os.environ.update(
        PREFECT_API_URL=url,
        PREFECT_API_AUTH_STRING=own.login,
        PREFECT_SERVER_API_AUTH_STRING=own.login,
        PREFECT_UI_URL="",  # it has no UI that the logs could link to
    )
    refresh_global_settings_context()
    return None


def is_temporary() -> bool:
    """Whether this process has started a server of its own, and uses it."""
    started = _temporary_server.cache_info().currsize
    return bool(started) and _temporary_server().url == os.environ.get("PREFECT_API_URL", "")


def has_records() -> bool:
    """Whether there is a server, or a database that one has left."""
    set_defaults()
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    database = settings.server.database.connection_url
    place = database.get_secret_value() if database else ""
    local = place.startswith("sqlite")
    return bool(settings.api.url) or not local or Path(place.partition(":///")[2]).exists()


def _greet(url: str) -> None:
    import httpx
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.hello().raise_for_status()
    except (httpx.HTTPError, RuntimeError) as error:
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        fault = f"The Prefect server at {url} cannot be used ({cause})."
        remedy = (
            "Start it, check PREFECT_API_AUTH_STRING, or unset PREFECT_API_URL to run without it."
        )
        raise EgnError(redact(f"{fault} {remedy}")) from None
