"""Send the library's messages to the Prefect UI, without secrets or needless tracebacks."""

import logging
from typing import TextIO

from prefect.context import FlowRunContext, TaskRunContext
from tqdm import tqdm

from egn_core.data.errors import EgnError
from egn_core.data.progress import progress
from egn_core.system.filesystems import redact


def _readable(record: logging.LogRecord) -> bool:
    """An EgnError is a message for a person, so its traceback would only bury it."""
    text = record.getMessage()
    if record.exc_info and isinstance(error := record.exc_info[1], EgnError):
        record.exc_info, text = None, str(error)
    if record.name.startswith("egn_core"):  # outside a run, it goes to the console alone
        record.send_to_api = bool(FlowRunContext.get() or TaskRunContext.get())
    record.msg, record.args = redact(text), ()
    return True


class _Console(logging.StreamHandler[TextIO]):
    """Writes to standard error, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        with tqdm.external_write_mode(file=self.stream):
            super().emit(record)


def show_only_progress() -> None:
    """On the console: the progress, and each warning of the library once. The UI gets all."""
    # Prefect sets up its own console on this import, which must not come later and replace ours.
    import prefect.main  # noqa: F401

    shown = set[str]()

    def is_wanted(record: logging.LogRecord) -> bool:
        warning = record.name.startswith("egn_core") and record.levelno >= logging.WARNING
        if getattr(record, "is_step", False):
            record.prefix = ""
            return True
        if not (warning or record.name == progress.name) or record.getMessage() in shown:
            return False
        shown.add(record.getMessage())
        record.prefix = "  Warning: " * warning
        return True

    console = _Console()
    console.addFilter(is_wanted)
    console.setFormatter(logging.Formatter("%(prefix)s%(message)s"))
    logging.getLogger().handlers = [console]


def route_logs() -> None:
    """As PREFECT_LOGGING_EXTRA_LOGGERS would, which a worker's environment may lack."""
    to_api = logging.getLogger("prefect.extra").handlers
    library = logging.getLogger("egn_core")
    library.handlers, library.propagate = [*to_api], True
    library.setLevel(logging.INFO)
    for handler in (*to_api, *logging.getLogger().handlers):
        handler.addFilter(_readable)
