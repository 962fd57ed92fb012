"""When a basin can have no inflow, or only a doubtful one. All limits here are judgement."""

from collections.abc import Iterator

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.flags import NOTE, Flag
from egn_core.data.inflow import FLOW, InflowModel
from egn_core.inflow.error_model import ErrorModel
from egn_core.inflow.runoff import Forcing

# Under this Nash-Sutcliffe efficiency, Moriasi et al. (2007) call a model unsatisfactory.
LEAST_NSE = 0.5
# With fewer days of flow, the errors are underestimated: two years for GR4J's seven parameters, and
# half a year for a model that was calibrated elsewhere.
SHORT_RECORD_DAYS, SHORT_SUPPLIED_DAYS = 730, 180
# Runoff may exceed the measured precipitation a little, since gauges catch too little snow.
HIGHEST_RUNOFF_RATIO = 1.2
# Even a dry basin sheds this share of its precipitation.
LOWEST_RUNOFF_RATIO = 0.02
# A runoff ratio that is this many times beyond its limits is refused.
REFUSED_FACTOR = 3.0


class NoInflow(Exception):
    """This basin gets no flow scenarios. The message gives the cause and the remedy."""


def missing_flag(site: str | None, reason: str, source: str | None = None) -> Flag:
    """`source` is the one whose flows usually serve, and did not come."""
    return Flag("inflow_missing", f"no inflow: {reason}", site, FLOW, source=source)


def efficiencies(observed: Floats, simulated: Floats) -> tuple[float, float] | tuple[None, None]:
    """NSE and KGE, on the days that have both. 1 is perfect. They need flows that vary.

    NSE = 1 − mean((s − o)²) / var(o)                       (Nash and Sutcliffe 1970)
    KGE = 1 − √((r − 1)² + (σs/σo − 1)² + (μs/μo − 1)²)     (Gupta et al. 2009)
    """
    both = ~np.isnan(observed + simulated)
    o, s = observed[both], simulated[both]
    if not (len(o) and o.std() and s.std() and o.mean()):
        return None, None
    parts = np.array([np.corrcoef(o, s)[0, 1], s.std() / o.std(), s.mean() / o.mean()])
    return float(1 - np.mean((s - o) ** 2) / o.var()), float(1 - np.linalg.norm(parts - 1))


def water_balance(
    forcing: Forcing, runoff: Floats, simulated: Floats, area_km2: float
) -> tuple[float, str]:
    """The runoff ratio, and a sentence if it is not plausible. A far worse one is refused.

    Over years, a basin sheds no more than falls on it, and no less than what evapotranspiration
    cannot take. Half of the latter is allowed, as both are rough.

    Both flows are in mm a day. The observed `runoff` may lack whole seasons, so its yearly mean is
    that of the `simulated` one, times their ratio on the days that are observed.
    """
    precip = float(forcing.precip.mean())
    if not precip:
        raise NoInflow("the observed precipitation is 0 on every day. Correct the observations")
    known = ~np.isnan(runoff)
    ratio = float(simulated.mean() * runoff[known].sum() / simulated[known].sum() / precip)
    lowest = max((1 - forcing.evapotranspiration.mean() / precip) / 2, LOWEST_RUNOFF_RATIO)
    if lowest <= ratio <= HIGHEST_RUNOFF_RATIO:
        return ratio, ""
    fault = (
        f"the runoff ratio, which is flow over precipitation, is {ratio:.2g}, where {lowest:.2g} "
        f"to {HIGHEST_RUNOFF_RATIO:g} is plausible. Check the area of {area_km2:,g} km² and the "
        "units of flow and precipitation"
    )
    if not lowest / REFUSED_FACTOR <= ratio <= HIGHEST_RUNOFF_RATIO * REFUSED_FACTOR:
        raise NoInflow(fault)
    return ratio, fault


def model_flags(model: InflowModel, errors: ErrorModel) -> Iterator[Flag]:
    """What is doubtful about a fitted model, on every day that it serves."""
    if model.nse is None or model.nse < LEAST_NSE:
        fit = (
            "cannot be judged"
            if model.nse is None
            else f"has a Nash-Sutcliffe efficiency (NSE) of only {model.nse:.2f}"
        )
        message = (
            f"the fit of {model.name} to the observed flow {fit}. Check the flow record for "
            "regulation, wrong dates or a change of unit"
        )
        yield Flag("inflow_poor_fit", message, model.site, FLOW)
    enough = SHORT_SUPPLIED_DAYS if model.sources else SHORT_RECORD_DAYS
    if model.training_days < enough:
        message = (
            f"the inflow model has learnt from under {enough} days of flow, so the spread of "
            "its scenarios may be too small"
        )
        yield Flag("inflow_short_record", message, model.site, FLOW)
    if errors.transform.noisy:
        message = (
            "the observed inflow is often negative, as when it is computed from levels. The "
            "scenarios leave that noise out, so single readings often lie outside them"
        )
        yield Flag("inflow_noisy", message, model.site, FLOW, level=NOTE)
