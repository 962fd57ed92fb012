"""The history flow: fetch past runs to train on, with one task for each source and route."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass

from prefect.task_runners import ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from egn_core.config.loading import load_config
from egn_core.operations.fill_history import Lane, fill_history
from egn_core.operations.history_plan import DownloadBatch
from egn_core.system.filesystems import redact
from flows.common import alerting
from flows.naming import named_flow
from flows.runners import Progress, results
from tasks.inputs import fetch_history


@dataclass(frozen=True)
class Terminal:
    """With `yes`, large downloads are agreed to. Otherwise a person is asked, if one is there."""

    yes: bool

    def tell(self, line: str) -> None:
        print(redact(line), flush=True)

    def agrees(self, batch: DownloadBatch) -> bool:
        if self.yes or not (sys.stdin and sys.stdin.isatty()):
            return self.yes
        question = f"Fetch {batch.source} from {batch.title}, as above? [y/N] "
        print(question, end="", file=sys.stderr, flush=True)
        return sys.stdin.readline().strip().lower() in ("y", "yes")

    def fetch(self, lanes: Mapping[str, Lane], total: int) -> None:
        with (
            ThreadPoolTaskRunner[None](max_workers=len(lanes)) as runner,
            Progress("history", total, "run") as progress,
        ):
            calls = [
                [{"name": name, "arrivals": quote(progress.count([one] for one in lane))}]
                for name, lane in lanes.items()
            ]
            list(results(runner, fetch_history, calls, 1))


@named_flow("egn-history")
def history(config: str, years: float | None = None, yes: bool = False) -> None:
    """Fetch the past runs that the store lacks, for the models to train on.

    Args:
        config: The path of the configuration file, on the machine that does the run.
        years: How many years to go back. Leave it empty for the default.
        yes: Agree to large downloads.
    """
    with alerting(config, "history", "Fetching the history"):
        fill_history(load_config(config), years, Terminal(yes))
