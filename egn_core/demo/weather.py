"""Synthetic weather, and three biased and overconfident ensembles that forecast it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from egn_core.data.arrays import Dates, Floats
from egn_core.data.variables import DAILY_VARIABLES

LEADS = 9
# The demo's storms: their strength on each of the world's last days, and their latent wetness at
# full strength. The first has wetted the basins, and the last run forecasts the second.
STORMS = (0.6, 0.8, 0.8, 0.5, *[0] * 12, 0.45, 1, 0.85, 0.3, 0, 0, 0, 0)
STORM_WETNESS = 17.0
# A storm warms the air to the first temperature, but by no more than the second.
THAW_C, WARMEST_STORM_C = 5.0, 17.0


class Centre(NamedTuple):
    members: int
    bias: float  # °C
    wetness: float
    error: float
    parity: float


CENTRES = {
    "cmc": Centre(21, -1.8, 0.25, 0.8, 0.6),
    "ncep": Centre(31, 0.7, 0.45, 0.7, 0.0),
    "ecmwf": Centre(51, -0.9, 0.15, 0.4, 0.0),
}


@dataclass(frozen=True)
class World:
    """The region's weather. `truth` is (variable, day), `runs` (run, variable, lead, member)."""

    days: Dates
    truth: Floats
    runs: dict[str, Floats]
    storms: bool = False

    def local(
        self, variable: str, values: Floats, lon: Floats | float, lat: Floats | float
    ) -> Floats:
        """With `storms`, the rain beyond 10 mm falls mostly in the east."""
        if self.storms and variable == "precip":
            values = values + np.maximum(values - 10, 0) * np.clip(0.3 * (lon + 71), -0.9, 0.9)
        return localise(variable, values, lon, lat)


def persistent(
    rng: np.random.Generator, shape: tuple[int, ...], memory: float, axis: int
) -> Floats:
    return np.asarray(
        lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(shape), axis)
    )


def _seasonal_mean(days: Dates) -> Floats:
    return np.asarray(2 - 16 * np.cos(2 * np.pi * (days.astype(int) - 20) / 365.25))


def _weather(state: Floats, days: Dates, axis: int) -> Floats:
    """From the latent warmth, daily range and wetness to Tmax, Tmin and precipitation."""
    warmth, swing, wetness = np.moveaxis(state, axis, 0)
    mean = _seasonal_mean(days) + warmth
    half = np.maximum(4.5 + 0.3 * swing, 0.5)
    return np.stack([mean + half, mean - half, np.maximum(0.4 * wetness + 0.5, 0) ** 2], axis=axis)


def _with_storms(state: Floats, days: Dates) -> Floats:
    """In winter they bring a thaw, so that their rain falls on snow."""
    warmth, swing, wetness = state.copy()
    share = np.concatenate([np.zeros(len(days) - len(STORMS)), STORMS])
    thaw = np.clip(THAW_C - _seasonal_mean(days), 0, WARMEST_STORM_C)
    warmth += share * (thaw - warmth)
    wetness += share * (STORM_WETNESS - wetness)
    return np.array([warmth, swing, wetness])


def simulate(last_run: date, runs: int, seed: int = 8, *, storms: bool = False) -> World:
    rng = np.random.default_rng(seed)
    days = np.datetime64(last_run) + np.arange(1 - runs, LEADS)
    state = 4 * persistent(rng, (3, len(days)), 0.6, 1)
    state = _with_storms(state, days) if storms else state
    valid = np.arange(runs)[:, None] + np.arange(LEADS)
    # Forecasts fade toward the climate as their errors grow.
    lost = (0.25 + 0.07 * np.arange(LEADS))[:, None]
    shape = runs, 3, LEADS, 1
    ahead = np.moveaxis(state[:, valid], 0, 1)[..., None]
    seen = (1 - lost**2) * ahead + 4 * lost * np.sqrt(1 - lost**2) * persistent(rng, shape, 0.6, 2)
    ensembles = {}
    for name, centre in CENTRES.items():
        bias = np.array([centre.bias, -2.0, 2.5 * centre.wetness])[:, None, None]
        own = (centre.error + lost) * persistent(rng, shape, 0.6, 2)
        parity = centre.parity * rng.standard_normal(shape) * (-1) ** np.arange(centre.members)
        spread = 2.2 * lost * persistent(rng, (*shape[:3], centre.members), 0.6, 2)
        ensembles[name] = _weather(seen + bias + own + parity + spread, days[valid][..., None], 1)
    return World(days, _weather(state, days, 0), ensembles, storms)


def localise(variable: str, values: Floats, lon: Floats | float, lat: Floats | float) -> Floats:
    """It is colder to the north, and wetter to the east."""
    return values * (1 + 0.04 * (lon + 71)) if variable == "precip" else values - 0.9 * (lat - 49)


def observations_table(
    world: World,
    places: Mapping[str, tuple[float, float]],
    seed: int = 1,
    *,
    to_the_end: bool = False,
) -> pd.DataFrame:
    """Up to two days before the last run, or with `to_the_end` up to its last lead."""
    rng, parts = np.random.default_rng(seed), []
    known = len(world.days) if to_the_end else len(world.days) - LEADS - 1
    for site, place in places.items():
        shared = 0.5 * rng.standard_normal(known)
        for variable, truth in zip(DAILY_VARIABLES, world.truth[:, :known], strict=True):
            local = world.local(variable, truth, *place)
            value = local * np.exp(0.3 * shared) if variable == "precip" else local + shared
            parts.append(
                pd.DataFrame(
                    {
                        "date": world.days[:known],
                        "site": site,
                        "variable": variable,
                        "value": value.round(1),
                    }
                )
            )
    return pd.concat(parts, ignore_index=True)


def forecasts_table(
    world: World, places: Mapping[str, tuple[float, float]], runs: slice
) -> pd.DataFrame:
    parts = []
    for code, ensemble in enumerate(world.runs.values()):
        values = np.array(
            [
                [
                    world.local(name, ensemble[runs, v], *place)
                    for v, name in enumerate(DAILY_VARIABLES)
                ]
                for place in places.values()
            ]
        )
        site, variable, run, lead, member = np.indices(values.shape, dtype=np.int16).reshape(5, -1)
        issued = pd.DatetimeIndex(world.days[: len(ensemble)][runs].astype("M8[us]"), tz="UTC")
        columns = {
            "issue_time": issued[run],
            "lead_days": lead + 1,
            "site": pd.Categorical.from_codes(site, list(places)),
            "variable": pd.Categorical.from_codes(variable, DAILY_VARIABLES),
            "source": pd.Categorical.from_codes(np.full(len(run), code), list(world.runs)),
            "member": member.astype(np.int32),
            "value": values.ravel().round(2).astype(np.float32),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)
