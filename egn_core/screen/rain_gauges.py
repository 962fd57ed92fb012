"""The evidence that a rain gauge is at fault.

Whether it rains, and the cube root of how much, are learnt from the gauge's own past given the
forecast and the season. So a dry season, or a model that drizzles, is no evidence.
"""

import numpy as np

from egn_core.data.arrays import Bools, Floats
from egn_core.screen.assessment import (
    DELAY,
    GaugeFault,
    LogLikelihoodRatios,
    Verdict,
    delayed,
    excused,
)
from egn_core.screen.guides import References
from egn_core.screen.running import (
    lagged,
    median,
    middles,
    misfit,
    running_level,
    running_mean,
    seasonal_mean,
    seasons_seen,
    streak_starts,
    streak_sums,
)

DRY = GaugeFault(
    "observations_dry",
    "no rain is reported although much was expected",
    0.0,
    suspect=4.0,
    enough=9.5,
)
UNITS = (10.0, 25.4, 1 / 10, 1 / 25.4)
UNIT, STEP = "the amounts are off by a unit factor", "a step away from the usual amounts"
FAULTS = (
    DRY,
    GaugeFault(
        "observations_unit", UNIT, 10.0, suspect=3.8, enough=9.0
    ),  # with the last digit lost
    *(
        GaugeFault(
            "observations_unit",
            UNIT,
            k,
            suspect=4.0 if k > 1 else 8.0,
            enough=9.0 if k > 1 else 14.0,
        )
        for k in UNITS
    ),
    *(GaugeFault("observations_step", STEP, k, suspect=10.0, enough=16.0) for k in (3.0, 1 / 3)),
)
FREEDOM = 10
# One day gives at most this much evidence.
DAY = 3.5
# Too little rain gives at most this much, and only when this amount was expected.
SHORTFALL_DAY, RAINY_MM = 1.5, 2.0
LEAST_UNIT = 6.0
# Classes of forecast amount in mm, and the chance of a dry day in each before any is observed.
AMOUNTS = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
FIRST_DRY = (0.9, 0.7, 0.55, 0.45, 0.3, 0.18, 0.1)
# A blocked gauge may still tip once.
TRICKLE_MM = 0.3
FEWEST_WET_DAYS = 3
# In mm^⅓, the most that other sites and that fellow stations excuse.
REGION_EXCUSES, FELLOWS_EXCUSE = 0.4, 1.0
# A spike is over this amount, and so many times a heavy day of the gauge's climate, the forecasts
# and fellow stations of the days around, and any member.
SPIKE_MM, TIMES_CLIMATE, TIMES_GUIDE, TIMES_MEMBER = 150.0, 2.2, 4.0, 1.5
# The first two are lower when no member of those days reaches `SHOWER_MM`.
UNFORESEEN_MM, UNFORESEEN_TIMES, SHOWER_MM = 125.0, 1.3, 10.0


class RainGauge:
    """An `Assessment` of precipitation."""

    faults: tuple[GaugeFault, ...] = FAULTS

    def __init__(self, values: Floats, trusted: Floats, guides: References) -> None:
        self.values, self.guides, self.roots = values, guides, np.cbrt(values)
        lower, upper = middles(guides.forecasts)
        self.forecast = (lower + upper) / 2
        fellows = median(guides.fellows)
        several = (~np.isnan(guides.fellows)).sum(axis=0) >= 2
        voted = median(np.vstack([self.forecast, guides.fellows]))
        self.guide = np.where(several, voted, self.forecast)
        guided = ~np.isnan(self.guide)
        self.rainy = (self.guide >= RAINY_MM) & ~(upper > 4 * lower)
        wet = np.where(trusted > 0, np.cbrt(trusted), np.nan)
        self.climate = _climate(wet)
        spikes = self._spikes()
        wet[spikes] = np.nan
        self.expected, self.scale = np.where(guided, _regression(wet, self.guide), self.climate)
        errors = self.roots - self.expected
        self.excuse = np.where(
            np.isnan(fellows),
            excused(errors, guides.region, REGION_EXCUSES),
            excused(errors, np.cbrt(fellows) - np.cbrt(self.guide), FELLOWS_EXCUSE),
        )
        self.ready = np.cumsum(~np.isnan(wet) & guided) > FEWEST_WET_DAYS
        self.ready = np.where(guided, self.ready, seasons_seen(trusted) >= 1.8)
        seconded = np.where(np.isnan(fellows), self.guide, (self.guide + fellows) / 2)
        self.dryness = -np.log(_chance_of_dry(trusted, seconded))
        dry = np.where(values == 0, self.dryness, np.where(values <= TRICKLE_MM, -2.0, -np.inf))
        ratios = np.array([dry, *(self._scaled(fault.factor) for fault in FAULTS[1:])])
        # A gauge that has only begun to round gains nothing from days that fit as they are.
        rounded = np.minimum(
            _lost_digit(values, trusted),
            np.where(errors > self.scale / 2, np.inf, -ratios[1]).clip(0),
        )
        ratios[1] += np.where(self.ready & (values > 0), rounded, 0.0)
        ratios[1:] = np.clip(ratios[1:], -DAY, DAY)
        ratios = np.where(np.isnan(values), np.nan, np.maximum(ratios, -100.0))
        self.evidence = LogLikelihoodRatios(ratios, ratios, 0 * ratios, guided, spikes)

    def _scaled(self, factor: float) -> Floats:
        ratios = _ratio(self.roots, factor, self.expected + self.excuse, self.scale)
        # Drizzle is common in any weather, and a climate alone shows only a gross excess.
        if factor < 1:
            ratios = np.minimum(ratios, np.where(self.rainy, SHORTFALL_DAY, 0.0))
        elif factor < LEAST_UNIT:
            ratios = np.minimum(ratios, np.where(np.isnan(self.guide), 0.0, DAY))
        return np.where((self.values > 0) & self.ready, ratios, 0.0)

    def _spikes(self) -> Bools:
        def around(rows: Floats) -> Floats:
            most = np.fmax.reduce(rows, initial=0.0)
            return np.asarray(np.fmax.reduce([most, lagged(most, 1)]))

        # Forecasts of the next day are known too, unlike its observations.
        forecasts = np.array([self.forecast, lagged(self.forecast, -1)])
        member = around(np.array([self.guides.highest, lagged(self.guides.highest, -1)]))
        unforeseen = ~np.isnan(self.forecast) & (member < SHOWER_MM)
        mean, scale = self.climate
        heavy = (mean + 2.5 * np.minimum(scale, 0.45 * mean)) ** 3
        limits = (
            np.where(unforeseen, UNFORESEEN_MM, SPIKE_MM),
            np.where(unforeseen, UNFORESEEN_TIMES, TIMES_CLIMATE) * heavy,
            TIMES_GUIDE * np.maximum(around(forecasts), around(self.guides.fellows)),
            TIMES_MEMBER * member,
        )
        elsewhere = 1 + np.clip(np.nan_to_num(self.guides.region) - 0.5, 0, 0.5)
        return np.asarray(self.values > elsewhere * np.max(limits, axis=0))

    def _factor(self, days: slice) -> float:
        wet = self.values[days] > 0
        if not wet.any():
            return 1.0
        return float(self.roots[days][wet].sum() / self.expected[days][wet].sum()) ** 3

    def measured(self, fault: GaugeFault, days: slice) -> GaugeFault:
        if fault.factor == 0:
            return fault
        factor = self._factor(days)
        if 1 / LEAST_UNIT < factor < LEAST_UNIT:
            return GaugeFault("observations_step", STEP, factor)
        unit = min(UNITS, key=lambda unit: abs(np.log(unit / factor)))
        return GaugeFault("observations_unit", UNIT, unit if 0.5 < unit / factor < 2 else factor)

    def mends(self, fault: GaugeFault, days: slice) -> float:
        if fault.factor == 0:
            return 0.0
        apart = []
        for part in (slice(days.start), days):
            both = np.array([self.values[part], self.forecast[part]])
            observed, forecast = both[:, ~np.isnan(both).any(axis=0)].sum(axis=1) + 1
            apart.append(abs(np.log(observed / forecast)))
        return float((apart[0] - apart[1]) / np.log(3))

    def blames_source(self, fault: GaugeFault, days: slice) -> float:
        if fault.factor == 0:
            return 0.0
        forecast = np.where(self.forecast > 0.1, np.cbrt(self.forecast), np.nan)
        before = np.where(np.arange(len(forecast)) < days.start, forecast, np.nan)
        roots = np.where(self.values > 0, self.roots, np.nan)
        gauge = _ratio(roots, fault.factor, *self.climate)
        # Rain that the forecasts make light of must count too, so the gauge tells the wet days.
        before = np.where(before * roots > 0, before, np.nan)
        source = _ratio(np.cbrt(self.forecast) + 0 * roots, 1 / fault.factor, *_climate(before))
        both = ~np.isnan(source + gauge)[days]
        return float((np.clip(source, -DAY, DAY) - np.clip(gauge, -DAY, DAY))[days][both].sum())

    def shift_evidence(self, by: int) -> Floats:
        forecast = np.cbrt(self.forecast)
        same, other = (np.abs(self.roots - f) for f in (forecast, lagged(forecast, by)))
        telling = np.fmax(self.values, np.fmax(self.forecast, lagged(self.forecast, by))) >= 1
        return np.where(telling, (same - other) / 0.7, np.nan)

    def small_step(self, first: int) -> Verdict | None:
        return None

    def one_off_verdicts(self) -> list[Verdict]:
        """Rain that was expected on days without a report of any, and is booked on the next."""
        silent = ~(self.values > 0)
        guide = np.nan_to_num(self.guide)
        owed, wet_days, doubt = (
            lagged(streak_sums(daily, silent), 1, 0.0)
            for daily in (guide, (guide >= 3) * 1.0, self.dryness * (guide >= 1))
        )
        excess = (self.roots - self.expected - self.excuse) / self.scale
        matches = (self.values >= 0.6 * owed) & (self.values <= 3 * (owed + guide))
        found = (wet_days >= 2) & (owed >= np.maximum(2 * guide, 15)) & matches & self.ready
        found &= (excess >= 2) & (doubt + excess**2 / 2 >= 8)
        starts, reason = streak_starts(silent), "the rain of several days is booked on one"
        verdicts = []
        for day in np.flatnonzero(found).tolist():
            first = int(starts[day - 1] + np.argmax(guide[starts[day - 1] : day] >= 1))
            verdicts.append(Verdict("observations_accumulated", reason, first, day, day))
        return verdicts


def _ratio(roots: Floats, factor: float, expected: Floats, scale: Floats) -> Floats:
    """The log likelihood ratio of wet days' amounts being `factor` times too large."""
    root = np.cbrt(factor)
    sound, faulty = (misfit((r - expected) / scale, FREEDOM) for r in (roots, roots / root))
    return np.asarray(sound - faulty - np.log(root))


def _lost_digit(values: Floats, trusted: Floats) -> Floats:
    """Evidence from whether readings have lost their last digit, as tenths do when read as mm."""
    evidence = np.full(len(values), np.log(0.4))
    for step in (2.54, 1.0, 0.1, 0.01):  # ten times the resolution of gauges and of analyses
        coarse = (np.abs(values / step - np.rint(values / step)) < 0.002) & (values > step / 2)
        usual = running_mean(np.where(trusted > 0, coarse, np.nan), 200.0, 0.3, 1.0)
        usual = lagged(usual, DELAY, 1.0)
        found = np.log(0.4 + 0.6 * coarse / np.maximum(usual, 0.1))
        evidence = np.maximum(evidence, np.where(usual < 0.7, found, -np.inf))
    return evidence


def _climate(wet: Floats) -> Floats:
    """Rows of the usual cube root of a wet day in the season, and its scale."""
    level, scale, seen = running_level(wet, 400.0, 0.8)
    bounded = np.minimum(wet, level + 3.5 * scale + 3 * (seen < 3))
    mean = delayed(running_mean(bounded, 400.0, 1.5, 3.0), seen, FEWEST_WET_DAYS)
    mean = seasonal_mean(bounded, mean, 15.0)
    return np.array([mean, _scale(bounded - mean, 0.8, seen)])


def _scale(errors: Floats, first: float, seen: Floats) -> Floats:
    squares = np.minimum(errors**2, (3 * running_level(errors, 200.0, first)[1]) ** 2)
    variance = delayed(running_mean(squares, 200.0, first**2, 8.0), seen, FEWEST_WET_DAYS)
    variance = np.maximum(seasonal_mean(squares, variance, 15.0), 0.8 * variance)
    return np.asarray(np.sqrt(variance * (1 + 2 / (seen + 1))))


def _regression(wet: Floats, guide: Floats) -> Floats:
    """Rows of the cube root that is expected of a wet day given its guide, and its scale."""
    x = np.cbrt(guide)
    first = 0.55 + 0.65 * x
    errors = np.clip(wet - first, -2.5, 2.5)
    seen = np.cumsum(lagged(~np.isnan(errors), 1, False)).astype(float)
    x = x - 1.5
    mx, me, mxx, mxe = (
        delayed(running_mean(term + 0 * errors, 200.0, prior, 3.0), seen, FEWEST_WET_DAYS)
        for term, prior in ((x, 0.0), (errors, 0.0), (x * x, 2.0), (x * errors, 0.0))
    )
    fitted = me + (mxe - mx * me) / (mxx - mx**2 + 0.02) * (x - mx)
    fitted += seasonal_mean(errors - fitted, 0.0, 20.0)
    growth = 1 + 0.25 * np.minimum(x, 1)
    scale = growth * _scale((errors - fitted) / growth, 0.6, seen)
    return np.array([np.maximum(first + fitted, 0.2), scale])


def _chance_of_dry(trusted: Floats, guide: Floats) -> Floats:
    """Given the guide, or without one, given the season and three dry days before."""
    dry = np.where(np.isnan(trusted), np.nan, trusted == 0)
    classes, chance = np.searchsorted(AMOUNTS, guide), np.full(len(dry), np.nan)
    for index, first in enumerate(FIRST_DRY):
        days = (classes == index) & ~np.isnan(guide)
        rate = running_mean(np.where(days, dry, np.nan), 150.0, first, 8.0)
        chance[days] = lagged(rate, 10, first)[days]
    # In a season in which forecast rain has failed to fall before, it may fail again.
    came, due = (seasonal_mean(1 - p + 0 * (dry + chance), 0.5, 4.0) for p in (dry, chance))
    chance = np.clip(1 - (1 - chance) * np.minimum(came / due, 1), 0.025, 1)
    spell = lagged(streak_sums(np.ones(len(dry)), dry == 1) >= 3, 1, False)
    lasting = seasonal_mean(np.where(spell, dry, np.nan), 1.0, 10.0)
    lasting = np.where(seasons_seen(dry) >= 3, lasting, 1.0)
    return np.where(np.isnan(guide), lasting, np.where(guide < AMOUNTS[0], 1.0, chance))
