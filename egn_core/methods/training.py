"""Which fits a period needs, and the data of each."""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Day, Key, Series
from egn_core.data.arrays import Bools, Dates, Floats
from egn_core.methods.periods import Period, in_window, known, renewal_dates
from egn_core.methods.screened_archive import ScreenedArchive


class CannotFit(Exception):
    """The training data do not support a model. The series falls back to its raw members."""


def is_constant(values: Floats) -> bool:
    """Whether `values`, of which there must be some, differ by no more than rounding."""
    return bool(np.ptp(values) < 1e-4)


class FitJob(NamedTuple):
    """One series on the issue dates that one fit serves.

    The model has no error shared within a centre. Dropping a centre's terms from a fuller fit
    would be overconfident, so each set of `arriving` sources has a fit of its own. So has each
    version of the observations, which takes a fault out of the fit on the day that it is found.
    The second stage spans leads, so all jobs of a site and variable have the same `issues` or none
    in common. It is fitted on `second_stage_on`.
    """

    key: Key
    arriving: tuple[str, ...]
    fitted_on: Day
    issues: Dates
    second_stage_on: Day


@dataclass(frozen=True)
class TrainingSet:
    """The `rows` of `series` to fit on, and all observations known on the day of the fit."""

    series: Series
    rows: Bools
    climate: Floats


def plan(screened: ScreenedArchive, period: Period, settings: ModelSettings) -> list[FitJob]:
    """Each series that has members on an issue date is in exactly one job on that date."""
    period = replace(period, issues=period.issues[np.isin(period.issues, screened.archive.runs)])
    jobs = []
    for _, keys in groupby(screened.archive.keys, lambda key: key[:2]):
        needs = {key: _fit_specs(screened, key, period, settings) for key in keys}
        alike: dict[tuple[_FitSpec | None, ...], list[int]] = {}
        for day, case in enumerate(zip(*needs.values(), strict=True)):
            alike.setdefault(case, []).append(day)
        for case, days in alike.items():
            own = {key: need for key, need in zip(needs, case, strict=True) if need}
            second_stage_on = max(
                (need.second_stage_on for need in own.values()), default=period.refit
            )
            jobs += [
                FitJob(key, *n[:2], period.issues[days], second_stage_on) for key, n in own.items()
            ]
    return jobs


class _FitSpec(NamedTuple):
    arriving: tuple[str, ...]
    fitted_on: Day
    second_stage_on: Day
    version: int


def _fit_specs(
    screened: ScreenedArchive, key: Key, period: Period, settings: ModelSettings
) -> list[_FitSpec | None]:
    """For each issue date. None where no member came."""
    arrivals, issues = screened.arrivals[key], period.issues
    runs = np.searchsorted(screened.archive.runs, issues)
    arrived = map(tuple, np.transpose([came[runs] for came in arrivals.values()]).tolist())
    alike: dict[tuple[tuple[bool, ...], int], list[int]] = {}
    for day, case in enumerate(zip(arrived, screened.version_numbers(key, issues), strict=True)):
        alike.setdefault(case, []).append(day)
    needs: list[_FitSpec | None] = [None] * len(issues)
    for (present, version), days in alike.items():
        if arriving := tuple(n for n, there in zip(arrivals, present, strict=True) if there):
            own = replace(period, issues=issues[days])
            for day, *dates in zip(
                days, *_dates(screened, key, arriving, own, settings), strict=True
            ):
                needs[day] = _FitSpec(arriving, dates[0], dates[1], version)
    return needs


def _dates(
    screened: ScreenedArchive,
    key: Key,
    arriving: tuple[str, ...],
    period: Period,
    settings: ModelSettings,
) -> tuple[Dates, Dates]:
    """For each issue date, the dates of its first and second stage.

    With too little history on the refit date, the first is fitted on the first day that has enough,
    and each day before that tries for itself. The second is renewed as its youngest source needs.
    """
    series, day = screened.series(key, period.issues[0]), period.refit
    observed = ~np.isnan(series.observed)
    held = screened.present(key, arriving) & observed
    while day < period.issues[-1] and not period.once:
        if in_window(series.valid, held, day, settings).sum() >= settings.enough_days:
            break
        day = day + 1
    observed &= known(series.valid, period.refit, settings)
    youngest = min(np.count_nonzero(screened.arrivals[key][name][observed]) for name in arriving)
    first = np.minimum(period.issues, day)
    return first, np.maximum(first, renewal_dates(period, int(youngest)))


def training_data(screened: ScreenedArchive, job: FitJob, settings: ModelSettings) -> TrainingSet:
    series = screened.series(job.key, job.issues[0])
    held = screened.present(job.key, job.arriving) & ~np.isnan(series.observed)
    rows = in_window(series.valid, held, job.fitted_on, settings)
    _, dates, values = screened.observed(job.key, job.issues[0])
    return TrainingSet(series, rows, values[known(dates, job.fitted_on, settings)])
