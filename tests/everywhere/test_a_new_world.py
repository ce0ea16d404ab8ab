"""A world is one class and one registration: interventions, reports and studies then work in it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import epiloom
from epiloom.model.population import Population
from epiloom.worlds import KINDS
from epiloom.worlds.compartmental import Compartmental


@dataclass(frozen=True, eq=False)
class Villages(Compartmental):
    kind = "villages"

    @classmethod
    def read(cls, table):
        count = table.integer("count", 2, low=1)
        people = Population(np.full((count, 1), 5e5), travel=table.expression("visits", 0.1))
        return cls(people, tuple(f"village {index}" for index in range(count)))


def test_it_needs_nothing_else(cli, monkeypatch):
    monkeypatch.setitem(KINDS, "villages", lambda: Villages)
    status, out, _ = cli("run", "lockdown", "--set", "world.kind=villages", "--out", "out")
    assert status == 0 and "villages" in out and Path("out/report.html").exists()
    assert epiloom.load("out/result.nc").I.values == pytest.approx(epiloom.run("lockdown").I.values, rel=1e-6)
    swept = epiloom.sweep("lockdown", {"world.count": [1, 3]}, {"world.kind": "villages"}, measures=["final(R)"])
    assert swept.final_R.values[1] > 2 * swept.final_R.values[0]
