"""Equal-area projections, in km, so that every cell of a map holds the same ground."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pyproj

# Beyond this many degrees from its centre, an azimuthal map bends shapes more than a map of the world does.
_WIDEST_AZIMUTHAL = 75


@dataclass(frozen=True)
class Projection:
    """Lambert's azimuthal projection around a point, or Equal Earth for land that spans the globe."""

    name: str
    lon: float
    lat: float
    # Where x and y are 0, in km from the centre.
    left: float = 0
    bottom: float = 0

    @classmethod
    def fitting(cls, points: np.ndarray) -> Projection:
        """For points over (point, lon and lat), which may lie across the date line."""
        lon, lat = points.T
        meridians = np.unique(np.round(lon % 360, 2))
        gaps = np.diff(meridians, append=meridians[0] + 360)
        # The map is centred opposite the widest stretch of longitudes with no land.
        middle = (meridians[gaps.argmax()] + gaps.max() / 2) % 360 - 180 if gaps.max() > 5 else 0.0
        centre = round(float(middle), 2), round(float(lat.min() + lat.max()) / 2, 2)
        across, up, level = np.radians(lon - centre[0]), np.radians(lat), np.radians(centre[1])
        cosines = np.sin(level) * np.sin(up) + np.cos(level) * np.cos(up) * np.cos(across)
        if cosines.min() > np.cos(np.radians(_WIDEST_AZIMUTHAL)):
            return cls("laea", *centre)
        return cls("eqearth", centre[0], 0.0)

    @property
    def crs(self) -> str:
        """The coordinate system as a PROJ string."""
        origin = f"+x_0={-1000 * self.left:.3f} +y_0={-1000 * self.bottom:.3f}"
        return f"+proj={self.name} +lon_0={self.lon} +lat_0={self.lat} {origin} +datum=WGS84 +units=km"

    def starting_at(self, left: float, bottom: float) -> Projection:
        """The same projection, with its origin moved to this point in km."""
        return replace(self, left=self.left + left, bottom=self.bottom + bottom)

    def to_km(self, lon: Any, lat: Any) -> tuple[Any, Any]:
        return _proj(self.crs)(lon, lat)

    def to_degrees(self, x: Any, y: Any) -> tuple[Any, Any]:
        return _proj(self.crs)(x, y, inverse=True)


@functools.lru_cache(maxsize=16)
def _proj(crs: str) -> pyproj.Proj:
    import pyproj

    return pyproj.Proj(crs)
