"""Mean CRPS with its interval, for one series or pooled over sites and leads."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from egn_core.data.arrays import Dates, Floats
from egn_core.verify.bootstrap import interval, resampled_means, skill
from egn_core.verify.cases import Cases, reference_of

Row = dict[str, Any]


def crps_rows(daily: Mapping[str, Floats], counts: Floats, variable: str) -> dict[str, Row]:
    """Mean CRPS and skill, with intervals, from daily sums over `counts` cases."""
    sums = np.column_stack([*daily.values(), counts])
    means, resampled = (
        x[..., :-1] / x[..., -1:] for x in (sums.mean(axis=0), resampled_means(sums))
    )
    reference = list(daily).index(reference_of(variable))
    columns = (
        means,
        *interval(resampled),
        skill(means, means[reference]),
        *interval(skill(resampled, resampled[:, [reference]])),
    )
    names = "crps", "crps_low", "crps_high", "skill", "skill_low", "skill_high"
    return {
        method: {"method": method, "days": len(sums), **dict(zip(names, values, strict=True))}
        for method, values in zip(daily, np.transpose(columns).tolist(), strict=True)
    }


class _Sums(NamedTuple):
    runs: Dates
    cases: Floats
    crps: Mapping[str, Floats]
    set_aside: int

    def plus(self, other: "_Sums") -> "_Sums":
        """Only the methods that both have are kept."""
        runs, day = np.unique(np.append(self.runs, other.runs), return_inverse=True)
        crps = {
            method: np.bincount(day, np.append(values, other.crps[method])).astype(float)
            for method, values in self.crps.items()
            if method in other.crps
        }
        cases = np.bincount(day, np.append(self.cases, other.cases)).astype(float)
        return _Sums(runs, cases, crps, self.set_aside + other.set_aside)


class PooledScores:
    """Daily sums of CRPS over sites, so that intervals allow for sites erring together."""

    def __init__(self) -> None:
        self._sums: dict[tuple[str, int], _Sums] = {}

    def add(self, cases: Cases, daily: Mapping[str, Floats]) -> None:
        own = _Sums(cases.runs, np.ones(len(cases.runs)), daily, cases.set_aside)
        for lead in (0, cases.key.lead_days):
            self._add((cases.key.variable, lead), own)

    def absorb(self, other: "PooledScores") -> None:
        for place, sums in other._sums.items():
            self._add(place, sums)

    def _add(self, place: tuple[str, int], sums: _Sums) -> None:
        self._sums[place] = self._sums[place].plus(sums) if place in self._sums else sums

    def rows(self) -> Iterator[Row]:
        for (variable, lead), (runs, cases, crps, set_aside) in sorted(self._sums.items()):
            about = {"first_run": str(runs[0]), "last_run": str(runs[-1]), "set_aside": set_aside}
            for row in crps_rows(crps, cases, variable).values():
                yield {"variable": variable, "lead_days": lead} | row | about
