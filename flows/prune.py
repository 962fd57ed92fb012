"""The flow that keeps the store and Prefect's database from growing without end."""

from prefect.states import Completed, State

from egn_core.config.loading import load_config
from flows.common import alerting, finished
from flows.naming import named_flow
from tasks import records


@named_flow("egn-prune")
def prune(config: str, dry_run: bool = False) -> State[None]:
    """Drop old reports, caches and Prefect runs, as [retention] allows. No forecast is dropped.

    Args:
        config: The path of the configuration file, on the machine that does the run.
        dry_run: Only say what would be dropped.
    """
    with alerting(config, "prune", "Pruning"):
        settings = load_config(config)
        dropped = finished(settings, records.prune, settings, dry_run).result()
    return Completed(message="; ".join(one.describe(dry_run=dry_run) for one in dropped))
