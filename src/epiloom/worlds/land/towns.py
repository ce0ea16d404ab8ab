"""Towns by name, on any map that knows where on Earth it lies."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epiloom.errors import InputError
from epiloom.io.atlas import Country, countries, find_country

# How far out to sea, in km, a coastal town may seem to lie: outlines are drawn more coarsely than towns are placed.
COAST_ERROR = 3.0
# A town found by a foreign or a former name yields to one that bears the name, unless it is this many times larger.
_USUAL_NAME_WEIGHT = 20


def town_reach(cell: float) -> float:
    """From how many cells away a town still belongs to the nearest land. Coarse cells cut whole capes off."""
    return 2.5 + COAST_ERROR / cell


def town_spread(population: Any) -> Any:
    """The standard deviation, in km, of where a town's people live: 1 for a village and 5 for two million."""
    return np.sqrt(1 + (population / 10_000) ** 0.6)


class Town(NamedTuple):
    """A town of the atlas."""

    name: str
    lon: float
    lat: float
    population: int
    overseas: bool
    country: Country


def _town(country: Country, index: int) -> Town:
    towns = country.towns
    place = float(towns.lon[index]), float(towns.lat[index])
    return Town(towns.name(index), *place, int(towns.population[index]), bool(towns.overseas[index]), country)


@dataclass(frozen=True)
class Gazetteer:
    """The towns of some countries."""

    codes: tuple[str, ...]

    @classmethod
    def near(cls, points: np.ndarray) -> Gazetteer:
        """Of every country that may have a town among points over (point, lon and lat)."""
        points = np.column_stack([(points[:, 0] + 180) % 360 - 180, points[:, 1]])
        low, high = points.min(axis=0) - 1, points.max(axis=0) + 1
        boxes = ((code, country.bounds) for code, country in countries().items())
        return cls(tuple(code for code, box in boxes if (box[:2] <= high).all() and (box[2:] >= low).all()))

    def _countries(self) -> Iterator[Country]:
        return (countries()[code] for code in self.codes)

    def called(self, name: str) -> list[Town]:
        """The towns of a name, the likeliest first. "Paris, US" keeps to one country."""
        searches = [(country, name) for country in self._countries()]
        town, comma, suffix = name.rpartition(",")
        if comma:
            with contextlib.suppress(InputError):
                searches.append((find_country(suffix), town))
        found = [
            (_town(country, index), usual) for country, text in searches for index, usual in country.towns.called(text)
        ]
        found.sort(key=lambda pair: -(pair[0].population + 1) * (_USUAL_NAME_WEIGHT if pair[1] else 1))
        return [town for town, _ in found]

    def largest(self, most: int, wanted: Any) -> list[Town]:
        """The largest towns, districts left out, of those for which `wanted(lon, lat)` is True."""
        found = []
        for country in self._countries():
            towns = country.towns
            kept = np.flatnonzero(towns.counted & wanted(towns.lon, towns.lat)).tolist()
            found += [(int(towns.population[index]), country.code, index) for index in kept]
        return [_town(countries()[code], index) for _, code, index in sorted(found, reverse=True)[:most]]
