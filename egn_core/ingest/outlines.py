"""Basin outlines: their names, and valid shapes in degrees of WGS 84."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from egn_core.data.arrays import Floats
from egn_core.data.basins import Basins
from egn_core.data.errors import EgnError
from egn_core.ingest.outline_files import read_layer
from egn_core.ingest.spelling import tidy

# Tried in this order, in any letter case, when no field is named.
ID_FIELDS = (
    *("site", "id", "basin_id", "basin", "name", "nom", "bassin"),
    *("hybas_id", "hru_id", "officialid", "station_id", "station", "stationnum", "gauge_id"),
)


def read_basins(
    path: str, *, id_field: str | None = None, crs: str | None = None, layer: str | None = None
) -> Basins:
    """`crs` overrides what the file says."""
    notes: list[str] = []
    shapes, fields, stated_crs = read_layer(path, layer, notes)
    shapes, fields = _polygons(path, shapes, fields, id_field, notes)
    names = _names(path, fields, len(shapes), id_field, notes)
    parts: dict[str, list[shapely.Geometry]] = {}
    shapes = _in_degrees(path, shapes, crs or stated_crs, notes)
    _refuse_swapped(path, shapes, fields)
    for name, shape in zip(names, shapes, strict=True):
        parts.setdefault(name, []).append(_valid(path, name, _unwrapped(shape), notes))
    for name, count in Counter(names).items():
        if count > 1:
            notes.append(
                f"{count} features are named {name!r} and were joined into one basin. To keep "
                "them apart, choose another field with --id-field or basin_format.id_field"
            )
    joined = {name: p[0] if len(p) == 1 else shapely.union_all(p) for name, p in parts.items()}
    return Basins(joined, [f"{path}: {note}" for note in notes])


def _polygons(
    path: str, shapes: Any, fields: dict[str, Any], id_field: str | None, notes: list[str]
) -> tuple[Any, dict[str, Any]]:
    """Without points and lines, such as outlets. A feature with no geometry is a lost basin."""
    areas = shapely.get_dimensions(shapes) == 2
    empty = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    naming = [fields[f] for f in fields if f.lower() in (str(id_field).lower(), *ID_FIELDS)]
    for number in np.flatnonzero(~areas | empty):
        name = next((tidy(names[number]) for names in naming if pd.notna(names[number])), None)
        kind = "empty" if empty[number] else f"a {shapes[number].geom_type}"
        feature = f"feature {name or number + 1} is {kind}"
        if empty[number] or not areas.any():
            raise EgnError(f"{path}: {feature}. Give each basin a polygon.")
        notes.append(f"{feature}, not a polygon, and is left out")
    return shapes[areas], {name: values[areas] for name, values in fields.items()}


def _names(
    path: str, fields: dict[str, Any], count: int, id_field: str | None, notes: list[str]
) -> list[str]:
    spelling = {field.lower(): field for field in fields}
    if id_field and id_field not in fields and id_field.lower() not in spelling:
        raise EgnError(
            f"{path} has no field {id_field!r}. Choose among: {', '.join(fields) or 'it has none'}."
        )
    candidates = [id_field] if id_field else [name for name in ID_FIELDS if name in spelling]
    for candidate in candidates:
        field = candidate if candidate in fields else spelling[candidate.lower()]
        names = ["" if v is None or v != v else tidy(v) for v in fields[field]]
        if all(names):
            notes += [] if id_field else [f"basins are named by the field {field}"]
            return names
        if id_field:
            raise EgnError(f"{path}: feature {names.index('') + 1} has no {field}. Fill it in.")
    stem = Path(path).stem
    notes.append(
        "no field names the basins, so they are named after the file. To change that, use "
        f"--id-field or basin_format.id_field (fields: {', '.join(fields) or 'none'})"
    )
    return [stem] if count == 1 else [f"{stem}_{number}" for number in range(1, count + 1)]


def _in_degrees(path: str, shapes: Any, crs: str | None, notes: list[str]) -> Any:
    if crs is None or re.match(r'\w+\["Undefined ', crs):  # a GeoPackage's way to state none
        notes.append("it states no coordinate system; longitude and latitude (WGS 84) assumed")
    elif crs not in ("EPSG:4326", "EPSG:4979", "OGC:CRS84"):
        import pyproj

        try:
            system = pyproj.CRS(crs)
            transformer = pyproj.Transformer.from_crs(system, 4326, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise EgnError(
                f"{path}: {crs[:60]!r} is no known coordinate system. Set crs under "
                '[basin_format], such as "EPSG:32618".'
            ) from None
        if system.is_projected:  # a long straight edge bends in degrees
            shapes = shapely.segmentize(shapes, 5000)
        shapes = shapely.transform(shapes, transformer.transform, interleaved=False)
        notes.append(f"converted from {system.name}")
    west, south, east, north = shapely.total_bounds(shapes)
    if not (west >= -360 and east <= 360 and south >= -90 and north <= 90):
        if max(abs(west), abs(east)) <= 90 and max(abs(south), abs(north)) <= 360:
            raise _swapped(path, f"its latitudes reach {max(south, north, key=abs):.6g}")
        raise EgnError(
            f"{path}: its coordinates ({west:.6g}, {south:.6g}) are not longitude and latitude. "
            "Save it with its coordinate system, or set crs under [basin_format], "
            'such as "EPSG:32618".'
        )
    return shapes


def _swapped(path: str, evidence: str) -> EgnError:
    return EgnError(
        f"{path}: latitude and longitude seem to be swapped, since {evidence}. Save the outlines "
        "with the longitude first."
    )


def _refuse_swapped(path: str, shapes: Any, fields: dict[str, Any]) -> None:
    """An outlet or a centre in the attributes is near its basin, so it shows the order of axes."""

    def stated(pattern: str) -> Floats | None:
        names = (name for name in fields if re.search(pattern, name.lower()))
        columns = (pd.to_numeric(fields[name], errors="coerce") for name in names)
        return next((c.astype(float) for c in columns if np.isfinite(c).any()), None)

    lat, lon = stated(r"(^|_)lat|lat(itude)?$"), stated(r"(^|_)(lon|lng)|(long?|longitude)$")
    if lat is not None and lon is not None:
        x, y = shapely.get_coordinates(shapely.centroid(shapes)).T
        as_given = np.hypot((x - lon + 180) % 360 - 180, y - lat)
        swapped = np.hypot((y - lon + 180) % 360 - 180, x - lat)
        if (wrong := (as_given > 2) & (as_given > 5 * swapped)).any():
            n = wrong.argmax()
            said = f"feature {n + 1} gives its own place as {lat[n]:g}°N {lon[n]:g}°E"
            raise _swapped(path, f"{said} but is drawn at {y[n]:.4g}°N {x[n]:.4g}°E")
    if shapely.total_bounds(shapes)[3] < -60:
        raise _swapped(path, "every basin lies in Antarctica")


def _unwrapped(shape: shapely.Geometry) -> shapely.Geometry:
    """An edge from 179° to -179° crosses the date line; it does not go round the globe."""
    polygons = [p for p in shapely.get_parts(shapely.get_parts(shape)) if p.geom_type == "Polygon"]
    if shape.bounds[2] - shape.bounds[0] <= 180:
        return shapely.MultiPolygon(polygons)

    def unwrap(ring: shapely.LinearRing, near: float) -> Floats:
        lon, lat = shapely.get_coordinates(ring).T
        if np.abs(np.diff(lon)).max() == 360:  # a band that does go round the globe
            return np.column_stack([lon, lat])
        lon = np.unwrap(lon, period=360)
        return np.column_stack([lon - 360 * np.round((lon[0] - near) / 360), lat])

    start = shapely.get_coordinates(shape)[0, 0]
    return shapely.MultiPolygon(
        [(unwrap(p.exterior, start), [unwrap(r, start) for r in p.interiors]) for p in polygons]
    )


def _valid(path: str, name: str, shape: shapely.Geometry, notes: list[str]) -> shapely.Geometry:
    if not shape.is_valid:
        notes.append(
            f"basin {name} was invalid ({shapely.is_valid_reason(shape)}) and was repaired"
        )
        shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
    if not shape.area > 0:
        raise EgnError(f"{path}: basin {name} has no area. Correct its outline.")
    return shape
