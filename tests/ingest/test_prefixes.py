import eccodes
import numpy as np
import pytest

from egn_core.ingest.grib import ccsds, groups
from egn_core.ingest.providers.prefixes import Prefixes
from egn_core.ingest.providers.provider import Span
from egn_core.ingest.providers.transport import Transport
from tests.support import grib

pytestmark = pytest.mark.service

LAT, LON = np.arange(90, -91, -2.0), np.arange(0, 360, 2.0)


def whole(content):
    handle = eccodes.codes_new_from_message(content)
    values = eccodes.codes_get_values(handle)
    eccodes.codes_release(handle)
    return values


def field(kind, rng):
    noise = rng.standard_normal((len(LAT), len(LON)))
    return {
        "smooth": 280 + noise.cumsum(axis=1),
        "rain": np.maximum(noise.cumsum(axis=1) - 8, 0) ** 2 / 1000,
        "dry but for the south": (LAT[:, None] < -60) * np.abs(noise),
        "wet only in the north": (LAT[:, None] > 40) * np.abs(noise),
    }[kind]


KINDS = ["smooth", "rain", "dry but for the south", "wet only in the north"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("bits", [1, 2, 5, 8, 9, 12, 16, 17, 24, 25, 31])
def test_every_prefix_decodes_to_exactly_the_values_of_eccodes(bits, kind):
    rng = np.random.default_rng(bits)
    keys = {
        "packingType": "grid_ccsds",
        "bitsPerValue": bits,
        "decimalScaleFactor": int(rng.integers(-1, 4)),
    }
    content = grib.message(LAT, LON, field(kind, rng), **keys)
    packing, expected = ccsds.packing_of(content), whole(content)
    for end in [*rng.integers(packing.start, len(content), 30), len(content)]:
        values = packing.physical(packing.unpack(content[:end], end))
        assert np.array_equal(values, expected[: len(values)])
    assert len(values) == len(expected)
    for last in rng.integers(1, len(expected), 5):
        points = rng.integers(last, size=20)
        assert np.array_equal(ccsds.values_at(content, points), expected[points])


@pytest.mark.parametrize("kind", [*KINDS, "constant", "masked", "simple"])
def test_a_short_prefix_is_extended_and_the_unusual_comes_whole(tmp_path, kind):
    values = field(kind if kind in KINDS else "smooth", np.random.default_rng(0))
    values = {"constant": 0 * values + 280, "masked": np.where(values > 290, np.nan, values)}.get(
        kind, values
    )
    content = grib.message(
        LAT, LON, values, packingType="grid_simple" if kind == "simple" else "grid_ccsds"
    )
    (tmp_path / "file").write_bytes(b"before" + content + b"after")
    transport, points = Transport(1, 5, None), np.arange(4000, 4100)
    prefixes = Prefixes(transport)
    for _ in range(10):
        found = prefixes.fetch(
            str(tmp_path / "file"), Span(6, 6 + len(content)), "t2m", lambda _: points
        )
        if kind in KINDS:
            assert np.array_equal(found[1], whole(content)[points] - 273.15)
        else:
            assert found == content
            assert ccsds.values_at(content, points) is None
    assert transport.requests <= 13


def test_real_messages_decode_to_exactly_the_values_of_eccodes(real):
    compared = 0
    for path in [*real.glob("grib/ecmwf/*.grib2"), *real.glob("grib/cmc/wpmip*")]:
        for handle in grib.handles(path):
            if eccodes.codes_get(handle, "packingType") == "grid_ccsds" and eccodes.codes_get(
                handle, "bitsPerValue"
            ):
                expected = eccodes.codes_get_values(handle)
                for count in (len(expected) // 4, len(expected)):
                    found = ccsds.values_at(eccodes.codes_get_message(handle), np.arange(count))
                    assert np.array_equal(found, expected[:count])
                compared += 1
    assert compared == 8


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("bits", [4, 9, 12, 16, 20])
def test_shortened_complex_packing_decodes_to_exactly_the_same_values(bits, kind):
    rng = np.random.default_rng(bits)
    keys = {"packingType": "grid_complex_spatial_differencing", "bitsPerValue": bits}
    content = grib.message(LAT, LON, field(kind, rng), **keys)
    expected = whole(content)
    for count in [1, 2, *rng.integers(3, len(expected) // 4, 20)]:
        assert np.array_equal(groups.values_at(content, np.arange(count)), expected[:count])
    assert groups.values_at(content, np.arange(len(expected))) is None


def test_real_ncep_messages_decode_to_exactly_the_same_values(real):
    shortened = 0
    for path in [*real.glob("grib/ncep/gfs.*"), *real.glob("grib/ncep/*soilw*")]:
        for handle in grib.handles(path) if path.suffix != ".idx" else ():
            expected = eccodes.codes_get_values(handle)
            for count in (100, len(expected) // 4, len(expected) // 2):
                found = groups.values_at(eccodes.codes_get_message(handle), np.arange(count))
                assert found is None or np.array_equal(found, expected[:count])
                shortened += found is not None
    assert shortened >= 3 * 9
