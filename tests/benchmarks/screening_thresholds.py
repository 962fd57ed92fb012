"""Try other values of the checked thresholds of quality control, on the training periods only."""

from functools import cache
from typing import get_type_hints

import numpy as np
import pandas as pd

from egn_core.config.settings import Settings
from egn_core.data.archive import Archive, Day, as_days
from egn_core.qc import Rules, screen
from egn_core.qc.thresholds import CHECKED, Thresholds, thresholds_of
from tests.benchmarks.screening_faults import TEST_START, spoilt, table

RULES = Rules.of(Settings())
SEEDS = 3


def training(name, observations):
    start = Day(TEST_START[name])
    blocks = [block.take(slice(None), block.runs < start) for block in table(name)[0]]
    return Archive(blocks, observations[as_days(observations["date"]) < start])


@cache
def cases(name):
    """The untouched training period, and spoilt ones with their faults."""
    last, spoilt_ones = Day(TEST_START[name]) - 10, []
    for seed in range(SEEDS if name.startswith(("pacific", "wimbleball")) else 3 * SEEDS):
        observations, faults = spoilt(name, seed)
        early = [fault for fault in faults if fault.days[0] < last and fault.read.any()]
        spoilt_ones.append((training(name, observations), early))
    return training(name, table(name)[1]), spoilt_ones


def issue_dates(finding):
    """Those on which it is going on."""
    last = Day(finding.end) + (0 if finding.source else RULES.lag)
    return {
        day for day in np.arange(Day(finding.since), last + 1).tolist() if finding.holds_on(day)
    }


def is_found(fault, findings):
    start, end = fault.days[0], fault.days[-1]
    return any(
        (f.site, f.variable, f.source) == (fault.site, fault.variable, None)
        and f.effect != "rebased"
        and f.end >= start
        and f.start <= end
        and f.since <= start + 10
        for f in findings
    )


def measure(thresholds):
    """In %: site-days that are degraded or noted, at the worst table, and faults found in time."""
    degraded, noted, found = [], [], []
    for name in TEST_START:
        clean, spoilt_ones = cases(name)
        findings, runs = screen(clean, RULES, thresholds), set(clean.runs.tolist())
        size = len(runs) * len({key.site for key in clean.keys})
        for shares, degrades in ((degraded, True), (noted, False)):
            own = (f for f in findings if f.degrades == degrades)
            shares.append(len({(f.site, d) for f in own for d in issue_dates(f) & runs}) / size)
        for archive, faults in spoilt_ones:
            findings = screen(archive, RULES, thresholds)
            found += [(fault.kind, is_found(fault, findings)) for fault in faults]
    found = pd.DataFrame(found, columns=["kind", "found"])
    shares = {"degraded": max(degraded), "noted": max(noted), "found": found["found"].mean()}
    return 100 * pd.concat([pd.Series(shares), found.groupby("kind")["found"].mean()])


def scaled(name, factor):
    def thresholds(variable):
        limits = thresholds_of(variable)
        return limits._replace(**{name: factor * getattr(limits, name)})

    return thresholds


def main():
    print("\nTraining periods, with each checked threshold scaled. All figures are in %")
    hints = get_type_hints(Thresholds, include_extras=True)
    checked = [name for name, hint in hints.items() if CHECKED in getattr(hint, "__metadata__", ())]
    rows = {"as it is": measure(thresholds_of)}
    for name in checked:
        rows |= {f"{name} × {x}": measure(scaled(name, x)) for x in (0.8, 1.2)}
    print(pd.DataFrame(rows).T.round(1).to_string())
