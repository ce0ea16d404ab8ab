"""Making Ctrl-C end a command promptly and without a traceback, even during compiled code."""

from __future__ import annotations

import _thread
import contextlib
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from typing import Any

INTERRUPTED = 130
# Seconds for a command to stop by itself before the process is ended. Writes are atomic, so no file is damaged.
_GRACE_SECONDS = 1.5


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Turn Ctrl-C into a KeyboardInterrupt, even if a compiler callback swallows it or a library wraps it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed, previous_hook = threading.Event(), sys.unraisablehook

    def interrupt(*_: Any) -> None:
        pressed.set()
        raise KeyboardInterrupt

    def on_unraisable(unraisable: Any) -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            again = threading.Timer(0.02, _thread.interrupt_main)
            again.daemon = True
            again.start()
        elif not pressed.is_set():  # else it is the clean-up of something half made
            previous_hook(unraisable)

    previous_handler, sys.unraisablehook = signal.signal(signal.SIGINT, interrupt), on_unraisable
    try:
        with _watchdog():
            yield
    except Exception:
        if pressed.is_set():
            raise KeyboardInterrupt from None
        raise
    finally:
        signal.signal(signal.SIGINT, previous_handler)
        if not pressed.is_set():
            sys.unraisablehook = previous_hook


@contextlib.contextmanager
def _watchdog() -> Iterator[None]:
    """End the process from a watchdog thread, if the main thread has not stopped soon after Ctrl-C.

    Python runs no signal handler during a compiled kernel, but it writes each signal at once to a wake-up socket.
    """
    reader, writer = socket.socketpair()
    finished = threading.Event()

    def watch() -> None:
        with reader:
            while signals := reader.recv(64):
                if signal.SIGINT in signals and not finished.wait(_GRACE_SECONDS):
                    if sys.stderr.isatty():
                        os.write(sys.stderr.fileno(), b"\x1b[?25h\n")  # a progress bar hides the cursor
                    os._exit(INTERRUPTED)

    with writer:
        writer.setblocking(False)
        previous = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            finished.set()
            signal.set_wakeup_fd(previous)
