"""Scores of ensembles. Members are the last axis, and NaN members are left out."""

import numpy as np

from egn_core.model.arrays import Floats, Ints


def crps(observed: Floats, members: Floats) -> Floats:
    """The CRPS of the members' empirical distribution, E|X - y| - E|X - X'|/2.

    It is NaN where the observation is missing, or every member is.
    """
    error = np.sort(np.asarray(members, dtype=float), axis=-1) - np.asarray(observed)[..., None]
    size = np.maximum((~np.isnan(error)).sum(axis=-1, keepdims=True), 1)
    level = (np.arange(error.shape[-1]) + 0.5) / size
    score = 2 * np.nansum(error * ((error > 0) - level) / size, axis=-1)
    return np.where(np.isnan(error).all(axis=-1), np.nan, score)


def rank_histogram(observed: Floats, members: Floats, bins: int) -> Floats:
    """How many observations rank in each of `bins` equal classes, from lowest to highest.

    An observation that ties with members, as on a dry day, is shared equally among the ranks it
    could take. Ranks are scaled by each day's member count, so calibrated forecasts give a flat
    histogram for any number of bins. Days with no observation or no member do not count.
    """
    target = np.asarray(observed)[..., None]
    size: Ints = (~np.isnan(members)).sum(axis=-1)
    scored = (size > 0) & ~np.isnan(observed)
    low = ((members < target).sum(axis=-1) / (size + 1))[scored][:, None]
    high = (((members <= target).sum(axis=-1) + 1) / (size + 1))[scored][:, None]
    share_below = np.clip((np.linspace(0, 1, bins + 1) - low) / (high - low), 0, 1)
    return np.diff(share_below.sum(axis=0))
