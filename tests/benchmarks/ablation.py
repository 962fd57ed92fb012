"""What each stage of `adaptive` is worth: how much the CRPS rises when it alone is switched off.

A stage stays if it gains 0.3% on some kind of record, or if a guarantee fails without it.
tests/methods/test_guarantees.py shows the latter, with the same switches.
"""

from tests.benchmarks.trials import all_priors, per_cent, ratios, setting, together, without

NEVER = 1e9


def _both(**values):
    return together(setting("temperature", **values), setting("precipitation", **values))


STAGES = {
    "paper's model": without("egn_location", "egn_scale"),
    "sources' departures": without("departure"),
    "spread": without("log_spread"),
    "season": without("season"),
    "climate": without("anomaly", "change", "climate"),
    "neighbouring series": without(
        "previous_run", "day_before", "day_after", "other_extreme", "wetness"
    ),
    "curvature": without("curvature"),
    "pooling over leads": all_priors(lambda prior: prior._replace(lead_correlation=0.0)),
    "pooling over sites": setting("region", relative_precision=NEVER),
    "weights by age": setting("regression", half_life=NEVER),
    "weights by sources present": setting("regression", absence_exponent=0.0),
    "outlier density": setting("regression", outlier_density=1e-300),
    "bias filter": without("recent_error", "recent_error_shortest"),
    "extrapolation": _both(blend_width=NEVER),
}


def main():
    for precipitation, title in enumerate(("temperature", "precipitation")):
        print(f"\nRise of the CRPS in per cent without each stage, {title}")
        print(per_cent(ratios(STAGES, precipitation)).round(1).to_string())
