"""What has changed since yesterday's forecast, on the days that both cover."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from egn_core.data.arrays import Floats
from egn_core.data.variables import VARIABLES
from egn_core.publish.exports.product import Product


@dataclass(frozen=True)
class Shift:
    """The medians of a total of precipitation, or of a mean temperature or flow, over `span`."""

    before: float
    now: float
    span: str

    @property
    def size(self) -> float:
        return self.now - self.before


@dataclass(frozen=True)
class Changes:
    """Of one site. `shifts` is by variable, and `daily` has a text for each of today's leads."""

    shifts: dict[str, Shift] = field(default_factory=dict)
    daily: dict[str, list[str]] = field(default_factory=dict)

    @property
    def total_text(self) -> str:
        return f"{_signed(self.shifts['precip'].size)} mm" if "precip" in self.shifts else ""


def on_days_of(product: Product, previous: Product | None, site: str) -> dict[str, Floats]:
    """By variable, the earlier scenarios on the days of `product`. NaN where they had none."""
    if previous is None:
        return {}
    columns = {start: column for column, start in enumerate(previous.day_starts)}
    taken = np.array([columns.get(start, -1) for start in product.day_starts])
    before = previous.of_site(site, previous.arrays)
    moved = {name: np.where(taken < 0, np.nan, values[:, taken]) for name, values in before.items()}
    return {name: values for name, values in moved.items() if not np.isnan(values).all()}


def changes(product: Product, previous: Product | None, site: str) -> Changes:
    found, now = Changes(), product.of_site(site, product.arrays)
    before = on_days_of(product, previous, site)
    for name in sorted(now.keys() & before.keys(), key=lambda name: (name != "precip", name)):
        steps = np.median(now[name], axis=0) - np.median(before[name], axis=0)
        if len(both := np.flatnonzero(~np.isnan(steps))):
            reduce, about = np.sum if name == "precip" else np.mean, VARIABLES[name]
            old, new = (float(np.median(reduce(x[name][:, both], axis=1))) for x in (before, now))
            ends = dict.fromkeys(f"{product.day_starts[n]:%d %b}" for n in both[[0, -1]])
            found.shifts[name] = Shift(old, new, " to ".join(ends))
            found.daily[f"{about.label} ({about.unit})"] = [_signed(step) for step in steps]
    return found


def largest_changes(by_site: Mapping[str, Changes]) -> list[str]:
    """For precipitation, for temperature and for flow, the site at which it has moved most."""
    lines = []
    for kind in (["precip"], ["tmax", "tmin", "t2m"], ["flow"]):
        found = [
            (abs(shift.size), site, name, shift)
            for site, own in by_site.items()
            for name, shift in own.shifts.items()
            if name in kind
        ]
        if found:
            _, site, name, shift = max(found)
            about, where = VARIABLES[name], f", most at {site}" * (len(by_site) > 1)
            what = about.label if name == "precip" else f"Mean {about.label}"
            lines.append(
                f"{what}{where}: {_signed(shift.size)} {about.unit} for {shift.span} "
                f"(now {shift.now:.1f}, was {shift.before:.1f})."
            )
    return lines


def _signed(step: float) -> str:
    return "" if np.isnan(step) else f"{round(float(step), 1) + 0.0:+.1f}"
