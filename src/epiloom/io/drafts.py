"""Hidden drafts, in which files are written before they take their place, and the clearing of abandoned ones."""

from __future__ import annotations

import contextlib
import os
import platform
import re
import shutil
import signal
import threading
import time
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# The name says which machine and process is writing. A draft that names neither is from an earlier release.
_NAME = re.compile(r"\.draft-(?:(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,9})-)?[0-9a-f]{12}(\.\w+)?")
# A process on another machine of a shared disk cannot be seen. Its draft is abandoned after this many seconds.
_LONGEST_WRITING = 24 * 3600


def _this_machine() -> str:
    return f"{zlib.crc32(platform.node().encode(errors='replace')):08x}"


@contextlib.contextmanager
def draft_in(folder: Path, suffix: str = "") -> Iterator[Path]:
    """A free hidden name in a folder, for a file or a folder. Whatever is still under that name at the end is removed.

    The drafts that killed processes have left in the folder are removed first.
    """
    with contextlib.suppress(OSError):
        for path in filter(_is_abandoned, folder.glob(".draft-*")):
            _remove(path)
    draft = folder / f".draft-{_this_machine()}-{os.getpid()}-{uuid.uuid4().hex[:12]}{suffix}"
    with _unwinding_when_terminated():
        try:
            yield draft
        finally:
            _remove(draft)


def _is_abandoned(path: Path) -> bool:
    import psutil

    if not (name := _NAME.fullmatch(path.name)):
        return False
    if not name["process"] or time.time() - path.lstat().st_mtime > _LONGEST_WRITING:
        return True
    try:
        return name["machine"] == _this_machine() and psutil.Process(int(name["process"])).status() == "zombie"
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()


@contextlib.contextmanager
def _unwinding_when_terminated() -> Iterator[None]:
    """`kill` and batch schedulers send SIGTERM, which by default ends Python with no clean-up."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def leave(number: int, _: Any) -> None:
        raise SystemExit(128 + number)

    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
