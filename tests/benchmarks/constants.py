"""Choose the built-in prior and the constants of `adaptive`, on training periods only.

`prior` estimates the built-in weights, and the next four parts score other constants.
`unseen` makes the first two choices without one table at a time, and scores the result on that
table's test period.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd

from egn_core.data.archive import Day
from egn_core.data.quantiles import quantile_levels
from egn_core.methods import emos
from egn_core.methods.adaptive import adaptive_precipitation as rain
from egn_core.methods.adaptive import adaptive_temperature as heat
from egn_core.methods.adaptive import (
    borrowing,
    hierarchy,
    lasting_step,
    lessons,
    precipitation_fit,
    priors,
    source_shares,
    temperature_fit,
)
from egn_core.methods.adaptive.regression import built_in
from egn_core.methods.copula import template
from egn_core.methods.copula.scenarios import reorder
from egn_core.verify.scores import crps
from tests.benchmarks import screening_faults
from tests.benchmarks.folds import long_folds, pairs, site_scores, summary, young_folds
from tests.benchmarks.screening_faults import TEST_START
from tests.benchmarks.skill_starts import SOURCE_PAIRS, beside_a_new_source
from tests.support.environment import REAL_DATA
from tests.support.real_tables import real_archive

PARTS = {
    False: {"location": "TEMPERATURE_LOCATION", "scale": "TEMPERATURE_SCALE"},
    True: {"location": "PRECIPITATION_LOCATION", "scale": "PRECIPITATION_SCALE"},
}
# The weights of long records, ten days, a far more biased climate, and a new site among old ones.
SITUATIONS = {"long": 0.65, "young": 0.2, "elsewhere": 0.05, "new site": 0.1}
# A candidate must gain this much to be preferred.
MARGIN = 0.001
NEVER = 1e6


def _values(module, name, *values):
    return {f"{name} = {value}": [(module, name, value)] for value in values}


def _firmness(table, *names):
    """Entries stand for a factor on a prior's firmness."""
    return {
        f"{table.partition('_')[2].lower()} {name} × {factor:.2g}": [(table, name, factor)]
        for name in names
        for factor in (1 / 3, 3)
    }


_BOTH = (
    _values(hierarchy, "REGION_FIRMNESS", 1.0, 9.0)
    | _values(hierarchy, "LEADS_POWER", 0.1, 0.5)
    | _values(hierarchy, "SITES_CORRELATION", 0.2)
    | _values(lessons, "OUTDATED", 0.2, 1.0)
    | _values(borrowing, "SHARE", 0.0)
    | _values(source_shares, "CONTRIBUTION_SHARE", 0.0, 0.6)
)
CANDIDATES = {
    False: _BOTH
    | _firmness("TEMPERATURE_LOCATION", "intercept", "mean", "anomaly", "location", "season")
    | _firmness("TEMPERATURE_LOCATION", "wetness", "log_scale")
    | _firmness("TEMPERATURE_SCALE", "intercept", "egn_scale")
    | _values(temperature_fit, "HALF_LIFE", 180.0, 730.0)
    | _values(temperature_fit, "PASSAGE_DAYS", 0.0, 24.0)
    | _values(temperature_fit, "NOISES", np.zeros(4))
    | _values(heat, "LOCATION_CAP", (1e-6, 1e-6))
    | _values(lasting_step, "SMALLEST", NEVER)
    | _values(heat, "LARGEST_ERROR", NEVER),
    True: _BOTH
    | _firmness("PRECIPITATION_LOCATION", "intercept", "mean", "climate", "season", "day_after")
    | _firmness("PRECIPITATION_SCALE", "intercept", "log_mean")
    | _values(rain, "TAIL", 0.0, 0.08)
    | _values(precipitation_fit, "VOLUME_MM", 80.0, NEVER)
    | _values(precipitation_fit, "GROSS", (NEVER, 2 * NEVER))
    | _values(lessons, "USUAL_BIAS", (1.5, 0.15), (1.5, 0.6)),
}
TEMPLATES = (
    _values(template, "COMMON", 0.0, 0.3)
    | _values(template, "COMMON_DAYS", 60.0)
    | _values(template, "PAST_SHARE", 0.0, 0.6, 0.95)
    | _values(template, "FEW_DAYS", 20.0)
    | _values(template, "HALF_LIFE", 50.0)
)


@contextmanager
def changed(changes, weights=None):
    """`weights` gives some priors, by table and name, other values at lead 1 and lead 9."""
    with ExitStack() as stack:
        for (table, name), (first, ninth) in (weights or {}).items():
            own = getattr(priors, table)
            stack.enter_context(
                patch.dict(own, {name: own[name]._replace(first=first, ninth=ninth)})
            )
        for where, name, value in changes:
            if isinstance(where, str):
                own = getattr(priors, where)
                firmer = own[name]._replace(firmness=own[name].firmness * value)
                stack.enter_context(patch.dict(own, {name: firmer}))
                continue
            old = getattr(where, name)
            for module in [m for n, m in sys.modules.items() if n.startswith("egn_core.")]:
                if getattr(module, name, None) is old:  # also where it was imported
                    stack.enter_context(patch.object(module, name, value))
        yield


@cache
def _estimates(pair):
    """By prior, the leads and the weights of a table's region, when that is hardly held."""
    fold, wet = long_folds(*pair)[-1], pair[1] == "precip"
    with changed([(hierarchy, "REGION_FIRMNESS", 0.3)]):
        (pool,) = fold.pools()
    leads = np.unique(
        [key.lead_days for key in fold.inputs.shards[0].raw.keys if key.variable == pair[1]]
    )
    found = {}
    for part, table in PARTS[wet].items():
        for name, prior in getattr(priors, table).items():
            # A weight that depends on the hemisphere or the terrain stays at zero.
            if prior.first and np.any(departures := pool.region.get(f"{part}/{name}", 0)):
                weights = built_in({name: prior}, leads)[:, 0] + np.take(departures, leads - 1)
                found[table, name] = leads, weights
    return found


def estimated_weights(without=None):
    """A line over the leads through the tables' estimates. Each table and variable counts once."""
    points = {}
    for pair in (pair for pair in pairs() if pair[0] != without):
        for term, (leads, weights) in _estimates(pair).items():
            points.setdefault(term, []).append((leads, weights))
    found = {}
    for term, tables in points.items():
        slopes = [np.polyfit(leads, w, 1)[0] for leads, w in tables if len(leads) > 1]
        slope = np.mean(slopes) if slopes else 0.0
        first = np.mean([(w - slope * (leads - 1)).mean() for leads, w in tables])
        found[term] = round(first, 2), round(first + 8 * slope, 2)
    return found


def prior():
    print("\nBuilt-in weights at leads 1 and 9: in use, and estimated")
    for (table, name), (first, ninth) in estimated_weights().items():
        used = getattr(priors, table)[name]
        print(f"{table:24}{name:14}{used.first:6.2f}{used.ninth:6.2f}  {first:6.2f}{ninth:6.2f}")


def _situations(pair):
    sign, long = (-1) ** pairs().index(pair), long_folds(*pair)
    found = {
        "long": long,
        "young": young_folds(*pair, 10, 6),
        "elsewhere": long_folds(*pair, sign)[-1:],
    }
    if len({key.site for shard in long[0].past.shards for key in shard.raw.keys}) > 1:
        found["new site"] = young_folds(*pair, 3, 6, alone=False)
    return found


def _ratios(pair):
    """By candidate and situation, the CRPS over that with the constants in use."""

    def scores():
        return pd.Series({n: summary(folds)["crps"] for n, folds in _situations(pair).items()})

    used, found = scores(), {}
    for label, changes in CANDIDATES[pair[1] == "precip"].items():
        with changed(changes):
            found[label] = scores() / used
    return pd.DataFrame(found).T.reindex(columns=SITUATIONS)


@cache
def _all_ratios():
    with ProcessPoolExecutor(2) as pool:
        return dict(zip(pairs(), pool.map(_ratios, pairs()), strict=True))


def _gains(wet, without=None):
    own = [r for p, r in _all_ratios().items() if (p[1] == "precip") == wet and p[0] != without]
    means = pd.concat(own).groupby(level=0, sort=False).mean()
    return means.assign(weighted=means.fillna(1) @ pd.Series(SITUATIONS))


def candidates():
    for wet, title in enumerate(("temperature", "precipitation")):
        long = {
            f"{p[0][:4]} {p[1][:4]}": r["long"]
            for p, r in _all_ratios().items()
            if (p[1] == "precip") == wet
        }
        print(
            f"\nChange of CRPS in thousandths, {title}: by situation, and by table on long records"
        )
        print((1000 * (_gains(wet).join(pd.DataFrame(long)) - 1)).round(1).to_string())


def unseen():
    print("\nTest CRPS with choices made without the table, over that with the constants in use")
    ratios = []
    for name, variable in pairs():
        wet, folds = variable == "precip", long_folds(name, variable, test=True)
        best = {}
        for label, ratio in _gains(wet, name)["weighted"].sort_values(ascending=False).items():
            if ratio < 1 - MARGIN:
                best[CANDIDATES[wet][label][0][:2]] = label
        changes = [change for label in best.values() for change in CANDIDATES[wet][label]]
        used = summary(folds)["crps"]
        with changed(changes, estimated_weights(name)):
            ratios.append(summary(folds)["crps"] / used)
        print(f"{name:24}{variable:7}{ratios[-1]:.4f}  {'; '.join(best.values())}")
    print(f"{'mean':31}{np.mean(ratios):.4f}")


def _joint_scores(days):
    """Over sites: CRPS of their mean, and variogram score. Over leads: CRPS of the total."""
    over_sites, over_leads = [], []
    for seed, shards in enumerate(days * max(1, 200 // len(days))):
        values = np.vstack([reorder(day, seed).values for day, _ in shards])
        keys = pd.DataFrame([key for day, _ in shards for key in day.keys])
        y = np.concatenate([observed for _, observed in shards])
        keys = keys[~np.isnan(y)]
        for rows in keys.groupby("lead_days").groups.values():
            over_sites += [site_scores(y[rows], values[rows])] if len(rows) > 1 else []
        for rows in keys.groupby("site").groups.values():
            over_leads += [crps(y[rows].sum(), values[rows].sum(axis=0))] if len(rows) > 1 else []
    sites = np.mean(over_sites, axis=0) if over_sites else [np.nan] * 2
    return pd.Series([*sites, np.mean(over_leads or np.nan)], ["mean", "variogram", "total"])


def scenarios():
    print("\nChange in thousandths with other constants of the template")
    found = {}
    for pair in pairs():
        days = [day for fold in long_folds(*pair) for day in fold.days()]
        days = days[:: -(-len(days) // 200)]
        if (used := _joint_scores(days).dropna()).empty:
            continue
        for label, changes in TEMPLATES.items():
            with changed(changes):
                ratios = _joint_scores(days)[used.index] / used
            found |= {(label, n, f"{pair[0][:4]} {pair[1][:4]}"): x for n, x in ratios.items()}
    table = (1000 * (pd.Series(found) - 1)).unstack([1, 2]).sort_index(axis=1)
    print(table.assign(all=table.T.groupby(level=0).mean().mean()).round(1).to_string())


def sources():
    print("\nTraining CRPS by the sources' weights: each pair at Toulouse, then the long records")
    starts = Day(TEST_START["toulouse_tigge_t2m"]) - 62 * np.arange(1, 4)
    several = [pair for pair in pairs() if pair[0].startswith(("toulouse", "pacific"))]
    for fades, power in product((0.0, 1.0), (3.0, 6.0)):
        changes = ("SIZE_FADES", fades), ("ERROR_POWERS", (power, power / 3))
        with changed([(source_shares, *change) for change in changes]):
            found = [beside_a_new_source(*pair, starts)[0] for pair in SOURCE_PAIRS]
            found += [summary(long_folds(*pair))["crps"] for pair in several]
        print(dict(changes), np.round(found, 4))


def _emos_errors(series, rain):
    """By fourfold cross-validation."""
    fit, predict = (
        (emos.fit_logistic, emos.logistic_quantiles)
        if rain
        else (emos.fit_normal, emos.normal_quantiles)
    )
    sources, y = [m.values.astype(float) for m in series.sources.values()], series.observed
    for out in np.arange(len(y)) % 4 == np.arange(4)[:, None]:
        if len(y) >= 16 and (y[~out] > 0.1).sum() > 5:
            found = fit(y[~out], [x[~out] for x in sources])
            yield from crps(y[out], predict(found, [x[out] for x in sources], quantile_levels(100)))


def baseline():
    print("\nCRPS of emos in the training periods, by SOURCE_SPREAD")
    for name, variable in (pair for pair in pairs() if len(screening_faults.table(pair[0])[0]) > 1):
        training, found = [], {}
        every = real_archive(REAL_DATA, name).series.values()
        for s in (s for s in every if s.key.variable == variable):
            whole = np.all([members.present for members in s.sources.values()], axis=0)
            training.append(
                s.take(whole & ~np.isnan(s.observed) & (s.valid < Day(TEST_START[name])))
            )
        for spread in (100, 2, 1, 0.5, 0.25):
            with changed([(emos, "SOURCE_SPREAD", spread)]):
                errors = [e for s in training for e in _emos_errors(s, variable == "precip")]
            found[spread] = round(float(np.mean(errors)), 3)
        print(f"{name:24}{found}")


def main(*parts):
    for part in parts or ("prior", "candidates", "scenarios", "sources", "baseline", "unseen"):
        globals()[part]()
