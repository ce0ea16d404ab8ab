"""A Dask cluster. Its workers are sent resolved scenarios, with their data, and never open a user's file."""

from __future__ import annotations

import pickle
import time
import uuid
import warnings
from concurrent.futures import CancelledError
from typing import Any

from epiloom.errors import InputError, Origin, require, warn
from epiloom.scenario.types import Scenario
from epiloom.studies.tasks import Outcome, Task, perform
from epiloom.version import __version__

# In seconds: for the scheduler to answer, before saying that there is no worker, and before giving up on one.
CONNECTING, PATIENCE, GIVING_UP = 10, 5, 300
_SCENARIOS_KEPT = 8


def _perform(version: str, task: Task, *scenarios: Scenario) -> tuple[Outcome, float]:
    if version != __version__:
        raise InputError(f"A worker has epiloom {__version__}, and this is {version}. Install the same on all.")
    return perform(task, list(scenarios))


class Cluster:
    def __init__(self, scheduler: Any) -> None:
        self._dask = require("distributed", "cluster", "--scheduler")
        self._borrowed = isinstance(scheduler, self._dask.Client)
        self._origin = Origin("the cluster" if self._borrowed else f"--scheduler {scheduler}")
        self._client = scheduler if self._borrowed else self._connect(scheduler)
        self._shipped: dict[Scenario, Any] = {}
        self._warned = False
        self._looked = self._staffed = time.monotonic()
        self.slots = max(sum(self._client.nthreads().values()), 1)

    def _connect(self, address: Any) -> Any:
        advice = "Start one with `dask scheduler`, and give the address that it prints, such as tcp://127.0.0.1:8786."
        if not isinstance(address, str) or not address.strip():
            raise InputError(f"this is not the address of a scheduler. {advice}", self._origin)
        try:
            return self._dask.Client(address, timeout=CONNECTING, set_as_default=False)
        except (OSError, ValueError, TypeError, OverflowError):
            raise InputError(f"no Dask scheduler answers there. {advice}", self._origin) from None

    def _ship(self, scenario: Scenario) -> Any:
        """A scenario goes as a task, not as scattered data: the scheduler can then replace a dead worker's copy."""
        future = self._shipped.pop(scenario, None)
        if future is None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                future = self._client.submit(pickle.loads, pickle.dumps(scenario), key=f"scenario-{uuid.uuid4().hex}")
        self._shipped[scenario] = future
        if len(self._shipped) > _SCENARIOS_KEPT:
            del self._shipped[next(iter(self._shipped))]
        return future

    def submit(self, task: Task, scenarios: list[Scenario], *local: Any) -> Any:
        if self._client.status != "running":
            raise self._lost()
        shipped = [self._ship(scenario) for scenario in scenarios]
        return self._client.submit(_perform, __version__, task, *shipped, key=f"epiloom-{uuid.uuid4().hex}")

    def result(self, future: Any) -> tuple[Outcome, float] | None:
        """None if the task was given up because the workers that took it died."""
        try:
            return future.result()
        except self._dask.KilledWorker:
            self._shipped.clear()
            return None
        except (CancelledError, OSError):
            raise self._lost() from None
        except (ImportError, RuntimeError) as error:
            if not isinstance(error, ImportError) and "deserializ" not in str(error):
                raise
            message = f"the scheduler and each worker need epiloom {__version__}, with the same libraries as here."
            raise InputError(message, self._origin) from None

    def _lost(self) -> InputError:
        return InputError("the scheduler no longer answers. Start it, and give the same command again.", self._origin)

    def watch(self) -> None:
        """Called while waiting: follow the workers that come and go."""
        if (now := time.monotonic()) - self._looked < 1:
            return
        if self._client.status != "running":
            raise self._lost()
        try:
            threads = sum(self._client.nthreads().values())
        except (OSError, CancelledError):
            raise self._lost() from None
        self._looked, self.slots = now, max(threads, 1)
        advice = f"Start one with `dask worker {self._client.scheduler.address}`."
        if threads:
            self._staffed = now
        elif now - self._staffed > GIVING_UP:
            raise InputError(f"there has been no worker for {GIVING_UP} seconds. {advice}", self._origin)
        elif now - self._staffed > PATIENCE and not self._warned:
            self._warned = True
            warn(f"waiting for a worker. {advice}", self._origin)

    def cancel(self, futures: list[Any]) -> None:
        if futures and self._client.status == "running":
            self._client.cancel(futures)

    def close(self) -> None:
        self._shipped.clear()
        if not self._borrowed:
            self._client.close()
