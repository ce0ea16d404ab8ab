"""The regions of a country, with no outlines: on its land, a disc for each, as large as its population."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epiloom.io.atlas import find_country
from epiloom.io.demography.countries import regions_of
from epiloom.io.directory import Directory
from epiloom.io.polygons import signed_area
from epiloom.io.projection import Projection

# The share of the land that the discs cover together, and the least radius as a share of the map's longer side.
_COVER, _SMALLEST = 0.18, 0.008


@dataclass(frozen=True)
class Discs:
    """Closed rings in km from the lower left corner: one for each region, and those of the land."""

    regions: list[np.ndarray]
    land: list[np.ndarray]


def pushed_apart(centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The centres, moved until the discs no longer overlap. Of two discs the smaller gives way the more."""
    turns = np.arange(len(radii))
    centres = centres + 1e-3 * radii[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    reach, yielding = np.add.outer(radii, radii), radii**2 / np.add.outer(radii**2, radii**2)
    for _ in range(500):
        gaps = centres[:, None] - centres
        lengths = np.linalg.norm(gaps, axis=2) + np.diag(np.full(len(radii), np.inf))
        if (lengths >= reach).all():
            break
        pushes = yielding * (1.04 * reach - lengths).clip(0) / lengths.clip(1e-12)
        centres = centres + 0.7 * (pushes[..., None] * gaps).sum(axis=1)
    return centres


def country_discs(name: str, places: Sequence[str], people: np.ndarray) -> Discs:
    """The map of some regions of a country. It raises InputError if their data cannot be read."""
    country = find_country(name)
    regions = regions_of(country)
    centres = regions.centres[list(map(Directory(regions.names).index, places))]
    rings = [polygon[0] for polygon in country.polygons()]
    near = {ring.tobytes() for ring in rings}
    for far, *_ in country.polygons(overseas=True):
        has_a_region = ((far.min(axis=0) - 2 < centres) & (centres < far.max(axis=0) + 2)).all(axis=1).any()
        if has_a_region and far.tobytes() not in near:
            rings.append(far)
    projection = Projection.fitting(np.vstack([centres, *rings]))
    spots, *land = (np.column_stack(projection.to_km(*points.T)) for points in (centres, *rings))
    span = max(float(np.ptp(np.vstack([spots, *land]), axis=0).max()), 1.0)
    area = _COVER * sum(abs(signed_area(ring)) for ring in land)
    radii = np.sqrt(area / np.pi * people / max(people.sum(), 1e-300)).clip(_SMALLEST * span)
    angles = np.linspace(0, 2 * np.pi, 49)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    discs = [spot + radius * circle for spot, radius in zip(pushed_apart(spots, radii), radii, strict=True)]
    corner = np.vstack([*discs, *land]).min(axis=0)
    return Discs([disc - corner for disc in discs], [np.vstack([ring, ring[:1]]) - corner for ring in land])
