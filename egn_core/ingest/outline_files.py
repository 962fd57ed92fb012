"""Open GeoJSON, GeoPackage, KML and shapefiles, zipped or not, and find the layer of polygons."""

import io
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import shapely

from egn_core.data.errors import EgnError
from egn_core.system.filesystems import is_s3, read_file
from egn_core.system.memory import scaled

MOST_BASINS = 100_000
_SHAPEFILE = ".shp", ".shx", ".dbf", ".prj", ".cpg"
_WHOLE_FILES = ".gpkg", ".geojson", ".kml"


class Layer(NamedTuple):
    shapes: Any
    fields: dict[str, Any]
    crs: str | None


def largest_file() -> int:
    """In bytes, also after unpacking."""
    return scaled(2**26, 2**30)


def read_layer(path: str, wanted: str | None, notes: list[str]) -> Layer:
    content = read_file(path, limit=largest_file())
    # GDAL remarks on repeated ids and ring order, which are dealt with later.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        try:
            layers = dict(_layers(path, content, Path(folder), wanted))
        except (RuntimeError, ValueError, IndexError, SyntaxError, zipfile.BadZipFile) as error:
            cause = str(error).replace(folder + "/", "").split("; It might help")[0]
            raise EgnError(
                f"{path} cannot be read as basin outlines ({cause}). Save it as GeoJSON, "
                "GeoPackage, KML or a zipped shapefile with its .shp, .shx, .dbf and .prj."
            ) from None
    layer = _choose(path, layers, wanted, notes)
    if not 0 < len(layer.shapes) <= MOST_BASINS:
        found = f"more than {MOST_BASINS:,} features" if len(layer.shapes) else "no features"
        raise EgnError(f"{path} has {found}. Give from 1 to {MOST_BASINS:,} basins.")
    return layer


def _choose(path: str, layers: dict[str, Layer], wanted: str | None, notes: list[str]) -> Layer:
    if wanted in layers or (len(layers) == 1 and not wanted):
        if others := [name for name in layers if wanted and name != wanted]:
            notes.append(f"only the layer {wanted} is read, and not {', '.join(others)}")
        return layers[wanted] if wanted else next(iter(layers.values()))
    areas = [
        name for name, one in layers.items() if (shapely.get_dimensions(one.shapes) == 2).any()
    ]
    if len(areas) == 1 and not wanted:
        notes.append(f"of its {len(layers)} layers, only {areas[0]} has polygons and is read")
        return layers[areas[0]]
    raise EgnError(
        f"{path} has layers {', '.join(areas or layers) or 'of no known format'}. Set layer under "
        "[basin_format] to one of polygons, or save the basins in a file of their own."
    )


def _layers(
    path: str, content: bytes, folder: Path, wanted: str | None
) -> Iterator[tuple[str, Layer]]:
    """GDAL is given only three formats: others can make it open further files and URLs."""
    if content.startswith(b"PK"):
        yield from _unzipped(content, folder, wanted)
    elif content.startswith(b"\0\0\x27\x0a") and not is_s3(path):
        yield from _through_gdal(path, wanted)  # a bare .shp needs the files beside it
    elif content.startswith(b"SQLite"):
        (folder / "basins.gpkg").write_bytes(content)
        yield from _through_gdal(str(folder / "basins.gpkg"), wanted)
    elif (text := _text(content).lstrip()).startswith("{"):
        (copy := folder / f"{Path(path).stem}.geojson").write_text(text, encoding="utf-8")
        yield from _through_gdal(f"GeoJSON:{copy}", wanted)
    elif "<kml" in text[:2000]:
        yield Path(path).stem, _kml(text)
    else:
        raise ValueError("it is none of the known formats")


def _text(content: bytes) -> str:
    try:
        return content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _unzipped(content: bytes, folder: Path, wanted: str | None) -> Iterator[tuple[str, Layer]]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(entry.file_size for entry in archive.infolist()) > largest_file():
        raise ValueError(f"it unpacks to more than {largest_file() // 2**20} MiB")
    names = {Path(entry.filename.replace("\\", "/")): entry for entry in archive.infolist()}
    names = {name: entry for name, entry in names.items() if not name.name.startswith(".")}
    for name, entry in names.items():
        if name.suffix.lower() in _SHAPEFILE:
            if (copy := folder / (name.stem + name.suffix.lower())).exists():
                raise ValueError(f"it holds {name.name} twice")
            copy.write_bytes(archive.read(entry))
    if any(folder.iterdir()):
        yield from _through_gdal(str(folder), wanted)
        return
    for name, entry in names.items():
        if name.suffix.lower() in _WHOLE_FILES and (inner := archive.read(entry))[:2] != b"PK":
            for layer, found in _layers(f"s3://{name.name}", inner, folder, wanted):
                yield (
                    (layer if len(names) == 1 or layer == name.stem else f"{name.stem}/{layer}"),
                    found,
                )


def _through_gdal(local: str, wanted: str | None) -> Iterator[tuple[str, Layer]]:
    import pyogrio

    kinds = {name: kind for name, kind in pyogrio.list_layers(local) if kind}
    for name, kind in kinds.items():
        # One feature is enough to tell of a layer that cannot be the one.
        passed = len(kinds) > 1 and (
            name != wanted if wanted in kinds else "Poi" in kind or "Line" in kind
        )
        meta, _, outlines, columns = pyogrio.raw.read(
            local, layer=name, force_2d=True, max_features=1 if passed else MOST_BASINS + 1
        )
        fields = dict(zip(meta["fields"], columns, strict=True))
        yield name, Layer(shapely.from_wkb(outlines, on_invalid="fix"), fields, meta["crs"])


def _kml(text: str) -> Layer:
    """The placemarks of all folders. Links are not followed."""

    def ring(element: ElementTree.Element) -> list[list[float]]:
        points = " ".join((element.text or "").split()).replace(", ", ",").split()
        return [[float(number) for number in point.split(",")[:2]] for point in points]

    shapes, records = [], []
    for mark in ElementTree.fromstring(text).iterfind(".//{*}Placemark"):
        polygons = [
            shapely.Polygon(
                ring(polygon.findall("{*}outerBoundaryIs//{*}coordinates")[0]),
                [ring(hole) for hole in polygon.iterfind("{*}innerBoundaryIs//{*}coordinates")],
            )
            for polygon in mark.iterfind(".//{*}Polygon")
        ]
        points = [p for line in mark.iterfind(".//{*}coordinates") for p in ring(line)]
        other = shapely.LineString(points) if points[1:] else shapely.Point(*points)
        if polygons or points:
            shapes.append(shapely.MultiPolygon(polygons) if polygons else other)
            data = [*mark.iterfind(".//{*}SimpleData"), *mark.iterfind(".//{*}Data")]
            record = {d.get("name", ""): d.findtext("{*}value") or d.text for d in data}
            records.append({"name": mark.findtext("{*}name")} | record)
    names = dict.fromkeys(name for record in records for name in record)
    fields = {name: np.array([record.get(name) for record in records], object) for name in names}
    return Layer(np.array(shapes, object), fields, "EPSG:4326")
