"""Put a synthetic record storm into real runs and their gauge, and screen them."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from egn_core.config.settings import Settings
from egn_core.data.archive import Archive, as_days
from egn_core.qc import Rules, flags, screen, usable

RULES = Rules.of(Settings())
SHAPES = {1: [1], 2: [1, 0.8], 3: [0.6, 1, 0.6], 5: [0.4, 0.8, 1, 0.8, 0.4]}
LAYOUTS = ("one member", "one source", "three sources", "one of three sees it")


class Storm(NamedTuple):
    days: int
    times_record: float
    sudden: bool
    layout: str


STORMS = [Storm(*one) for one in product(SHAPES, (1.2, 2, 4), (True, False), LAYOUTS)]


def one_gauge(blocks, observations, site):
    """The precipitation of one site."""
    rows = [[key[:2] == (site, "precip") for key in block.keys] for block in blocks]
    own = observations[(observations.site == site) & (observations.variable == "precip")]
    return [block.take(np.array(kept)) for block, kept in zip(blocks, rows, strict=True)], own


def laid_out(blocks, layout):
    """None if the table has too few members."""
    largest = max(blocks, key=lambda block: len(block.members))

    def part(name, members):
        values = largest.values[:, :, members]
        return replace(largest, source=name, members=largest.members[members], values=values)

    if layout in LAYOUTS[:2]:
        return [part("a", slice(1)) if layout == "one member" else largest]
    if len(blocks) >= 3:
        return blocks[:3]
    if len(largest.members) >= 3:
        return [part(name, slice(n, None, 3)) for n, name in enumerate("abc")]
    return None


def with_storm(blocks, observations, storm, first_day, rng):
    """Members vary by ±20%. A sudden storm first shows in the last run that has all of its days."""
    days = first_day + np.arange(storm.days)
    amounts = storm.times_record * observations.value.max() * np.array(SHAPES[storm.days])
    changed = []
    for index, block in enumerate(blocks):
        values, shortest = block.values.copy(), block.keys[0].lead_days
        for row, key in enumerate(block.keys if not index or "sees" not in storm.layout else ()):
            shown = block.runs >= first_day - shortest if storm.sudden else True
            for day, amount in zip(days, amounts, strict=True):
                runs = shown & (block.runs + (key.lead_days - 1) == day)
                own = values[row, runs]
                values[row, runs] = 0 * own + amount * rng.uniform(0.8, 1.2, own.shape)
        changed.append(replace(block, values=values))
    dates, observed = as_days(observations.date), observations.value.to_numpy().copy()
    for day, amount in zip(days, amounts, strict=True):
        observed[dates == day] = round(amount, 1)
    return Archive(changed, observations.assign(value=observed)), days


def outcome(archive, days):
    """Whether any series lost its forecast, the gauge was ever rejected, and the site degraded."""
    findings = screen(archive, RULES)
    left = usable(archive, findings, RULES).archive
    rejected = [f for f in findings if f.effect in ("aside", "converted") and not f.source]
    around = (archive.runs >= days[0] - 9) & (archive.runs <= days[-1] + 14)

    def present(own):
        return np.any([~np.isnan(b.values[:, around]).all(axis=2) for b in own.blocks], axis=0)

    return {
        "no forecast": bool((present(archive) & ~present(left)).any()),
        "gauge rejected": any(f.start <= days[-1] and f.end >= days[0] for f in rejected),
        "degraded": any(flag.degrades for day in days for flag in flags(findings, day, RULES)),
    }
