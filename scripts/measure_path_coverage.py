"""How often the 95% band of a fitted walk holds the true path, on simulated epidemics.

Usage: python scripts/measure_path_coverage.py [DATA SETS] [ROW ...]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import epiloom

START = {"Rt": [0.5, 4], "I": [20, 2000]}
# The method, the people, the days, the days between steps, the size of a step, the noise and what is free.
ROWS = {
    "daily": ("ode", 10**7, 150, 1, 0.04, "poisson", START),
    "weekly": ("ode", 10**7, 200, 7, 0.12, "negative-binomial", START | {"Rt.walk": [0.02, 0.6]}),
    "people": ("binomial", 10**4, 100, 7, 0.12, "poisson", {"Rt": True}),
}


def covered(row: str, seed: int, folder: Path) -> dict[str, float]:
    """For one simulated epidemic, the share of its days, and of each unknown, that lie inside the intervals."""
    method, people, days, every, walk, noise, free = ROWS[row]
    seeds = 200 if method == "ode" else 20
    scenario = {
        "model": {
            "states": ["S", "E", "I", "R"],
            "transitions": [
                {"from": "S", "to": "E", "rate": "Rt / 5 * I / N"},
                {"from": "E", "to": "I", "rate": "1 / 3", "name": "onset"},
                {"from": "I", "to": "R", "rate": "1 / 5"},
            ],
        },
        "parameters": {"Rt": {"start": 1.3, "walk": walk, "every": every}},
        "initial": {"I": seeds},
        "world": {"population": people},
        "run": {"days": days, "method": method, "seed": seed} | ({} if method == "ode" else {"step": 0.5}),
    }
    truth, rng = epiloom.run(scenario).squeeze(), np.random.default_rng(seed)
    means = 0.3 * truth["onset"].values[1:] + 0.1
    counts = rng.poisson(means if noise == "poisson" else rng.gamma(20, means / 20))
    (data := folder / "counts.csv").write_text("day,cases\n" + "".join(f"{d},{n}\n" for d, n in enumerate(counts, 1)))
    table = {"data": str(data), "observe": {"cases": "0.3 * onset + 0.1"}, "noise": noise, "free": free}
    fit = epiloom.fit(scenario | {"fit": table}, {"run.seed": seed + 10**6}, threads=1)
    found = {}
    for name, band in (("Rt", fit["walk_path"][:, 0]), ("R_effective", fit["R_effective"])):
        inside = (band[1].values <= truth[name].values + 1e-9) & (truth[name].values <= band[2].values + 1e-9)
        found |= {name: inside[every:].mean(), f"{name} on the last day": inside[-1]}
    for name, value in {"Rt.walk": walk, "I": seeds}.items():
        if name in free:
            found[name] = fit["low"].sel(parameter=name).item() <= value <= fit["high"].sel(parameter=name).item()
    return found


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 40
    warnings.simplefilter("ignore")
    for row in sys.argv[2:] or ROWS:
        with tempfile.TemporaryDirectory() as folder:
            shares = [covered(row, seed, Path(folder)) for seed in range(1, count + 1)]
        for name in shares[0]:
            values = np.array([one[name] for one in shares], float)
            print(f"{row}, {name}: {values.mean():.1%} ± {values.std(ddof=1) / np.sqrt(count):.1%}", flush=True)
