"""Advice on the settings. Unlike a flag, it does not make a forecast degraded."""

import logging
from collections.abc import Sequence

from egn_core.config.model_settings import ModelSettings
from egn_core.data.flags import counted
from egn_core.data.inventory import Inventory
from egn_core.methods.prediction import scenario_count

log = logging.getLogger(__name__)

# Fewer scenarios cannot show an outcome that has one chance in ten.
FEWEST_SCENARIOS = 10


def scenario_advice(method: str, scenarios: int) -> list[str]:
    """More `raw` scenarios would only repeat the members, so that method gets none."""
    if method == "raw" or not 0 < scenarios < FEWEST_SCENARIOS:
        return []
    return [
        f"A forecast with only {counted(scenarios, 'scenario')} understates the "
        "uncertainty. Ask for more: set scenarios = 100 under [model], or use --scenarios 100 in "
        "a hindcast."
    ]


def warn_of_few_scenarios(
    inventory: Inventory, methods: Sequence[str], settings: ModelSettings
) -> None:
    """Once for all the days that are about to be forecast."""
    members = [day.size for day in inventory.availability.values() if day.size]
    counts = [(scenario_count(m, n, settings), m) for m in methods if m != "raw" for n in members]
    fewest, method = min(counts, default=(0, "raw"))
    for advice in scenario_advice(method, fewest):
        log.warning("%s", advice)
