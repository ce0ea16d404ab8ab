"""Making kernels: functions that Numba compiles once, caches on disk, and runs without the interpreter's lock."""

from __future__ import annotations

import hashlib
import linecache
import sys
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numba

from epiloom.jit.cache import DiskCache

_LOCK = threading.RLock()


def kernel(function: Callable[..., Any] | None = None, *, bare: bool = False, **options: Any) -> Any:
    """Use in place of `numba.njit`, on a function at the top of a module.

    A `bare` kernel neither makes nor returns arrays. It counts no references, so it compiles and is called faster.
    """
    if function is None:
        return lambda later: kernel(later, bare=bare, **options)
    if bare:
        options["_nrt"] = False
    compiled: Any = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    if not numba.config.DISABLE_JIT:
        compiled._cache = DiskCache(function)
    return compiled


def generated(source: str) -> ModuleType:
    """The module for a source that this program wrote. It sees `math`, `np` and `kernel`, and may import more.

    The source must hold no user's text: `lowering` numbers every name.
    """
    source = f"import math\nimport numpy as np\nfrom epiloom.jit.kernels import kernel\n{source}"
    name = f"epiloom_generated_{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    with _LOCK:
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            linecache.cache[name] = (len(source), None, source.splitlines(keepends=True), name)
            try:
                exec(compile(source, name, "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]
