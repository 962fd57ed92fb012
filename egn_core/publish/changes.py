"""What has changed since yesterday's forecast, on the days that both cover."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.variables import VARIABLES
from egn_core.publish.outlook import number
from egn_core.publish.product import Product


@dataclass(frozen=True)
class Shift:
    """The medians of a total of precipitation, or of a mean temperature or flow, over `span`."""

    before: float
    now: float
    span: str

    @property
    def size(self) -> float:
        return self.now - self.before


def on_days_of(product: Product, previous: Product | None, site: str) -> dict[str, Floats]:
    """By variable, the earlier scenarios on the days of `product`. NaN where they had none."""
    if previous is None:
        return {}
    columns = {start: column for column, start in enumerate(previous.day_starts)}
    taken = np.array([columns.get(start, -1) for start in product.day_starts])
    before = previous.of_site(site, previous.arrays)
    moved = {name: np.where(taken < 0, np.nan, values[:, taken]) for name, values in before.items()}
    return {name: values for name, values in moved.items() if not np.isnan(values).all()}


def changes(product: Product, previous: Product | None, site: str) -> dict[str, Shift]:
    """By variable."""
    found, now = {}, product.of_site(site, product.arrays)
    before = on_days_of(product, previous, site)
    for name in now.keys() & before.keys():
        if len(both := np.flatnonzero(~np.isnan(now[name][0] + before[name][0]))):
            reduce = np.sum if name == "precip" else np.mean
            old, new = (float(np.median(reduce(x[name][:, both], axis=1))) for x in (before, now))
            ends = dict.fromkeys(f"{product.day_starts[n]:%d %b}" for n in both[[0, -1]])
            found[name] = Shift(old, new, " to ".join(ends))
    return found


def largest_changes(by_site: Mapping[str, Mapping[str, Shift]]) -> list[str]:
    """For precipitation, for temperature and for flow, the site at which it has moved most."""
    lines = []
    for kind in (["precip"], ["tmax", "tmin", "t2m"], ["flow"]):
        found = [
            (abs(shift.size), site, name, shift)
            for site, own in by_site.items()
            for name, shift in own.items()
            if name in kind
        ]
        if found:
            _, site, name, shift = max(found)
            about, where = VARIABLES[name], f", most at {site}" * (len(by_site) > 1)
            what = about.label if name == "precip" else f"Mean {about.label}"
            size = f"{number(shift.size, 1, signed=True)} {about.unit}"
            lines.append(
                f"{what}{where}: {size} for {shift.span} "
                f"(now {shift.now:.1f}, was {shift.before:.1f})."
            )
    return lines
