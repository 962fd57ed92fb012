"""Line up forecasts, references and observations on the same days."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import groupby

import numpy as np

from egn_core.data.archive import Day, Key, values_on
from egn_core.data.arrays import Bools, Dates, Floats
from egn_core.data.forecast import Forecast
from egn_core.data.inflow import FLOW
from egn_core.data.quantiles import quantile_levels, raw_quantiles
from egn_core.data.usable import Usable
from egn_core.verify.flow_references import FlowReferences

RAW, CLIMATOLOGY, PERSISTENCE = "raw", "climatology", "persistence"
SEASON_DAYS = 30
CLIMATE_LEVELS = quantile_levels(100)


@dataclass(frozen=True)
class Cases:
    """One key's scored runs. Each of `members` is (run, member), padded with NaN.

    Every method and `raw` are present on every run. `climatology`, and a single centre such as
    `raw:cmc`, may have gaps. `set_aside` counts the runs left out for their observation.
    Flow has `persistence` on every run, and `raw` only where a source has flow forecasts.
    """

    key: Key
    runs: Dates
    observed: Floats
    members: dict[str, Floats]
    set_aside: int

    def present(self, name: str) -> Bools:
        return np.asarray(~np.isnan(self.members[name]).all(axis=1))

    def take(self, rows: Bools) -> "Cases":
        """Those runs, and the forecasts that are present on all of them."""
        whole = {n: v[rows] for n, v in self.members.items() if self.present(n)[rows].all()}
        return Cases(self.key, self.runs[rows], self.observed[rows], whole, self.set_aside)


def reference_of(variable: str) -> str:
    """The forecast that its skill is measured against."""
    return PERSISTENCE if variable == FLOW else RAW


def line_up(
    usable: Usable, forecasts: Mapping[str, Sequence[Forecast]], lag_days: int
) -> Iterator[list[Cases]]:
    """For each site and variable, the cases of its leads.

    `forecasts` are by the name to score under.
    """
    archive = usable.archive
    rows: dict[Key, dict[str, dict[Day, Floats]]] = defaultdict(
        lambda: {name: {} for name in forecasts}
    )
    for name, made in forecasts.items():
        for forecast in made:
            for key, values in zip(forecast.keys, forecast.values, strict=True):
                rows[key][name][forecast.issue] = values
    for _, same in groupby(sorted(set(rows) & set(archive.keys)), lambda key: key[:2]):
        keys = list(same)
        climate = _Climate(*archive.observations(keys[0]), keys[-1].lead_days - 1 + lag_days)
        if found := [c for key in keys if (c := _cases(usable, key, rows[key], climate))]:
            yield found
    of_flow = sorted(key for key in rows if key.variable == FLOW)
    for _, same in groupby(of_flow, lambda key: key.site):
        if usable.flow and (found := _flow_cases(usable.flow, {key: rows[key] for key in same})):
            yield found


def whole_paths(
    leads: Sequence[Cases], names: Sequence[str]
) -> tuple[Floats, Iterator[tuple[str, Floats]]]:
    """Of the runs observed at every lead: the observations (run, lead), and (run, member, lead)."""
    runs = reduce(np.intersect1d, (cases.runs for cases in leads))
    taken = [(cases, np.searchsorted(cases.runs, runs)) for cases in leads]

    def paths(name: str) -> Floats:
        width = min(cases.members[name].shape[1] for cases in leads)  # the rest is padding
        return np.stack([cases.members[name][rows, :width] for cases, rows in taken], axis=-1)

    observed = np.stack([cases.observed[rows] for cases, rows in taken], axis=1)
    return observed, ((name, paths(name)) for name in names)


class _Climate:
    """Observations within 30 days of the time of year, among those known at the longest lead."""

    def __init__(self, dates: Dates, values: Floats, delay: int) -> None:
        self._days, self._values, self._delay = dates.astype(int), values, delay
        self._made: dict[int, Floats] = {}

    def quantiles(self, valid: int) -> Floats:
        if valid not in self._made:
            count = np.searchsorted(self._days, valid - self._delay, side="right")
            known, age = self._values[:count], valid - self._days[:count]
            seasonal = known[np.abs((age + 182.62) % 365.24 - 182.62) <= SEASON_DAYS]
            sample = seasonal if len(seasonal) >= 10 else known
            self._made[valid] = (
                raw_quantiles(sample, CLIMATE_LEVELS) if count else np.array([np.nan])
            )
        return self._made[valid]


def _cases(
    usable: Usable, key: Key, rows: dict[str, dict[Day, Floats]], climate: _Climate
) -> Cases | None:
    series = usable.archive.series[key]
    issued = np.array(sorted(set.intersection(*map(set, rows.values()))), dtype="datetime64[D]")
    present = np.any([members.present for members in series.sources.values()], axis=0)
    present &= np.isin(series.runs, issued)
    scored = present & ~np.isnan(series.observed)
    doubted = present & np.isin(series.valid, usable.unverified.get(key[:2], issued[:0]))
    if not scored.any():
        return None
    # With every member of the archive, so that a column is the same member at every lead.
    raw = np.concatenate([members.values[scored] for members in series.sources.values()], axis=1)
    series = series.take(scored)
    members = {name: _padded([made[run] for run in series.runs]) for name, made in rows.items()}
    members[RAW] = raw
    if len(series.sources) > 1:
        members |= {f"{RAW}:{name}": source.values for name, source in series.sources.items()}
    members[CLIMATOLOGY] = _padded(
        [climate.quantiles(day) for day in series.valid.astype(int).tolist()]
    )
    return Cases(key, series.runs, series.observed, members, int(doubted.sum()))


def _flow_cases(usable: Usable, rows: dict[Key, dict[str, dict[Day, Floats]]]) -> list[Cases]:
    """For the leads of one site."""
    archive, leads = usable.archive, np.array([key.lead_days for key in rows])
    dates, values = archive.observations(next(iter(rows)))
    if not len(dates):
        return []
    references, found = FlowReferences(dates, values, usable.lag_days), []
    every = {run for own in rows.values() for made in own.values() for run in made}
    paths = {run: made for run in every if (made := references.paths(run, leads))}
    for column, (key, own) in enumerate(rows.items()):
        issued = sorted(set.intersection(*map(set, own.values())))
        runs = np.array([run for run in issued if run in paths], "M8[D]")
        valid = runs + (key.lead_days - 1)
        doubted = int(np.isin(valid, usable.unverified.get(key[:2], runs[:0])).sum())
        observed = values_on(dates, values, valid)
        if not len(runs := runs[~np.isnan(observed)]):
            continue
        members = {name: _padded([made[run] for run in runs]) for name, made in own.items()}
        if key in archive.series and np.isin(runs, archive.runs).all():
            members[RAW] = archive.series[key].rows(np.searchsorted(archive.runs, runs)).pooled()
        for index, name in enumerate((PERSISTENCE, CLIMATOLOGY)):
            members[name] = _padded([paths[run][index][:, column] for run in runs])
        cases = Cases(key, runs, observed[~np.isnan(observed)], members, doubted)
        found.append(cases.take(np.ones(len(runs), bool)))
    return found


def _padded(rows: Sequence[Floats]) -> Floats:
    array = np.full((len(rows), max(map(len, rows))), np.nan, dtype=np.float32)
    for index, row in enumerate(rows):
        array[index, : len(row)] = row
    return array
