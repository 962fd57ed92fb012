"""Prefect's server, closed to other web pages. Run it as `python -m flows.server_app HOST PORT`.

A browser lets any page send requests to 127.0.0.1, and Prefect's own CORS setting stops neither a
plain form post nor a WebSocket. Browsers name the page in the Origin header, so that is checked.
"""

import os
import sys
from collections.abc import Collection
from pathlib import Path
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from flows import server

ORIGINS = "PREFECT_SERVER_CORS_ALLOWED_ORIGINS"
_REFUSAL = (
    "This server answers only its own pages. If you reach it under another address, as through a "
    f"reverse proxy, list that address in {ORIGINS}, such as https://egn.example.org."
)


def is_welcome(headers: Headers, listed: Collection[str], *, has_password: bool) -> bool:
    """With no password the host is checked too, as a page may point its own name at loopback."""
    host, origin = headers.get("host", ""), headers.get("origin")
    if "*" in listed:
        return True
    if origin is not None and origin not in listed and origin.partition("://")[2] != host:
        return False
    named = host in {address.partition("://")[2] for address in listed}
    try:
        return has_password or named or server.is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False


def guarded(app: ASGIApp, listed: Collection[str], *, has_password: bool) -> ASGIApp:
    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or is_welcome(
            Headers(scope=scope), listed, has_password=has_password
        ):
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await PlainTextResponse(_REFUSAL, 403)(scope, receive, send)

    return answer


def main(host: str, port: str) -> None:
    server.set_defaults()
    os.environ.update(PREFECT_SERVER_API_HOST=host, PREFECT_SERVER_API_PORT=port)
    # Prefect copies its UI when it starts, by default into its own package, which may be read-only.
    if "PREFECT_SERVER_UI_STATIC_DIRECTORY" not in os.environ:
        home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
        os.environ.setdefault("PREFECT_UI_STATIC_DIRECTORY", str(home / "egn-ui"))
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    settings = get_current_settings().server
    api = settings.api
    # Prefect's default is "*", so only a value that the user gave counts.
    stated = api.cors_allowed_origins if "cors_allowed_origins" in api.model_fields_set else ""
    listed = [address.strip().rstrip("/") for address in stated.split(",") if address.strip()]
    uvicorn.run(
        guarded(create_app(final=True), listed, has_password=api.auth_string is not None),
        host=host,
        port=int(port),
        timeout_keep_alive=api.keepalive_timeout,
        log_level=settings.logging_level.lower(),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
