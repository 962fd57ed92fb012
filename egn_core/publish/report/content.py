"""All that a report is made from."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from egn_core.data.basins import Basins
from egn_core.data.flags import Flag
from egn_core.data.inflow import InflowModel
from egn_core.data.listing import Row
from egn_core.methods.explanation import Explanation
from egn_core.methods.fits import Calibration
from egn_core.publish.chances import Chance
from egn_core.publish.plot_context import PlotContexts
from egn_core.publish.product import Product
from egn_core.publish.report.charts import Palette, palette
from egn_core.verify.tabulate import Verification


@dataclass(frozen=True)
class Report:
    """`method` is the name under which the forecast shown is scored. `explanations` are by site.

    `notes` are shown as warnings. `previous` is the forecast of the day before. `change` says
    how this revision differs from the one before it.
    """

    product: Product
    plot_contexts: PlotContexts
    explanations: Mapping[str, Sequence[Explanation]]
    method: str
    recent: Verification
    verification: Verification
    calibration: Calibration | None
    thresholds: Sequence[float]
    set_aside: Sequence[Row] = ()
    basins: Basins | None = None
    notes: Sequence[str] = ()
    hindcast: bool = False
    published_at: datetime | None = None
    previous: Product | None = None
    chances: Sequence[Chance] = ()
    change: Sequence[str] = ()
    inflow_models: Sequence[InflowModel] = ()

    @cached_property
    def colours(self) -> Palette:
        fits = self.calibration.fits.values() if self.calibration else ()
        explained = (one for own in self.explanations.values() for one in own)
        names = {name for context in self.plot_contexts.values() for name in context.raw}
        return palette(names.union(*(one.sources for one in (*fits, *explained))))

    @cached_property
    def chances_by_site(self) -> dict[str, list[Chance]]:
        found = defaultdict(list)
        for chance in self.chances:
            found[chance.site].append(chance)
        return dict(found)

    @cached_property
    def _flags_by_site(self) -> dict[str | None, list[Flag]]:
        found = defaultdict(list)
        for flag in self.product.forecast.flags:
            found[flag.site].append(flag)
        return dict(found)

    def flags_of(self, site: str) -> list[Flag]:
        """A flag without a site touches every basin."""
        return self._flags_by_site.get(None, []) + self._flags_by_site.get(site, [])
