"""What screening finds in the real tables, untouched and spoilt, and what that does for skill."""

from collections import defaultdict

import numpy as np
import pandas as pd

from egn_core.config.settings import Settings
from egn_core.data.archive import Archive
from egn_core.data.flags import DEGRADED, NOTE, site_status
from egn_core.qc import Rules, flags, listing, screen, usable
from tests.benchmarks import screening_skill, screening_thresholds
from tests.benchmarks.screening_faults import (
    SINGLE_DAYS,
    SOURCE_FAULTS,
    TEST_START,
    spoilt,
    spoilt_source,
    table,
)
from tests.support import floods

RULES = Rules.of(Settings())
# Short records need more seeds for a few hundred faults.
SEEDS = {"toulouse_tigge_t2m": 30, "falling_creek_gefs": 20, "frankfurt_precip": 10}
FEWEST_SEEDS = 4
STORM_DATES = 12


def screened(blocks, observations):
    archive = Archive(blocks, observations)
    findings = screen(archive, RULES)
    return findings, usable(archive, findings, RULES)


def untouched():
    print("\nUntouched tables, in %. Target: under 1 of the site-days degraded")
    rows, found = {}, []
    for name in TEST_START:
        findings, made = screened(*table(name))
        sites, runs = {key.site for key in made.archive.keys}, made.archive.runs
        status = pd.DataFrame([site_status(sites, flags(findings, run, RULES)) for run in runs])
        aside = sum(map(len, made.unverified.values())) / len(table(name)[1])
        shares = ((status == level).to_numpy().mean() for level in (DEGRADED, NOTE))
        rows[name] = aside, *shares, (status == DEGRADED).any(axis=1).mean()
        found += [row for row in listing(findings, runs[-1] + 40, RULES) if row["set_aside"]]
    columns = ["set aside", "site-days degraded", "with a note", "days with any site degraded"]
    print((100 * pd.DataFrame(rows, columns).T).round(2).to_string())
    print(pd.DataFrame(found)[["site", "variable", "source", "start", "end", "code"]].to_string())


def storms():
    print("\nRecord storms that the gauge confirms: cases. Targets: 0 and 0, whatever is degraded")
    rows, rng = [], np.random.default_rng(0)
    for name in (name for name in TEST_START if "t2m" not in name):
        blocks, observations = table(name)
        sites = sorted(set(observations.site))
        for _ in range(STORM_DATES):
            own, gauge = floods.one_gauge(blocks, observations, rng.choice(sites))
            runs = own[0].runs
            day = rng.choice(runs[10:-8])
            own = [b.take(slice(None), (b.runs > day - 1500) & (b.runs < day + 60)) for b in own]
            for storm in floods.STORMS:
                if sources := floods.laid_out(own, storm.layout):
                    first = day + own[0].keys[0].lead_days
                    made = floods.outcome(*floods.with_storm(sources, gauge, storm, first, rng))
                    rows.append({"table": name, "cases": 1} | storm._asdict() | made)
    for column in ("table", "layout", "sudden", "days"):
        counts = pd.DataFrame(rows).groupby(column)
        print(counts[["cases", "no forecast", "gauge rejected", "degraded"]].sum().to_string())


def outcomes(name, seed):
    """For each fault: whether a forecast flags it within ten days of its start, and more."""
    observations, faults = spoilt(name, seed)
    findings, made = screened(table(name)[0], observations)
    own = defaultdict(list)
    for finding in findings:
        own[finding.site, finding.variable, finding.source].append(finding)
    for fault in faults:
        start, end = fault.days[0], fault.days[-1]
        if fault.kind == "fahrenheit" and not (fault.read & (fault.days < start + 9)).any():
            yield {"table": name, "fault": "fahrenheit, refused by the reader"}
            continue
        about = [
            f for f in own[fault.site, fault.variable, None] if f.end >= start and f.start <= end
        ]
        first = next((day for day in np.arange(start, end + 10) if flags(about, day, RULES)), None)
        error = np.abs(fault.spoilt - fault.true)
        # Rain at zero, or times ten, does not show until it rains.
        shows = fault.days[np.argmax(np.cumsum(error) >= min(20, error.sum()) - 1e-6)]
        kept = np.isin(fault.days, made.archive.observed[fault.site, fault.variable][0])
        yield {
            "table": name,
            "fault": fault.kind,
            "ten days": first is not None and first <= start + 10,
            "from 20 mm": first is not None
            and first <= (shows if fault.variable == "precip" else start) + 10,
            "ever": first is not None,
            "error removed": 1 - error[kept].sum() / max(error.sum(), 1e-9),
        }


def detection():
    print("\nFaults flagged within ten days of their start, in %. Target: 88")
    seeds = ((name, seed) for name in TEST_START for seed in range(SEEDS.get(name, FEWEST_SEEDS)))
    rows = pd.DataFrame([row for name, seed in seeds for row in outcomes(name, seed)])
    print(f"Left out: {rows['ever'].isna().sum()} spells in °F whose values the reader refuses")
    rows = rows.dropna().assign(all="all")
    rows["length"] = np.where(rows["fault"].isin(SINGLE_DAYS), "single days", "spells")
    measures = ["ten days", "from 20 mm", "ever", "error removed"]
    for column in ("fault", "table", "length", "all"):
        groups = rows.astype(dict.fromkeys(measures, float)).groupby(column)
        print((100 * groups[measures].mean()).round(1).assign(faults=groups.size()).to_string())


def sources():
    print("\nThe largest source corrupt for 20 runs, in % of those runs")
    rows, rng = [], np.random.default_rng(0)
    for name in (
        "toulouse_tigge_t2m",
        "falling_creek_gefs",
        "frankfurt_precip",
        "brazil_basins_gefs",
    ):
        blocks, observations = table(name)
        *others, largest = sorted(blocks, key=lambda block: len(block.members))
        for kind in SOURCE_FAULTS:
            for start in rng.integers(60, len(largest.runs) - 20, 8):
                block, pairs = spoilt_source(largest, kind, slice(start, start + 20))
                findings = screened([*others, block], observations)[0] if pairs else []
                rows += [
                    {"fault": kind, "table": name, "variable": pair[1]}
                    | _source_outcome(findings, pair, block, block.runs[start : start + 20])
                    for pair in pairs
                ]
    means = pd.DataFrame(rows).groupby(["fault", "table", "variable"]).mean()
    print((100 * means).round().to_string())


def _source_outcome(findings, pair, block, runs):
    own = [f for f in findings if (f.site, f.variable, f.source) == (*pair, block.source)]
    aside = [any(f.effect == "aside" and f.start <= run <= f.end for f in own) for run in runs]
    return {
        "set aside": np.mean(aside),
        "flagged": np.mean([bool(flags(own, r, RULES)) for r in runs]),
    }


PARTS = {
    "untouched": untouched,
    "storms": storms,
    "degraded": screening_skill.degraded_days,
    "joining": screening_skill.joining_station,
    "thresholds": screening_thresholds.main,
    "detection": detection,
    "sources": sources,
    "cases": screening_skill.cases,
    "skill": screening_skill.skill,
    "spoilt": screening_skill.spoilt_skill,
    "step": screening_skill.lasting_step,
}


def main(*parts):
    for part in parts or PARTS:
        PARTS[part]()
