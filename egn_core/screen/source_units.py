"""Runs in another unit, told by a jump from the source's own last run or by the other sources.

A storm raises a few days. A unit changes every day alike, drizzle included.
"""

from functools import cached_property

import numpy as np

from egn_core.data.arrays import Bools, Floats, Ints
from egn_core.screen.feeds import EnsembleStatistics, RunsFlag
from egn_core.screen.gauge_witness import (
    TELLING,
    WINDOW_DAYS,
    aside_unless,
    days_into,
    excess,
    lately,
    may_be_dry,
)
from egn_core.screen.running import (
    cusum,
    lagged,
    median,
    misfit,
    row_means,
    row_sums,
    running_mean,
)

FACTORS = (10.0, 25.4, 1000.0, 1 / 10, 1 / 25.4, 1 / 1000)
# One valid day gives at most `DAY` of the evidence that is needed.
JUMPED, OUTVOTED, DAY = 6.5, 10.0, 2.0
# A source whose runs differ by more than this scale, as lone members do, needs more for a jump.
JUMPY_SCALE, JUMPY_MORE = 0.95, 1.4
ALL = slice(None)
LEAST_RATIO, GAUGE_RATIO = 6.0, 5.0
# Added to amounts before their logarithm, in mm, for an ensemble's mean and for a lone member.
DRIZZLE, LONE_DRIZZLE = 0.05, 0.3
FAHRENHEIT_JUMP, FAHRENHEIT_APART, IMPOSSIBLY_APART = 10.0, 15.0, 20.0
# An only source is not shut out for longer than this. It is then kept, and stays flagged.
LONGEST_DAYS = 50
# A turn of the weather also makes a run jump. The jump is only flagged, for so many days, until
# the other sources or the gauge contradict it, or a run lies beyond all but this share of its past.
DOUBT_DAYS, RARE = 3, 0.01
# Sources within this many °C of each other are in the same unit.
ALIKE = 8.0
IN_FAHRENHEIT, BY_A_FACTOR = "the values look like °F", "the values are off by a unit factor"


def unit_jumps(feed: EnsembleStatistics, others: Floats, gauge: Floats) -> list[RunsFlag]:
    """The runs from a jump into another unit until the jump back."""
    alone = np.isnan(others).all(axis=(0, 2))
    if not feed.rain:
        wrong = _fahrenheit_jumps(feed, others)
        spared = days_into(feed, wrong) > LONGEST_DAYS
        return aside_unless(alone & spared, "source_unit", IN_FAHRENHEIT, wrong)
    factors, shown = _rain_jumps(feed, median(others), excess(feed, gauge))
    wrong = factors != 1
    days = days_into(feed, wrong)
    spared = (days > LONGEST_DAYS) | (factors < 1) & may_be_dry(feed, wrong, gauge)
    doubt = RunsFlag(
        "source_unit", f"perhaps {BY_A_FACTOR}", wrong & ~shown & (days < DOUBT_DAYS), False
    )
    return [doubt, *aside_unless(alone & spared, "source_unit", BY_A_FACTOR, shown)]


def outvoted_units(feed: EnsembleStatistics, others: Floats, gauge: Floats) -> list[RunsFlag]:
    """`others` are the other sources' means (source, run, lead)."""
    if not len(others):
        return []
    if feed.rain:
        return [
            RunsFlag("source_unit", BY_A_FACTOR, _outvoted_rain(feed, others, excess(feed, gauge)))
        ]
    nearest = np.fmin.reduce(np.abs(others - feed.mean))
    fahrenheit = _like_fahrenheit(feed.mean, median(others), FAHRENHEIT_APART)
    apart = np.where((~np.isnan(others)).sum(axis=0) >= 2, nearest, np.nan)
    impossible = (row_means(apart) >= IMPOSSIBLY_APART) & ~fahrenheit
    return [
        RunsFlag("source_unit", IN_FAHRENHEIT, fahrenheit),
        RunsFlag("source_unit", "the values are impossibly far from all other sources", impossible),
    ]


def _celsius(fahrenheit: Floats) -> Floats:
    return (fahrenheit - 32) / 1.8


def _like_fahrenheit(mean: Floats, witness: Floats, least: float) -> Bools:
    apart, converted = row_means(mean - witness), row_means(np.abs(_celsius(mean) - witness))
    return np.asarray((apart >= least) & (converted <= 0.25 * apart))


def _fahrenheit_jumps(feed: EnsembleStatistics, others: Floats) -> Bools:
    earlier, level = feed.earlier.copy("K"), row_means(feed.mean)
    # Runs that share no valid day are compared by level, and must then break the source's record.
    apart = np.isnan(feed.mean + earlier).all(axis=1)
    earlier[apart] = lagged(level, 1)[apart, None]
    record = (level > lagged(np.maximum.accumulate(level), 1) + 5) & (np.arange(len(level)) >= 12)
    onsets = _like_fahrenheit(feed.mean, earlier, FAHRENHEIT_JUMP) & (record | ~apart)
    for other in others if onsets.any() else ():  # a thaw is shared by one that does not look so
        sound = ~_like_fahrenheit(other, feed.before(other), FAHRENHEIT_JUMP)
        onsets &= ~(sound & (np.abs(row_means(feed.mean - other)) < ALIKE))
    wrong = np.zeros(len(level), bool)
    if onsets.any():
        true = _celsius(earlier)
        back = row_means(np.abs(feed.mean - true) - np.abs(_celsius(feed.mean) - true)) < 0
        for onset in np.flatnonzero(onsets).tolist():
            wrong[onset : _first(back, onset + 1)] = True
    return wrong


def _first(found: Bools, start: int) -> int:
    return start + int(np.argmax(np.append(found[start:], True)))


class _Ratios:
    """Evidence from each field that a feed is a multiple of a witness."""

    def __init__(self, feed: EnsembleStatistics, witness: Floats) -> None:
        self.mean, self.witness = feed.mean, witness
        self.drizzle = np.where(feed.size > 1, DRIZZLE, LONE_DRIZZLE)[:, None]
        self.above, self.below = (
            (larger > LEAST_RATIO * smaller) & (larger > 4 * self.drizzle)
            for larger, smaller in ((feed.mean, witness), (witness, feed.mean))
        )

    @cached_property
    def scale(self) -> Floats:
        wet = np.maximum(self.mean, self.witness) > 2 * self.drizzle
        errors = np.abs(np.log((self.mean + self.drizzle) / (self.witness + self.drizzle)))
        sizes = row_means(np.where(wet, np.minimum(errors, 2.5), np.nan))
        return np.maximum(1.25 * running_mean(sizes, 365.0, 1.0, 5.0), 0.4)[:, None]

    def beyond(self, factor: float) -> Bools:
        """The fields that are at least `LEAST_RATIO` off in the direction of a factor."""
        return self.above if factor > 1 else self.below

    def evidence(self, factor: float, runs: Ints | slice, leads: Ints | slice = ALL) -> Floats:
        drizzle, scale = self.drizzle[runs], self.scale[runs]
        mean, witness = (a[runs, leads].reshape(len(scale), -1) for a in (self.mean, self.witness))
        sound, faulty = (
            misfit(np.log((mean / k + drizzle) / (witness + drizzle)) / scale, 5)
            for k in (1.0, factor)
        )
        # A field that the factor does not explain either is a storm, and no evidence for it.
        return np.asarray(np.clip(sound - faulty, -2 * DAY, np.where(faulty < 3, DAY, 0.0)))


def _onsets(ratios: _Ratios) -> Floats:
    """The factor by which each run has jumped from the one before, or 1."""
    onsets, best = np.ones(len(ratios.mean)), np.full(len(ratios.mean), JUMPED)
    for factor in FACTORS:
        runs = np.flatnonzero(ratios.beyond(factor).sum(axis=1) >= 3)
        if len(runs):
            evidence = row_sums(ratios.evidence(factor, runs))
            evidence -= JUMPY_MORE * (ratios.scale[runs, 0] > JUMPY_SCALE)
            onsets[runs[evidence > best[runs]]] = factor
            best[runs] = np.maximum(evidence, best[runs])
    return onsets


def _rain_jumps(
    feed: EnsembleStatistics, witness: Floats, over_gauge: Floats
) -> tuple[Floats, Bools]:
    """The factor of each run, or 1, and the runs whose factor has more than a jump to show it."""
    ratios, factors = _Ratios(feed, feed.earlier), np.ones(len(feed.days))
    onsets, shown = _onsets(ratios), np.zeros(len(factors), bool)
    if (onsets == 1).all():
        return factors, shown
    # A jump that brings a source into line with the others ends a fault that was not seen.
    own, theirs = (row_sums(a + 0 * b) + 1 for a, b in ((feed.mean, witness), (witness, feed.mean)))
    apart = np.abs(np.log(own / theirs))
    onsets[apart < lagged(apart, 1) - 1] = 1
    level = np.log(np.where(row_sums(feed.mean) > 0, row_means(feed.mean), np.nan))
    for onset in np.flatnonzero(onsets != 1).tolist():
        before = level[:onset][(factors[:onset] == 1) & ~np.isnan(level[:onset])][-365:]
        if factors[onset - 1] != 1 or not len(before):
            continue
        # These are 0 at the usual level, and 1 at that level times the factor.
        factor, usual = onsets[onset], np.median(before)
        by_climate = (level[onset:] - usual) / np.log(factor)
        by_gauge = over_gauge[onset:] / np.log(np.clip(factor, 0.1, 10))
        if np.isnan(by_gauge[0]):
            undoes = by_climate[0] + (before[-7:].mean() - usual) / np.log(factor) < 0
        else:
            undoes = by_gauge[0] < -0.3
        if undoes:
            continue
        sign, agrees = np.sign(factor - 1), ((apart < np.log(2)) & (theirs > TELLING))[onset:]
        rare = sign * level[onset:] > np.quantile(sign * before, 1 - RARE) + np.log(1.5)
        rare &= (factor > 1) | np.isnan(witness[onset:]).all(axis=1)  # all may turn dry
        outvoted = (apart > np.log(LEAST_RATIO)) & (np.maximum(own, theirs) > TELLING)
        back = row_sums(ratios.evidence(1 / factor, slice(onset, None))) >= DAY
        back |= agrees & (~rare | (apart[onset] > apart[onset - 1] + 1))
        if not back[0]:
            end = onset + _first(back | _faded(by_climate, by_gauge), 1)
            factors[onset:end] = factor
            shown[onset + _first(rare | outvoted[onset:] | (by_gauge > 0.7), 0) : end] = True
    return factors, shown


def _faded(by_climate: Floats, by_gauge: Floats) -> Bools:
    """The runs after a jump that look sound again, though no jump back was seen."""
    level = running_mean(np.append(np.clip(by_climate, -0.5, 1.5), 0.0), 7.0, 1.0, 3.0)[1:]
    settled = np.arange(len(level)) >= WINDOW_DAYS
    return np.asarray(settled & (np.where(np.isnan(by_gauge), level, by_gauge) < 0.35))


def _outvoted_rain(feed: EnsembleStatistics, others: Floats, over_gauge: Floats) -> Bools:
    """Each valid day counts once: past ones at their shortest lead, and those of the run itself."""
    ratios, wrong = _Ratios(feed, median(others)), np.zeros(len(feed.days), bool)
    # All the others must contradict this one, or it is not known who is wrong.
    ratios.above &= feed.mean > LEAST_RATIO / 2 * np.fmax.reduce(others)
    ratios.below &= feed.mean * LEAST_RATIO / 2 < np.fmin.reduce(others)
    majority = (~np.isnan(others).all(axis=2)).sum(axis=0) >= 2
    shortest = np.arange(len(wrong)), feed.first_lead
    # A wet centre is many times a dry one in drizzle, but not in the totals of late and to come.
    own, theirs = (
        lately(feed, (a + 0 * b)[shortest]) + row_sums(a + 0 * b) + 1
        for a, b in ((feed.mean, ratios.witness), (ratios.witness, feed.mean))
    )
    for factor in FACTORS:
        # Rain against none is a disagreement, which no factor explains.
        wet = np.minimum(feed.mean / factor, ratios.witness) > DRIZZLE
        most = DAY * (ratios.beyond(factor) & wet)
        if not most.any():
            continue
        daily = np.minimum(ratios.evidence(factor, *shortest)[:, 0], most[shortest])
        past = np.maximum(lagged(cusum(daily, daily, OUTVOTED + DAY)[0], 1, 0.0), 0)
        # Against a single other source, the gauge has the casting vote.
        sign = np.sign(factor - 1)
        seconded = majority | (sign * over_gauge > np.log(GAUGE_RATIO))
        seconded &= sign * np.log(own / theirs) > np.log(LEAST_RATIO)
        runs = np.flatnonzero(seconded & (past + row_sums(most) >= OUTVOTED))
        if len(runs):
            today = row_sums(np.minimum(ratios.evidence(factor, runs), most[runs]))
            wrong[runs] |= past[runs] + today >= OUTVOTED
    return wrong
