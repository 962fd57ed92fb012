"""Predict a shard's series on all the days of a period."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Archive, Day, Key
from egn_core.data.arrays import Bools, Floats
from egn_core.data.flags import NOTE, Flag
from egn_core.data.inventory import Availability, Inventory
from egn_core.data.quantiles import quantile_levels, raw_quantiles
from egn_core.data.variables import VARIABLES
from egn_core.methods.base import ForecastInput, Marginals
from egn_core.methods.copula.template import PAST_DAYS
from egn_core.methods.fits import Fit
from egn_core.methods.hyperparameters import Hyperparameters
from egn_core.methods.periods import Period
from egn_core.methods.screened_archive import ScreenedArchive
from egn_core.methods.training import FitJob
from egn_core.system.threads import serial_algebra

# Judgement: a precipitation scenario is flagged beyond this multiple of anything observed or
# forecast, and of a shower.
TAIL_FACTOR, SHOWER_MM = 3.0, 15.0
# Judgement: the default number of calibrated scenarios where there is only one raw member.
LONE_MEMBER_SCENARIOS = 50


@dataclass(frozen=True)
class Prediction:
    """One day of one shard, before ECC-Q. Arrays have a row for each key.

    `quantiles` ascend. `members` are those to take the ranks of: a column is the same member in
    every shard, and NaN where a series lacks it. The rows marked in `uses_error_copula` get the
    template of `adaptive`, from their past `errors`.
    """

    issue: Day
    method: str
    keys: list[Key]
    quantiles: Floats
    members: Floats
    uses_error_copula: Bools
    errors: Floats
    flags: list[Flag]


def scenario_count(method: str, members: int, settings: ModelSettings) -> int:
    """By default one for each raw member. A single scenario, though, would show no uncertainty."""
    lone = members == 1 and method != "raw"
    return settings.scenarios or (LONE_MEMBER_SCENARIOS if lone else members)


def predict(
    screened: ScreenedArchive,
    period: Period,
    jobs: Sequence[FitJob],
    fits: Sequence[Fit] | None,
    method: str,
    inventory: Inventory,
    settings: ModelSettings,
    hyper: Hyperparameters,
) -> list[Prediction]:
    """One for each day of the period. `fits` go with `jobs`; the method `raw` has none."""
    archive, shape = screened.archive, (len(period.issues), len(screened.archive.keys))
    availability = [inventory.available(issue) for issue in period.issues]
    sizes = np.array([scenario_count(method, own.size, settings) for own in availability])
    quantiles = np.full((*shape, sizes.max()), np.nan, dtype=np.float32)
    errors = np.full((*shape, PAST_DAYS if method == "adaptive" else 1), np.nan, dtype=np.float32)
    offsets = {block.source: np.zeros(shape) for block in archive.blocks}
    predicted_rows, uses_error_copula = np.zeros((2, *shape), bool)
    flags: dict[Day, list[Flag]] = defaultdict(list)
    rows = {key: row for row, key in enumerate(archive.keys)}
    with serial_algebra():
        for job, fit in zip_longest(jobs, fits or ()):
            days, row = np.searchsorted(period.issues, job.issues), rows[job.key]
            for size in np.unique(sizes[days]).tolist():
                own = days[sizes[days] == size]
                now = ForecastInput(screened, job.key, period.issues[own], settings, hyper)
                found = _predicted(now, fit, quantile_levels(size), flags)
                quantiles[own, row, :size], predicted_rows[own, row] = found.quantiles, True
                if found.errors is not None:
                    errors[own, row], uses_error_copula[own, row] = found.errors, True
                for source, values in _offsets(now, job, found).items():
                    offsets[source][own, row] = values
    return [
        Prediction(
            issue,
            method,
            [key for key, there in zip(archive.keys, kept, strict=True) if there],
            quantiles[day, kept, : sizes[day]],
            _members(archive, issue, availability[day], offsets, day)[kept],
            uses_error_copula[day, kept],
            errors[day, kept],
            flags[issue],
        )
        for day, (issue, kept) in enumerate(zip(period.issues, predicted_rows, strict=True))
    ]


def _predicted(
    now: ForecastInput, fit: Fit | None, levels: Floats, flags: dict[Day, list[Flag]]
) -> Marginals:
    """Finite, possible and ascending quantiles. It adds to the `flags` of each issue date."""

    def flag(days: Bools | np.bool_, raised: Flag) -> None:
        for issue in now.issues[days]:
            flags[issue].append(raised)

    key, members = now.key, now.runs.pooled()
    for raised in fit.flags if fit else ():
        flag(np.ones(len(members), bool), raised)
    if fit is None or fit.model is None:
        return Marginals(raw_quantiles(members, levels))
    with np.errstate(all="ignore"):
        predicted = fit.model.predict(now, levels)
    found, limits = predicted.quantiles, VARIABLES[key.variable]
    if (failed := ~np.isfinite(found).all(axis=1)).any():
        message = "the series is not calibrated: the model gave no finite forecast"
        flag(failed, Flag("raw_fallback", message, *key))
        found[failed] = raw_quantiles(members[failed], levels)
    beyond = ((found < limits.lowest) | (found > limits.highest)).any(axis=1)
    message = "a scenario went beyond the physical limits, and was cut back to them"
    flag(beyond, Flag("clipped", message, *key, level=NOTE))
    found = np.sort(np.clip(found, limits.lowest, limits.highest), axis=1)
    if key.variable == "precip":
        precedent = np.fmax.reduce(
            members, axis=1, initial=max(fit.largest_observation or 0, SHOWER_MM)
        )
        message = (
            f"the wettest scenario is over {TAIL_FACTOR:g} times as wet as any observation or "
            "raw member"
        )
        flag(found[:, -1] > TAIL_FACTOR * precedent, Flag("heavy_tail", message, *key, level=NOTE))
    return predicted._replace(quantiles=found)


def _offsets(now: ForecastInput, job: FitJob, found: Marginals) -> dict[str, Floats]:
    """A source that the model leaves out is centred on its own mean."""
    if not found.offsets or len(job.arriving) == 1:
        return {}
    means = now.screened.moments[job.key]
    runs = np.searchsorted(now.screened.archive.runs, now.issues)
    return {source: found.offsets.get(source, means[source][1, runs]) for source in job.arriving}


def _members(
    archive: Archive, issue: Day, available: Availability, offsets: Mapping[str, Floats], day: int
) -> Floats:
    """(key, member), with a column for each member that any site has on that day."""
    pooled = np.full((len(archive.keys), available.size), np.nan, dtype=np.float32)
    blocks, start = {block.source: block for block in archive.blocks}, 0
    for source, numbers in available.members.items():
        if (block := blocks.get(source)) and issue in block.runs:
            run, own = np.searchsorted(block.runs, issue), np.isin(block.members, numbers)
            columns = start + np.searchsorted(numbers, block.members[own])
            pooled[:, columns] = block.values[:, run, own] - offsets[source][day, :, None]
        start += len(numbers)
    return pooled
