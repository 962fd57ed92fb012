"""The verification tables. docs/verification.md defines their columns."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import starmap

import numpy as np
import pandas as pd

from egn_core.data.arrays import Floats
from egn_core.data.forecast import Forecast
from egn_core.data.inflow import FLOW
from egn_core.data.usable import Usable
from egn_core.system.processes import Starmap
from egn_core.verify import scores
from egn_core.verify.cases import CLIMATOLOGY, PERSISTENCE, RAW, Cases, line_up, whole_paths
from egn_core.verify.pooling import PooledScores, Row, crps_rows
from egn_core.verify.volumes import daily_amounts, inflow_volume_rows, volume_rows

RANK_BINS = 10
CHANCE_BINS = 10


@dataclass(frozen=True)
class Verification:
    """Within a table, the rows of one site, variable and lead rest on the very same days.

    `scores` takes every day, and so leaves out a centre with gaps. `source_scores` takes the days
    on which every centre came. `summary` pools sites, and with lead 0 also the leads. So do
    the `volumes` that name no site. `inflow_volumes` scores each run's flow over all its leads.
    """

    scores: pd.DataFrame
    source_scores: pd.DataFrame
    summary: pd.DataFrame
    ranks: pd.DataFrame
    reliability: pd.DataFrame
    scenario_scores: pd.DataFrame
    volumes: pd.DataFrame = field(default_factory=pd.DataFrame)
    inflow_volumes: pd.DataFrame = field(default_factory=pd.DataFrame)


# Reads a shard where it is scored, which may be in another process.
Opener = Callable[[], Usable]


def verify(
    shards: Iterable[tuple[Usable | Opener, Mapping[str, Sequence[Forecast]]]],
    *,
    lag_days: int,
    thresholds: Sequence[float],
    execute: Starmap = starmap,
) -> Verification:
    """Each shard comes with its forecasts, by the name to score them under."""
    tables: dict[str, list[pd.DataFrame]] = defaultdict(list)
    pool, amounts = PooledScores(), pd.DataFrame()
    for own, sums, sites in execute(_score_shard, ((*s, lag_days, thresholds) for s in shards)):
        pool.absorb(sums)
        for daily in sites:
            amounts = daily if amounts.empty else amounts.add(daily, fill_value=0)
        for name, table in own.items():
            tables[name].append(table)
    tables["summary"] = [pd.DataFrame(pool.rows())]
    tables["volumes"].append(pd.DataFrame(volume_rows(None, amounts)))
    return Verification(
        **{
            name: pd.concat(tables[name] or [pd.DataFrame()], ignore_index=True)
            for name in Verification.__annotations__
        }
    )


def _score_shard(
    usable: Usable | Opener,
    forecasts: Mapping[str, Sequence[Forecast]],
    lag_days: int,
    thresholds: Sequence[float],
) -> tuple[dict[str, pd.DataFrame], PooledScores, list[pd.DataFrame]]:
    rows: dict[str, list[Row]] = defaultdict(list)
    pool, amounts = PooledScores(), []
    for leads in line_up(usable() if callable(usable) else usable, forecasts, lag_days):
        names = dict.fromkeys([*forecasts, RAW, PERSISTENCE])
        methods = [name for name in names if all(name in cases.members for cases in leads)]
        _score_leads(leads, methods, thresholds, rows, pool)
        if leads[0].key.variable == FLOW:
            rows["inflow_volumes"] += inflow_volume_rows(leads, [*methods, CLIMATOLOGY])
        if leads[0].key.variable == "precip":
            amounts.append(daily_amounts(leads, [*forecasts, RAW]))
            rows["volumes"] += volume_rows(leads[0].key.site, amounts[-1])
    return {name: pd.DataFrame(own) for name, own in rows.items() if own}, pool, amounts


def _score_leads(
    leads: Sequence[Cases],
    methods: Sequence[str],
    thresholds: Sequence[float],
    rows: dict[str, list[Row]],
    pool: PooledScores,
) -> None:
    for all_cases in leads:
        cases = all_cases.take(np.ones(len(all_cases.runs), bool))
        daily = {name: scores.crps(cases.observed, v) for name, v in cases.members.items()}
        scored = list(_scores(cases, daily, thresholds))
        rows["scores"] += scored
        rows["source_scores"] += (
            scored
            if cases.members.keys() == all_cases.members.keys()
            else _with_all_sources(all_cases, thresholds)
        )
        rows["ranks"] += _ranks(cases, methods)
        pool.add(cases, daily)
    rows["reliability"] += _reliability(leads, methods, thresholds)
    rows["scenario_scores"] += _scenario_scores(leads, methods)


def _scores(
    cases: Cases, daily: Mapping[str, Floats], thresholds: Sequence[float]
) -> Iterator[Row]:
    for method, row in crps_rows(daily, np.ones(len(cases.runs)), cases.key.variable).items():
        members = cases.members[method]
        error = np.nanmean(members, axis=1, dtype=float) - cases.observed
        row |= {
            "bias": error.mean(),
            "rmse": np.sqrt(np.mean(error**2)),
            "spread": np.sqrt(np.nanvar(members, axis=1, dtype=float).mean()),
            "coverage_90": scores.coverage(cases.observed, members).mean(),
            "set_aside": cases.set_aside,
        }
        for threshold in thresholds if cases.key.variable == "precip" else ():
            row[f"brier_{threshold:g}mm"] = scores.brier(cases.observed, members, threshold).mean()
        yield cases.key._asdict() | row


def _with_all_sources(cases: Cases, thresholds: Sequence[float]) -> list[Row]:
    shared = np.all([cases.present(name) for name in cases.members], axis=0)
    if not shared.any():
        return []
    cases = cases.take(shared)
    daily = {name: scores.crps(cases.observed, values) for name, values in cases.members.items()}
    return list(_scores(cases, daily, thresholds))


def _ranks(cases: Cases, methods: Sequence[str]) -> Iterator[Row]:
    for method in dict.fromkeys(methods):
        counts = scores.rank_histogram(
            cases.observed.astype(np.float32), cases.members[method], RANK_BINS
        )
        bins = {f"bin_{number}": count for number, count in enumerate(counts.tolist(), start=1)}
        yield cases.key._asdict() | {"method": method} | bins


def _reliability(
    leads: Sequence[Cases], methods: Sequence[str], thresholds: Sequence[float]
) -> Iterator[Row]:
    """Over all leads. The columns are sums, so that sites can be added up."""
    site, variable, _ = leads[0].key
    for threshold in thresholds if variable == "precip" else ():
        events = np.concatenate([scores.reaches(cases.observed, threshold) for cases in leads])
        for method in dict.fromkeys(methods):
            chances = np.concatenate([scores.chance(c.members[method], threshold) for c in leads])
            bins = np.minimum((chances * CHANCE_BINS + 1e-9).astype(int), CHANCE_BINS - 1)
            for number in np.unique(bins).tolist():
                inside = bins == number
                yield {
                    "site": site,
                    "method": method,
                    "threshold_mm": float(threshold),
                    "bin": number + 1,
                    "cases": int(inside.sum()),
                    "expected_events": chances[inside].sum(),
                    "events": events[inside].sum(),
                }


def _scenario_scores(leads: Sequence[Cases], methods: Sequence[str]) -> Iterator[Row]:
    """Scores of whole paths through the leads, on the runs that are observed at every lead."""
    observed, paths = whole_paths(leads, methods)
    if len(leads) < 2 or not len(observed):
        return
    found = {method: path_scores(observed, own) for method, own in paths}
    shared = np.all([~np.isnan(values[:, 0]) for values in found.values()], axis=0)
    for method, values in found.items() if shared.any() else ():
        means = dict(
            zip(("total_crps", "energy", "variogram"), values[shared].mean(axis=0), strict=True)
        )
        site, variable, _ = leads[0].key
        yield {
            "site": site,
            "variable": variable,
            "method": method,
            "days": int(shared.sum()),
        } | means


def path_scores(observed: Floats, paths: Floats) -> Floats:
    """(run, 3): CRPS of the total, energy and variogram scores. `paths` is (run, member, lead)."""
    result = np.full((len(observed), 3), np.nan)
    result[:, 0] = scores.crps(observed.sum(axis=1), paths.sum(axis=2, dtype=float))
    for run, members in enumerate(paths):
        if len(whole := members[~np.isnan(members).any(axis=1)].astype(float)):
            result[run, 1] = scores.energy_score(observed[run], whole)
            result[run, 2] = scores.variogram_score(observed[run], whole)
    return result
