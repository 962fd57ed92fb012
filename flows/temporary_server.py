"""The Prefect server of a single command, which starts while the command reads its inputs.

Prefect would start one itself, but only when a flow begins, and it would load the server's code
into both processes. This one keeps its records in the same database.
"""

import atexit
import logging
import os
import re
import socket
import subprocess
import sys
import threading
from logging.handlers import BufferingHandler
from pathlib import Path
from secrets import token_hex
from typing import Any

from egn_core.data.errors import EgnError
from egn_core.system.guardian import post_guardian
from egn_core.system.memory import collect_garbage_less_often
from flows.database import building_database

STOP_SECONDS = 20
# Nobody watches this server, so it records task runs in batches, and it needs none of Prefect's
# blocks. It must not note them as registered either. The user's own values win.
_SERVER_DEFAULTS = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "1000",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
}


class TemporaryServer:
    """It ends with this process, which alone knows its `login`, so no web page can drive it."""

    def __init__(self) -> None:
        self.login = os.environ.get("PREFECT_SERVER_API_AUTH_STRING") or f"egn:{token_hex(16)}"
        env = _SERVER_DEFAULTS | os.environ | {"PREFECT_SERVER_API_AUTH_STRING": self.login}
        self.url: str | None = None
        post_guardian()
        command = [sys.executable, "-P", "-m", __name__]
        self._process = subprocess.Popen(command, env=env, stdout=subprocess.PIPE)
        atexit.register(stop, self._process)

    def address(self, home: Path, patience: float) -> str:
        """Wait until it answers, for at most `patience` seconds."""
        assert self._process.stdout is not None
        (timer := threading.Timer(patience, self._process.kill)).start()
        said = self._process.stdout.readline().decode().strip()
        timer.cancel()
        if said.startswith("http://"):
            self.url = said
            return said
        raise EgnError(said or _failure(home, "it ended, or took too long"))


def _failure(home: Path, cause: str) -> str:
    return (
        f"Prefect's temporary server did not start ({cause}). If its database is damaged, delete "
        f"{home}/prefect.db: no forecast is in it."
    )


def stop(process: subprocess.Popen[bytes]) -> None:
    """A server that is asked to end writes its last records first."""
    process.terminate()
    try:
        process.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()


def hide_cancellations() -> None:
    """Stopping cancels a write that is under way. Prefect retries it, but logs a traceback too."""
    from asyncio import CancelledError

    def is_a_fault(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], CancelledError))

    for handler in logging.getLogger().handlers:
        handler.addFilter(is_a_fault)


def _serve() -> None:
    """Print one line: the address once it answers, or why it cannot start."""
    collect_garbage_less_often()
    parent, sys.stdout = sys.stdout, sys.stderr
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if settings.api.url:  # a Prefect profile names a server, so this one is not needed
        return
    home = Path(settings.home)
    import uvicorn
    from prefect.server.api.server import create_app

    class Server(uvicorn.Server):
        async def startup(self, sockets: Any = None) -> None:
            # A failure comes as a logged traceback, of which the user needs only the last error.
            log, heard = logging.getLogger("uvicorn.error"), BufferingHandler(100)
            log.handlers, log.propagate = [heard], False
            try:
                with building_database(home):
                    await super().startup(sockets)
            finally:
                log.handlers, log.propagate = [], True
                text = "\n".join(record.getMessage() for record in heard.buffer)
                if causes := re.findall(r"^[\w.]+Error: (.+)", text, re.MULTILINE):
                    print(_failure(home, causes[-1]), file=parent, flush=True)
            if self.started:
                print(
                    f"http://127.0.0.1:{sockets[0].getsockname()[1]}/api", file=parent, flush=True
                )

        async def shutdown(self, sockets: Any = None) -> None:
            hide_cancellations()
            await super().shutdown(sockets)

    config = uvicorn.Config(create_app(ephemeral=True), log_level="error", lifespan="on")
    try:
        Server(config).run([socket.create_server(("127.0.0.1", 0))])
    except EgnError as error:
        print(error, file=parent)


if __name__ == "__main__":
    _serve()
