"""The polygons of a GeoJSON file, in longitude and latitude."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from epiloom.errors import InputError, Origin
from epiloom.io.text import read_text

MAX_BYTES = 512 * 2**20

# Closed rings over (vertex, lon and lat): the outer one, anticlockwise, then its holes, clockwise.
Polygon = tuple[np.ndarray, ...]
ToDegrees = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Feature:
    properties: dict[str, Any]
    polygons: tuple[Polygon, ...]  # none for a point, a line or an absent geometry


def signed_area(ring: np.ndarray) -> float:
    """Positive for a closed ring that turns anticlockwise."""
    x, y = (ring - ring[0]).T
    return float(np.sum(x[:-1] * y[1:] - x[1:] * y[:-1]) / 2)


def oriented(rings: list[np.ndarray]) -> Polygon:
    return tuple(ring if (signed_area(ring) > 0) == (index == 0) else ring[::-1] for index, ring in enumerate(rings))


def read_features(path: Path) -> list[Feature]:
    """The features of a collection, in order. A lone feature or a bare geometry counts as a collection of one."""
    origin = Origin(str(path))
    document = _document(path)
    items = document.get("features") if document["type"] == "FeatureCollection" else [document]
    if not isinstance(items, list) or not items:
        raise InputError("holds no features.", origin)
    to_degrees = _conversion(document.get("crs"), origin)
    features = []
    for number, item in enumerate(items, 1):
        try:
            geometry = item.get("geometry") if item["type"] == "Feature" else item
            polygons = tuple(oriented([_ring(ring, to_degrees) for ring in rings]) for rings in _polygons(geometry))
            features.append(Feature(dict(item.get("properties") or {}), polygons))
        except InputError as error:
            raise InputError(f"feature {number} {error}", origin) from None
        except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError, RecursionError):
            raise InputError(f"feature {number} is not valid GeoJSON. Export the file again.", origin) from None
    return features


def _document(path: Path) -> dict[str, Any]:
    origin = Origin(str(path))
    if path.suffix.lower() in (".shp", ".gpkg", ".kml", ".kmz", ".zip"):
        raise InputError("is not GeoJSON. Convert it with QGIS, or with: ogr2ogr -f GeoJSON NEW OLD", origin)
    try:
        document = json.loads(read_text(path, MAX_BYTES))
    except json.JSONDecodeError as error:
        raise InputError(f"is not valid JSON ({error.msg}).", Origin(str(path), error.lineno)) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("is not GeoJSON: it is nested too deep, or holds an endless number.", origin) from None
    if not isinstance(document, dict) or "type" not in document:
        raise InputError('is JSON but not GeoJSON: it has no "type".', origin)
    if document["type"] == "Topology":
        raise InputError("is TopoJSON. Convert it to GeoJSON, with QGIS or mapshaper.", origin)
    return document


def _conversion(member: Any, origin: Origin) -> ToDegrees:
    """Files from before RFC 7946 may name their own coordinates. Eastings come first all the same."""
    if not member:
        return lambda points: points
    import pyproj

    try:
        given = member["properties"]
        crs = pyproj.CRS.from_user_input(given["name"] if "name" in given else int(given["code"]))
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except (KeyError, TypeError, ValueError, pyproj.exceptions.ProjError):
        raise InputError('has a "crs" that is not known. Export it again in WGS 84 (EPSG:4326).', origin) from None
    return lambda points: np.column_stack(transformer.transform(*points.T))


def _polygons(geometry: Any) -> Iterator[list[Any]]:
    kind = geometry["type"] if geometry else None
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part)
    elif kind in ("Polygon", "MultiPolygon"):
        yield from filter(None, [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"])
    elif kind not in (None, "Point", "MultiPoint", "LineString", "MultiLineString"):
        raise ValueError(kind)


def _ring(written: Any, to_degrees: ToDegrees) -> np.ndarray:
    points = to_degrees(np.array([(point[0], point[1]) for point in written], np.float64))
    if len(points) < 3:
        raise InputError("has a ring of fewer than three points.")
    if not (np.abs(points) <= (360.001, 90.001)).all():
        raise InputError("has points that are not a longitude and a latitude. Export it in WGS 84 (EPSG:4326).")
    return points if (points[0] == points[-1]).all() else np.vstack([points, points[:1]])
