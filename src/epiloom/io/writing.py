"""Writing results whole or not at all, and never over a user's own files."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from epiloom.errors import InputError, Origin

# In a folder of results: the checksum of each file that epiloom wrote there.
MANIFEST = ".epiloom.json"


@contextlib.contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"cannot be written: {reason}. Nothing was replaced.", Origin(str(path))) from None


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A draft to write to, which takes the place of `path` if all goes well."""
    draft = path.parent / f".{uuid.uuid4().hex[:12]}{path.suffix}"
    with _reporting(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            draft.replace(path)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()


def write_new(files: Mapping[Path, bytes]) -> None:
    """Write files, none of which may exist."""
    for path in files:
        if os.path.lexists(path):
            raise InputError("already exists, and is left as it is. Choose another name.", Origin(str(path)))
    for path, content in files.items():
        with atomic(path) as draft:
            draft.write_bytes(content)


def _checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _ours(folder: Path) -> set[str]:
    """The files that an earlier result left in a folder, and that nobody has changed since."""
    try:
        written = dict(json.loads((folder / MANIFEST).read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return set()
    files = (path for path in folder.iterdir() if path.name in written and path.is_file() and not path.is_symlink())
    return {path.name for path in files if _checksum(path) == written[path.name]}


def check_folder(folder: Path) -> None:
    """Refuse, before any work, a folder of results that could not be written."""
    with _reporting(folder):
        existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise InputError(
                f'cannot hold results: "{existing}" is a file. Choose another folder.', Origin(str(folder))
            )
        if not os.access(existing, os.W_OK):
            raise InputError("cannot be written: permission denied. Choose another folder.", Origin(str(folder)))


class Folder:
    """Files for a folder of results. Write each to `path(name)`; `published` then has their final places."""

    def __init__(self, draft: Path) -> None:
        self._draft = draft
        self.published: dict[str, Path] = {}

    def path(self, name: str) -> Path:
        return self._draft / name


@contextlib.contextmanager
def results_folder(folder: Path) -> Iterator[Folder]:
    """Publish files together, once all are whole. They take the place of the earlier result in that folder.

    A file of the user's, or one that they have edited, stays: the new one takes a numbered name beside it.
    """
    check_folder(folder)
    draft, made = folder / f".draft-{uuid.uuid4().hex[:12]}", not folder.exists()
    with _reporting(folder):
        try:
            draft.mkdir(parents=True)
            yield (files := Folder(draft))
            ours, written = _ours(folder), {}
            for path in sorted(draft.iterdir()):
                target, copy = folder / path.name, 1
                while os.path.lexists(target) and target.name not in ours:
                    target = folder / f"{path.stem}-{(copy := copy + 1)}{path.suffix}"
                files.published[path.name], written[target.name] = target, _checksum(path)
            (draft / MANIFEST).write_text(json.dumps(written, indent=1), "utf-8")
            for name, target in files.published.items():
                (draft / name).replace(target)
            (draft / MANIFEST).replace(folder / MANIFEST)
            for name in ours - written.keys():
                (folder / name).unlink()
        finally:
            shutil.rmtree(draft, ignore_errors=True)
            if made:
                with contextlib.suppress(OSError):
                    folder.rmdir()  # only if nothing was published
