"""The compile cache: machine code kept on disk, so that each kernel is compiled once.

Numba freezes into a kernel every function and constant that it reads, from whichever module. So entries are kept by
*build*: a digest of the whole package's source and of the compiler's versions. An entry is one file, sealed by a
checksum. Two processes may write it at once, and a damaged or unwritable cache only costs time.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import time
import uuid
from collections import Counter
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import compiler, serialize

from epiloom.version import __version__

# How many functions this process has "compiled", and how many it has "loaded" from disk.
tally: Counter[str] = Counter()

# A few builds are kept, since several installations may share one cache. Each is deleted after a month without use.
KEPT_BUILDS, KEPT_SECONDS = 3, 30 * 86400
# The cache may be in a folder that holds other things, so only names of these forms are ever deleted.
_BUILD_NAME = re.compile(r"\d+\.\d+[\w.+]*(-[0-9a-f]{16})?")
_ENTRY_NAME = re.compile(r".+-[0-9a-f]{32}|[0-9a-f]{32}\.tmp")


def folder() -> Path:
    return Path(os.environ.get("EPILOOM_CACHE") or platformdirs.user_cache_path("epiloom", appauthor=False))


def _build_on_disk() -> str:
    """The name of the build that the package's files make now."""
    package = Path(__file__).parents[1]
    tools = (numba.__version__, llvmlite.__version__, np.__version__, sys.implementation.cache_tag)
    digest = hashlib.sha256(repr(tools).encode())
    for file in sorted(map(str, package.rglob("*.py"))):
        with contextlib.suppress(OSError):  # an editor's lock file is a link to nothing
            digest.update(file.removeprefix(str(package)).encode(errors="replace") + Path(file).read_bytes())
    return f"{__version__}-{digest.hexdigest()[:16]}"


BUILD = _build_on_disk()


@functools.cache
def _prune(cache: Path) -> None:
    """Mark this build as used, and delete the entries of old ones. It is done once in a process."""
    with contextlib.suppress(OSError):
        os.utime(cache / BUILD)
        others = [path for path in cache.iterdir() if _BUILD_NAME.fullmatch(path.name) and path.name != BUILD]
        for rank, build in enumerate(sorted(others, key=lambda path: -path.stat().st_mtime), 1):
            if rank >= KEPT_BUILDS or time.time() - build.stat().st_mtime > KEPT_SECONDS:
                with contextlib.suppress(OSError):
                    for entry in build.iterdir():
                        if _ENTRY_NAME.fullmatch(entry.name):
                            entry.unlink()
                    build.rmdir()


class DiskCache:
    """Stands in for Numba's own cache of one function."""

    def __init__(self, function: Any) -> None:
        self.function = function

    @property
    def cache_path(self) -> str:
        return str(folder())

    def _path(self, signature: Any, codegen: Any) -> Path:
        """The file of the function's entry for these argument types, on this processor."""
        function = self.function
        # A kernel from outside the package depends on its own file too. A generated module is named by its digest.
        file = getattr(sys.modules[function.__module__], "__file__", None)
        source = Path(file).read_bytes() if file and not function.__module__.startswith("epiloom.") else b""
        arguments = getattr(signature, "args", signature)
        machine = (codegen.magic_tuple(), numba.config.BOUNDSCHECK, numba.config.OPT)
        key = repr((function.__module__, function.__qualname__, source, str(arguments), machine))
        return folder() / BUILD / f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function from disk, or None if there is no whole entry."""
        context.refresh()
        try:
            entry = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(entry[32:]).digest() != entry[:32]:
            return None
        tally["loaded"] += 1
        _prune(folder())
        return compiler.CompileResult._rebuild(context, *pickle.loads(entry[32:]))

    def save_overload(self, signature: Any, result: Any) -> None:
        """Write a newly compiled function, whole or not at all."""
        tally["compiled"] += 1
        # If the package was edited or upgraded under this process, its code may be a mixture of two builds.
        if result.library.has_dynamic_globals or _build_on_disk() != BUILD:
            return
        path, body = self._path(signature, result.codegen), serialize.dumps(result._reduce())
        draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(body).digest() + body)
            draft.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
        _prune(folder())

    def flush(self) -> None:
        """Numba calls this to drop stale entries, of which there are none."""
