"""Running a study's tasks on a Dask cluster.

Workers are sent resolved scenarios with their data, so they never need to open a user's file.
"""

from __future__ import annotations

import pickle
import time
import uuid
import warnings
from concurrent.futures import CancelledError
from typing import Any

from epiloom.errors import InputError, Origin, require, warn
from epiloom.scenario.types import Scenario
from epiloom.studies.tasks import Job, Outcome, Task, run_task
from epiloom.version import __version__

# Seconds to wait for the scheduler to answer, and with no worker, before a warning and before an error.
CONNECT_TIMEOUT, WARN_AFTER, WORKER_TIMEOUT = 10, 5, 300
_SCENARIOS_KEPT = 8


def _run_on_worker(version: str, task: Task | Job, *scenarios: Scenario) -> Any:
    """Run a task on a worker, after checking that it has the same version of epiloom as the client."""
    if version != __version__:
        raise InputError(f"A worker has epiloom {__version__}, and this is {version}. Install the same on all.")
    return run_task(task, list(scenarios)) if isinstance(task, Task) else task(scenarios[0], 1)


class Cluster:
    """A connection to a Dask scheduler, from its address or from the user's own `distributed.Client`.

    `slots` is the number of worker threads, and so of tasks that can run at once.
    """

    def __init__(self, scheduler: Any) -> None:
        self._dask = require("distributed", "cluster", "--scheduler")
        self._users_client = isinstance(scheduler, self._dask.Client)
        self._origin = Origin("the cluster" if self._users_client else f"--scheduler {scheduler}")
        self._client = scheduler if self._users_client else self._connect(scheduler)
        self._sent: dict[Scenario, Any] = {}
        self._warned = False
        self._polled_at = self._workers_seen_at = time.monotonic()
        self.slots = max(sum(self._client.nthreads().values()), 1)

    def _connect(self, address: Any) -> Any:
        advice = "Start one with `dask scheduler`, and give the address that it prints, such as tcp://127.0.0.1:8786."
        if not isinstance(address, str) or not address.strip():
            raise InputError(f"this is not the address of a scheduler. {advice}", self._origin)
        try:
            return self._dask.Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
        except (OSError, ValueError, TypeError, OverflowError):
            raise InputError(f"no Dask scheduler answers there. {advice}", self._origin) from None

    def _send(self, scenario: Scenario) -> Any:
        """Send a scenario to the cluster once, and return its future.

        It goes as a task and not as scattered data, so that the scheduler can replace the copy of a worker that dies.
        """
        future = self._sent.pop(scenario, None)
        if future is None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                future = self._client.submit(pickle.loads, pickle.dumps(scenario), key=f"scenario-{uuid.uuid4().hex}")
        self._sent[scenario] = future
        if len(self._sent) > _SCENARIOS_KEPT:
            del self._sent[next(iter(self._sent))]
        return future

    def submit(self, task: Task | Job, scenarios: list[Scenario], *local: Any) -> Any:
        """Start a task and return its future. The arguments in `local` serve only for a task run on this machine."""
        if self._client.status != "running":
            raise self._connection_error()
        sent = [self._send(scenario) for scenario in scenarios]
        return self._client.submit(_run_on_worker, __version__, task, *sent, key=f"epiloom-{uuid.uuid4().hex}")

    def result(self, future: Any) -> tuple[Outcome, float] | None:
        """Return a task's outcome and the seconds that it took, or None if every worker that tried it died."""
        try:
            return future.result()
        except self._dask.KilledWorker:
            self._sent.clear()
            return None
        except (CancelledError, OSError):
            raise self._connection_error() from None
        except (ImportError, RuntimeError) as error:
            if not isinstance(error, ImportError) and "deserializ" not in str(error):
                raise
            message = f"the scheduler and each worker need epiloom {__version__}, with the same libraries as here."
            raise InputError(message, self._origin) from None

    def _connection_error(self) -> InputError:
        return InputError("the scheduler no longer answers. Start it, and give the same command again.", self._origin)

    def poll_workers(self) -> None:
        """Count the workers again, at most once a second. Warn, and in the end fail, if there is none."""
        if (now := time.monotonic()) - self._polled_at < 1:
            return
        if self._client.status != "running":
            raise self._connection_error()
        try:
            threads = sum(self._client.nthreads().values())
        except (OSError, CancelledError):
            raise self._connection_error() from None
        self._polled_at, self.slots = now, max(threads, 1)
        advice = f"Start one with `dask worker {self._client.scheduler.address}`."
        if threads:
            self._workers_seen_at = now
        elif now - self._workers_seen_at > WORKER_TIMEOUT:
            raise InputError(f"there has been no worker for {WORKER_TIMEOUT} seconds. {advice}", self._origin)
        elif now - self._workers_seen_at > WARN_AFTER and not self._warned:
            self._warned = True
            warn(f"waiting for a worker. {advice}", self._origin)

    def cancel(self, futures: list[Any]) -> None:
        if futures and self._client.status == "running":
            self._client.cancel(futures)

    def close(self) -> None:
        self._sent.clear()
        if not self._users_client:
            self._client.close()
