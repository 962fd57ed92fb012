"""Decoding and downloading, on global grids in the providers' packings."""

import os
import sys
import tempfile
from datetime import timedelta
from functools import cache
from pathlib import Path

import eccodes
import numpy as np

from egn_core.ingest.outlines import read_basins
from tests.benchmarks.measuring import measured, stored_history
from tests.support import grib, servers
from tests.support.commands import published, write_basins
from tests.support.environment import BIN, REAL_DATA
from tests.support.project import FIRST_DAY
from tests.support.providers import TEMPLATES, Centres

MESSAGES = 1000
QUEBEC = (
    "LSJ_LL.zip",
    "matapedia.geojson",
    "input.geojson",
    "shapefile_basin_574_HYSETS.zip",
    "Basin_test.zip",
)
GFS = "ncep/gfs.t18z.pgrb2.0p25.f000.20260729.tmp2m.grib2"
CFGRIB = """import json, sys, shapely, xarray
field = xarray.open_dataset(sys.argv[1], engine="cfgrib", indexpath="").t2m
field = field.sel(latitude=slice(53, 45), longitude=slice(-76, -65)).load()
for feature in json.load(open(sys.argv[2]))["features"]:
    west, south, east, north = shapely.geometry.shape(feature["geometry"]).buffer(0.13).bounds
    box = field.sel(latitude=slice(north, south), longitude=slice(west, east))
    print(box.mean(["latitude", "longitude"]).values.tolist())"""
BARE = """import eccodes, os, sys, threading
file, lock = open(sys.argv[1], "rb"), threading.Lock()
def decode():
    while True:
        with lock:
            handle = eccodes.codes_grib_new_from_file(file)
        if handle is None:
            return
        eccodes.codes_get_values(handle)
        eccodes.codes_release(handle)
threads = [threading.Thread(target=decode) for _ in os.sched_getaffinity(0)]
[thread.start() for thread in threads], [thread.join() for thread in threads]"""


def _real(name):
    return [eccodes.codes_clone(handle) for handle in grib.handles(REAL_DATA / "grib" / name)]


def _half_degree(values):
    lat, lon = np.arange(90, -90.1, -0.5), np.arange(0, 360, 0.5)
    keys = {"packingType": "grid_complex_spatial_differencing", "bitsPerValue": 14}
    return grib.message(lat, lon, values.reshape(721, 1440)[::2, ::2], **keys)


def _compare(handles, peer):
    """Seconds of `egn average` and of the peer, each the best of two."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "all.grib2"
        with path.open("wb") as file:
            for number in range(MESSAGES):
                handle = handles[number % len(handles)]
                if eccodes.codes_is_defined(handle, "perturbationNumber"):
                    eccodes.codes_set(handle, "perturbationNumber", number % 50 + 1)
                eccodes.codes_set(handle, "forecastTime", 3 * (number // 50))
                file.write(eccodes.codes_get_message(handle))
        shapes = {
            name: next(iter(read_basins(f"{REAL_DATA}/basins/{name}").shapes.values()))
            for name in QUEBEC
        }
        basins = write_basins(Path(folder) / "quebec.geojson", shapes)
        commands = (
            (BIN / "egn", "average", path, "--basins", basins),
            (sys.executable, "-c", peer, path, basins),
        )
        rounds = [[measured(*command) for command in commands] for _ in range(2)]
    assert rounds[0][0].output.count("\n") == 1 + MESSAGES * len(QUEBEC)
    return [min(usage.seconds for usage in usages) for usages in zip(*rounds, strict=True)]


def ifs():
    ours, peer = _compare(_real(TEMPLATES["ecmwf"]), CFGRIB)
    yield f"{ours:.1f} s against cfgrib's {peer:.1f} s: {peer / ours:.1f} times as fast"


def decode():
    coarse = eccodes.codes_new_from_message(_half_degree(eccodes.codes_get_values(_real(GFS)[0])))
    for name, handles in (
        ("GEPS", _real(TEMPLATES["cmc"])),
        ("GEFS 0.25°", _real(GFS)),
        ("GEFS 0.5°", [coarse]),
    ):
        ours, peer = _compare(handles, BARE)
        yield (
            f"{name}: {ours:.1f} s against bare ecCodes' {peer:.1f} s: {ours / peer:.2f} "
            "times as long"
        )


def _sections(content):
    found, offset = {}, 16
    while offset < len(content) - 4:
        size = int.from_bytes(content[offset : offset + 4])
        found[content[offset + 4]], offset = content[offset : offset + size], offset + size
    return found


@cache
def _body(source, rain, step, variant):
    """Grid and data sections of real fields. Rain is a real total, scaled to the window."""
    real = _real(TEMPLATES[source] if source != "ncep" else GFS)
    handle = real[variant % len(real)]
    values = eccodes.codes_get_values(handle)
    if rain:
        values = (
            eccodes.codes_get_values(_real("cmc/wpmip_cwao_sfc_tp.grib")[0]).reshape(721, 1440)
            * step
            / 240
        )
        values = {"cmc": values[::-2, ::2], "ecmwf": np.roll(values, 720, 1) / 1000}.get(
            source, values
        )
    if source == "ncep":
        return _sections(_half_degree(values))
    if rain:
        eccodes.codes_set(handle, "bitsPerValue", 16)
        eccodes.codes_set_values(handle, values.ravel())
    return _sections(eccodes.codes_get_message(handle))


class FullSize(Centres):
    """Each message is a small one's headers on a global field.

    ECMWF's indexes have their real size.
    """

    def message(self, source, run, variable, member, window):
        small, rain = super().message(source, run, variable, member, window), variable == "precip"
        body = _body(source, rain, (window[1] - window[0]) * rain, 0 if rain else member % 3)
        sections = _sections(small) | {number: body[number] for number in (3, 5, 6, 7)}
        content = b"".join(sections[number] for number in sorted(sections))
        return small[:8] + (len(content) + 20).to_bytes(8) + content + b"7777"

    def index(self, lines):
        other = next(line for line in lines if '"ro"' in line).replace('"sfc"', '"pl"')
        return super().index(lines + [other] * (24 * len(lines)))


def daily():
    with (
        tempfile.TemporaryDirectory() as folder,
        servers.prefect() as url,
        FullSize().running() as centres,
    ):
        sources = {name: {"roots": source["roots"]} for name, source in centres.sources().items()}
        # The stand-in repeats a few fields, which quality control would rightly set aside.
        keys = {"sources": sources, "accept": [{"source": name} for name in sources]}
        path = stored_history(Path(folder), FIRST_DAY - timedelta(1), 730, **keys)
        command = BIN / "egn", "run", "--date", FIRST_DAY, "--config", path
        usage = measured(*command, env=os.environ | {"PREFECT_API_URL": url})
        assert [s["members"] for s in published(path)[FIRST_DAY].sources.values()] == [21, 31, 51]
    yield f"a full run with two years of history peaks at {usage.megabytes:.0f} MB"
    yield f"it takes {usage.seconds:.0f} s, while the stand-ins make their files on the same cores"
    fetched, indexes, whole = 0, 0, {}
    requests = [request for request in centres.requests if request.path.startswith("/ecmwf")]
    for request in requests:
        size = len(centres.serve(request).body)
        fetched, indexes = fetched + size, indexes + size * request.path.endswith(".index")
        head = centres.serve(request).body[:16]
        if head.startswith(b"GRIB"):
            whole[request.path, request.headers["Range"]] = max(int.from_bytes(head[8:]), size)
    total = sum(whole.values())
    yield (
        f"ECMWF: {fetched / 1e6:.0f} MB, of which {indexes / 1e6:.0f} MB are indexes, "
        f"for {total / 1e6:.0f} MB "
        f"of whole messages: {fetched / total:.1%}; {sum('Range' in r.headers for r in requests)} "
        f"ranges for {len(whole)} messages"
    )


PARTS = (ifs, decode, daily)
