"""The built-in prior of the adaptive method: the forecast of a site with no history at all.

`python -m tests.benchmarks constants` weighs these against others, on training periods only.
"""

from egn_core.methods.adaptive.regression import Prior

LASTING = 0.98

# In °C, added to the ensemble mean.
TEMPERATURE_LOCATION = {
    "intercept": Prior(135, 0.59, 0.74, likeness=LASTING),
    "mean": Prior(600, reach=None),
    "anomaly": Prior(200, -0.16, -0.27, centre=0.0, reach=6.0),
    "change": Prior(600, centre=0.0, reach=3.0),
    "location": Prior(150, 0.2, 0.2, reach=1.0),
    "departure": Prior(120, reach=1.0),
    "season": Prior(12, centre=0.0, reach=1.0, likeness=LASTING),
    "previous_run": Prior(150, centre=0.0),
    "day_before": Prior(600),
    "day_after": Prior(600),
    "other_extreme": Prior(700),
    "wetness": Prior(100),
    "log_scale": Prior(0.4),
}
# The weights of the recent mean errors.
TEMPERATURE_RECENT = {"fast": Prior(700, 0.28, 0.28), "slow": Prior(700, 0.65, 0.65)}
# Added to the log scale that the lead and the ensemble's spread suggest.
TEMPERATURE_SCALE = {
    "intercept": Prior(15, -0.41, -0.59, likeness=LASTING),
    "log_scale": Prior(2.5, -0.29, -0.24, reach=None),
    "egn_scale": Prior(10, reach=0.2),
    "season": Prior(30, centre=0.0, reach=1.0, likeness=LASTING),
}

# On the scale of the power. A day of about 2 mm is the centre.
PRECIPITATION_LOCATION = {
    "intercept": Prior(4.5, 0.76, 0.44),
    "mean": Prior(70, 1.05, 0.97, centre=1.5, reach=None),
    "curve": Prior(50, 0.41, 0.48, centre=0.0, reach=None),
    "climate": Prior(90, 0.16, 0.37, centre=1.5, reach=3.0),
    "spell": Prior(15, centre=0.0),
    "departure": Prior(60, centre=0.0),
    "season": Prior(7, centre=0.0, reach=1.0),
    "previous_run": Prior(60, 0.2, 0.05, centre=0.0, reach=2.0),
    "day_before": Prior(150, 0.01, 0.0, centre=0.0, reach=2.0),
    "day_after": Prior(50, 0.18, 0.13, centre=0.0, reach=2.0),
}
PRECIPITATION_SCALE = {
    "intercept": Prior(18, -0.27, 0.3),
    "log_mean": Prior(60, 0.32, 0.27, centre=0.0, reach=None),
    "log_spread": Prior(12, 0.2, 0.36, reach=0.5),
    "log_climate": Prior(25, 0.2, 0.14, centre=0.0, reach=1.0),
    "season": Prior(300, centre=0.0, reach=1.0),
}
