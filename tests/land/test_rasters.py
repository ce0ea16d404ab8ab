"""Population rasters: reading them, and regridding them without losing anyone."""

import os

import numpy as np
import pyproj
import pytest
from land.lands import area, ascii_grid, box, degrees, geojson, geotiff, land, refused, true_area

from epiloom.errors import InputError, InputWarning
from epiloom.io.rasters import open_raster
from epiloom.worlds.land import from_files, regridding

PEOPLE = np.random.default_rng(1).lognormal(3, 1.5, (10, 12))
SYSTEMS = {
    "degrees": ("EPSG:4326", (0.1, 0, 4, 0, -0.1, 51)),
    "south up": ("EPSG:4326", (0.1, 0, 4, 0, 0.1, 50)),
    "past 180": ("EPSG:4326", (0.1, 0, 179.5, 0, -0.1, -16)),
    "Mollweide": ("ESRI:54009", (5000, 0, 9e6, 0, -5000, 5e6)),
    "Lambert 93": ("EPSG:2154", (5000, 0, 6e5, 0, -5000, 6.9e6)),
    "Mercator": ("EPSG:3857", (9000, 0, 1e6, 0, -9000, 9e6)),
    "feet": ("EPSG:2263", (15000, 0, 9e5, 0, -15000, 3e5)),
    "turned": ("EPSG:32631", (4000, 3000, 5e5, 3000, -4000, 5.5e6)),
}


@pytest.mark.parametrize("cell", [0.7, 5, 60])
@pytest.mark.parametrize("system", SYSTEMS)
def test_a_raster_keeps_its_people_whatever_its_crs_and_the_cell(tmp_path, system, cell):
    crs, affine = SYSTEMS[system]
    ground = land(raster=geotiff(tmp_path / "a.tif", PEOPLE, affine, crs), cell=cell)
    assert ground.people.sum() == pytest.approx(PEOPLE.sum(), rel=1e-12)
    assert ground.people.min() >= 0
    assert not ground.people[~ground.mask].any()


@pytest.mark.parametrize("system", SYSTEMS)
def test_people_stay_where_they_live(tmp_path, system):
    crs, affine = SYSTEMS[system]
    values = np.zeros((10, 12))
    values[2, 8] = 1000
    ground = land(raster=geotiff(tmp_path / "a.tif", values, affine, crs), cell=1)
    centre = np.reshape(affine, (2, 3)) @ (8.5, 2.5, 1)
    expected = pyproj.Transformer.from_crs(crs, ground.describe()["crs"], always_xy=True).transform(*centre)
    found = ground.people.sum(axis=0) @ ground.x / 1000, ground.people.sum(axis=1) @ ground.y / 1000
    assert found == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("cell", [1, 7, 9])
def test_an_even_density_stays_even_and_counts_the_true_area(tmp_path, cell):
    ground = land(raster=ascii_grid(tmp_path / "a.asc", np.full((20, 20), 50)), values="density", cell=cell)
    assert ground.people.sum() == pytest.approx(50 * true_area(4, 50, 6, 52), rel=1e-5)
    assert area(ground) == pytest.approx(true_area(4, 50, 6, 52), rel=0.05)
    rows, columns = ground.mask.shape
    assert ground.people[rows // 4 : -rows // 4, columns // 4 : -columns // 4] / cell**2 == pytest.approx(50, rel=0.02)


def test_small_pixels_are_placed_as_if_each_were_projected(tmp_path, monkeypatch):
    values = np.random.default_rng(5).random((60, 80))
    meshed = land(raster=ascii_grid(tmp_path / "a.asc", values, pixel=0.005), cell=1)
    monkeypatch.setattr(from_files, "_STRAIGHT", 0)
    exact = land(raster=ascii_grid(tmp_path / "b.asc", values, pixel=0.005), cell=1)
    assert 0 < np.abs(meshed.people - exact.people).sum() < 0.002 * values.sum()


def test_reading_in_parts_changes_nothing(tmp_path, monkeypatch):
    values = np.random.default_rng(2).random((90, 70))
    whole = land(raster=ascii_grid(tmp_path / "a.asc", values, pixel=0.01), cell=12)
    monkeypatch.setattr(regridding, "_PIXELS_AT_ONCE", 200)
    monkeypatch.setattr(regridding, "_PIECES_AT_ONCE", 7)
    parts = land(raster=ascii_grid(tmp_path / "b.asc", values, pixel=0.01), cell=12)
    assert parts.people == pytest.approx(whole.people, rel=0.01)
    assert parts.people.sum() == pytest.approx(values.sum())


def test_no_data_is_sea_zero_is_empty_land_and_an_islet_keeps_its_people(tmp_path):
    values = np.full((20, 40), np.nan)
    values[:, :10], values[:, 10:15], values[10, 35] = 10, 0, 77
    ground = land(raster=ascii_grid(tmp_path / "a.asc", values, pixel=0.02), cell=4)
    assert ground.people[ground.locate({"lat": 50.2, "lon": 4.26})] == 0
    assert ground.people[:, -2:].sum() == pytest.approx(77)
    assert not ground.mask[:, -5].any()


@pytest.mark.parametrize("west", [-180, 0])
def test_the_whole_world_with_and_without_an_outline(tmp_path, west):
    world = ascii_grid(tmp_path / "world.asc", np.full((36, 72), 2), west, -90, 5)
    assert land(raster=world, cell=400).people.sum() == pytest.approx(2 * 36 * 72)
    outlines = {
        "greenwich": [[box(-4, 42, 8, 51)]],
        "dateline": [[box(172, -20, 180, -11)], [box(-180, -20, -176, -11)]],
    }
    for name, polygons in outlines.items():
        part = land(raster=world, outline=geojson(tmp_path / f"{name}.json", *polygons), cell=20)
        assert part.people.sum() == pytest.approx(2 * 12 * 9 / 25, rel=0.01)


def test_towns_are_found_on_a_raster(tmp_path):
    ground = land(raster=ascii_grid(tmp_path / "a.asc", PEOPLE), cell=2)
    assert degrees(ground, *ground.locate("Bruxelles")) == pytest.approx((4.35, 50.85), abs=0.03)
    assert ground.describe()["towns"].startswith("Brussels\n")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_ascii_grid_reads_the_same_however_it_was_saved(tmp_path, encoding):
    text = "NCOLS 2\r\nNROWS\t2\r\nXLLCENTER 4,05\r\nYLLCENTER 50,05\r\nCELLSIZE 0,1\r\n 1,5 -9999\r\n3\r\n4e1\r\n\r\n"
    (tmp_path / "b.asc").write_bytes(text.encode(encoding))
    plain = land(raster=ascii_grid(tmp_path / "a.asc", [[1.5, np.nan], [3, 40]]), cell=1)
    assert land(raster=tmp_path / "b.asc", cell=1).people == pytest.approx(plain.people)


def test_a_projected_ascii_grid_takes_its_crs_from_a_prj_or_the_scenario(tmp_path):
    path = ascii_grid(tmp_path / "a.asc", PEOPLE, 6.2e5, 6.84e6, 5000)
    assert 'crs = "EPSG:2154"' in refused(raster=path)
    assert "is not known" in refused(raster=path, crs="EPSG:0")
    assert "should be in degrees" in refused(raster=path, crs="EPSG:4326")
    named = land(raster=path, crs="EPSG:2154")
    (tmp_path / "a.prj").write_text(pyproj.CRS(2154).to_wkt("WKT1_ESRI"))
    assert land(raster=path).locate("Paris") == named.locate("Paris")


def test_a_file_that_changed_is_read_again(tmp_path):
    path = ascii_grid(tmp_path / "a.asc", [[1]])
    assert land(raster=path).people.sum() == pytest.approx(1)
    os.utime(ascii_grid(path, [[2]]), (1, 1))
    assert land(raster=path).people.sum() == pytest.approx(2)


def test_impossible_values_get_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="-200"):
        assert land(raster=ascii_grid(tmp_path / "a.asc", [[5, -200]])).people.sum() == pytest.approx(5)
    with pytest.warns(InputWarning, match='values = "density"'):
        land(raster=ascii_grid(tmp_path / "density.asc", [[5]]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "neither a GeoTIFF"),
        ('<VRTDataset rasterXSize="1" rasterYSize="1"></VRTDataset>', "neither a GeoTIFF"),
        ("II*\0 and nothing else", "damaged"),
        ("ncols 2\nnrows 1\n1 2", 'no line "cellsize"'),
        ("ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0 -9999", "holds no people"),
        ("ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2\n3 x", "a.tif:7: this line"),
        ("ncols 99999999\nnrows 99999999\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2", "holds 2 values"),
    ],
)
def test_a_bad_raster_is_refused(tmp_path, text, words):
    (tmp_path / "a.tif").write_text(text)
    assert words in refused(raster=tmp_path / "a.tif")


def test_a_bad_geotiff_is_refused(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    cut = geotiff(tmp_path / "cut.tif", np.ones((200, 200)))
    cut.write_bytes(cut.read_bytes()[:100_000])
    assert "cut short" in refused(raster=cut)
    assert "one band" in refused(raster=geotiff(tmp_path / "rgb.tif", np.ones((3, 4, 4), np.uint8)))
    far = geojson(tmp_path / "far.json", [box(20, 0, 21, 1)])
    assert "does not reach the outline" in refused(raster=geotiff(tmp_path / "a.tif", PEOPLE), outline=far)
    huge = {"width": 10**5, "height": 10**5, "count": 1, "dtype": "uint8", "crs": "EPSG:4326", "sparse_ok": True}
    rasterio.open(tmp_path / "huge.tif", "w", "GTiff", transform=rasterio.Affine.scale(1e-4), **huge).close()
    assert "the limit is" in refused(raster=tmp_path / "huge.tif")


def test_a_geotiff_with_stray_bytes_is_read_or_refused(tmp_path, capsys):
    whole = np.fromfile(geotiff(tmp_path / "a.tif", PEOPLE, nodata=-1), np.uint8)
    # The name of the coordinate system, and then the tags.
    rng, name, refusals = np.random.default_rng(1), whole.tobytes().index(b"WGS 84"), 0
    for case, at in enumerate([name, *rng.integers(8, name, 60)]):
        damaged = whole.copy()
        damaged[at] = 0xF5
        damaged.tofile(path := tmp_path / f"{case}.tif")
        try:
            with open_raster(path) as raster:
                raster.read(slice(0, 1), slice(0, 1))
        except InputError:
            refusals += 1
    assert refusals > 3
    assert "Traceback" not in capsys.readouterr().err


def auxiliary(path, band="", whole=""):
    text = f'<PAMDataset>{whole}<PAMRasterBand band="1">{band}</PAMRasterBand></PAMDataset>'
    path.with_name(f"{path.name}.aux.xml").write_text(text)


@pytest.mark.parametrize(
    ("dtype", "mark", "written"),
    [("uint16", 65535, "6.55350000000000E+04"), ("uint8", 200, " 200 "), ("float32", 999.9, "999,9")],
)
def test_no_data_may_be_declared_beside_a_geotiff(tmp_path, dtype, mark, written):
    path = geotiff(tmp_path / "a.tif", np.array([[10, mark], [20, 30]], dtype))
    auxiliary(path, f"<NoDataValue>{written}</NoDataValue>")
    assert land(raster=path).people.sum() == pytest.approx(60)


def test_all_that_changes_a_raster_is_read_from_its_sidecars(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    path = geotiff(tmp_path / "a.tif", np.array([[10, 40], [20, 30]], "uint16"))
    assert land(raster=path).people.sum() == pytest.approx(100)
    place = "<SRS>EPSG:2154</SRS><GeoTransform>6.45e5, 5e3, 0, 6.867e6, 0, -5e3</GeoTransform>"
    auxiliary(path, "<Scale>0.5</Scale><Offset>1</Offset>", place)
    ground = land(raster=path, cell=1)
    assert ground.people.sum() == pytest.approx(54)
    assert degrees(ground, *ground.locate("centre")) == pytest.approx((2.32, 48.86), abs=0.03)
    masked = geotiff(tmp_path / "b.tif", np.array([[10, 40], [20, 30]], "uint16"))
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(masked, "r+") as file:
        file.write_mask(np.array([[True, False], [True, True]]))
    assert (tmp_path / "b.tif.msk").exists()
    assert land(raster=masked).people.sum() == pytest.approx(60)
    auxiliary(grid := ascii_grid(tmp_path / "c.asc", [[5, 77]]), "<NoDataValue>77</NoDataValue>")
    assert land(raster=grid).people.sum() == pytest.approx(5)


def test_a_lost_or_damaged_sidecar_is_not_passed_over(tmp_path):
    path = geotiff(tmp_path / "a.tif", np.array([[10, 65535]], "uint16"))
    with pytest.warns(InputWarning, match="pixels of 65535"):
        land(raster=path)
    auxiliary(path, "<NoDataValue>65535")
    assert "a.tif.aux.xml: is damaged" in refused(raster=path)
