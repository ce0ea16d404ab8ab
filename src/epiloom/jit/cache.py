"""Compiled code on disk. An entry is one file, named by everything that it depends on and sealed by a checksum.

So an entry is never stale, two processes may write it at once, and a damaged or unwritable cache only costs time.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections import Counter
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import platformdirs
from numba.core import compiler, serialize

from epiloom.version import __version__

# How many functions this process has "compiled", and how many it has "loaded" from disk.
tally: Counter[str] = Counter()


def folder() -> Path:
    return Path(os.environ.get("EPILOOM_CACHE") or platformdirs.user_cache_path("epiloom", appauthor=False))


@functools.cache
def _source_digest(module: str) -> str:
    file = getattr(sys.modules[module], "__file__", None)
    # A generated module has no file: its name is the digest of its text.
    return hashlib.sha256(Path(file).read_bytes()).hexdigest() if file else module


def _kernel_modules(module: str) -> list[str]:
    """A module, and those whose kernels it can call, since Numba copies a callee into its caller."""
    found = [module]
    for current in found:
        for value in list(vars(sys.modules[current]).values()):
            if isinstance(value, ModuleType):
                home = value.__name__
            elif type(value).__module__.startswith("numba"):
                home = getattr(getattr(value, "py_func", None) or getattr(value, "_defn", None), "__module__", "")
            else:
                continue
            if home.startswith("epiloom") and home not in found:
                found.append(home)
    return sorted(found)


class DiskCache:
    """Stands in for Numba's own cache of one function."""

    def __init__(self, function: Any) -> None:
        self.function = function

    @property
    def cache_path(self) -> str:
        return str(folder())

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self.function
        sources = [_source_digest(module) for module in _kernel_modules(function.__module__)]
        arguments = getattr(signature, "args", signature)
        machine = (numba.__version__, sys.implementation.cache_tag, codegen.magic_tuple(), numba.config.BOUNDSCHECK)
        key = repr((function.__module__, function.__qualname__, sources, str(arguments), machine))
        return folder() / __version__ / f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            entry = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(entry[32:]).digest() != entry[:32]:
            return None
        tally["loaded"] += 1
        return compiler.CompileResult._rebuild(context, *pickle.loads(entry[32:]))

    def save_overload(self, signature: Any, result: Any) -> None:
        tally["compiled"] += 1
        if result.library.has_dynamic_globals:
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

    def flush(self) -> None:
        """Numba calls this to drop stale entries, of which there are none."""
