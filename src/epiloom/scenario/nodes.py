"""A scenario as written: a tree of values in which each remembers where it came from."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any, NoReturn

from epiloom.errors import InputError, Origin, Problem
from epiloom.scenario.lines import KeyPath, key_lines

MAX_NESTING = 20


class Frozen(dict[Any, Any]):
    """A dict that cannot change, and that can still be pickled."""

    def _refuse(self, *args: Any, **options: Any) -> NoReturn:
        raise TypeError("a resolved scenario cannot be changed")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return Frozen, (dict(self),)


def freeze(value: Any) -> Any:
    if isinstance(value, dict):
        return Frozen({key: freeze(item) for key, item in value.items()})
    return tuple(map(freeze, value)) if isinstance(value, list | tuple) else value


def thaw(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: thaw(item) for key, item in value.items()}
    return list(map(thaw, value)) if isinstance(value, list | tuple) else value


@dataclass(frozen=True)
class Source:
    """One layer of a scenario: a file, a dict or a set of overrides. A later layer has a higher `rank`."""

    name: str
    folder: Path
    rank: int = 0
    # When given, these are the only files that the layer may name.
    only: Mapping[str, Path] | None = None

    def path(self, written: str) -> Path:
        if self.only is None:
            return self.folder / Path(written).expanduser()
        if written not in self.only:
            raise InputError(f'"{written}" is not an uploaded file, and no other file can be read from here.')
        return self.only[written]


@dataclass(frozen=True)
class Node:
    """`value` is a dict of nodes, a list of nodes, or a plain value."""

    value: Any
    source: Source
    line: int | None = None

    @property
    def origin(self) -> Origin:
        return Origin(self.source.name, self.line)

    def holding(self, value: Any) -> Node:
        return replace(self, value=value)

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: item.plain() for key, item in self.value.items()}
        return [item.plain() for item in self.value] if isinstance(self.value, list) else self.value


def from_value(value: Any, source: Source, lines: Mapping[KeyPath, int] | None = None, at: KeyPath = ()) -> Node:
    line = lines.get(at) if lines else None
    if len(at) > MAX_NESTING:
        raise InputError(f"tables and lists are nested more than {MAX_NESTING} deep.", Origin(source.name, line))
    if hasattr(value, "tolist"):  # NumPy and pandas
        value = value.tolist()
    if isinstance(value, Mapping):
        items = ((key, item) for key, item in value.items() if item is not None)
        value = {_composed(str(key)): from_value(item, source, lines, (*at, key)) for key, item in items}
    elif isinstance(value, list | tuple | range):
        value = [from_value(item, source, lines, (*at, index)) for index, item in enumerate(value)]
    elif isinstance(value, str | PurePath):
        value = _composed(str(value))
    return Node(value, source, line)


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def from_text(text: str, source: Source, problems: list[Problem]) -> Node:
    """Read TOML. A decimal comma is noted in `problems` and read past, so that later faults are found too."""
    rows = text.split("\n")
    for _ in range(100):
        try:
            text = "\n".join(rows)
            return from_value(tomllib.loads(text), source, key_lines(text))
        except RecursionError:
            raise InputError(
                f"tables and lists are nested more than {MAX_NESTING} deep.", Origin(source.name)
            ) from None
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            where = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", str(error))
            line = int(where[1]) if where and where[1] else len(text.rstrip().split("\n"))
            row, origin = rows[line - 1], Origin(source.name, line)
            comma = re.search(r"=\s*[-+]?(\d+)(,)(\d+)\b(?!\s*=)", row)
            if not comma:
                cause = str(error).replace(where[0], "") if where else str(error)
                problems.append(Problem(f"this is not valid TOML ({cause}): {row.strip()[:80]}{_advice(row)}", origin))
                break
            problems.append(
                Problem(
                    f'"{comma[1]},{comma[3]}" has a decimal comma. Write {comma[1]}.{comma[3]}, with a point.', origin
                )
            )
            rows[line - 1] = f"{row[: comma.start(2)]}.{row[comma.end(2) :]}"
    raise InputError(problems)


def _advice(row: str) -> str:
    key, _, value = row.partition("=")
    if re.search("[“”«»‘’]", row):
        return '\n  Use straight quotes: "like this".'
    if re.search("[\u00a0\u202f]", row):
        return "\n  The line holds a no-break space. Type a plain one."
    if not key.isascii() and '"' not in key:
        return f'\n  A name with accents or Greek letters needs quotes: "{key.strip()}" = ...'
    if re.fullmatch(r"\s*\d{1,3}( \d{3})+\s*", value):
        return f"\n  Write the number without spaces: {value.replace(' ', '')}"
    if value.strip() and not re.search(r"[\"'\[{]|^\s*[\d.]+\s*$", value):
        return f'\n  Text and expressions need quotes: "{value.split("#")[0].strip()}"'
    return ""
