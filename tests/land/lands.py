"""Land read from a [world] table, and the files to make it from."""

import json
from pathlib import Path

import numpy as np
import pyproj
import pytest

from epiloom.errors import InputError
from epiloom.scenario.context import Context
from epiloom.scenario.nodes import Source, from_value
from epiloom.scenario.reading import Table
from epiloom.worlds.land import read_land


def land(**keys):
    table = Table(from_value(keys, Source("map.toml", Path())), "[world]", Context())
    found = read_land(table)
    table.finish()
    if table.context.problems:
        raise InputError(table.context.problems)
    return found


def refused(**keys):
    with pytest.raises(InputError) as caught:
        land(**keys)
    return str(caught.value)


def area(ground):
    return ground.mask.sum() * ground.dx * ground.dy


def degrees(ground, row, column):
    """Longitude and latitude, by way of the CRS that a saved result carries."""
    return pyproj.Proj(ground.describe()["crs"])(ground.x[column], ground.y[row], inverse=True)


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def true_area(west, south, east, north):
    """In km², on the ellipsoid, between meridians and parallels."""
    lon = np.linspace(west, east, 200)
    ring = np.append(lon, lon[::-1]), np.repeat([south, north], 200)
    return pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*ring)[0] / 1e6


def geojson(path, *polygons, **members):
    features = [
        {"type": "Feature", "properties": {"n": n}, "geometry": {"type": "Polygon", "coordinates": rings}}
        for n, rings in enumerate(polygons)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features, **members}))
    return path


def ascii_grid(path, values, west=4.0, south=50.0, pixel=0.1):
    rows, columns = np.shape(values)
    header = f"ncols {columns}\nnrows {rows}\nxllcorner {west}\nyllcorner {south}\ncellsize {pixel}\nNODATA_value -9999"
    np.savetxt(path, np.nan_to_num(values, nan=-9999), fmt="%.10g", header=header, comments="")
    return path


def geotiff(path, values, affine=(0.1, 0, 4, 0, -0.1, 51), crs="EPSG:4326", **options):
    rasterio = pytest.importorskip("rasterio")
    bands = np.reshape(values, (-1, *np.shape(values)[-2:]))
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open(
        path, "w", "GTiff", **shape, crs=crs, transform=rasterio.Affine(*affine), dtype=bands.dtype, **options
    ) as file:
        file.write(bands)
    return path
