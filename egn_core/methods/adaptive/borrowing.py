"""What a site borrows: the region's departures, and those of the sites that resemble it.

Imported sites have no coordinates, so likeness is the correlation of their weather and errors.
"""

from collections.abc import Iterable
from typing import Self

import numpy as np

from egn_core.data.arrays import Floats, Ints
from egn_core.data.frozen import Frozen
from egn_core.methods.adaptive.hierarchy import Departures

# Likeness is judged on the runs of this many days, and halved with only so many in common.
DAYS, FEW_DAYS = 120, 10.0
# A neighbour's weight is its likeness to this power, against a weight of 1 for no departure.
POWER = 4.0
# The share of the neighbours' mean departure that is borrowed.
SHARE = 0.7
DECIMALS = 5


class Signature(Frozen):
    """Daily forecast anomalies and errors about their means, and 0 where there is none."""

    weather: tuple[float, ...]
    errors: tuple[float, ...]

    @classmethod
    def of(cls, ages: Ints, weather: Floats, errors: Floats) -> Self:
        """`ages` are those of the runs, in days."""
        rows = np.zeros((2, DAYS))
        for row, values in zip(rows, (weather, errors), strict=True):
            held = (ages < DAYS) & ~np.isnan(values)
            row[ages[held]] = values[held] - values[held].sum() / max(held.sum(), 1)
        return cls(weather=rows[0].round(2).tolist(), errors=rows[1].round(2).tolist())


class Neighbour(Frozen):
    signature: Signature
    departures: dict[str, tuple[float, ...]]


class Lenders(Frozen):
    """The region's departures from the built-in weights, and some sites' from the region's."""

    region: dict[str, tuple[float, ...]] = {}
    sites: dict[str, Neighbour] = {}

    @classmethod
    def of(cls, region: Departures, sites: Iterable[tuple[str, Signature, Departures]]) -> Self:
        return cls(
            region=_rounded(region),
            sites={n: Neighbour(signature=s, departures=_rounded(d)) for n, s, d in sites},
        )

    def lend(self, site: str, signature: Signature) -> Departures:
        others = [own for name, own in sorted(self.sites.items()) if name != site]
        if not others:
            return self.region
        weights = np.maximum(_likeness(signature, [own.signature for own in others]), 0) ** POWER
        weights *= SHARE / (weights.sum() + 1)
        return {
            name: (shared + weights @ np.array([own.departures[name] for own in others])).tolist()
            for name, shared in self.region.items()
        }


def _rounded(departures: Departures) -> dict[str, tuple[float, ...]]:
    return {name: tuple(round(x, DECIMALS) for x in row) for name, row in departures.items()}


def _likeness(own: Signature, others: list[Signature]) -> Floats:
    """The mean of the two correlations, each by the number of days that it rests on."""
    mine, theirs = (
        np.array([own.weather, own.errors]),
        np.array([[o.weather, o.errors] for o in others]),
    )
    both = (mine != 0) & (theirs != 0)
    norms = np.sqrt((both * mine**2).sum(axis=2) * (both * theirs**2).sum(axis=2))
    correlations, days = (mine * theirs).sum(axis=2) / np.maximum(norms, 1e-9), both.sum(axis=2)
    return np.asarray((days * correlations).sum(axis=1) / (days.sum(axis=1) + FEW_DAYS))
