"""Random nonlinear plants in the velocity form, integrated with no help from the package but its gain."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

import pclpv

TERMS = {
    "sin({})": np.sin,
    "tanh(2*{})": lambda x: np.tanh(2 * x),
    "{}^3/4": lambda x: x**3 / 4,
    "abs({})": np.abs,
    "exp({}/2)": lambda x: np.exp(x / 2),
    "max({}, 0.3)": lambda x: np.maximum(x, 0.3),
}
STATE_RANGE, INPUT_RANGE, ALPHA = 2.0, 8.0, 0.4


@dataclass
class RandomPlant:
    """x' = A x + c g(x0) + p x0 x1 + b (u + bend · sin u) + d load, with the tracked value x0 + curve · x0³."""

    A: np.ndarray
    b: np.ndarray
    c: np.ndarray
    p: np.ndarray
    d: np.ndarray
    term: str
    bend: float
    curve: float

    @classmethod
    def draw(cls, seed):
        random = np.random.default_rng(seed)
        n = random.integers(2, 4)
        A = 0.4 * random.normal(size=(n, n)) + 1.5 * np.eye(n, k=1) - 0.5 * np.eye(n)
        b, c, p, d = (size * random.normal(size=n) for size in (0.1, 0.3, 0.08, 0.5))
        bend, curve = 0.3 * random.integers(2), 0.1 * random.integers(2)
        return cls(A, b + 2 * np.eye(n)[-1], c, p, d, random.choice(list(TERMS)), bend, curve)

    def flow(self, x, u, load):
        forces = self.c * TERMS[self.term](x[0]) + self.p * x[0] * x[1] + self.d * load
        return self.A @ x + forces + self.b * (u + self.bend * np.sin(u))

    def tracked(self, x):
        return x[0] + self.curve * x[0] ** 3

    def spec(self, **design):
        def equation(i):
            linear = " + ".join(f"{a!r}*x{j}" for j, a in enumerate(self.A[i].tolist()))
            c, p, d, b = (float(each[i]) for each in (self.c, self.p, self.d, self.b))
            return f"{linear} + {c}*{self.term.format('x0')} + {p}*x0*x1 + {d}*load + {b}*(u + {self.bend}*sin(u))"

        def within(size):
            return {"distribution": "uniform", "min": -size, "max": size}

        return {
            "inputs": ["u"],
            "disturbances": ["load"],
            "parameters": {"x0": within(STATE_RANGE), "x1": within(STATE_RANGE), "u": within(INPUT_RANGE)},
            "dynamics": {f"x{i}": equation(i) for i in range(len(self.A))},
            "track": {"y": f"x0 + {self.curve}*x0^3"},
            "design": {"form": "velocity", "order": 1, "alpha": ALPHA, **design},
        }


def check_plant(seed, runs, **settings):
    """How many runs stayed in range, each of which is checked; None if the plant has no proved design."""
    plant, random = RandomPlant.draw(seed), np.random.default_rng(seed)
    design = pclpv.synthesize(plant.spec(**settings))
    if design.verdict != "proved":
        return None
    summary, n = design.summary(), len(plant.A)
    assert summary["set_points"] == "all"
    P, travel = design.lyapunov([0, 0, 0])[0], summary["region"]["travel"]
    bounds, stayed = np.array([STATE_RANGE, STATE_RANGE, INPUT_RANGE]), 0
    for _ in range(runs):
        start, load, reference = random.uniform(-1, 1, n + 1), random.uniform(-1, 1), random.uniform(-1.7, 1.7)

        def xi(z, load=load, reference=reference):
            return np.append(plant.flow(z[:n], z[n], load), plant.tracked(z) - reference)

        def rate(_, z, xi=xi):
            return np.append(xi(z)[:n], design.gain(z[[0, 1, n]])[0] @ xi(z))

        def room(_, z):
            return (bounds - np.abs(z[[0, 1, n]])).min()

        room.terminal = True
        run = solve_ivp(rate, (0, 30 / ALPHA), start, "LSODA", events=room, rtol=1e-8, atol=1e-10)
        s = np.sqrt([xi(z) @ P @ xi(z) for z in run.y.T])
        assert (s <= s[0] * (np.exp(-ALPHA / 2 * run.t) + 1e-5)).all(), seed
        moved = np.abs(run.y - start[:, None]).max(axis=1)[[0, 1, n]]
        assert (moved <= s[0] * np.array([travel[name] for name in ("x0", "x1", "u")])).all(), seed
        if run.status == 0:
            assert np.abs(xi(run.y[:, -1])).max() < 1e-4, seed
            stayed += 1
    return stayed
