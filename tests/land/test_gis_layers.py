"""Shapefiles and GeoPackages give what the same polygons give as GeoJSON."""

import struct
import zipfile

import numpy as np
import pyproj
import pytest
from land.lands import box, geojson, land, refused

import epiloom
from epiloom.io.features import read_features

pyogrio = pytest.importorskip("pyogrio")

# Two regions: one with a hole, and one in two parts.
REGIONS = [[[box(2, 48, 3, 49), box(2.2, 48.2, 2.6, 48.6)]], [[box(3, 48, 4, 49)], [box(4.5, 48, 5, 49)]]]
NAMES = ["Île-de-France", "Côte-d'Or"]


def multipolygon(polygons, crs):
    """As well-known binary."""
    convert = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    content = struct.pack("<BII", 1, 6, len(polygons))
    for rings in polygons:
        content += struct.pack("<BII", 1, 3, len(rings))
        for ring in rings:
            content += struct.pack("<I", len(ring)) + np.column_stack(convert(*np.transpose(ring))).tobytes()
    return content


def write(path, crs="EPSG:2154", regions=REGIONS, **options):
    shapes = np.array([multipolygon(polygons, crs) for polygons in regions], object)
    columns = [np.array(NAMES, object)[: len(regions)], np.array([1200, 500])[: len(regions)]]
    pyogrio.raw.write(
        str(path), shapes, columns, ["NOM", "POPULATION"], crs=crs, geometry_type="MultiPolygon", **options
    )
    return path


def zipped(shapefile):
    with zipfile.ZipFile(path := shapefile.with_name("packed.zip"), "w") as archive:
        for part in shapefile.parent.glob(f"{shapefile.stem}.*"):
            archive.write(part, f"inner/{part.name}")
    return path


def regions(population):
    world = {"kind": "regions", "population": population}
    result = epiloom.run({"model": "sir", "initial": {"I": 0}, "world": world, "run": {"days": 1}})
    return dict(zip(result["place"].values.tolist(), result["S_by_place"].values[0, 0].tolist(), strict=True))


@pytest.mark.parametrize("crs", ["EPSG:2154", "EPSG:4326"])
@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.zip"])
def test_every_format_gives_the_same_land_and_regions(tmp_path, name, crs):
    path = zipped(write(tmp_path / "a.shp", crs)) if name == "a.zip" else write(tmp_path / name, crs)
    plain = geojson(tmp_path / "a.json", *(rings for polygons in REGIONS for rings in polygons))
    assert (land(outline=path, population=1, cell=5).mask == land(outline=plain, population=1, cell=5).mask).all()
    assert regions(path) == {"Île-de-France": 1200, "Côte-d'Or": 500}


@pytest.mark.parametrize("encoding", ["UTF-8", "ISO-8859-1"])
def test_accents_survive_the_loss_of_the_cpg_file(tmp_path, encoding):
    path = write(tmp_path / "a.shp", encoding=encoding)
    path.with_suffix(".cpg").unlink(missing_ok=True)
    assert [feature.properties["NOM"] for feature in read_features(path)] == NAMES


def test_one_of_several_layers_must_be_chosen(tmp_path):
    path = write(write(tmp_path / "a.gpkg", layer="both"), regions=REGIONS[:1], layer="first")
    assert 'has the layers "both" and "first"' in refused(outline=path, population=1)
    assert 'Did you mean "first"?' in refused(outline={"file": path, "layer": "frist"}, population=1)
    both, first = (land(outline={"file": path, "layer": name}, population=1, cell=5) for name in ("both", "first"))
    assert both.mask.sum() / first.mask.sum() == pytest.approx(2.34 / 0.84, rel=0.05)
    assert regions({"file": path, "layer": "first"}) == {"Île-de-France": 1200}


@pytest.mark.parametrize(
    ("part", "kept", "words"),
    [
        (".shx", None, 'needs "a.shx"'),
        (".prj", None, 'put its "a.prj" beside it'),
        (".prj", 30, "coordinate system"),
        (".shp", 400, "cut short"),
        (".shp", 2, "is not a shapefile"),
        (".dbf", 150, "a row for each shape"),
    ],
)
def test_a_shapefile_with_a_part_lost_or_cut_short_is_refused(tmp_path, part, kept, words):
    file = write(tmp_path / "a.shp").with_suffix(part)
    file.unlink() if kept is None else file.write_bytes(file.read_bytes()[:kept])
    assert words in refused(outline=tmp_path / "a.shp", population=1)


@pytest.mark.parametrize(
    ("name", "words"), [("a.gpkg", "not a GeoPackage"), ("a.kml", "is KML"), ("a.dbf", '"a.shp"'), ("a.zip", "damaged")]
)
def test_another_format_is_named(tmp_path, name, words):
    assert words in refused(outline=geojson(tmp_path / name, [box(0, 0, 1, 1)]), population=1)


def test_a_result_notices_a_change_in_the_attributes_alone(tmp_path):
    world = {"kind": "regions", "population": write(tmp_path / "a.shp")}
    result = epiloom.run({"model": "sir", "initial": {"I": 0}, "world": world, "run": {"days": 1}})
    (tmp_path / "a.dbf").write_bytes((tmp_path / "a.dbf").read_bytes().replace(b"1200", b"1300") + b"\x1a")
    with pytest.warns(epiloom.InputWarning, match="has changed"):
        assert epiloom.run(result)["S"].values[0, 0] == 1800
