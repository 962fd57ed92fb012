"""The shapes of the keys that this product may verify or remove, in any format of the store.

A store may share its folder with a user's own files, as with `store = "."`. A name of another
shape is never listed as ours and never removed. docs/store.md says what each key holds.
"""

import re

_PARTS = {
    "SUM": r"[0-9a-f]{16}",
    "DATE": r"\d{4}-\d\d-\d\d",
    "HOUR": r"\d\dz",
    "NAME": r"[a-z][a-z0-9_-]*",
}


def _any_of(*shapes: str) -> re.Pattern[str]:
    return re.compile(re.sub("|".join(_PARTS), lambda part: _PARTS[part[0]], "|".join(shapes)))


# These end in the checksum of their content, which therefore never changes.
CHECKSUMMED = _any_of(
    r"grids/HOUR/NAME/DATE\.r\d{4}\.SUM\.nc",
    r"imports/\d{6}\.SUM\.(json|parquet)",
    r"imports/parts/SUM\.parquet",
    r"tables/HOUR/NAME/DATE\.r\d{4}\.SUM\.parquet",
    r"basins/SUM\.geojson",
    r"observations/SUM\.parquet",
    r"observed_grids/SUM\.[0-9a-f]+\.SUM\.parquet",
    r"ensembles/SUM/HOUR/NAME/DATE\.r\d{4}\.SUM\.SUM\.parquet",
    r"shards/(imported|SUM/HOUR)/\d+\.lead\d+\.SUM\.parquet",
    r"packs/SUM/HOUR/NAME/-?\d+\.\d{4}\.SUM\.nc",
    r"calibrations/DATE/NAME(/SUM/lead\d+)?\.SUM\.json",
    r"scenarios/DATE/NAME\.SUM\.parquet",
    r"verification/NAME\.SUM\.parquet",
    r"work/\d{8}-[0-9a-f]{12}\.NAME\.SUM\.(json|parquet)",
)
MANIFEST = _any_of(r"forecasts/DATE/r\d{4}\.json")
# A user may well choose such a name too, so a report is removed only after a look at its content.
REPORT = _any_of(r"reports/DATE\.html")
_TEMPORARY = _any_of(
    r"shards/(imported|SUM/HOUR)/catalogue\.json",
    r"leases/NAME/\d{9}\.json",
    r"probes/[0-9a-f]{32}",
    r"tigge/job\.json",
    r"tigge/parts/SUM/DATE\.grib",
)


def is_ours(key: str) -> bool:
    return any(shape.fullmatch(key) for shape in (CHECKSUMMED, MANIFEST, REPORT, _TEMPORARY))


def date_in(key: str) -> str:
    """The ISO date in a key, or nothing."""
    found = re.search(_PARTS["DATE"], key)
    return found[0] if found else ""
