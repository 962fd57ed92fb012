"""Runs that bear the signature of a broken feed: constants, copies and zeros.

Evidence is minus the log of the chance that a sound feed gives the same. It is reckoned from how
often this feed's values coincide, so coarse values and steady climates need more of it.
"""

import numpy as np

from egn_core.data.arrays import Bools, Floats
from egn_core.screen.feeds import EnsembleStatistics, RunsFlag
from egn_core.screen.gauge_witness import aside_unless, may_be_dry
from egn_core.screen.running import (
    cusum,
    lagged,
    median,
    row_means,
    row_sums,
    running_mean,
    streak_starts,
    streak_sums,
)

CONSTANT, COPIED, ZEROS = 14.0, 18.0, 12.0
# Each run of zeros takes this much from the evidence of those before.
DRY_DAY = 0.2
ENSEMBLE = 5
# A temperature of exactly 0 °C is a fill value when the others are this far from it.
FAR_FROM_ZERO = 8.0


def constant_runs(feed: EnsembleStatistics) -> list[RunsFlag]:
    """Runs with one value throughout, and temperature fields without spread."""
    values = row_sums(feed.count)
    value = np.fmax.reduce(feed.high, axis=1)
    flat = value == np.fmin.reduce(feed.low, axis=1)
    judged = np.cumsum(~flat) >= 3
    chance = _chance_of_a_tie(feed, flat)
    constant = flat & judged & (np.minimum(values - 1, 12) * -np.log(chance) >= CONSTANT)
    if feed.rain:
        return [RunsFlag("source_constant", "every value is the same", constant & (value > 0))]
    constant |= flat & (value == 0) & (values >= 4 * ENSEMBLE) & ~judged
    sure = np.minimum(feed.count - 1, 12) * -np.log(chance)[:, None] >= CONSTANT
    collapsed = (feed.changes == 0) & sure & (judged & ~constant)[:, None]
    filled = collapsed & (feed.high == 0)
    same = (collapsed & ~filled).any(axis=1)
    return [
        RunsFlag("source_constant", "every value is the same", constant),
        RunsFlag("source_constant", "all members are the same", same, aside=False),
        *_by_lead("source_zeros", filled),
    ]


def _by_lead(code: str, fields: Bools) -> list[RunsFlag]:
    return [
        RunsFlag(
            code, "every member is zero at some leads", fields[:, lead], leads=(int(lead) + 1,)
        )
        for lead in np.flatnonzero(fields.any(axis=0))
    ]


def _chance_of_a_tie(feed: EnsembleStatistics, flat: Bools) -> Floats:
    """How often a member has equalled the one before, or a lone member the lead before."""
    counted = feed.high > 0 if feed.rain else feed.present
    between_leads = np.abs(feed.mean - lagged(feed.mean.T, 1).T)
    ties = np.where(
        feed.count > 1, 1 - feed.changes / np.maximum(feed.count - 1, 1), 1 - np.sign(between_leads)
    )
    if feed.rain:  # dry members tie, which says nothing about wet ones
        counted &= feed.low > 0
    shares = row_means(np.where(counted & ~flat[:, None], ties, np.nan))
    return np.maximum(running_mean(shares, 60.0, 0.3, 1.0), 0.02)


def copied_runs(feed: EnsembleStatistics) -> list[RunsFlag]:
    """Runs that repeat the one before, lead for lead or valid day for valid day."""
    telling = feed.present & (feed.checksum != lagged(feed.checksum.T, 1).T)
    telling &= (feed.high != 0) | (feed.low != 0)
    copied = np.zeros(len(feed.days), bool)
    for earlier in (lagged(feed.checksum, 1), feed.before(feed.checksum)):
        compared = ~np.isnan(feed.checksum + earlier)
        same = feed.checksum == earlier
        whole = (same == compared).all(axis=1) & compared.any(axis=1)
        if not whole.any():
            continue
        shares = row_means(np.where(compared & telling, same, np.nan))
        chance = np.maximum(running_mean(shares, 365.0, 0.2, 3.0), 0.01)
        usual = chance[np.minimum(streak_starts(whole), len(whole) - 1)]
        details = row_sums(np.where(same & telling, 1 + np.minimum(feed.changes, 20) / 2, 0.0))
        copied |= streak_sums(details * -np.log(usual), whole) >= COPIED
    return [RunsFlag("source_copied", "the run is a copy of the one before", copied)]


def zero_runs(feed: EnsembleStatistics, others: Floats, gauge: Floats) -> list[RunsFlag]:
    """Runs of nothing but zeros when there should be weather.

    `others` are the other sources' means (source, run, lead), and `gauge` the rain of the latest
    day that is known to each run.
    """
    zero_fields = (feed.high == 0) & (feed.low == 0)
    zero = (zero_fields == feed.present).all(axis=1)
    witness = np.where(feed.present, median(others), np.nan)
    if not feed.rain:
        far = np.abs(row_means(witness)) >= FAR_FROM_ZERO
        return [RunsFlag("source_zeros", "every value is zero", streak_sums(far * 1.0, zero) > 0)]
    earlier = np.where(feed.present, feed.earlier, np.nan)
    seconded = ((others >= 10).sum(axis=0) >= 2) | (earlier >= 5)
    holes = zero_fields & ~zero[:, None] & (feed.count >= 2 * ENSEMBLE) & (witness >= 10) & seconded
    marks = _by_lead("source_zeros", holes)
    if not zero.any():
        return marks
    broken = _unlikely_zeros(feed, zero, witness, earlier, gauge)
    # Without another source there would be no forecast.
    spared = may_be_dry(feed, broken, gauge) & ~(others > 0).any(axis=(0, 2))
    reason = "every value is zero although rain is expected"
    return marks + aside_unless(spared, "source_zeros", reason, broken)


def _unlikely_zeros(
    feed: EnsembleStatistics, zero: Bools, witness: Floats, earlier: Floats, gauge: Floats
) -> Bools:
    """The zero runs from the first at which their streak has enough evidence against it."""
    own, theirs = (np.where(zero, np.nan, row_means(m)) for m in (feed.mean, witness))
    # A source that has been drying out while the others drizzle is expected to be drier.
    share = running_mean(own + 0 * theirs, 5.0, 0.1, 0.5) / running_mean(theirs, 5.0, 0.1, 0.5)
    from_others = _surprise(witness * np.minimum(share, 1)[:, None])
    # Zeros weigh more from many members, and from a lone one that is an ensemble's mean.
    due = (np.fmax(witness, earlier) >= 1) & ~zero[:, None]
    dry = running_mean(row_means(np.where(due, feed.high == 0, np.nan)), 365.0, 0.3, 3.0)
    weight = np.maximum(np.minimum(feed.size, 16) ** 0.75, np.clip(-np.log(dry) - 1, 1, 4))
    today = weight * np.maximum(row_sums(from_others), row_sums(_surprise(earlier)))
    # Each past day counts once: at its shortest lead or, without another source, as observed.
    shortest = feed.shortest(from_others)
    observed = np.where(streak_sums(zero * 1.0, zero) > 2, _surprise(gauge), 0.0)
    daily = np.where(np.isnan(shortest), np.minimum(weight, 2) * observed, weight * shortest)
    daily = np.where(zero, np.nan_to_num(daily) - DRY_DAY, -np.inf)
    past = np.maximum(lagged(cusum(daily, daily, np.inf)[0], 1, 0.0), 0)
    # An ensemble whose runs do not overlap is judged by its driest of late.
    driest = np.min([lagged(row_sums(feed.mean), runs, 0.0) for runs in range(1, 13)], axis=0)
    unheard_of = (driest >= 2) & (row_sums(feed.count) >= 10 * ENSEMBLE)
    certain = (past + today >= ZEROS) | (unheard_of & np.isnan(earlier).all(axis=1))
    return np.asarray(streak_sums(certain * 1.0, zero) > 0)


def _surprise(expected_mm: Floats) -> Floats:
    """The evidence from one member with no rain at all."""
    return np.asarray(np.clip(np.log(np.maximum(expected_mm, 1.0)), 0, 2.5))
