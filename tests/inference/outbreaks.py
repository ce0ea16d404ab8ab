"""Counts made by a known model, and that same model solved by SciPy."""

import numpy as np
from scenarios import sir
from scipy.integrate import solve_ivp

PEOPLE = 20_000


def solved_sir(days, beta=0.5, gamma=0.2, seeds=20, people=PEOPLE):
    """S, I and R on these days, by SciPy."""

    def change(_, y):
        infections = beta * y[0] * y[1] / people
        return [-infections, infections - gamma * y[1], gamma * y[1]]

    start = [people - seeds, seeds, 0]
    return solve_ivp(change, (0, days[-1]), start, "DOP853", days, rtol=1e-10, atol=1e-10).y


def noisy(mean, noise, rng):
    """Counts drawn about their means, with one of the three kinds of noise."""
    if noise == "normal":
        return mean + 15 * rng.standard_normal(len(mean))
    return rng.poisson(mean if noise == "poisson" else rng.gamma(10, mean / 10))


def write(folder, days, **columns):
    """Write a file of counts by day number, and give its path."""
    path = folder / "counts.csv"
    rows = (",".join(f"{cell:.10g}" for cell in row) for row in zip(days, *columns.values(), strict=True))
    path.write_text("\n".join([",".join(["day", *columns]), *rows]))
    return str(path)


def fitting(data, observe, free, days=60, world=None, parameters=None, run=None, tables=None, **keys):
    """An SIR whose written values are far from the true ones."""
    world = world or {"kind": "mixed", "population": PEOPLE}
    values = {"beta": 0.5, "gamma": 0.2, "seeds": 20, "reported": 1, **(parameters or {})}
    values |= {key: bounds[1] for key, bounds in free.items() if key in values}
    fit = {"data": data, "observe": observe, "free": free, **keys}
    return sir(seeds="seeds", world=world, days=days, parameters=values, run=run, fit=fit, **(tables or {}))


def estimates(result):
    return dict(zip(result["parameter"].values.tolist(), result["estimate"].values.tolist(), strict=True))


def covers(result, **truth):
    """Whether each parameter's 95% interval holds its true value."""
    found = result.sel(parameter=list(truth))
    values = np.array(list(truth.values()))
    return (found["low"].values <= values) & (values <= found["high"].values)
