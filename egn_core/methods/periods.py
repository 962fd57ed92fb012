"""When models are fitted, and on which days. The rule against looking ahead lives here."""

from dataclasses import dataclass

import numpy as np

from egn_core.config.model_settings import ModelSettings
from egn_core.data.archive import Day
from egn_core.data.arrays import Bools, Dates
from egn_core.data.seasons import YEAR

# Longer refit periods are worked through in pieces, which bounds the memory that one takes.
LONGEST_PERIOD = 31
# Judgement: a young record is fitted again before it has grown by this share.
GROWTH = 1 / 5


@dataclass(frozen=True)
class Period:
    """Issue dates, in order, that share their fits. A daily run is a period of one day.

    With `once`, `refit` stands outside the calendar, and no later fit may take its place.
    """

    issues: Dates
    refit: Day
    once: bool = False


def refit_date(issue: Day, settings: ModelSettings) -> Day:
    """The latest refit date up to `issue`. They are 1970-01-01 and every `refit_days` after it."""
    return issue - int(issue.astype(int)) % settings.refit_days


def periods(issues: Dates, settings: ModelSettings, fitted_once: Day | None = None) -> list[Period]:
    """Divide ascending issue dates by the refit calendar."""
    starts = np.flatnonzero(np.diff(issues.astype(int) // settings.refit_days)) + 1
    return [
        Period(days, refit_date(days[0], settings))
        if fitted_once is None
        else Period(days, fitted_once, once=True)
        for same in np.split(issues, starts)
        for days in (same[n : n + LONGEST_PERIOD] for n in range(0, len(same), LONGEST_PERIOD))
    ]


def renewal_dates(period: Period, days: int) -> Dates:
    """For each issue date, when a model with so many `days` on the refit date was last renewed.

    The pauses are powers of two, so a younger record's dates include those of an older one.
    """
    pause = 2 ** int(np.log2(max(GROWTH * days, 1)))
    elapsed = (period.issues - period.refit).astype(int)
    young = not period.once and pause < LONGEST_PERIOD
    return np.asarray(period.refit + young * (elapsed - elapsed % pause))


def known(valid: Dates, on: Day, settings: ModelSettings) -> Bools:
    """Which days' observations may be used on a given date."""
    usable = valid <= on - settings.observation_lag_days
    return usable & (valid >= Day(settings.train_start)) if settings.train_start else usable


def in_window(valid: Dates, held: Bools, fitted_on: Day, settings: ModelSettings) -> Bools:
    """Which of the valid days that are `held` belong to the training period of a fit."""
    usable = held & known(valid, fitted_on, settings)
    if settings.training == "all":
        return usable
    age = (fitted_on - valid).astype(int)
    if settings.training == "moving":
        return usable & (age < settings.window_days + settings.observation_lag_days)
    # Centred on the middle of the days that the fit will serve. In the first year most of that
    # window lies ahead, so it reaches further until it holds enough days.
    distance = np.abs((age + settings.refit_days / 2 + YEAR / 2) % YEAR - YEAR / 2)
    nearest = np.sort(distance[usable])[: max(settings.enough_days, settings.window_days // 2)]
    return usable & (distance <= nearest.max(initial=settings.window_days / 2))
