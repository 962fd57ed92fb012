"""Lay the runs and observations of one site and variable on the calendar of issue dates."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from egn_core.data.archive import Archive, Block, Day, has_members
from egn_core.data.arrays import Dates, Floats
from egn_core.qc.fields import no_fields, summarise
from egn_core.qc.fold import Inputs
from egn_core.qc.outliers import wild_members
from egn_core.qc.rules import Rules, selected
from egn_core.qc.stations import Reports, gauges_by_pair
from egn_core.qc.thresholds import Thresholds, as_record
from egn_core.qc.verdicts import Records


@dataclass(frozen=True)
class SiteCalendar:
    """Row 0 of `inputs` is the issue date `first`. A site's own observations have no station.

    `wild` lists the row, the source's index and the number of each wild member.
    """

    site: str
    variable: str
    first: date
    first_run: date | None
    sources: list[str]
    stations: list[str | None]
    inputs: Inputs
    wild: list[tuple[int, int, int]]

    def issue(self, row: int) -> date:
        return self.first + timedelta(int(row))

    def observed_day(self, row: int) -> date:
        return self.issue(row - self.inputs.lag)


def pairs(archive: Archive, rules: Rules) -> Iterator[tuple[str, str, list[Block], Reports]]:
    """Each site and variable, with its runs and observations. What is excluded is left out."""
    rows: dict[tuple[str, str], list[int]] = {}
    for index, key in enumerate(archive.keys):
        rows.setdefault(key[:2], []).append(index)
    gauges = gauges_by_pair(archive, rules)
    for site, variable in sorted({*rows, *gauges}):
        blocks, reports = [], {}
        own = rows.get((site, variable), [])
        for block in archive.blocks if own else ():
            excluded = selected(rules.exclude, block.runs, [site], variable, block.source)
            runs = ~excluded if excluded.any() else slice(None)
            blocks.append(block.take(slice(own[0], own[-1] + 1), runs))
        for name, (dates, values) in gauges.get((site, variable), {}).items():
            kept = ~selected(rules.exclude, dates, [site, name], variable)
            kept &= dates >= Day(rules.train_start or date.min)
            if kept.any():
                reports[name] = dates[kept], values[kept]
        yield site, variable, blocks, reports


def lay_out(
    site: str,
    variable: str,
    blocks: list[Block],
    reports: Reports,
    rules: Rules,
    limits: Thresholds,
) -> SiteCalendar | None:
    """None if there is no value at all.

    The calendar's ends depend on this site's values alone, and not on the rest of the archive. It
    goes on past the last of them for as long as a verdict can stand without news.
    """
    arrived = [block.runs[has_members(block.values).any(axis=0)] for block in blocks]
    runs = np.concatenate([np.empty(0, "M8[D]"), *arrived])
    known = np.concatenate([runs, *(dates + rules.lag for dates, _ in reports.values())])
    if not len(known):
        return None
    days = np.arange(known.min() - rules.lag - 1, known.max() + int(limits.silent_days) + 2)
    leads = max((key.lead_days for block in blocks for key in block.keys), default=1)

    fields = no_fields(len(days), len(blocks), leads)
    accepted_runs = np.zeros((len(days), len(blocks)), bool)
    wettest, wild = np.full((len(days), leads), np.nan), []
    for index, block in enumerate(blocks):
        block = block.take(slice(None), slice(*np.searchsorted(block.runs, [days[0], days[-1]])))
        accepted_runs[:, index] = selected(rules.accept, days, [site], variable, block.source)
        own = _fields(block, block.values, days, leads, limits)
        if limits.is_precipitation:
            wettest = np.fmax(wettest, own["high"])
        suspects = wild_members(own, as_record(limits))
        found = {one for one in suspects if not accepted_runs[one[0], index]}
        if found:
            values = block.values.copy()
            for row, number in found:
                values[:, block.runs == days[row], block.members == number] = np.nan
            own = _fields(block, values, days, leads, limits)
        fields[:, index] = own
        wild += [(row, index, number) for row, number in sorted(found)]

    observed = np.full((len(days), len(reports)), np.nan)
    accepted = np.zeros(observed.shape, bool)
    for index, (name, (dates, values)) in enumerate(reports.items()):
        observed[np.searchsorted(days, dates + rules.lag), index] = values
        accepted[:, index] = selected(rules.accept, days - rules.lag, [site, name], variable)
    return SiteCalendar(
        site,
        variable,
        days[0].item(),
        runs.min().item() if len(runs) else None,
        [block.source for block in blocks],
        list(reports),
        Inputs(rules.lag, fields, wettest, observed, accepted_runs, accepted),
        wild,
    )


def _fields(block: Block, values: Floats, days: Dates, leads: int, limits: Thresholds) -> Records:
    fields = no_fields(len(days), leads)
    summarise(
        np.ascontiguousarray(values, np.float32),
        np.array([key.lead_days for key in block.keys], np.int64),
        np.searchsorted(days, block.runs),
        block.members.astype(np.int64),
        limits.trace,
        fields,
    )
    return fields
