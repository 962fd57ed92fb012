"""Reach a Prefect server: the configured one, or a temporary one on loopback."""

import ipaddress
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from secrets import token_hex
from urllib.parse import unquote
from urllib.request import getproxies_environment

from egn_core.data.errors import EgnError
from egn_core.system.filesystems import explained, redact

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


def _set_temporary_password() -> None:
    """Only this process knows the temporary server's password, so no web page can drive it."""
    from prefect.context import refresh_global_settings_context

    login = os.environ.setdefault("PREFECT_SERVER_API_AUTH_STRING", f"egn:{token_hex(16)}")
    os.environ["PREFECT_API_AUTH_STRING"] = login
    refresh_global_settings_context()


def connect() -> None:
    """Fail in plain words if there is no server to be had."""
    set_defaults()
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if settings.api.url:
        return _greet(
            f"The Prefect server at {settings.api.url} cannot be used",
            "Start it, check PREFECT_API_AUTH_STRING, or unset PREFECT_API_URL to run without it",
        )
    _set_temporary_password()
    with building_database(Path(settings.home)):
        return _greet(
            "Prefect's temporary server did not start",
            f"If its database is damaged, delete {settings.home}/prefect.db: no forecast is in it",
        )


def has_records() -> bool:
    """Whether there is a server, or a database that one has left."""
    set_defaults()
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    database = settings.server.database.connection_url
    place = database.get_secret_value() if database else ""
    local = place.startswith("sqlite")
    return bool(settings.api.url) or not local or Path(place.partition(":///")[2]).exists()


@contextmanager
def building_database(home: Path) -> Iterator[None]:
    """Around the start of a server of our own, which does not outlive this process.

    Two first runs must not build the database at once, and one killed while building it must not
    leave it half made.
    """
    from filelock import FileLock

    from egn_core.system.guardian import post_guardian

    post_guardian()
    with explained("use Prefect's folder", str(home)):
        home.mkdir(parents=True, exist_ok=True)
        with FileLock(home / "egn.lock"):
            building = home / "egn.building"
            if building.exists():
                # It is kept, since Prefect itself may have finished and used it meanwhile.
                aside = tempfile.mkdtemp(prefix="unfinished-", dir=home)
                for name in ("prefect.db", "prefect.db-wal", "prefect.db-shm"):
                    with suppress(FileNotFoundError):
                        (home / name).rename(Path(aside, name))
            if not (home / "prefect.db").exists():
                building.touch()
            yield
            building.unlink(missing_ok=True)


def _greet(fault: str, remedy: str) -> None:
    import httpx
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.hello().raise_for_status()
    except (httpx.HTTPError, RuntimeError) as error:
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise EgnError(redact(f"{fault} ({cause}). {remedy}.")) from None
