"""Score changed hyperparameters of `adaptive` against those in use, on training periods only.

A change is a function from one set of hyperparameters to another.
"""

import multiprocessing
from dataclasses import replace
from functools import cache

import pandas as pd

from egn_core.methods.hyperparameters import DEFAULTS
from tests.benchmarks.folds import long_folds, new_source_folds, pairs, summary, young_folds
from tests.benchmarks.screening_faults import table

KINDS = ("long", "young", "many sites", "several sources", "new source", "biased")


def setting(section, **values):
    return lambda hyper: replace(hyper, **{section: replace(getattr(hyper, section), **values)})


def priors(section, part, change):
    """`change` turns each prior of the `location` or the `scale` into another, or into None."""

    def changed(hyper):
        kept = filter(None, map(change, getattr(getattr(hyper, section), part)))
        return setting(section, **{part: tuple(kept)})(hyper)

    return changed


def together(*changes):
    def changed(hyper):
        for change in changes:
            hyper = change(hyper)
        return hyper

    return changed


def all_priors(change):
    sections, parts = ("temperature", "precipitation"), ("location", "scale")
    return together(*(priors(section, part, change) for section in sections for part in parts))


def without(*predictors):
    return all_priors(lambda prior: None if prior.predictor in predictors else prior)


@cache
def records(pair):
    """By kind of record, the folds of one table and variable.

    `long` has all earlier runs and `young` ten. `many sites` scores sites with three runs among
    sites with all. `several sources` is `long` and `young` of the tables that have several, and in
    `new source` all but one of those began late. `biased` is `long` with far larger errors.
    """
    blocks, sign = table(pair[0])[0], (-1) ** pairs().index(pair)
    found = {
        "long": long_folds(*pair),
        "young": young_folds(*pair, 10),
        "biased": long_folds(*pair, sign)[-1:],
    }
    if len({key.site for key in blocks[0].keys}) > 1:
        found["many sites"] = young_folds(*pair, 3, 6, alone=False)
    if len(blocks) > 1:
        found["new source"] = new_source_folds(*pair)
    return found


def _scores(pair, hypers):
    """(hyperparameters, kind of record): the mean CRPS."""
    rows = [{k: summary(f, hyper=h)["crps"] for k, f in records(pair).items()} for h in hypers]
    found = pd.DataFrame(rows).reindex(columns=KINDS)
    if "new source" in records(pair):
        found["several sources"] = (found["long"] * found["young"]) ** 0.5
    return found


def ratios(changes, precipitation):
    """By (table, variable, change) and kind of record, the CRPS over that without the change."""
    own = [pair for pair in pairs() if (pair[1] == "precip") == precipitation]
    hypers = [DEFAULTS, *(change(DEFAULTS) for change in changes.values())]
    with multiprocessing.Pool(2) as pool:
        scores = pool.starmap(_scores, [(pair, hypers) for pair in own], chunksize=1)
    found = [(s.iloc[1:] / s.iloc[0]).set_axis([*changes]) for s in scores]
    return pd.concat(found, keys=own)


def per_cent(found):
    """The mean over tables and variables."""
    return 100 * (found.groupby(level=2, sort=False).mean() - 1)
