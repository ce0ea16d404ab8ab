"""The ground of a `map` world: a segment, a box, or real land on an equal-area grid."""

from epiloom.worlds.land.land import Land, Patch
from epiloom.worlds.land.reading import read_land

__all__ = ["Land", "Patch", "read_land"]
