"""How a result names the data files that it was made from, and how it notices that one has changed.

The scenario of a result ends with a table `[checksums]`, which has a key for each data file. In memory the files are
named by their full paths. On disk they are named from the folder of the result, so that a project can be moved.
`names_from` and `full_names` turn the text of a scenario from one form into the other.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

CHECKSUMS = "checksums"
GALLERY = Path(__file__).parent.parent / "gallery"
# The data of a built-in example is named "epiloom:boarding-school.csv", since it lies elsewhere on each machine.
BUILT_IN = "epiloom:"
# Stands for the checksum of a file that could not be read, such as the counts of a [fit] that a run does not need.
UNKNOWN = "unknown"
# A larger file is a raster of which only a part is read. Its size stands for its checksum.
MAX_HASHED_BYTES = 2**30

_SIDECARS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".asc": (".prj",)}

Stamp = tuple[tuple[Path, int, int], ...]


class DataFile(str):
    """The full path of a data file in a resolved scenario, with the checksum that it had when it was read."""

    checksum: str


def data_file(path: Path) -> DataFile:
    """Name a file by its full path, and take its checksum."""
    name = DataFile(_full(path))
    name.checksum = checksum(path)
    return name


def checksums_in(value: Any) -> dict[str, str]:
    """The checksum of each data file in a resolved scenario, by full path."""

    def files(part: Any) -> Iterator[DataFile]:
        for item in part.values() if isinstance(part, Mapping) else part:
            if isinstance(item, DataFile):
                yield item
            elif isinstance(item, dict | list | tuple):
                yield from files(item)

    return {str(file): file.checksum for file in files(value)}


def sidecar(path: Path, suffix: str, *, added: bool = False) -> Path | None:
    """The file beside `path` that has this suffix in place of its own, or `added` to it, in either case."""
    stem = path.name if added else path.stem
    candidates = (path.parent / f"{stem}{spelling}" for spelling in (suffix, suffix.upper()))
    return next(filter(os.path.isfile, candidates), None)


def stamp(path: Path) -> Stamp:
    """The path, time of change and size of a file and of its sidecars: a key for caching what is read from them."""
    beside = [sidecar(path, suffix) for suffix in _SIDECARS.get(path.suffix.lower(), ())]
    beside += [sidecar(path, suffix, added=True) for suffix in (".aux.xml", ".msk")]
    return tuple((file.absolute(), file.stat().st_mtime_ns, file.stat().st_size) for file in (path, *beside) if file)


def checksum(path: Path) -> str:
    """The SHA-256 of a file followed by its sidecars, such as the .dbf of a shapefile."""
    try:
        return _checksum(stamp(path)) if path.is_file() else UNKNOWN
    except (OSError, ValueError):
        return UNKNOWN


@functools.lru_cache(maxsize=64)
def _checksum(files: Stamp) -> str:
    digest = hashlib.sha256()
    for path, _, size in files:
        if size > MAX_HASHED_BYTES:
            digest.update(str(size).encode())
            continue
        with path.open("rb") as stream:
            while block := stream.read(2**20):
                digest.update(block)
    return f"sha256:{digest.hexdigest()}"


def locate(name: str, folder: Path) -> Path:
    """The path that a scenario in `folder` means by a name."""
    if name.startswith(BUILT_IN):
        return GALLERY / Path(name.removeprefix(BUILT_IN)).name
    return folder / os.path.expanduser(name)  # noqa: PTH111  (Path raises on an unknown user)


def find(name: str, expected: str, folder: Path) -> Path:
    """Like `locate`. But if the file is not there, a copy with the expected checksum in `folder` itself will do."""
    path, copy = locate(name, folder), folder / Path(name).name
    return copy if not os.path.isfile(path) and checksum(copy) == expected != UNKNOWN else path  # noqa: PTH113


def names_from(folder: Path, text: str) -> str:
    """The text of a scenario as it should be written in `folder`: with its data files named from there."""
    return _renamed(text, lambda name, _: _relative(Path(name), folder) if Path(name).is_absolute() else name)


def full_names(folder: Path, text: str) -> str:
    """The text of a scenario that was read in `folder`, with its data files named by their full paths again."""
    return _renamed(text, lambda name, expected: str(_full(find(name, expected, folder))))


def _full(path: Path) -> Path:
    """Links are kept, since they move with the project, unless ".." after one leads somewhere else."""
    plain = Path(os.path.abspath(path))  # noqa: PTH100  (Path.absolute keeps "..")
    with contextlib.suppress(OSError, ValueError):
        if os.path.realpath(plain) != os.path.realpath(path):
            return Path(os.path.realpath(path))
    return plain


def _relative(path: Path, folder: Path) -> str:
    if os.path.realpath(path.parent) == os.path.realpath(GALLERY):
        return BUILT_IN + path.name
    try:
        name = os.path.relpath(path, folder)
        if os.path.realpath(folder / name) != os.path.realpath(path):  # the folder is reached through a link
            name = os.path.relpath(os.path.realpath(path), os.path.realpath(folder))
    except ValueError:  # on Windows, no path leads from one drive to another
        return str(path)
    # It always starts with a dot, so that it cannot be taken for a title or the name of a place.
    name = Path(name).as_posix()
    return name if name.startswith("../") else f"./{name}"


def _renamed(text: str, rename: Callable[[str, str], str]) -> str:
    """Change the name of each file of [checksums], wherever it stands. Any other text comes back as it is."""
    if f"\n[{CHECKSUMS}]\n" not in text:
        return text
    import tomli_w

    try:
        document = tomllib.loads(text)
        checksums = dict(document.pop(CHECKSUMS))
    except (ValueError, KeyError, TypeError):
        return text
    names = {name: rename(name, expected) for name, expected in checksums.items()}

    def replaced(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: replaced(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(replaced, value))
        return names.get(value, value) if isinstance(value, str) else value

    return tomli_w.dumps(replaced(document) | {CHECKSUMS: {names[name]: checksums[name] for name in names}})
