"""Work done beside the server's loop, one job at a time, so that no tab holds up another."""

from __future__ import annotations

import collections
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

# A job this young, in seconds, is left to finish though a newer one waits: the curves then follow a slider as it moves.
GRACE = 0.15
MAX_WAITING = 16


class Cancelled(BaseException):
    """Not an Exception, so that nothing on the way takes it for a failed run."""


@dataclass(eq=False)
class Job:
    work: Callable[[Job], None]
    dropped: Callable[[], None]
    unwanted: bool = False
    began: float = field(default=0.0, init=False)

    @property
    def age(self) -> float:
        return time.monotonic() - self.began

    def go_on(self) -> None:
        if self.unwanted and self.age > GRACE:
            raise Cancelled


class Lane:
    """With `latest`, a new job cancels those before it. Otherwise they are done in order."""

    def __init__(self, latest: bool) -> None:
        self._latest, self._closed = latest, False
        self._changed = threading.Condition()
        self._waiting: collections.deque[Job] = collections.deque()
        self._current: Job | None = None
        self._thread: threading.Thread | None = None

    def submit(self, job: Job) -> None:
        with self._changed:
            if self._latest:
                self._cancel()
            if self._closed or len(self._waiting) >= MAX_WAITING:
                job.dropped()
                return
            self._waiting.append(job)
            if self._thread is None:
                self._thread = threading.Thread(target=self._work, daemon=True)
                self._thread.start()
            self._changed.notify()

    def _cancel(self) -> None:
        if self._current:
            self._current.unwanted = True
        while self._waiting:
            self._waiting.popleft().dropped()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._cancel()
            self._changed.notify()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._current = None
                self._changed.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                self._current = job = self._waiting.popleft()
                job.began = time.monotonic()
            try:
                job.work(job)
            except Cancelled:
                job.dropped()
