"""Making Ctrl-C end a command promptly and quietly, wherever it falls."""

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
# Seconds for a command to unwind by itself. Files are published by renaming, so ending it then spoils none.
_GRACE = 1.5


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Keep Ctrl-C from being lost in a callback of the compiler, or from coming out of a library as another error."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed, usual_hook = threading.Event(), sys.unraisablehook

    def interrupt(*_: Any) -> None:
        pressed.set()
        raise KeyboardInterrupt

    def swallowed(lost: Any) -> None:
        if issubclass(lost.exc_type, KeyboardInterrupt):
            again = threading.Timer(0.02, _thread.interrupt_main)
            again.daemon = True
            again.start()
        elif not pressed.is_set():  # else it is the clean-up of something half made
            usual_hook(lost)

    usual_handler, sys.unraisablehook = signal.signal(signal.SIGINT, interrupt), swallowed
    try:
        with _watched():
            yield
    except Exception:
        if pressed.is_set():
            raise KeyboardInterrupt from None
        raise
    finally:
        signal.signal(signal.SIGINT, usual_handler)
        if not pressed.is_set():
            sys.unraisablehook = usual_hook


@contextlib.contextmanager
def _watched() -> Iterator[None]:
    """Python handles no signal during a kernel, but it writes each to a socket at once, where a thread can see it."""
    heard, told = socket.socketpair()
    over = threading.Event()

    def watch() -> None:
        with heard:
            while signals := heard.recv(64):
                if signal.SIGINT in signals and not over.wait(_GRACE):
                    if sys.stderr.isatty():
                        os.write(sys.stderr.fileno(), b"\x1b[?25h\n")  # a progress bar hides the cursor
                    os._exit(INTERRUPTED)

    with told:
        told.setblocking(False)
        usual = signal.set_wakeup_fd(told.fileno(), warn_on_full_buffer=False)
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            over.set()
            signal.set_wakeup_fd(usual)
