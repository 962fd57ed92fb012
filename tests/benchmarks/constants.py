"""Choose the built-in prior and the other hyperparameters, on training periods only.

`prior` estimates the means of the built-in prior. `candidates` scores other hyperparameters of
`adaptive`, `scenarios` those of the copula, and `baseline` those of EMOS. `unseen` makes the first
two choices without one table at a time, and scores the result on that table's test period.
"""

from functools import cache

import numpy as np
import pandas as pd

from egn_core.data.archive import Day
from egn_core.data.quantiles import quantile_levels
from egn_core.methods import emos
from egn_core.methods.adaptive.pooling import prior_mean
from egn_core.methods.copula.scenarios import reorder
from egn_core.methods.hyperparameters import DEFAULTS
from egn_core.verify.scores import crps
from tests.benchmarks import screening_faults
from tests.benchmarks.folds import long_folds, pairs, site_scores, summary
from tests.benchmarks.screening_faults import TEST_START
from tests.benchmarks.trials import per_cent, priors, ratios, setting, together
from tests.support.environment import REAL_DATA
from tests.support.real_tables import real_archive

SECTIONS = ("temperature", "precipitation")
# How much each kind of record counts in a choice.
IMPORTANCE = {"long": 0.6, "young": 0.2, "many sites": 0.1, "new source": 0.05, "biased": 0.05}
# A candidate must gain so many per cent to be preferred.
MARGIN = 0.1


def _values(section, name, *values):
    return {f"{section}.{name} = {value:g}": setting(section, **{name: value}) for value in values}


def _widths(section):
    """Each prior's standard deviation, halved and doubled."""

    def scaled(name, factor):
        return lambda p: p._replace(sd=p.sd * factor) if p.predictor == name else p

    return {
        f"{part}.{p.predictor}.sd = × {factor}": priors(section, part, scaled(p.predictor, factor))
        for part in ("location", "scale")
        for p in getattr(getattr(DEFAULTS, section), part)
        for factor in (0.5, 2)
    }


_BOTH = (
    _values("regression", "half_life", 365, 1500)
    | _values("regression", "outlier_density", 1e-6, 1e-3)
    | _values("regression", "lead_exponent", 0.0, 0.4)
    | _values("regression", "absence_exponent", 1, 4)
    | _values("region", "relative_precision", 0.7, 4)
    | _values("region", "site_correlation", 0.0, 0.1)
    | _values("sources", "half_weight_members", 3, 30)
)
CANDIDATES = (
    _BOTH
    | _widths("temperature")
    | _values("temperature", "blend_width", 3, 12)
    | _values("temperature", "range_margin", 2, 10)
    | _values("temperature", "unresolved_spread", 0.7, 1.4)
    | _values("bias_filter", "half_life", 5, 14)
    | _values("bias_filter", "prior_days", 0.7, 3),
    _BOTH | _widths("precipitation") | _values("precipitation", "log_offset", 0.05, 0.2),
)
TEMPLATES = (
    _values("copula", "common_share", 0.0, 0.3)
    | _values("copula", "common_share_days", 60)
    | _values("copula", "error_share", 0.0, 0.6, 0.95)
    | _values("copula", "error_share_days", 20)
    | _values("copula", "error_half_life", 50)
)


@cache
def _estimates(pair):
    """By prior, the leads and the coefficients of a table's region, when that is hardly held."""
    fold, section = long_folds(*pair)[-1], SECTIONS[pair[1] == "precip"]
    (region,) = fold.regional_priors(setting("region", relative_precision=0.3)(DEFAULTS))
    keys = fold.inputs.shards[0].weather.raw.keys
    leads, found = np.unique([key.lead_days for key in keys if key.variable == pair[1]]), {}
    for part in ("location", "scale"):
        for prior in getattr(getattr(DEFAULTS, section), part):
            name = f"{part}/{prior.predictor}"
            # A coefficient that depends on the hemisphere or the terrain stays at zero. So that a
            # new bias is followed whole, the bias filter's are set by judgement.
            estimated = prior.at_lead_1 and not prior.predictor.startswith("recent_error")
            if estimated and np.any(region.departures.get(name, 0)):
                coefficients = prior_mean({name: prior}, leads, region.departures)[:, 0]
                found[section, part, prior] = leads, coefficients
    return found


def estimated_priors(without=None):
    """A line over the leads through the tables' estimates. Each table and variable counts once."""
    points = {}
    for pair in (pair for pair in pairs() if pair[0] != without):
        for term, estimate in _estimates(pair).items():
            points.setdefault(term, []).append(estimate)
    found = {}
    for term, tables in points.items():
        slopes = [np.polyfit(leads, w, 1)[0] for leads, w in tables if len(leads) > 1]
        slope = np.mean(slopes) if slopes else 0.0
        first = np.mean([(w - slope * (leads - 1)).mean() for leads, w in tables])
        found[term] = {"at_lead_1": round(first, 2), "at_lead_9": round(first + 8 * slope, 2)}
    return found


def prior():
    print("\nMeans of the built-in prior at leads 1 and 9: in use, and estimated")
    for (section, part, used), new in estimated_priors().items():
        means = used.at_lead_1, used.at_lead_9, *new.values()
        print(f"{section:14}{part:9}{used.predictor:12}", *(f"{mean:6.2f}" for mean in means))


@cache
def _ratios(precipitation):
    return ratios(CANDIDATES[precipitation], precipitation)


def _changes(precipitation, without=None):
    found = _ratios(precipitation)
    found = per_cent(found[found.index.get_level_values(0) != without])[[*IMPORTANCE]]
    return found.assign(weighted=found.fillna(0) @ pd.Series(IMPORTANCE))


def candidates():
    for precipitation, title in enumerate(SECTIONS):
        print(f"\nChange of the CRPS in per cent, {title}")
        print(_changes(precipitation).round(2).to_string())


def _chosen_without(name, precipitation):
    """The labels of the best candidates, and the hyperparameters with them and the new means."""
    changes = _changes(precipitation, name)["weighted"].sort_values(ascending=False)
    best = {label.partition(" = ")[0]: label for label in changes[changes < -MARGIN].index}
    means = [
        priors(section, part, lambda p, old=old, new=new: p._replace(**new) if p == old else p)
        for (section, part, old), new in estimated_priors(name).items()
    ]
    others = [CANDIDATES[precipitation][label] for label in best.values()]
    return best.values(), together(*means, *others)(DEFAULTS)


def unseen():
    print("\nTest CRPS with choices made without the table, over that with those in use")
    found = []
    for name, variable in pairs():
        folds = long_folds(name, variable, test=True)
        labels, hyper = _chosen_without(name, variable == "precip")
        found.append(summary(folds, hyper=hyper)["crps"] / summary(folds)["crps"])
        print(f"{name:24}{variable:7}{found[-1]:.4f}  {'; '.join(labels)}")
    print(f"{'mean':31}{np.mean(found):.4f}")


def _joint_scores(days, hyper):
    """Over sites: CRPS of their mean, and variogram score. Over leads: CRPS of the total."""
    over_sites, over_leads = [], []
    for seed, shards in enumerate(days * max(1, 200 // len(days))):
        values = np.vstack([reorder(day, seed, hyper.copula).values for day, _ in shards])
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
    print("\nChange in thousandths with other hyperparameters of the template")
    found = {}
    for pair in pairs():
        days = [day for fold in long_folds(*pair) for day in fold.days()]
        days = days[:: -(-len(days) // 200)]
        if (used := _joint_scores(days, DEFAULTS).dropna()).empty:
            continue
        for label, change in TEMPLATES.items():
            own = _joint_scores(days, change(DEFAULTS))[used.index] / used
            found |= {(label, n, f"{pair[0][:4]} {pair[1][:4]}"): x for n, x in own.items()}
    table = (1000 * (pd.Series(found) - 1)).unstack([1, 2]).sort_index(axis=1)
    print(table.assign(all=table.T.groupby(level=0).mean().mean()).round(1).to_string())


def _emos_errors(series, rain, hyper):
    """By fourfold cross-validation."""
    fit, predict = (
        (emos.fit_logistic, emos.logistic_quantiles)
        if rain
        else (emos.fit_normal, emos.normal_quantiles)
    )
    sources, y = [m.values.astype(float) for m in series.sources.values()], series.observed
    for out in np.arange(len(y)) % 4 == np.arange(4)[:, None]:
        if len(y) >= 16 and (y[~out] > 0.1).sum() > 5:
            found = fit(y[~out], [x[~out] for x in sources], hyper.emos)
            yield from crps(y[out], predict(found, [x[out] for x in sources], quantile_levels(100)))


def baseline():
    print("\nCRPS of emos in the training periods, by source_slope_sd")
    for name, variable in (pair for pair in pairs() if len(screening_faults.table(pair[0])[0]) > 1):
        training, found = [], {}
        every = real_archive(REAL_DATA, name).series.values()
        for s in (s for s in every if s.key.variable == variable):
            whole = np.all([members.present for members in s.sources.values()], axis=0)
            training.append(
                s.take(whole & ~np.isnan(s.observed) & (s.valid < Day(TEST_START[name])))
            )
        for spread in (100, 2, 1, 0.5, 0.25):
            hyper = setting("emos", source_slope_sd=spread)(DEFAULTS)
            errors = [e for s in training for e in _emos_errors(s, variable == "precip", hyper)]
            found[spread] = round(float(np.mean(errors)), 3)
        print(f"{name:24}{found}")


def main(*parts):
    for part in parts or ("prior", "candidates", "scenarios", "baseline", "unseen"):
        globals()[part]()
