"""Work out what a new revision changes, or why a run changed nothing."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta

import numpy as np
import pandas as pd

from egn_core.config.settings import Config
from egn_core.data.flags import some
from egn_core.data.forecast import Forecast, forecast_from_table
from egn_core.data.revision import Change, Move
from egn_core.data.variables import VARIABLES
from egn_core.store import forecasts
from egn_core.store.forecasts import Manifest
from egn_core.store.inputs import load_observations
from egn_core.store.objects import DamagedObject, Store

_OBSERVATION = ["date", "site", "variable"]
# A mean that moves by less than this, in its variable's unit, has not moved.
LEAST_MOVE = 0.005
# The days of a backfill mostly compare the same two copies of the observations.
_last_compared: dict[tuple[str, str], pd.DataFrame] = {}


def change_between(
    config: Config, store: Store, last: Manifest, draft: Manifest, forecast: Forecast
) -> Change:
    """`forecast` holds the scenarios of `draft`, which was made under `config`."""
    settings = last.other_settings(config)
    causes = [*_of_runs(last, draft), *_of_observations(config, store, last, draft)]
    if last.code_version != draft.code_version:
        causes.append(f"egn-pipeline went from version {last.code_version} to {draft.code_version}")
    if not (settings or causes):
        causes = list(_of_flags(last, draft)) or ["the code of egn-pipeline changed"]
    moved = None
    with suppress(DamagedObject):
        moved = _largest_moves(forecast_from_table(forecasts.load_scenarios(store, last)), forecast)
    return Change(since=last.revision, settings=tuple(settings), causes=tuple(causes), moved=moved)


def why_unchanged(config: Config, store: Store, last: Manifest, draft: Manifest) -> str:
    with suppress(DamagedObject):
        changed = _changed_observations(store, last, draft.inputs["observations"])
        known_on = _known_on(changed, config)
        if len(recent := changed[known_on > pd.Timestamp(draft.issue)]):
            first = known_on[recent.index].idxmin()
            lag = timedelta(config.lag_days(recent["variable"][first]))
            return (
                f"Since then {_describe_observations(recent)}. This forecast uses only the "
                f"observations up to {draft.issue - lag} (observation_lag_days is {lag.days}), so "
                f"the change first affects the one of {known_on[first].date()}."
            )
    return (
        "The runs, observations and settings that it uses have not changed since it was published."
    )


def _of_runs(last: Manifest, draft: Manifest) -> Iterator[str]:
    old, new = last.inputs, draft.inputs
    # Every run that is averaged gets a new key when the outlines change.
    same_outlines = old["basins"] == new["basins"]
    if not same_outlines:
        yield "the basins' outlines changed"
    for name in sorted({*last.sources, *draft.sources}):
        before, now = (one.sources.get(name, {}).get("members", 0) for one in (last, draft))
        if not before and now:
            yield f"the run of {name} came"
        elif before != now:
            yield f"{name} has {now} usable members in place of {before}"
        elif same_outlines and old["ensembles"].get(name) != new["ensembles"].get(name):
            yield f"the run of {name} changed"
    if old["imports"] != new["imports"]:
        yield "the imported forecasts changed"
    if same_outlines and old.get("past_ensembles") not in (None, new["past_ensembles"]):
        yield "the runs of earlier days changed"


def _of_observations(config: Config, store: Store, last: Manifest, draft: Manifest) -> list[str]:
    try:
        used = corrected_observations(config, store, last, draft.inputs["observations"])
    except DamagedObject:
        return ["the observations may have changed"]
    return [_describe_observations(used)] if len(used) else []


def corrected_observations(config: Config, store: Store, last: Manifest, key: str) -> pd.DataFrame:
    """The observations that `last` could know, and that differ in the copy under `key`."""
    changed = _changed_observations(store, last, key)
    return changed[_known_on(changed, config) <= pd.Timestamp(last.issue)]


def _known_on(observations: pd.DataFrame, config: Config) -> pd.Series:
    """The first issue date that may use each row."""
    lags = observations["variable"].astype(str).map(config.lag_days).astype(int)
    return observations["date"] + pd.to_timedelta(lags, unit="D")


def _of_flags(last: Manifest, draft: Manifest) -> Iterator[str]:
    before, now = ({flag.code for flag in one.flags} for one in (last, draft))
    if gone := sorted(before - now):
        yield f"it is no longer flagged {some(gone)}"
    if raised := sorted(now - before):
        yield f"it is now flagged {some(raised)}"
    if before == now and last.fingerprint == draft.fingerprint:
        yield "its flags changed"


def _changed_observations(store: Store, last: Manifest, key: str) -> pd.DataFrame:
    """By date, the rows that differ, with their values `before` and `now`. NaN is no value."""
    keys = last.inputs["observations"], key
    if keys[0] == keys[1]:
        return pd.DataFrame({"date": pd.to_datetime([]), "variable": []})
    if (changed := _last_compared.get(keys)) is None:
        before, now = (load_observations(store, k).set_index(_OBSERVATION)["value"] for k in keys)
        both = pd.concat({"before": before, "now": now}, axis=1, sort=False)
        changed = both[both["before"] != both["now"]].reset_index().sort_values("date")
        _last_compared.clear()
        _last_compared[keys] = changed
    return changed


def _describe_observations(changed: pd.DataFrame) -> str:
    """It names the latest of them."""
    row = changed.iloc[-1]
    before, now = ("none" if pd.isna(row[n]) else f"{row[n]:g}" for n in ("before", "now"))
    latest = f"{row['site']} {row['variable']} on {row['date']:%Y-%m-%d}, from {before} to {now}"
    if len(changed) == 1:
        return f"an observation changed ({latest})"
    return f"{len(changed):,} observations changed (the latest is {latest})"


def _largest_moves(old: Forecast, new: Forecast) -> tuple[Move, ...] | None:
    before, now = (
        dict(zip(one.keys, one.values.mean(axis=1, dtype=float).tolist(), strict=True))
        for one in (old, new)
    )
    if not (shared := [key for key in now if key in before]):
        return None
    moves = []
    for variable in VARIABLES:
        sizes = {key: abs(now[key] - before[key]) for key in shared if key.variable == variable}
        if sizes and sizes[key := max(sizes, key=sizes.__getitem__)] >= LEAST_MOVE:
            moves.append(
                Move(
                    variable=variable,
                    site=key.site,
                    valid_date=(new.issue + np.timedelta64(key.lead_days - 1, "D")).item(),
                    before=round(before[key], 3),
                    now=round(now[key], 3),
                )
            )
    return tuple(moves)
