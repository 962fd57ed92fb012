"""The small daily summary through which other sites enter the screening of one."""

from collections.abc import Iterable

import numpy as np

from egn_core.data.arrays import Floats, Ints
from egn_core.data.frozen import Frozen

# Errors are summed as whole numbers of this unit, so that the order of sites cannot matter.
UNIT = 0.01


class ErrorCounts(Frozen):
    """For each day from `first` (days since 1970), how many sites have an error, and its sum."""

    first: int
    count: tuple[int, ...]
    total: tuple[int, ...]

    def laid(self, first: int, size: int) -> Ints:
        """Rows of count and total on another span of days."""
        rows = np.zeros((2, size), np.int64)
        start, stop = max(first, self.first), min(first + size, self.first + len(self.count))
        if start < stop:
            own = slice(start - self.first, stop - self.first)
            rows[:, start - first : stop - first] = self.count[own], self.total[own]
        return rows


class RegionalErrors(Frozen):
    """By variable, how far the sites' observations were from their short-lead forecasts."""

    errors: dict[str, ErrorCounts] = {}

    @classmethod
    def of_site(cls, variable: str, first: int, errors: Floats) -> "RegionalErrors":
        days = np.flatnonzero(~np.isnan(errors))
        if not len(days):
            return cls()
        rows = _whole(errors[days[0] : days[-1] + 1])
        return cls(errors={variable: _tally(first + int(days[0]), rows)})

    def others(self, variable: str, first: int, own: Floats) -> Floats:
        """The mean error of the other sites on each day of a site's own, or NaN."""
        if variable not in self.errors:
            return np.full(len(own), np.nan)
        count, total = self.errors[variable].laid(first, len(own)) - _whole(own)
        return np.where(count > 0, UNIT * total / np.maximum(count, 1), np.nan)


def combine(regions: Iterable[RegionalErrors]) -> RegionalErrors:
    """The summary of all their sites. It does not depend on how these are divided or ordered."""
    sums: dict[str, ErrorCounts] = {}
    for region in regions:
        for variable, tally in region.errors.items():
            sums[variable] = _sum(sums[variable], tally) if variable in sums else tally
    return RegionalErrors(errors=dict(sorted(sums.items())))


def _sum(a: ErrorCounts, b: ErrorCounts) -> ErrorCounts:
    first = min(a.first, b.first)
    size = max(a.first + len(a.count), b.first + len(b.count)) - first
    return _tally(first, a.laid(first, size) + b.laid(first, size))


def _tally(first: int, rows: Ints) -> ErrorCounts:
    return ErrorCounts(first=first, count=rows[0].tolist(), total=rows[1].tolist())


def _whole(errors: Floats) -> Ints:
    return np.array([~np.isnan(errors), np.rint(np.nan_to_num(errors) / UNIT)], np.int64)
