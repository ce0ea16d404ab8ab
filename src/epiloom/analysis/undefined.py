"""How the analysis says that it has no figure to give, and how it keeps itself from running on."""

from __future__ import annotations

import time

# Seconds of processor time for one figure.
SECONDS_A_FIGURE = 4.0


class Undefined(Exception):
    """A figure has no meaning for this model, or could not be found. Holds the reason: a key of `views.checks`."""


class TimeLimit:
    """A limit on the processor time of this thread, so that a busy machine does not change what is found."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self._end = time.thread_time() + SECONDS_A_FIGURE

    def check(self) -> None:
        """Give up the figure at hand if its time is spent."""
        if time.thread_time() > self._end:
            raise Undefined("too long")
