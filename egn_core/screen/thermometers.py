"""The evidence that a thermometer is at fault.

A day's error from its guide, or without one from the climate, is taken as autoregressive with
heavy tails. So a fault shows by the jump at its start and by lasting, which weather seldom does.
"""

from typing import NamedTuple

import numpy as np

from egn_core.data.arrays import Bools, Floats, Ints
from egn_core.screen.assessment import GaugeFault, LogLikelihoodRatios, Verdict, delayed, excused
from egn_core.screen.guides import References
from egn_core.screen.running import (
    FIRST_VALUES,
    lagged,
    latest,
    median,
    mildest_median,
    misfit,
    previous,
    running_level,
    running_mean,
    seasonal_mean,
    seasons_seen,
)
from egn_core.screen.small_steps import first_small_step

STEP = "a step away from the usual level"
FAHRENHEIT = GaugeFault("observations_unit", "the values look like °F", 1.8, 32.0, 7.0, 12.0)
# Sizes in °C, with the evidence for a flag and for setting aside.
STEPS = ((3, 8.0, np.inf), (5, 7.0, 16.0), (8, 5.5, 11.0), (13, 6.0, 11.0), (22, 7.0, 12.0))
FAULTS = (
    FAHRENHEIT,
    *(
        GaugeFault("observations_step", STEP, offset=sign * size, suspect=suspect, enough=enough)
        for size, suspect, enough in STEPS
        for sign in (1, -1)
    ),
)
FREEDOM = 6
# One day gives at most this much evidence.
DAY = 4.5
# How much of an error lasts to the next day, from a new run, and from the same run or the climate.
GUIDED_MEMORY, CLIMATE_MEMORY = 0.4, 0.75
LEAST_SCALE = 1.0
GROWTH_PER_LEAD = 0.08
# In °C, the most that other sites and that fellow stations excuse.
REGION_EXCUSES, FELLOWS_EXCUSE = 2.0, 4.0
# A spike is so many scales from what is expected, within these bounds in °C, and this far from
# the days before.
SPIKE_SCALES, SPIKE_DEGREES, SPIKE_JUMP = 7.0, (12.0, 18.0), 10.0


class Track(NamedTuple):
    """What is expected on each day, the scale of the error, and how much of it is inherited."""

    expected: Floats
    scale: Floats
    memory: Floats
    ready: Bools


class Thermometer:
    """An `Assessment` of temperatures."""

    faults: tuple[GaugeFault, ...] = FAULTS

    def __init__(self, values: Floats, trusted: Floats, guides: References) -> None:
        self.values, self.guides = values, guides
        self.climate = _climate(trusted)
        self.guide = _guide(values, trusted, guides)
        guided = self.guide.ready
        undone = np.array([fault.undone(values) for fault in FAULTS])
        ratios = np.where(np.isnan(values), np.nan, np.zeros((3, *undone.shape)))
        for track, used in (
            (self.guide, guided),
            (self.climate, self.climate.ready & ~guided),
        ):
            days = np.flatnonzero(used & ~np.isnan(values))
            ratios[:, :, days] = _ratios(values, undone, track, days)
        ratios[:2, 0] -= np.log(FAHRENHEIT.factor)  # the change of variable
        enter, stay, leave = np.clip(ratios, -DAY, DAY)
        self.evidence = LogLikelihoodRatios(enter, stay, leave, guided, self._spikes())

    def _spikes(self) -> Bools:
        guided = ~np.isnan(self.guide.expected)
        expected, scale, *_ = np.where(guided, self.guide, self.climate)
        errors = self.values - expected
        errors -= excused(errors, self.guides.region, 5.0)
        far = np.abs(errors) > np.maximum(np.clip(SPIKE_SCALES * scale, *SPIKE_DEGREES), 4 * scale)
        before = previous(np.where(far, np.nan, self.values))
        return np.asarray(far & ~(np.abs(self.values - before) < SPIKE_JUMP))

    def _expected(self, days: slice) -> Floats:
        guided = np.where(self.guide.ready, self.guide.expected, np.nan)[days]
        enough = np.count_nonzero(~np.isnan(guided + self.values[days])) >= 3
        return guided if enough else self.climate.expected[days]

    def measured(self, fault: GaugeFault, days: slice) -> GaugeFault:
        values, expected = self.values[days], self._expected(days)
        step = GaugeFault("observations_step", STEP, offset=_middle(values - expected))
        left = [_middle(np.abs(f.undone(values) - expected)) for f in (step, FAHRENHEIT)]
        return FAHRENHEIT if step.offset > 10 and left[1] < left[0] + 2 else step

    def mends(self, fault: GaugeFault, days: slice) -> float:
        after = self.values[days] - median(self.guides.forecasts[:, days])
        if np.isnan(after).all():
            return 0.0
        step = self.measured(fault, days)
        before = _middle(after) - _middle(self.values[days] - step.undone(self.values[days]))
        return (abs(before) - abs(_middle(after))) / 5

    def blames_source(self, fault: GaugeFault, days: slice) -> float:
        rows = np.arange(len(self.values))[days]
        rows = rows[(self.guide.ready & ~np.isnan(self.values + self.climate.expected))[days]]
        # Only a jump tells who moved, so the day before must have had a forecast too.
        if not len(rows) or rows[0] != days.start or not self.guide.ready[days.start - 1]:
            return 0.0
        totals = []
        for series, change in ((self.guide.expected, fault.inverse()), (self.values, fault)):
            undone = change.undone(series)[None]
            enter, stay, _ = _ratios(series, undone, self.climate, rows)[:, 0]
            totals.append(enter[0] + stay[1:].sum())
        return float(totals[0] - totals[1])

    def shift_evidence(self, by: int) -> Floats:
        forecast = median(self.guides.forecasts)
        level, scale, _ = running_level(self.values - forecast, 30.0, 2.5)
        same, other = (np.abs(self.values - f - level) for f in (forecast, lagged(forecast, by)))
        return np.asarray((same - other) / np.maximum(scale, LEAST_SCALE))

    def small_step(self, first: int) -> Verdict | None:
        if (found := first_small_step(self.values - median(self.guides.forecasts), first)) is None:
            return None
        start, day, size = found
        return Verdict("observations_step", STEP, start, start, day, None, "rebased", offset=size)

    def one_off_verdicts(self) -> list[Verdict]:
        return []


def _middle(values: Floats) -> float:
    values = values[~np.isnan(values)]
    return float(np.median(values)) if len(values) else 0.0


def _ratios(values: Floats, undone: Floats, track: Track, days: Ints) -> Floats:
    """(enter, stay, leave) by fault on some days. `undone` are the true values under each fault."""
    sound = values - track.expected
    last = latest(~np.isnan(sound))[days]
    carried = np.where(last >= 0, track.memory[days] ** (days - last), 0.0)
    scale, limit = track.scale[days] * np.sqrt(1 - carried**2), 3 * track.scale[days]
    now = sound[days], undone[:, days] - track.expected[days]
    then = sound[last], undone[:, last] - track.expected[last]
    memories = [carried * np.clip(np.nan_to_num(error), -limit, limit) for error in then]

    def cost(today: int, yesterday: int) -> Floats:
        return misfit((now[today] - memories[yesterday]) / scale, FREEDOM)

    return np.asarray(cost(0, 0) - np.array([cost(1, 0), cost(1, 1), cost(0, 1)]))


def _climate(trusted: Floats) -> Track:
    """The same season in earlier years. A record's first year has only its last weeks."""
    lately, _, seen = running_level(trusted, 10.0, 6.0)
    lately, ready = np.where(seen > 0, lately, np.nan), seasons_seen(trusted) >= 0.8
    expected = np.where(ready, seasonal_mean(trusted, 0.0, 1e-9), lately)
    scale, memory = _scale(trusted - expected, 5.0, 365.0), np.full(len(trusted), CLIMATE_MEMORY)
    return Track(expected, scale, memory, ready)


def _scale(errors: Floats, first: float, half_life: float) -> Floats:
    """The larger of the recent scale and that of the same season in earlier years."""
    level, scale, seen = running_level(errors, half_life, first)
    squares = np.minimum(errors**2, (3 * np.hypot(scale, level)) ** 2)
    recent = delayed(running_mean(squares, half_life, first**2, 4.0), seen, FIRST_VALUES)
    variance = np.maximum(seasonal_mean(squares, recent, 10.0), recent * 0.8)
    return np.asarray(np.maximum(np.sqrt(variance), LEAST_SCALE))


def _errors(values: Floats, trusted: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """The errors from each row beyond its usual offset, and those whose offset is settled."""
    errors, settled = np.empty(rows.shape), np.empty(rows.shape, bool)
    for index, row in enumerate(rows):
        level, _, seen = running_level(trusted - row, 30.0, 3.0)
        level = delayed(level, seen, FIRST_VALUES)
        seasonal = seasonal_mean(np.clip(trusted - row - level, -5, 5), 0.0, 25.0)
        errors[index] = values - row - level - seasonal
        settled[index] = seen >= FIRST_VALUES
    return errors, np.where(settled, errors, np.nan)


def _guide(values: Floats, trusted: Floats, guides: References) -> Track:
    """The forecasts, excused by witnesses. Without a forecast, two or more fellow stations."""
    early, settled = (mildest_median(e) for e in _errors(values, trusted, guides.forecasts))
    fellows = _errors(values, trusted, guides.fellows)[1]
    from_fellows = mildest_median(fellows)
    shared = np.where(
        np.isnan(from_fellows),
        excused(settled, guides.region, REGION_EXCUSES),
        excused(settled, settled - from_fellows, FELLOWS_EXCUSE),
    )
    several = (~np.isnan(fellows)).sum(axis=0) >= 2
    errors = np.where(np.isnan(settled) & several, from_fellows, settled - shared)
    growth = 1 + GROWTH_PER_LEAD * np.nan_to_num(guides.lead - 1)
    scale = growth * _scale(np.where(np.isnan(trusted), np.nan, errors / growth), 2.5, 45.0)
    ready = ~np.isnan(errors)
    memory = np.where(guides.lead > lagged(guides.lead, 1), CLIMATE_MEMORY, GUIDED_MEMORY)
    expected = values - np.where(ready, errors, early)
    return Track(expected, np.where(ready, scale, 4.5), memory, ready)
