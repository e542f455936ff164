"""Random loops on a clock, and how fast an adversary can make them grow. It shares no code with the package.

python -m tests.held_loops 300      tries so many near their limits, and counts the verdicts
"""

import itertools
import sys
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

import pclpv

CORNERS = (-1.0, 1.0)


@dataclass(frozen=True)
class RandomLoop:
    """x' = (A0 + p A1) x + (B0 + p B1) u under u = (K0 + p K1) x, for p in [−1, 1]. Each is a stack of two."""

    A: np.ndarray
    B: np.ndarray
    K: np.ndarray
    delay: int
    jitter_share: float
    period: float = 0.0

    @classmethod
    def draw(cls, seed):
        rng = np.random.default_rng(seed)
        n, m = rng.integers(1, 5), rng.integers(1, 3)
        A, B = rng.normal(size=(2, n, n)), rng.normal(size=(2, n, m))
        A[1] *= rng.uniform(0.02, 0.3)
        B[1] *= rng.uniform(0.0, 0.2)
        gains = []
        for p in CORNERS:
            at = B[0] + p * B[1]
            gains.append(-at.T @ scipy.linalg.solve_continuous_are(A[0] + p * A[1], at, np.eye(n), np.eye(m)))
        K = np.array([gains[1] + gains[0], (gains[1] - gains[0]) * rng.integers(2)]) / 2
        return cls(A, B, K, int(rng.choice([0, 0, 1, 2])), float(rng.choice([0, 0, 0.2, 0.7])))

    def spec(self, units=None):
        """With `units`, the same loop in states of other sizes."""
        T = np.diag(units) if units is not None else np.eye(len(self.A[0]))
        into = np.linalg.inv(T)
        stacks = {"A": T @ self.A @ into, "B": T @ self.B, "K": self.K @ into}
        keys = {
            name: [[f"{a!r} + ({b!r})*p" for a, b in zip(*rows, strict=True)] for rows in zip(*M.tolist(), strict=True)]
            for name, M in stacks.items()
        }
        design = {"objective": "feasibility", "sample_time": self.period, "delay": self.delay}
        design |= {"jitter": self.jitter_share * self.period} if self.jitter_share else {}
        return keys | {"parameters": {"p": {"distribution": "uniform", "min": -1, "max": 1}}, "design": design}

    def transitions(self, moving):
        """Over one interval, of (x, the commands on their way): for each p at the sample, switch and interval."""
        (n, m), late = self.B.shape[1:], self.delay * self.B.shape[2]
        intervals = {self.period * (1 + share * self.jitter_share) for share in (-1, 0, 1)}
        found = []
        for sampled, interval in itertools.product((-1.0, 0.0, 1.0), intervals):
            courses = [[(sampled, 1.0)]]
            if moving:
                courses += [[(p, share), (-p, 1 - share)] for p in CORNERS for share in (0.3, 0.55, 0.75, 1.0)]
            commands = scipy.linalg.block_diag(self.K[0] + sampled * self.K[1], np.eye(late))
            for course in courses:
                flow = np.eye(n + m)
                for p, share in course:
                    top = np.hstack([self.A[0] + p * self.A[1], self.B[0] + p * self.B[1]])
                    flow = scipy.linalg.expm(share * interval * np.pad(top, ((0, m), (0, 0)))) @ flow
                found.append(np.vstack([flow[:n] @ np.vstack([np.eye(n, n + late), commands[late:]]), commands[:late]]))
        return np.array(found)

    def growth(self, moving=True):
        """The most that the state was seen to grow per sample, over single transitions, pairs and random words."""
        steps, rng = self.transitions(moving), np.random.default_rng(0)
        worst = np.abs(np.linalg.eigvals(steps)).max()
        for length in (2, 3, 5):
            words = steps[rng.integers(len(steps), size=(length, 1500))]
            product = words[0]
            for each in words[1:]:
                product = each @ product
            worst = max(worst, np.abs(np.linalg.eigvals(product)).max() ** (1 / length))
        return worst

    def at_limit(self):
        """With about the shortest period at which the adversary makes it grow; None if that is at once, or never."""
        stable, period = None, 1e-3
        while replace(self, period=period).growth() < 1:
            stable, period = period, 2 * period
            if period > 20:
                return None
        for _ in range(7 if stable else 0):
            middle = (stable * period) ** 0.5
            stable, period = (middle, period) if replace(self, period=middle).growth() < 1 else (stable, middle)
        return stable and replace(self, period=period)


def outcomes(seed, shares=(0.7, 0.95, 1.0, 1.1)):
    """For periods around the limit: the share, the claim that was proved, and whether the adversary breaks that."""
    if not (limit := RandomLoop.draw(seed).at_limit()):
        return
    units = 10.0 ** np.random.default_rng(seed).integers(-3, 4, len(limit.A[0]))
    for share in shares:
        loop = replace(limit, period=float(share * limit.period))
        found = pclpv.synthesize(loop.spec(units)).summary()
        claim = found["within_sample"] if found["verdict"] == "proved" else None
        yield share, claim, bool(claim and loop.growth(claim == "moving") > 1)


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        for outcome in outcomes(seed):
            counts[outcome] += 1
            if outcome[2]:
                print("false claim at seed", seed, outcome)
    print(*sorted(counts.items(), key=str), sep="\n")
