"""Population rasters: GeoTIFF and ESRI ASCII. No other format is opened, so a file can never point to another."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from epiloom.errors import InputError, Origin, require
from epiloom.io.text import read_text

MAX_ASCII_BYTES = 2**29
MAX_BLOCK_PIXELS = 2**28
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_DAMAGED = "is damaged or cut short. Download or export it again."


@dataclass(frozen=True)
class Raster:
    shape: tuple[int, int]  # rows, columns
    affine: np.ndarray  # 2 × 3: (column, row, 1), counted from the first pixel's outer corner, to (x, y)
    crs: str | None  # as WKT, if the file tells
    read: Callable[[slice, slice], np.ndarray]  # some rows and columns, as new float64 with NaN for no data


@contextlib.contextmanager
def open_raster(path: Path) -> Iterator[Raster]:
    origin = Origin(str(path))
    try:
        with path.open("rb") as stream:
            head = stream.read(1024)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", origin) from None
    if head.startswith(_TIFF_MARKS):
        with _geotiff(path) as raster:
            yield raster
    elif b"ncols" in head.replace(b"\0", b"").lower():
        yield _esri_ascii(path)
    elif head.startswith((b"PK", b"\x1f\x8b")):
        raise InputError("is a compressed archive. Unpack it, and name the .tif or .asc file inside.", origin)
    else:
        raise InputError(
            'is neither a GeoTIFF nor an ESRI ASCII grid. Convert it with QGIS, or use "image" for a plain picture.',
            origin,
        )


@contextlib.contextmanager
def _geotiff(path: Path) -> Iterator[Raster]:
    rasterio = require("rasterio", "rasters", "Reading a GeoTIFF")
    origin = Origin(str(path))
    # GDAL would open a mask or an overview beside the file with any of its drivers, remote ones included.
    with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_PAM_ENABLED="NO", GDAL_CACHEMAX=128 * 2**20):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
                source = rasterio.open(path.resolve(), driver="GTiff")
        except (rasterio.errors.RasterioError, ValueError):
            raise InputError(_DAMAGED, origin) from None

        def read(rows: slice, columns: slice) -> np.ndarray:
            try:
                values = source.read(1, window=((rows.start, rows.stop), (columns.start, columns.stop)), masked=True)
            except rasterio.errors.RasterioError:
                raise InputError(_DAMAGED, origin) from None
            with np.errstate(invalid="ignore", over="ignore"):
                return values.astype(np.float64).filled(np.nan) * source.scales[0] + source.offsets[0]

        with source:
            _check_geotiff(source, origin)
            yield Raster(source.shape, np.reshape(source.transform[:6], (2, 3)), source.crs and source.crs.wkt, read)


def _check_geotiff(source: Any, origin: Origin) -> None:
    if source.transform.is_identity or source.transform.is_degenerate or not np.isfinite(source.transform[:6]).all():
        raise InputError('does not say where on Earth it lies. For a plain picture, use "image".', origin)
    if source.count != 1 or "complex" in source.dtypes[0]:
        raise InputError(
            f"must have one band of real numbers, and has {source.count} of {source.dtypes[0]}. "
            "Keep the one that holds people: gdal_translate -b 1 OLD NEW",
            origin,
        )
    if np.prod(source.block_shapes[0], dtype=float) > MAX_BLOCK_PIXELS:
        raise InputError(
            f"is stored in blocks of more than {MAX_BLOCK_PIXELS:,} pixels. "
            "Save it in tiles: gdal_translate -co TILED=YES OLD NEW",
            origin,
        )


def _esri_ascii(path: Path) -> Raster:
    origin = Origin(str(path))
    text = read_text(path, MAX_ASCII_BYTES)
    header, start = {}, 0
    while line := re.compile(r"\s*((?!nan\b|inf\b)[a-z_]+)[ \t]+(\S+)[ \t]*\n", re.IGNORECASE).match(text, start):
        header[line[1].lower()], start = line[2], line.end()

    def number(*keys: str) -> float:
        key = next((key for key in keys if key in header), None)
        if key is None:
            raise InputError(f'has no line "{keys[0]}" in its header.', origin)
        with contextlib.suppress(ValueError):
            if np.isfinite(value := float(header[key].replace(",", "."))) or key == "nodata_value":
                return value
        raise InputError(f'has "{key} {header[key][:40]}" in its header, which is not a number.', origin)

    rows, columns = int(number("nrows")), int(number("ncols"))
    dx, dy = number("cellsize", "dx"), number("cellsize", "dy")
    if min(rows, columns, dx, dy) <= 0:
        raise InputError("must have ncols, nrows and cellsize above 0.", origin)
    left = number("xllcorner", "xllcenter") - dx / 2 * ("xllcorner" not in header)
    bottom = number("yllcorner", "yllcenter") - dy / 2 * ("yllcorner" not in header)
    values = _numbers(text, start, path)
    if values.size != rows * columns:
        raise InputError(f"holds {values.size:,} values, where its header promises {rows:,} × {columns:,}.", origin)
    missing = number("nodata_value") if "nodata_value" in header else -9999
    grid = np.where(np.isclose(values, missing, rtol=1e-6, atol=0), np.nan, values).reshape(rows, columns)
    affine = np.array([[dx, 0, left], [0, -dy, bottom + rows * dy]])
    beside = (path.with_suffix(suffix) for suffix in (".prj", ".PRJ"))
    crs = next((read_text(file, 2**20) for file in beside if file.is_file()), None)
    return Raster((rows, columns), affine, crs, lambda rows, columns: grid[rows, columns].copy())


def _numbers(text: str, start: int, path: Path) -> np.ndarray:
    """The values, however they are cut into lines. ArcGIS writes decimal commas in French."""
    parts = [np.empty(0)]
    for number, line in enumerate(text[start:].split("\n"), text.count("\n", 0, start) + 1):
        try:
            parts.append(np.array(line.replace(",", ".").split(), np.float64))
        except ValueError:
            raise InputError("this line holds something other than numbers.", Origin(str(path), number)) from None
    return np.concatenate(parts)
