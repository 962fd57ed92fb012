"""The settings that screening obeys, and the days that the operator's selections match."""

from collections.abc import Collection, Sequence
from datetime import date
from typing import Self

import numpy as np

from egn_core.config.settings import Selection, Settings
from egn_core.data.archive import Day
from egn_core.data.arrays import Bools, Dates
from egn_core.data.frozen import Frozen


class Rules(Frozen):
    lag: int
    train_start: date | None
    stations: dict[str, dict[str, float]]
    exclude: tuple[Selection, ...]
    accept: tuple[Selection, ...]

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(
            lag=settings.model.observation_lag_days,
            train_start=settings.model.train_start,
            stations=settings.stations,
            exclude=tuple(settings.exclude),
            accept=tuple(settings.accept),
        )

    @classmethod
    def of_flow(cls, settings: Settings) -> Self:
        """Flow has a lag of its own, and is never a mean of stations."""
        return cls.of(settings).model_copy(update={"lag": settings.flow_lag_days, "stations": {}})


def selected(
    selections: Sequence[Selection],
    days: Dates,
    names: Collection[str | None],
    variable: str,
    source: str | None = None,
) -> Bools:
    """Which days of a source's runs, or without a source of the observations, are selected.

    `names` are those that the series goes by: its basin's, and its station's if it has one.
    """
    chosen = np.zeros(len(days), bool)
    for one in selections:
        here = one.site is None or one.site in names
        if here and one.source == source and one.variable in (None, variable):
            chosen |= (days >= Day(one.start or date.min)) & (days <= Day(one.end or date.max))
    return chosen
