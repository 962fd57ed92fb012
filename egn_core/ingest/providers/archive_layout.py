"""What dynamical.org's archive is known to hold, and the proof that it still does."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from xarray.coding.times import decode_cf_datetime

from egn_core.data.arrays import Floats
from egn_core.ingest.providers.provider import steps

DEGREES = 0.25
LATITUDES, LONGITUDES = 90 - DEGREES * np.arange(721), DEGREES * np.arange(1440) - 180
# The unit of each variable, and its statistic over a step.
MEANINGS = {
    "tmax": ("degree_Celsius", "max"),
    "tmin": ("degree_Celsius", "min"),
    "t2m": ("degree_Celsius", "instant"),
    "precip": ("kg m-2 s-1", "avg"),
}


class LayoutChanged(Exception):
    """Says how the archive differs from what is known of it."""


@dataclass(frozen=True)
class Dataset:
    """`chunk` has the dimensions in their order. `hours` are the leads, as far as any day needs."""

    name: str
    first_run: date
    members: int
    arrays: Mapping[str, str]
    chunk: Mapping[str, int]
    chunk_megabytes: float
    hours: Sequence[int]


# By provider.
DATASETS = {
    "gefs": Dataset(
        "noaa-gefs-forecast-35-day",
        date(2020, 10, 1),
        31,
        {
            "tmax": "maximum_temperature_2m",
            "tmin": "minimum_temperature_2m",
            "precip": "precipitation_surface",
        },
        {"init_time": 1, "ensemble_member": 31, "lead_time": 64, "latitude": 17, "longitude": 16},
        0.3,
        steps((3, 240), (6, 384)),
    ),
    "aifs": Dataset(
        "ecmwf-aifs-ens-forecast",
        date(2025, 7, 2),
        51,
        {"t2m": "temperature_2m", "precip": "precipitation_surface"},
        {"init_time": 1, "lead_time": 61, "ensemble_member": 51, "latitude": 32, "longitude": 32},
        2.5,
        steps((6, 360)),
    ),
}


@dataclass(frozen=True)
class ArchiveAxes:
    """`runs` gives the position of each date's 00 UTC run."""

    runs: dict[date, int]
    lat: Floats
    lon: Floats


def checked_axes(group: Any, dataset: Dataset, leads: int) -> ArchiveAxes:
    """From the archive's Zarr group, of whose lead times the first `leads` are to be read."""
    axes = {name: _array(group, name) for name in dataset.chunk}
    for variable, name in dataset.arrays.items():
        _check_variable(_array(group, name), name, variable, dataset, axes)
    _expect("the unit of lead_time", axes["lead_time"].attrs.get("units"), "seconds")
    hours = (axes["lead_time"][:leads] / 3600).tolist()
    for found, known in zip([*hours, None], dataset.hours[:leads], strict=False):
        _expect("an hour of lead_time", found, known)
    _expect("ensemble_member", axes["ensemble_member"][:].tolist(), [*range(dataset.members)])
    lat, lon = axes["latitude"][:], axes["longitude"][:]
    for name, values, globe in (("latitude", lat, LATITUDES), ("longitude", lon, LONGITUDES)):
        start = int(np.abs(globe - values[0]).argmin())
        if not np.array_equal(values, globe[start:][: len(values)]):
            raise LayoutChanged(
                f"{name} has {len(values)} points from {values[0]:g} to {values[-1]:g}, and not "
                f"one every {DEGREES}° from {globe[0]:g} to {globe[-1]:g}"
            )
    return ArchiveAxes(_runs(axes["init_time"]), lat, lon)


def _array(group: Any, name: str) -> Any:
    if name not in group:
        raise LayoutChanged(f"it has no {name}, only {', '.join(sorted(group.array_keys()))}")
    return group[name]


def _expect(what: str, found: object, known: object) -> None:
    if found != known:
        raise LayoutChanged(f"{what} is {found!r}, and not {known!r}")


def _check_variable(
    array: Any, name: str, variable: str, dataset: Dataset, axes: Mapping[str, Any]
) -> None:
    unit, statistic = MEANINGS[variable]
    dimensions = tuple(getattr(array.metadata, "dimension_names", None) or ())
    _expect(f"the layout of {name}'s dimensions", dimensions, tuple(dataset.chunk))
    _expect(f"the shape of {name}", array.shape, tuple(axis.shape[0] for axis in axes.values()))
    _expect(f"the unit of {name}", array.attrs.get("units"), unit)
    _expect(f"the step_type of {name}", array.attrs.get("step_type", statistic), statistic)
    _expect(f"the scale_factor of {name}", array.attrs.get("scale_factor", 1), 1)
    _expect(f"the add_offset of {name}", array.attrs.get("add_offset", 0), 0)
    _expect(f"the fill value of {name}", str(array.fill_value), "nan")
    # The cost that the user agreed to rests on the chunks.
    if array.chunks[0] > 1 or math.prod(array.chunks) > 2 * math.prod(dataset.chunk.values()):
        _expect(f"the chunk layout of {name}", array.chunks, tuple(dataset.chunk.values()))


def _runs(init_time: Any) -> dict[date, int]:
    unit = init_time.attrs.get("units")
    try:
        times = pd.DatetimeIndex(decode_cf_datetime(init_time[:], unit, use_cftime=False))
    except (ValueError, TypeError, OverflowError):
        times = None
    if times is None or not (times.is_unique and (times.year >= 2000).all()):
        raise LayoutChanged(f"init_time, in {unit!r}, does not give each run a date of its own")
    return {time.date(): n for n, time in enumerate(times) if time == time.normalize()}
