"""GDAL, which QGIS reads through, puts a saved map where its people live."""

import numpy as np
import pyproj
import pytest
from land.lands import ascii_grid

import epiloom

rasterio = pytest.importorskip("rasterio")


@pytest.mark.parametrize(
    ("west", "south", "pixel", "cell"), [(4, 50, 0.1, 2), (-171, -80, 20, 200)], ids=["azimuthal", "Equal Earth"]
)
def test_gdal_finds_the_densest_place(tmp_path, west, south, pixel, cell):
    people = np.ones((8, 16))
    people[2, 11] = 1000
    world = {"kind": "map", "raster": ascii_grid(tmp_path / "a.asc", people, west, south, pixel), "cell": cell}
    result = epiloom.run({"model": "sir", "initial": {"I": 0}, "world": world, "run": {"days": 1, "frames": 2}})
    path = epiloom.save(result, tmp_path / "map.nc")
    assert epiloom.load(path).identical(result)
    for name, bands in (("world_density", 1), ("world_frames", 6), ("world_arrival", 1)):
        with rasterio.open(f'NETCDF:"{path}":{name}') as file:
            assert file.count == bands
            if name == "world_arrival":
                assert file.crs
                continue
            rows, columns = np.nonzero((density := file.read(1)) > np.nanmax(density) / 2)
            x, y = map(np.array, file.xy(rows, columns))
            lon, lat = pyproj.Transformer.from_crs(file.crs.wkt, 4326, always_xy=True).transform(x, y)
        assert (lon.mean(), lat.mean()) == pytest.approx((west + 11.5 * pixel, south + 5.5 * pixel), abs=pixel / 10)


def test_the_grid_mapping_and_the_proj_string_both_find_paris():
    result = epiloom.run("france", {"world.cell": 25, "run.days": 1, "run.frames": 2})
    density = result["world_density"]
    paris = density.isel(density.argmax(...))
    for crs in (pyproj.CRS.from_cf(result[density.attrs["grid_mapping"]].attrs), density.attrs["crs"]):
        found = pyproj.Proj(crs)(paris["x"].item(), paris["y"].item(), inverse=True)
        assert found == pytest.approx((2.35, 48.86), abs=0.2)


def test_a_box_claims_no_place_on_earth():
    assert "world_crs" not in epiloom.run("square", {"run.days": 1})
