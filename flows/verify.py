"""The verification flow."""

from egn_core.config.loading import load_config
from egn_core.pipeline.history import run_context
from flows.common import alerting, finished
from flows.naming import named_flow
from tasks import inputs, outputs


@named_flow("egn-verify")
def verify(config: str) -> dict[str, str]:
    """Score the published forecasts against today's observations.

    It sends an alert if they have been worse than the raw ensembles, or their volume is off.

    Args:
        config: The path of the configuration file, on the machine that does the run.

    Returns:
        The keys of the tables of scores in the store.
    """
    with alerting(config, "verify", "Verification"):
        settings = load_config(config)
        read = finished(settings, inputs.read_inputs, settings, False)
        with run_context(settings, read.result()) as context:
            history = finished(settings, inputs.average, context, after=[read])
            screening = finished(settings, inputs.screen, context, history, [])
            return dict(finished(settings, outputs.crps, context, screening).result())
