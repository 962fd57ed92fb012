"""The verification flow."""

from prefect import flow

from egn_core.config.loading import load_config
from egn_core.pipeline.history import run_context
from egn_core.system.clock import utc_now
from flows.common import alerting, finished
from tasks import inputs, outputs


@flow(name="egn-verify", flow_run_name=lambda: f"verify {utc_now():%Y-%m-%d}")
def verify(config: str) -> dict[str, str]:
    """Score the published forecasts against today's observations. Returns the tables' keys."""
    with alerting(config, "verify", "Verification"):
        settings = load_config(config)
        read = finished(settings, inputs.read_inputs, settings, False)
        with run_context(settings, read.result()) as context:
            history = finished(settings, inputs.average, context, after=[read])
            screening = finished(settings, inputs.screen, context, history, [])
            return dict(finished(settings, outputs.crps, context, screening).result())
