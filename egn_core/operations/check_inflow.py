"""The part of `egn check` that says for each basin whether inflow can be made."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np

from egn_core.data.archive import Day
from egn_core.data.flags import some
from egn_core.data.inflow import FLOW
from egn_core.inflow.diagnosis import NoInflow
from egn_core.methods.periods import periods
from egn_core.pipeline.history import RunContext
from egn_core.pipeline.inflow import basins_of, describe_failure
from egn_core.pipeline.inflow_day import stored_inputs
from egn_core.pipeline.screen import Screening, each_shard, open_shard
from egn_core.system.threads import serial_algebra


def describe_inflow(context: RunContext, screening: Screening, issue: date) -> Iterator[str]:
    """As the run of `issue` would find it. The calibrations are kept, so no run repeats them."""
    config = context.config
    yield (
        f"Inflow for a run on {issue}, which may use the flows up to "
        f"{issue - timedelta(config.flow_lag_days)}:"
    )
    for lines in each_shard(context, screening, _of_shard, issue):
        yield from lines
    sites = {site for shard in screening.history.shards for site in shard.sites}
    if strangers := sorted(config.sites.keys() - sites):
        yield (
            f"  WARNING: [sites] names {some(strangers)}, which is not a known site. Correct "
            "the name."
        )


def _of_shard(context: RunContext, screening: Screening, number: int, issue: date) -> list[str]:
    config, shard, lines = context.config, open_shard(context, screening, number), []
    (period,) = periods(np.array([issue], "M8[D]"), config.model)
    sites, leads = screening.history.shards[number].sites, list(range(1, config.leads + 1))
    assert shard.flow is not None
    for basin in basins_of(shard, sites, period, config, stored_inputs(context, sites)):
        forecast = {k.variable for p in shard.parts for k in p.raw.keys if k.site == basin.site}
        if (basin.site, FLOW) not in shard.flow.usable.versions and FLOW not in forecast:
            lines.append(f"  {basin.site}: no inflow, since no flow is observed under its name")
            continue
        try:
            with serial_algebra():
                fitted = basin.fitted(Day(issue), leads)
        except Exception as error:
            reason = error if isinstance(error, NoInflow) else describe_failure(error)
            lines.append(f"  WARNING: {basin.site} gets no calibrated inflow: {reason}.")
            continue
        lines.append(f"  {basin.site}: inflow can be made from {fitted.model.describe()}")
        for flag in fitted.flags:
            lines.append(
                f"  {'WARNING' if flag.degrades else 'note'}: {basin.site}: {flag.message}."
            )
        if forecast and not forecast & {"precip", FLOW}:
            lines.append(f"  WARNING: {basin.site} still needs forecasts of precipitation.")
        elif forecast == {"precip"}:
            lines.append(
                f"  note: {basin.site} has no temperature forecast, so its inflow uses the "
                "temperatures of past years."
            )
    return lines
