"""One quantity of one basin by day, beside its normal, its sources and yesterday's forecast."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.inflow import FLOW, HM3_PER_DAY
from egn_core.data.variables import VARIABLES
from egn_core.publish.normals import DRY_MM, Normal, extreme_forecast_index, normal_ranks
from egn_core.publish.outlook import HIGH, LEVELS, LOW, MEDIAN, decimals, quantiles
from egn_core.publish.plot_context import PAST_DAYS, PlotContext

# What a variable adds up to, with its label and unit, and the factor for each day's value.
_AMOUNTS = {
    "precip": ("precip", "Precipitation", "mm", 1.0),
    FLOW: ("volume", "Inflow volume", "hm³", HM3_PER_DAY),
}


class Rarity(NamedTuple):
    """The Extreme Forecast Index, and the share of the normal's sample that is under the median.

    `distance` is from the normal's median to the forecast's, in widths of the normal range. It
    tells apart forecasts that are all beyond the record.
    """

    efi: float
    rank: float
    distance: float


@dataclass(frozen=True)
class BasinSeries:
    """`scenarios`, `yesterday` and each of `raw` are (member, lead), with NaN for a gap.

    `observed` (day,) and the `normal`'s `paths` (case, day) start `past` days before the leads.
    """

    variable: str
    label: str
    unit: str
    scenarios: Floats
    yesterday: Floats | None
    raw: dict[str, Floats]
    observed: Floats
    normal: Normal
    paths: Floats
    past: int

    @classmethod
    def daily(
        cls, variable: str, scenarios: Floats, yesterday: Floats | None, context: PlotContext
    ) -> "BasinSeries":
        label, unit = VARIABLES[variable][:2]
        paths = context.normal.paths
        return cls(variable, label, unit, scenarios, yesterday, *context, paths, PAST_DAYS)

    @cached_property
    def accumulated(self) -> "BasinSeries":
        """From the first lead: the running total of an amount, or a temperature's mean so far."""
        means = self.variable, f"Mean {self.label}", self.unit, 1 / np.arange(1, self.leads + 1)
        variable, label, unit, factor = _AMOUNTS.get(self.variable, means)

        def summed(values: Floats) -> Floats:
            return factor * np.cumsum(values[..., -self.leads :], axis=-1, dtype=float)

        return BasinSeries(
            variable,
            label,
            unit,
            summed(self.scenarios),
            None if self.yesterday is None else summed(self.yesterday),
            {name: summed(members) for name, members in self.raw.items()},
            summed(self.observed),
            self.normal,
            summed(self.paths),
            past=0,
        )

    @property
    def leads(self) -> int:
        return int(self.scenarios.shape[1])

    @cached_property
    def levels(self) -> Floats:
        """(level, lead)"""
        return quantiles(self.scenarios)

    @cached_property
    def places(self) -> int:
        """The decimals with which it is written, in tables and in charts."""
        return decimals(self.variable, self.levels[MEDIAN])

    @cached_property
    def yesterday_medians(self) -> Floats:
        unknown = np.full(self.leads, np.nan)
        return unknown if self.yesterday is None else quantiles(self.yesterday)[MEDIAN]

    @cached_property
    def _samples(self) -> list[Floats | None]:
        return [self.normal.sample(cases) for cases in self.paths.T]

    @cached_property
    def normal_levels(self) -> Floats:
        """(level, day), with NaN on a day that has no normal."""
        return np.column_stack([known_quantiles(sample) for sample in self._samples])

    def rarity(self, lead: int) -> Rarity | None:
        """Of one column of the scenarios. None without a forecast, or without a normal."""
        sample, median = self._samples[self.past + lead], self.levels[MEDIAN, lead]
        if sample is None or np.isnan(median):
            return None
        wet, normal = self.variable == "precip", self.normal_levels[:, self.past + lead]
        ranks = normal_ranks(np.append(self.scenarios[:, lead], median), sample, precipitation=wet)
        width = max(normal[HIGH] - normal[LOW], DRY_MM if wet else 10.0**-self.places)
        distance = float(abs(median - normal[MEDIAN]) / width)
        return Rarity(extreme_forecast_index(ranks[:-1]), float(ranks[-1]), distance)


def known_quantiles(values: Floats | None) -> Floats:
    """Of those that are not NaN. It is `outlook.quantiles`, but quicker for many small samples."""
    known = np.empty(0) if values is None else np.sort(values[~np.isnan(values)])
    if not len(known):
        return np.full(len(LEVELS), np.nan)
    return np.asarray(np.interp(len(known) * np.array(LEVELS) - 0.5, np.arange(len(known)), known))
