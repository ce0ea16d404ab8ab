"""Land made from an outline, or from a picture of its density."""

import json
import struct
import zlib

import numpy as np
import pyproj
import pytest
from land.lands import area, box, geojson, land, refused, true_area
from matplotlib.path import Path
from PIL import Image
from scipy import ndimage

from epiloom.errors import InputError
from epiloom.io.features import read_features
from epiloom.io.polygons import signed_area
from epiloom.worlds.land.coasts import Shape
from epiloom.worlds.land.grid import CellGrid


def test_rings_are_closed_and_turned_the_standard_way(tmp_path):
    rings = [[[*point, 100] for point in box(0, 0, 4, 4)[:0:-1]], box(1, 1, 2, 2)]
    (feature,) = read_features(geojson(tmp_path / "a.json", rings))
    assert feature.properties == {"n": 0}
    assert [signed_area(ring) for ring in feature.polygons[0]] == [16, -1]


def test_an_old_style_crs_is_honoured(tmp_path):
    ring = np.column_stack(pyproj.Proj("EPSG:2154")(*np.transpose(box(2, 48, 3, 49)))).tolist()
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::2154"}}
    (feature,) = read_features(geojson(tmp_path / "a.json", [ring], crs=crs))
    assert feature.polygons[0][0] == pytest.approx(np.array(box(2, 48, 3, 49)))
    with pytest.raises(InputError, match="not a longitude and a latitude"):
        read_features(geojson(tmp_path / "b.json", [ring]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{\n"type": }', "a.json:2: is not valid JSON"),
        ("[" * 100_000, "nested too deep"),
        ("[1]", "not GeoJSON"),
        ('{"type": "Topology"}', "TopoJSON"),
        ('{"type": "FeatureCollection", "features": []}', "no features"),
        ('{"type": "Polygon", "coordinates": [[1, 2]]}', "feature 1 is not valid"),
        ('{"type": "Point", "coordinates": [1, 2]}', "no polygon"),
        (json.dumps({"type": "Polygon", "coordinates": [box(0, 0, 1, 1)], "crs": {"type": "link"}}), '"crs"'),
    ],
    ids=range(8),
)
def test_a_bad_outline_is_refused(tmp_path, text, words):
    (tmp_path / "a.json").write_text(text)
    assert words in refused(outline=tmp_path / "a.json", population=1)


def test_an_outline_alone_is_the_union_of_its_polygons_less_their_holes(tmp_path):
    path = geojson(tmp_path / "a.json", [box(0, 40, 4, 44), box(1, 41, 2, 42)], [box(3, 40, 6, 44)])
    ground = land(outline=path, population=1000, cell=2)
    assert area(ground) == pytest.approx(true_area(0, 40, 6, 44) - true_area(1, 41, 2, 42), rel=0.002)
    assert ground.people[ground.mask] == pytest.approx(1000 / ground.mask.sum())
    assert 'Add "population"' in refused(outline=path)


@pytest.mark.parametrize("seed", range(5))
def test_filling_a_polygon_agrees_with_a_test_of_each_point(seed):
    corners = np.random.default_rng(seed).uniform(3, 30, 25) * np.exp(2j * np.pi * np.arange(25) / 25)
    corners = np.append(corners, corners[0])
    shape, grid = Shape(corners.real, corners.imag, np.append(np.ones(25, int), 0)), CellGrid(-20, -25, 0.7, (60, 50))
    centres = np.column_stack([axis.ravel() for axis in grid.centres(*np.indices(grid.shape))])
    assert (shape.covers(grid).ravel() == Path(np.column_stack([shape.x, shape.y])).contains_points(centres)).all()


def test_a_thin_neck_holds_and_a_strait_stays_open(tmp_path):
    neck = [
        [0, 0],
        [1, 0],
        [1, 0.5],
        [1.2, 0.5],
        [1.2, 0],
        [2, 0],
        [2, 1],
        [1.2, 1],
        [1.2, 0.501],
        [1, 0.501],
        [1, 1],
        [0, 1],
    ]
    joined = land(outline=geojson(tmp_path / "a.json", [neck]), population=1, cell=10)
    apart = land(outline=geojson(tmp_path / "b.json", [box(0, 0, 1, 1)], [box(1.2, 0, 2, 1)]), population=1, cell=10)
    assert [ndimage.label(ground.mask)[1] for ground in (joined, apart)] == [1, 2]


def picture(tmp_path, pixels, name="a.png", dtype=np.uint8):
    Image.fromarray(np.array(pixels, dtype)).save(tmp_path / name)
    return {"image": tmp_path / name, "population": 300, "width": 20, "cell": 10}


def test_dark_is_dense_white_is_sea_and_the_top_is_north(tmp_path):
    ground = land(**picture(tmp_path, [[0, 255], [204, 51]]))
    assert ground.people == pytest.approx(np.array([[30, 120], [150, 0]]))
    assert ground.mask.tolist() == [[True, True], [True, False]]
    assert ground.locate({"x": 5, "y": 15}) == (1, 0)


def test_tones_and_seas_of_other_kinds(tmp_path):
    light = land(**picture(tmp_path, [[20000, 40000]], "deep.png", np.uint16), dense="light")
    assert light.people == pytest.approx(np.array([[100, 200]]))
    clear = land(**picture(tmp_path, [[(0, 0, 0, 255), (0, 0, 0, 0)], [(255,) * 4, (0, 0, 0, 255)]], "clear.png"))
    assert (clear.mask.tolist(), clear.people[0, 0]) == ([[True, True], [True, False]], 0)
    blue = land(**picture(tmp_path, [[(170, 211, 223), (200, 0, 0)]], "blue.png"), sea="#aad3df")
    assert blue.people.tolist() == [[0, 300]]


@pytest.mark.parametrize("cell", [0.03, 0.31, 7, 100])
def test_a_picture_holds_its_population_at_any_cell(tmp_path, cell):
    keys = picture(tmp_path, np.random.default_rng(3).integers(0, 256, (50, 70))) | {"cell": cell}
    assert land(**keys).people.sum() == pytest.approx(300)


def test_a_bad_picture_is_refused(tmp_path):
    assert "shows nobody" in refused(**picture(tmp_path, [[255]], "white.png"))
    keys = picture(tmp_path, np.random.default_rng(4).integers(0, 256, (50, 50)))
    assert "not a colour" in refused(**keys, sea="wet")
    assert 'needs "width"' in refused(image=keys["image"], population=1)
    good = keys["image"].read_bytes()
    bombs = []
    for side in (9_000, 100_000):
        header = b"IHDR" + struct.pack(">II", side, side) + good[24:29]
        bombs.append((good[:12] + header + struct.pack(">I", zlib.crc32(header)) + good[33:], "limit of 50,000,000"))
    for content, words in [(good[:900], "cut short"), (b"%!PS-Adobe-3.0 EPSF-3.0", "is not a PNG"), *bombs]:
        keys["image"].write_bytes(content)
        assert words in refused(**keys)
