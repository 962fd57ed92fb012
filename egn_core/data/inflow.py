"""What the inflow stage needs to know of a basin, and what it says of its own work there."""

from datetime import date
from typing import NamedTuple

from egn_core.data.frozen import Frozen

FLOW = "flow"
# A flow of 1 m³/s for a day is 86,400 m³. That is this many hm³ (million m³), and on 1 km², mm.
HM3_PER_DAY, MM_PER_DAY_ON_KM2 = 0.0864, 86.4


class Geography(NamedTuple):
    """Either is None where neither an outline nor `[sites]` gives it."""

    area_km2: float | None = None
    latitude: float | None = None


class InflowModel(Frozen):
    """The model behind a site's flow scenarios, and its fit on `training_days` of observed flow.

    With `sources`, their own flow forecasts were calibrated. Otherwise GR4J ran with `parameters`.
    `nse` and `kge` are the Nash-Sutcliffe and Kling-Gupta efficiencies before the error model.
    `runoff_ratio` is the observed flow over the observed precipitation.
    """

    site: str
    training_days: int
    nse: float | None = None
    kge: float | None = None
    sources: tuple[str, ...] = ()
    calibrated_on: date | None = None
    parameters: dict[str, float] = {}
    runoff_ratio: float | None = None

    @property
    def name(self) -> str:
        return f"the flows of {' and '.join(self.sources)}" if self.sources else "GR4J"

    def describe(self) -> str:
        fit = "" if self.nse is None else f", with NSE {self.nse:.2f} and KGE {self.kge:.2f}"
        ratio = "" if self.runoff_ratio is None else f"; runoff ratio {self.runoff_ratio:.2f}"
        return f"{self.name}, fitted on {self.training_days:,} days of observed flow{fit}{ratio}"
