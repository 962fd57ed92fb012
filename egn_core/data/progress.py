"""Say what a command is doing, for the person who waits for it."""

import logging
import time

# After a silence of this many seconds, a step within a stage is worth a line.
QUIET_SECONDS = 3

progress = logging.getLogger("egn_core.progress")
_last_said = time.monotonic()


def if_quiet(message: str, *values: object) -> None:
    """Log a small step, but only if nothing has been said for a while."""
    if time.monotonic() - _last_said > QUIET_SECONDS:
        progress.info(f"  {message}", *values, extra={"is_step": True})


def _note_time(record: logging.LogRecord) -> bool:
    global _last_said
    _last_said = time.monotonic()
    return True


progress.addFilter(_note_time)
