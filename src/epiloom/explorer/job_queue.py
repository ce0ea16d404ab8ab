"""Queues of background jobs. Each has a thread of its own, so that a long run blocks neither the server nor a tab."""

from __future__ import annotations

import collections
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

# A job is not cancelled in its first fraction of a second, so that the curves follow a slider while it moves.
GRACE_SECONDS = 0.15
MAX_WAITING = 16


class Cancelled(BaseException):
    """Stops a cancelled job. It is not an Exception, so that no handler takes it for a failed run."""


@dataclass(eq=False)
class Job:
    """A piece of work for a queue. `on_cancel` is called if it is dropped before it starts, or is stopped midway."""

    work: Callable[[Job], None]
    on_cancel: Callable[[], None]
    cancelled: bool = False
    started: float = field(default=0.0, init=False)

    @property
    def age(self) -> float:
        return time.monotonic() - self.started

    def check_cancelled(self) -> None:
        """Raise `Cancelled` if the job is no longer wanted. Long work must call this often."""
        if self.cancelled and self.age > GRACE_SECONDS:
            raise Cancelled


class JobQueue:
    """Runs jobs one at a time, in order. With `latest`, a new job cancels those before it."""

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
                job.on_cancel()
                return
            self._waiting.append(job)
            if self._thread is None:
                self._thread = threading.Thread(target=self._work, daemon=True)
                self._thread.start()
            self._changed.notify()

    def _cancel(self) -> None:
        if self._current:
            self._current.cancelled = True
        while self._waiting:
            self._waiting.popleft().on_cancel()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._cancel()
            self._changed.notify()

    def _work(self) -> None:
        """Take jobs from the queue and run them, until it is closed."""
        while True:
            with self._changed:
                self._current = None
                self._changed.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                self._current = job = self._waiting.popleft()
                job.started = time.monotonic()
            try:
                job.work(job)
            except Cancelled:
                job.on_cancel()
