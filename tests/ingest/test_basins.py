import zipfile

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely

from egn_core.data.errors import EgnError
from egn_core.ingest.outlines import read_basins
from tests.support.commands import write_basins

SQUARE = shapely.box(500_000, 5_300_000, 520_000, 5_320_000)  # 400 km² in UTM 18N


def write(path, shapes=(SQUARE,), crs="EPSG:32618", **options):
    names = np.array([f"Rivière {n}" for n in range(len(shapes))], dtype=object)
    kind = shapes[0].geom_type
    pyogrio.raw.write(
        str(path), shapely.to_wkb(shapes), [names], ["NOM"], geometry_type=kind, crs=crs, **options
    )
    return str(path)


def zipped(folder, leave_out=""):
    write(folder / "b.shp")
    with zipfile.ZipFile(folder / "b.zip", "w") as archive:
        for part in folder.glob("b.???"):
            if part.suffix not in (".zip", leave_out):
                archive.write(part, f"export/{part.name}")
    return str(folder / "b.zip")


@pytest.mark.parametrize("kind", ["gpkg", "geojson", "shp", "zip"])
def test_each_format_in_a_projected_system(tmp_path, kind):
    basins = read_basins(zipped(tmp_path) if kind == "zip" else write(tmp_path / f"b.{kind}"))
    centre = pyproj.Proj("EPSG:32618")(510_000, 5_310_000, inverse=True)
    assert basins.shapes["Rivière 0"].centroid.coords[0] == pytest.approx(centre, abs=1e-4)
    assert basins.area_km2("Rivière 0") == pytest.approx(400 / 0.9996**2, rel=1e-4)


def test_metres_without_a_system_are_refused_until_it_is_given(tmp_path):
    path = zipped(tmp_path, leave_out=".prj")
    with pytest.raises(EgnError, match=r"b\.zip.*not longitude and latitude.*set crs"):
        read_basins(path)
    assert read_basins(path, crs="EPSG:32618").area_km2("Rivière 0") == pytest.approx(400, rel=0.01)


def test_mistakes_are_explained(tmp_path):
    good = write_basins(tmp_path / "good.geojson", {"a": shapely.box(0, 0, 1, 1)})
    (tmp_path / "cut.geojson").write_text((tmp_path / "good.geojson").read_text()[:60])
    write(tmp_path / "two.gpkg", layer="one")
    for path, options, words in [
        (good, {"id_field": "name"}, "no field 'name'. Choose among: site"),
        (write_basins(tmp_path / "p.geojson", {"a": shapely.Point(0, 0)}), {}, "a is a Point"),
        (write_basins(tmp_path / "none.geojson", {}), {}, "no features"),
        (str(tmp_path / "cut.geojson"), {}, "cannot be read as basin outlines"),
        (write(tmp_path / "two.gpkg", layer="other"), {}, "layers one, other"),
        (str(tmp_path / "absent.zip"), {}, "no such file"),
    ]:
        with pytest.raises(EgnError, match=words) as caught:
            read_basins(path, **options)
        assert path in str(caught.value)


@pytest.mark.parametrize(
    ("name", "count", "said"),
    [
        ("LSJ_LL.zip", 1, ""),
        ("Basin_test.zip", 1, "5 features are named"),
        ("shapefile_basin_574_HYSETS.zip", 1, "no coordinate system"),
        ("matapedia.geojson", 1, ""),
        ("input.geojson", 1, ""),
        ("mississippi.geojson", 1, ""),
        ("drainage_region_outline_0175_v2-1.zip", 1, "repaired"),
        ("hru_subset.zip", 166, "converted from"),
    ],
)
def test_the_real_files(real, name, count, said):
    basins = read_basins(str(real / "basins" / name))
    assert len(basins.shapes) == count
    assert said in " ".join(basins.notes)
    assert all(
        s.is_valid and shapely.box(-115, 28, -60, 53).contains(s) for s in basins.shapes.values()
    )


def test_an_outlet_beside_its_polygon_is_reported_and_left_out(tmp_path):
    shapes = {"a": shapely.box(0, 40, 1, 41), "outlet": shapely.Point(0, 40)}
    found = read_basins(write_basins(tmp_path / "b.geojson", shapes))
    assert list(found.shapes) == ["a"]
    assert any("outlet is a Point" in note for note in found.notes)
    ring = (
        "<outerBoundaryIs><LinearRing><coordinates>0,40 1,40 1,41 0,40</coordinates></LinearRing>"
    )
    (tmp_path / "b.kml").write_text(
        f"<kml><Placemark><name>a</name><Polygon>{ring}</outerBoundaryIs></Polygon></Placemark>"
        "<Placemark><name>b</name><LineString><coordinates>0,40 1,41</coordinates></LineString>"
        "</Placemark></kml>"
    )
    assert any("b is a LineString" in note for note in read_basins(str(tmp_path / "b.kml")).notes)
