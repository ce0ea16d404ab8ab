"""Whole commands: a warm `epiloom run sir --csv` beside importing the scientific stack, and what compiling costs."""

from __future__ import annotations

import subprocess
import sys

from benchmarks.harness import report, timed

_NEW_RATE = "model.transitions.1.rate=beta * I / N * (1 + 0.1 * sin(t))"


def python(*arguments: str) -> None:
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)


def main() -> None:
    command = ("-m", "epiloom", "run", "sir", "--csv")
    ours = timed(lambda: python(*command), 9)
    stack = timed(lambda: python("-c", "import scipy.integrate, xarray, matplotlib.pyplot"), 9)
    new_model = timed(lambda: python(*command, "--set", _NEW_RATE), 0)
    report(
        "startup",
        first_ever=ours.first,
        new_model=new_model.first,
        warm=ours.seconds,
        importing_the_stack=stack.seconds,
        warm_over_stack=ours.seconds / stack.seconds,
    )
