"""Stand-ins for the centres. The weather is synthetic, and simple enough to do by hand.

Paths, windows and index lines are written out here, and do not come from the provider modules.
With the real data at hand, messages start from the headers of real ones.
"""

import itertools
import json
import random
import re
import threading
from contextlib import contextmanager
from datetime import date, datetime
from functools import cache

import eccodes
import numpy as np
import shapely

from egn_core.demo.grib_writer import CONVENTIONS, Encoder
from egn_core.ingest.grib.messages import read_messages
from tests.support.environment import REAL_DATA
from tests.support.servers import Reply, http_server

BASINS = {"north": shapely.box(-72, 51, -71, 52), "south": shapely.box(-71, 50, -70, 51)}
SIZES = {"cmc": 21, "ncep": 31, "ecmwf": 51}
WITH_AIFS = SIZES | {"aifs": 51}
OFFSET = {"cmc": -2.0, "ncep": 1.0, "ecmwf": 0.0, "aifs": 0.5}
# By 3 h slot from 00 UTC.
DIURNAL = np.array([2, 0, -3, -4, 1, 5, 7, 4])
RAIN = np.array([0.5, 0, 1, 0, 0, 2, 0, 0.25])
TEMPLATES = {
    "cmc": "cmc/CMC_geps-raw_TMP_TGL_2m_latlon0p5x0p5_2019081112_P024_allmbrs.grib2",
    "ncep": "ncep/gep08.t00z.pgrb2a.0p50.f012",
    "ecmwf": "ecmwf/20260702000000-24h-enfo-ef.2t-members1-3.grib2",
    "aifs": "ecmwf/aifs-ens-cf-t500.grib2",
}
CONTROL_MOVED = date(2026, 5, 13)
_GEPS = re.compile(
    r"/cmc/(?:(\d{8})/WXO-DD/)?ensemble/geps/grib2/raw/00/(\d{3})/"
    r"CMC_geps-raw_(TMAX_TGL_2m|TMIN_TGL_2m|APCP_SFC_0)_latlon0p5x0p5_(\d{8})00_P\2_allmbrs.grib2"
)
_GEFS = re.compile(
    r"/ncep/gefs\.(\d{8})/00/(?:atmos/pgrb2ap5/ge[cp](\d\d)\.t00z\.pgrb2a\.0p50\.f(\d{3})"
    r"|pgrb2a/ge[cp](\d\d)\.t00z\.pgrb2af(\d{2,3}))(\.idx)?"
)
_IFS = re.compile(
    r"/ecmwf/(\d{8})/00z/((?:ifs/)?0p25|0p4-beta)/(enfo|oper)/(?:\1)000000-([1-9]\d*|0)h-\3-(?:ef|fc)"
    r"\.(grib2|index)"
)
_AIFS = re.compile(
    r"/aifs/(\d{8})/00z/aifs-ens/0p25/enfo/(?:\1)000000-([1-9]\d*|0)h-enfo-(cf|pf)\.(grib2|index)"
)


def weather(source, run, variable, member, window, lon, lat):
    """Days warm by 1 °C and rain a little more, as the run goes on."""
    slots = np.arange(window[0] // 3, window[1] // 3 + (variable == "t2m"))
    if variable == "precip":
        fallen = (RAIN[slots % 8] * (1 + slots // 8 / 10)).sum()
        return fallen * (1 + member / 100) * (1 + (lon + 71) / 1000) * (0.98 + run.day / 100)
    temperatures = DIURNAL[slots % 8] + slots // 8
    extreme = temperatures.max() if variable == "tmax" else temperatures.min()
    return extreme + OFFSET[source] + member / 10 + run.day / 10 - (lat - 50) / 2 + (lon + 71) / 50


def rough_weather(source, run, variable, member, window, lon, lat):
    """Each 0.25° point and 3 h slot has weather of its own, so a wrong one of either shows."""
    slots = range(window[0] // 3, window[1] // 3 + (variable == "t2m"))
    grain = np.sin(41.3 * lon + 0.7 * run.day) * np.cos(29.9 * lat)
    waves = np.array([np.sin(0.37 * s + 1.9 * member + lon / 2 + lat / 3 + run.day) for s in slots])
    jitter = np.array([np.sin(7.7 * s * lon + 3.1 * member * lat + 5.3 * lon * lat) for s in slots])
    if variable == "precip":
        return (np.maximum(3 * waves + grain + jitter / 2, 0) ** 2 / 4).sum(axis=0)
    diurnal = DIURNAL[np.array(slots) % 8].reshape(-1, *[1] * (waves.ndim - 1))
    temperatures = 24 + diurnal + 4 * waves + 2 * grain + jitter / 2
    return temperatures.max(axis=0) if variable == "tmax" else temperatures.min(axis=0)


def by_hand(source, run, variable, member, lead, site):
    """A basin's value for the day from 06 UTC."""
    lon, lat = {"north": (-71.5, 51.5), "south": (-70.5, 50.5)}[site]
    if variable == "precip":
        fallen = (1 + 2 + 0.25) * (1 + (lead - 1) / 10) + 0.5 * (1 + lead / 10)
        return fallen * (1 + member / 100) * (1 + (lon + 71) / 1000) * (0.98 + run.day / 100)
    extreme = {"tmax": 7, "tmin": -3 if source == "aifs" else -4}[variable] + lead - 1
    return extreme + OFFSET[source] + member / 10 + run.day / 10 - (lat - 50) / 2 + (lon + 71) / 50


@cache
def template(source):
    return REAL_DATA and next(read_messages(f"{REAL_DATA}/grib/{TEMPLATES[source]}", print)).content


def _day(text):
    return datetime.strptime(text, "%Y%m%d").date()


class Centres:
    """Files by path. `rule(request)` may give a Reply of its own, and `keep` may drop messages."""

    def __init__(self, sizes=SIZES, fields=weather):
        self.fields = fields
        self.sizes, self.requests, self.sent, self.url = sizes, [], 0, None
        self.rule = lambda request: None
        self.keep = lambda source, variable, member, window: True
        self.files, self._encoders, self._lock = {}, {}, threading.RLock()

    def sources(self, **settings):
        """The `sources` table of a configuration."""
        quick = {"attempts": 3, "backoff_seconds": 0, "connections": 4} | settings
        return {
            name: {"roots": [f"{self.url}/{name}"], **quick}
            | ({} if size == WITH_AIFS[name] else {"members": size})
            for name, size in self.sizes.items()
        }

    def encoder(self, source, run):
        if (source, run) not in self._encoders:
            # ECMWF's reaches far south, so that the basins lie in the first part of a message.
            box = (-76, 20 if source in ("ecmwf", "aifs") else 46, -66, 56)
            # AIFS sends kg m-2 under the WMO's code. The local code is in metres, as for the IFS.
            aifs = CONVENTIONS["ecmwf"]
            if run.year >= 2026:
                aifs = aifs._replace(numbers=(0, 0, 52), millimetres_per_unit=1)
            convention = CONVENTIONS.get(source, aifs)
            self._encoders[source, run] = Encoder(convention, run, box, template(source))
        return self._encoders[source, run]

    def message(self, source, run, variable, member, window):
        encoder = self.encoder(source, run)
        values = self.fields(source, run, variable, member, window, encoder.lon, encoder.lat)
        if (source, variable) == ("ncep", "precip") and self.fields is not weather:
            # NOAA's 0.5° rain is the mean over the cell, which is the same for a linear field.
            places = itertools.product((-0.25, 0, 0, 0.25), repeat=2)
            about, lon, lat = (source, run, variable, member, window), encoder.lon, encoder.lat
            values = sum(self.fields(*about, lon + x, lat + y) for x, y in places) / 16
        if variable != "t2m":
            return encoder.message(variable, member, window, values)
        handle = eccodes.codes_new_from_message(encoder.message("tmax", member, window, values))
        eccodes.codes_set(handle, "productDefinitionTemplateNumber", 1)
        eccodes.codes_set(handle, "forecastTime", window[0])
        content = eccodes.codes_get_message(handle)
        eccodes.codes_release(handle)
        return content

    def _messages(self, source, run, wanted):
        return [(w, self.message(source, run, *w)) for w in wanted if self.keep(source, *w)]

    def file(self, path):
        """Its parts, or None."""
        with self._lock:
            if path not in self.files:
                builders = self._geps, self._gefs, self._ifs, self._aifs
                for pattern, build in zip((_GEPS, _GEFS, _IFS, _AIFS), builders, strict=True):
                    if found := pattern.fullmatch(path):
                        self.files = (build(path, *found.groups()) or {}) | self.files
            return self.files.get(path)

    def _geps(self, path, dated, step, name, run):
        step, run = int(step), _day(run)
        variable = {"TMAX": "tmax", "TMIN": "tmin", "APCP": "precip"}[name[:4]]
        if (
            bool(dated) != (run >= date(2025, 10, 27))
            or not step
            or step % (3 if "APCP" in name else 6)
        ):
            return None
        window = (0 if variable == "precip" else step - 6, step)
        wanted = [(variable, member, window) for member in range(self.sizes["cmc"])]
        return {path: [content for _, content in self._messages("cmc", run, wanted)]}

    def _gefs(self, path, run, member, step, old_member, old_step, _):
        run, member, step = _day(run), int(member or old_member), int(step or old_step)
        if bool(old_step) != (run <= date(2020, 9, 23)) or member >= self.sizes["ncep"] or step % 3:
            return None
        window = ((step - 1) // 6 * 6, step)
        wanted = [(variable, member, window) for variable in ("tmax", "tmin", "precip")]
        names = {
            "tmax": "TMAX:2 m above ground:{}-{} hour max",
            "precip": "APCP:surface:{}-{} hour acc",
        }
        names["tmin"] = "TMIN:2 m above ground:{}-{} hour min"
        records = [(names[w[0]].format(*window), m) for w, m in self._messages("ncep", run, wanted)]
        records.insert(0, (f"HGT:500 mb:{step} hour", self._other()))
        records.insert(3, (f"UGRD:10 m above ground:{step} hour", self._other()))
        lines, offset = [], 0
        for number, (label, content) in enumerate(records, start=1):
            who = f"+{member}" if member else "low-res ctl"
            lines.append(f"{number}:{offset}:d={run:%Y%m%d}00:{label} fcst:ENS={who}\n")
            offset += len(content)
        stem = path.removesuffix(".idx")
        return {stem: [content for _, content in records], f"{stem}.idx": ["".join(lines).encode()]}

    @staticmethod
    @cache
    def _other():
        return eccodes.codes_get_message(eccodes.codes_grib_new_from_samples("regular_ll_pl_grib2"))

    def _ifs(self, path, run, folder, stream, step, _):
        run, step = _day(run), int(step)
        era = (
            "ifs/0p25"
            if run >= date(2024, 2, 29)
            else "0p25"
            if run >= date(2024, 2, 1)
            else "0p4-beta"
        )
        hours = 3 if step <= 144 else 6
        if folder != era or step % hours:
            return None
        members = [0] if stream == "oper" else range(run >= CONTROL_MOVED, self.sizes["ecmwf"])
        names = {"precip": "tp"} | {"tmax": f"mx2t{hours}", "tmin": f"mn2t{hours}"}
        names = names if run >= date(2024, 11, 13) else {"precip": "tp"}
        wanted = [
            (v, m, (0 if v == "precip" else step - hours, step)) for v in names for m in members
        ]
        if step == 0:  # the dummy: labelled like the real field of step 3, and 0 K everywhere
            encoder = self.encoder("ecmwf", run)
            cold = np.full(len(encoder.lon), -273.15)
            records = [
                (("tmax", m, (0, 3)), encoder.message("tmax", m, (0, 3), cold)) for m in members
            ]
        else:
            records = self._messages("ecmwf", run, wanted)
        return self._indexed(path, run, stream, step, members, names, records)

    def _aifs(self, path, run, step, kind, _):
        run, step = _day(run), int(step)
        if step % 6 or step > 360:
            return None
        members = [0] if kind == "cf" else range(1, self.sizes["aifs"])
        wanted = [("t2m", m, (step, step)) for m in members]
        wanted += [("precip", m, (0, step)) for m in members if step]
        records, names = self._messages("aifs", run, wanted), {"t2m": "2t", "precip": "tp"}
        return self._indexed(path, run, "enfo", step, members, names, records)

    def _indexed(self, path, run, stream, step, members, names, records):
        records += [(("other", member, (0, step)), self._other()) for member in members] * 4
        random.Random(step).shuffle(records)
        lines, offset = [], 0
        for (variable, member, window), content in records:
            kind = "fc" if stream == "oper" else "pf" if member else "cf"
            line = {"domain": "g", "date": f"{run:%Y%m%d}", "time": "0000", "expver": "0001"}
            line |= {
                "class": "ai" if "t2m" in names else "od",
                "type": kind,
                "stream": stream,
                "levtype": "sfc",
            }
            line |= {"number": str(member)} if member else {}
            line |= {"step": str(window[1]), "param": names.get(variable, "ro")}
            lines.append(json.dumps(line | {"_offset": offset, "_length": len(content)}) + "\n")
            offset += len(content)
        stem = path.rpartition(".")[0]
        return {f"{stem}.grib2": [m for _, m in records], f"{stem}.index": [self.index(lines)]}

    def index(self, lines):
        return "".join(lines).encode()

    def serve(self, request):
        if (parts := self.file(request.path.removeprefix("/mirror"))) is None:
            return Reply(404)
        if not (asked := re.fullmatch(r"bytes=(\d+)-(\d*)", request.headers.get("Range", ""))):
            return Reply(200, b"".join(parts))
        start, end, pieces = int(asked[1]), int(asked[2] or 2**62) + 1, []
        for part in parts:
            if start < len(part) and end > 0:
                pieces.append(part[max(start, 0) : end])
            start, end = start - len(part), end - len(part)
        return Reply(206, b"".join(pieces)) if pieces else Reply(416)

    def mirrored(self, request):
        """The answer to a request under a further folder, such as /portal/ecmwf."""
        return self.serve(request._replace(path="/" + request.path.split("/", 2)[2]))

    def answer(self, request):
        reply = self.rule(request) or self.serve(request)
        with self._lock:
            self.requests.append(request)
            self.sent += len(reply.body)
        return reply

    @contextmanager
    def running(self):
        with http_server(self.answer) as self.url:
            yield self
