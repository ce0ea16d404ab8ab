"""Named places and their people, from a table or from the properties of a GeoJSON file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epiloom.errors import InputError, Origin, hint, listed
from epiloom.io.ages import POPULATION_HEADS, counts_in
from epiloom.io.features import holds_features, read_features
from epiloom.io.polygons import Polygon
from epiloom.io.tables import read_table
from epiloom.io.tables.cells import folded

_NAME_HEADS = ("name", "nom", "names", "region", "place", "libelle", "county", "city", "code", "id")


@dataclass(frozen=True)
class Places:
    file: str
    names: list[str]
    aliases: list[list[str]]  # other columns that tell the places apart, such as their codes
    people: np.ndarray | None  # over (place, column)
    shapes: list[tuple[Polygon, ...]] | None = None


def read_places(path: Path, label: str | None, column: str | None, groups: int, layer: str | None = None) -> Places:
    """`label` and `column` name the columns of names and of people, where the usual headings do not."""
    if holds_features(path):
        return _from_features(path, label, column, layer)
    sheet = read_table(path, known=(*_NAME_HEADS, *POPULATION_HEADS))
    counts = sheet.index(column) if column else sheet.find(*POPULATION_HEADS)
    others = [at for at in range(sheet.width) if at != counts]
    if not others:
        raise InputError("has no column of names.", Origin(sheet.file))
    texts = [at for at in others if not sheet.is_numeric(at)]
    named = sheet.index(label) if label else sheet.find(*_NAME_HEADS)
    named = (texts or others)[0] if named is None else named
    names, seen = sheet.text(named), set[str]()
    for row, name in enumerate(names):
        if not name or name in seen:
            raise sheet.error(row, named, "is there twice." if name else "is no name.")
        seen.add(name)
    numeric = [at for at in others if at != named and at not in texts]
    wanted = numeric if len(numeric) == groups > 1 and not column else [counts] if counts is not None else numeric
    people = np.column_stack([counts_in(sheet, at) for at in wanted]) if len(wanted) in (1, groups) else None
    aliases = [sheet.text(at) for at in others if at not in wanted and len(sheet.labels(at)[0]) == len(sheet)]
    return Places(sheet.file, names, aliases, people)


def _from_features(path: Path, label: str | None, column: str | None, layer: str | None) -> Places:
    features, origin = read_features(path, layer), Origin(str(path))
    keys = list(dict.fromkeys(key for feature in features for key in feature.properties))
    for given in (label, column):
        if given and given not in keys:
            raise InputError(f'has no property "{given}".{hint(given, keys)}', origin)

    def first(heads: tuple[str, ...], among: list[str]) -> str | None:
        return next((key for head in heads for key in among if folded(key) == head), None)

    column = column or first(POPULATION_HEADS, keys)
    texts = {key: [str(feature.properties.get(key, "")) for feature in features] for key in keys if key != column}
    distinct = [key for key, values in texts.items() if len(set(values) - {"", "None"}) == len(features)]
    label = label or first(_NAME_HEADS, distinct) or next(iter(distinct), None)
    if label not in distinct:
        raise InputError(
            f"needs a property with a different name for each feature. It has {listed(keys) or 'none'}.", origin
        )
    people = None
    if column:
        people = np.zeros((len(features), 1))
        for index, feature in enumerate(features):
            value = feature.properties.get(column)
            try:
                people[index] = float(value)  # type: ignore[arg-type]
            except (TypeError, ValueError, OverflowError):
                people[index] = np.nan
            if not 0 <= people[index, 0] < 1e15:
                raise InputError(f'"{column}" of "{texts[label][index]}" is {value!r}, not a number of people.', origin)
    return Places(str(path), texts[label], [texts[key] for key in distinct], people, [f.polygons for f in features])
