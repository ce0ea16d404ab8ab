"""Measure the error and the coverage of rates by place, pooled and apart, on simulated counts.

Ten places expect from 4 to 200 counts in all, and their true rates are lognormal about a common mean.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import epiloom

PEOPLE = {f"P{at}": round(size) for at, size in enumerate(np.geomspace(200, 10_000, 10))}


def scenario(data, pooled):
    return {
        "model": {"states": ["S", "I"], "transitions": [{"from": "S", "to": "I", "rate": 0}]},
        "parameters": {"rate": 0.01},
        "world": {"kind": "regions", "population": PEOPLE},
        "run": {"days": 2},
        "fit": {
            "data": str(data),
            "observe": {"cases": {"value": "rate * N", "by": "place"}},
            "free": {"rate": {"low": 0.001, "high": 0.1, "by": "place", "pooled": pooled}},
            "starts": 2,
        },
    }


def main(data_sets=60):
    warnings.simplefilter("ignore", epiloom.InputWarning)
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "cases.csv"
        for spread in (0.1, 0.4):
            found = {True: [], False: []}
            for _ in range(data_sets):
                truth = 0.01 * np.exp(spread * rng.standard_normal(len(PEOPLE)))
                means = dict(zip(PEOPLE, truth * list(PEOPLE.values()), strict=True))
                rows = (f"{day},{place},{rng.poisson(mean)}" for day in (1, 2) for place, mean in means.items())
                data.write_text("\n".join(["day,place,cases", *rows]))
                for pooled, kept in found.items():
                    fit = epiloom.fit(scenario(data, pooled), threads=1)
                    covered = (fit["low"].values <= truth) & (truth <= fit["high"].values)
                    kept.append([np.mean(np.log(fit["estimate"].values / truth) ** 2), covered.mean()])
            for pooled, kept in found.items():
                squares, coverage = np.mean(kept, axis=0)
                print(f"spread {spread}, pooled {pooled}: error {np.sqrt(squares):.3f}, coverage {coverage:.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
