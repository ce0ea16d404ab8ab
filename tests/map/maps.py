"""Small maps for tests, and a plain twin of their equations."""

import numpy as np
from scenarios import scenario
from scipy import sparse
from scipy.integrate import solve_ivp

import epiloom

INFECTION = {"from": "S", "to": "I", "rate": "beta * I / N", "name": "infection"}
RECOVERY = {"from": "I", "to": "R", "rate": "gamma"}
# Uneven on purpose: a town, thin country, and no symmetry that could hide a swapped axis.
CROWD = "20 + 400 * exp(-((x - 7)^2 + (y - 2)^2) / 3) + 10 * sin(x + 2 * y)"
SPARK = "2 * exp(-((x - 2)^2 + (y - 3)^2))"


def box(transitions=(INFECTION, RECOVERY), states="SIR", days=10, initial=None, parameters=None, run=None, **more):
    """11 × 5 cells of 1 × 1.2. Keys of [world] and other tables go in `more`."""
    tables = {key: more.pop(key) for key in ("interventions", "dead") if key in more}
    world = {"kind": "map", "size": [11, 5], "extent": [11, 6], "diffusion": 0.7, **more}
    initial = initial or {"S": {"density": CROWD}, "I": {"density": SPARK}}
    values = {"beta": 0.9, "gamma": 0.2, **(parameters or {})}
    return scenario(states, list(transitions), world, days, initial, values, run=run, **tables)


def fields(result, frame=-1):
    """Densities over (state, y, x)."""
    return result.world_frames.values[frame].astype(float)


def faces(mask, dx, dy):
    """Each pair of side cells on land, as flat indices, with 1 / distance²."""
    index = np.arange(mask.size).reshape(mask.shape)
    along, across = mask[:, :-1] & mask[:, 1:], mask[:-1] & mask[1:]
    one = np.concatenate([index[:, :-1][along], index[:-1][across]])
    other = np.concatenate([index[:, 1:][along], index[1:][across]])
    return one, other, np.repeat([dx**-2.0, dy**-2.0], [along.sum(), across.sum()])


def laplacian(one, other, weights, cells):
    matrix = sparse.coo_array((weights, (one, other)), shape=(cells, cells))
    return (matrix + matrix.T - sparse.diags_array((matrix + matrix.T).sum(axis=0))).tocsr()


def harmonic(one, other):
    return 2 * one * other / np.where(one + other > 0, one + other, 1)


class Twin:
    """The equations of `box`, on flat arrays of density. `react(t, y, met)` gives the slopes of the transitions."""

    def __init__(self, react=None, diffusion=0.7, exchange=False, moving=(0, 1, 2), spill=0.0):
        self.react, self.exchange, self.moving, self.spill = react or sir, exchange, list(moving), spill
        self.diffusion = diffusion if callable(diffusion) else lambda t, y: diffusion
        self.x, self.y = (grid.ravel() for grid in np.meshgrid(np.arange(11) + 0.5, 1.2 * (np.arange(5) + 0.5)))
        self.one, self.other, self.closeness = faces(np.ones((5, 11), bool), 1.0, 1.2)
        self.across = np.eye(55)[self.other] - np.eye(55)[self.one]

    def start(self, states=3):
        x, y, people = self.x, self.y, np.zeros((states, 55))
        people[0] = 20 + 400 * np.exp(-((x - 7) ** 2 + (y - 2) ** 2) / 3) + 10 * np.sin(x + 2 * y)
        people[1] = 2 * np.exp(-((x - 2) ** 2 + (y - 3) ** 2))
        return people

    def slope(self, t, y):
        change = np.array(self.react(t, y, y - self.spill / 4 * y @ self.across.T @ self.across), float)
        weights, levels = self.closeness * self.diffusion(t, y), y[self.moving]
        if self.exchange:
            crowd = levels.sum(axis=0)
            weights, levels = weights * harmonic(crowd[self.one], crowd[self.other]), levels / crowd
        change[self.moving] -= (levels @ self.across.T * weights) @ self.across
        return change

    def solve(self, days=10, states=3, method="DOP853", error=1e-8):
        def flat(t, y):
            return self.slope(t, y.reshape(states, -1)).ravel()

        solved = solve_ivp(flat, (0, days), self.start(states).ravel(), method, rtol=error, atol=error / 100)
        return solved.y[:, -1].reshape(states, 5, 11)


def sir(t, y, met):
    infection = 0.9 * y[0] * met[1] / met[:3].sum(axis=0)
    return [-infection, infection - 0.2 * y[1], 0.2 * y[1]]


def gap(result, expected):
    """The worst state's distance from the expected densities, as a share of its people."""
    found = fields(result if hasattr(result, "world_frames") else epiloom.run(result))
    return (np.abs(found - expected).sum(axis=(1, 2)) / expected.sum(axis=(1, 2))).max()
