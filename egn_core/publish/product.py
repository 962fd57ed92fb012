"""A published forecast with what its consumers need to know about it."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from egn_core.config.settings import Threshold
from egn_core.data.archive import Block
from egn_core.data.arrays import Floats
from egn_core.data.errors import EgnError
from egn_core.data.flags import degrading, describe_degraded, summarise_flags
from egn_core.data.forecast import Forecast
from egn_core.data.inflow import FLOW, HM3_PER_DAY
from egn_core.data.variables import DAILY_VARIABLES, VARIABLES

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Product:
    """`places` holds the (longitude, latitude) of the sites that have an outline.

    Only the summary needs `thresholds` and `raw`, the runs that the forecast was made from.
    """

    forecast: Forecast
    day_start: int
    revision: int | None = None
    label: str | None = None
    places: dict[str, tuple[float, float]] = field(default_factory=dict)
    snow_below: float = 0.0
    credit: str = ""
    thresholds: Sequence[Threshold] = ()
    raw: Sequence[Block] = ()
    has_bridge: bool = False

    def of_sites(self, sites: Collection[str]) -> "Product":
        return replace(self, forecast=self.forecast.of_sites(sites))

    @cached_property
    def sites(self) -> list[str]:
        return sorted({key.site for key in self.forecast.keys})

    @cached_property
    def leads(self) -> list[int]:
        """Without gaps, since models need equal steps."""
        leads = [key.lead_days for key in self.forecast.keys]
        return list(range(min(leads), max(leads) + 1))

    @cached_property
    def arrays(self) -> dict[str, Floats]:
        """For each variable (member, site, lead), with NaN for a series that is missing."""
        forecast, column = self.forecast, {site: index for index, site in enumerate(self.sites)}
        shape = forecast.values.shape[1], len(self.sites), len(self.leads)
        present = {key.variable for key in forecast.keys}
        arrays = {v: np.full(shape, np.nan, dtype=np.float32) for v in VARIABLES if v in present}
        for key, values in zip(forecast.keys, forecast.values, strict=True):
            arrays[key.variable][:, column[key.site], key.lead_days - self.leads[0]] = values
        return arrays

    @cached_property
    def phases(self) -> dict[str, Floats]:
        """`rain` and `snow` in mm of water, like `arrays`. They need Tmin and Tmax.

        Snow has the share of the day's temperature range that lies under `snow_below`.
        """
        if not self.arrays.keys() >= set(DAILY_VARIABLES):
            return {}
        tmin, tmax, precip = (self.arrays[v].astype(float) for v in ("tmin", "tmax", "precip"))
        share = (self.snow_below - tmin) / np.maximum(tmax - tmin, 1e-9)
        snow = np.where(tmax <= self.snow_below, 1.0, np.clip(share, 0, 1))
        return {"rain": precip * (1 - snow), "snow": precip * snow}

    @cached_property
    def quantities(self) -> dict[str, Floats]:
        """What a threshold may name: `arrays`, `phases` and each day's inflow `volume` in hm³."""
        flow = self.arrays.get(FLOW)
        volume = {} if flow is None else {"volume": HM3_PER_DAY * flow.astype(float)}
        return self.arrays | self.phases | volume

    def bridged(self, bridge: Forecast) -> "Product":
        """With the weather scenarios of the days before the first lead. Lead 0 is yesterday."""
        own, before = self.forecast, bridge.of_sites(self.sites)
        keys, values = [*before.keys, *own.keys], np.concatenate([before.values, own.values])
        return replace(self, forecast=replace(own, keys=keys, values=values), has_bridge=True)

    def of_site(self, site: str, arrays: dict[str, Floats]) -> dict[str, Floats]:
        """(member, lead) from `arrays` or `phases`, for what that site has on some day."""
        if site not in self.sites:
            return {}
        own = {name: array[:, self.sites.index(site)] for name, array in arrays.items()}
        return {name: values for name, values in own.items() if not np.isnan(values).all()}

    @property
    def issued(self) -> datetime:
        return datetime.fromisoformat(str(self.forecast.issue))

    @property
    def day_starts(self) -> list[datetime]:
        return [self.issued + timedelta(days=lead - 1, hours=self.day_start) for lead in self.leads]

    @property
    def title(self) -> str:
        label = f"{self.label}: " if self.label else ""
        return (
            f"{label}{self.forecast.method} scenarios of {self.forecast.issue}, revision "
            f"{self.revision}"
        )

    @property
    def status(self) -> str:
        """It starts with "degraded:" or "not degraded", which programs may look for."""
        lines = summarise_flags(self.forecast.flags)
        if not degrading(self.forecast.flags):
            return "; ".join(["not degraded", *lines])
        return f"degraded: {'; '.join(lines)}; {describe_degraded(self.forecast.status)}"

    @property
    def summary(self) -> bytes:
        """The title, the status and any credit, on a line each."""
        return "".join(
            f"{line}\n" for line in (self.title, self.status, self.credit) if line
        ).encode()

    def whole_sites(self, consumer: str) -> dict[str, dict[str, Floats]]:
        """(member, lead) by site and variable, for a model that cannot take a missing value.

        They end with the last lead. With a bridge, each site starts after its own last observation.
        """
        whole = {}
        for index, site in enumerate(self.sites):
            values = {v: self.arrays[v][:, index] for v in DAILY_VARIABLES if v in self.arrays}
            if self.has_bridge and values:
                first = int(np.isnan(list(values.values())).all(axis=(0, 1)).argmin())
                values = {variable: own[:, first:] for variable, own in values.items()}
            if len(values) == 3 and not np.isnan(list(values.values())).any():
                whole[site] = values
            else:
                log.warning(
                    "%s is not exported: %s needs Tmax, Tmin and precipitation on every day",
                    site,
                    consumer,
                )
        if not whole:
            raise EgnError(
                f"{consumer} needs Tmax, Tmin and precipitation on every day, and no site has them "
                f"in the forecast of {self.forecast.issue}. Use --format cf, fews or table."
            )
        return whole
