"""Compare generated code with the design, where they are most likely to differ: at ends, kinks and singular points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import EPS, Array, combine, in_chunks
from pclpv.chaos.rules import scattered
from pclpv.functions.expression import Expression
from pclpv.functions.landmarks import around, landmarks
from pclpv.functions.precise import accurately, certain_size
from pclpv.model.controller import Controller
from pclpv.model.problem import Spec
from pclpv.verification.loops import gain_error
from pclpv.verification.search import range_space

_AGREEMENT = 1e-6  # of each entry: ten times the error at which the design turns to more digits
_DUST = 1e-11  # of an entry's typical size, for where it passes through zero
_MOST_PER_FORMULA = 3000  # points
_MOST_RECHECKED = 200  # points


@dataclass(frozen=True)
class Mismatch:
    point: Array
    entry: tuple[int, ...]
    generated: float
    designed: float


def describe(mismatch: Mismatch, spec: Spec) -> str:
    value = f"{mismatch.generated:.8g}" if np.isfinite(mismatch.generated) else "no number"
    entry = ", ".join(str(index + 1) for index in mismatch.entry)
    where = f"at {spec.describe(mismatch.point)} " if spec.parameters else ""
    return f"{where}the generated code gives {value} for K({entry}), where the design has {mismatch.designed:.8g}"


def find_mismatch(generated: Callable[[Array], Array], spec: Spec, controller: Controller) -> Mismatch | None:
    """`generated` runs the code's own operations: from points (k, d) to a stack of the numbers that it computes."""
    floats = len(spec.plant.features) + len(controller.basis) + 8 * spec.plant.n**2
    spread = range_space(spec).from_unit(scattered(200, len(spec.low)))
    with np.errstate(all="ignore"):
        designed, dust = _Reference(controller, spread), _DUST * np.median(np.abs(controller.gain(spread)), axis=0)

        def excess(points: Array) -> Array:
            code, wanted = generated(points), designed(points)
            slack = _AGREEMENT * np.abs(wanted) + dust + 100 * designed.rounding(points)
            return np.nan_to_num((np.abs(code - wanted) - slack) / (np.abs(wanted) + slack + 1e-300), nan=np.inf)

        points = _probes(spec, controller, spread)
        worst = in_chunks(lambda some: excess(some).max(axis=(1, 2)), points, floats)
        for k in np.argsort(-worst, kind="stable")[: min((worst > 0).sum(), _MOST_RECHECKED)]:
            point = points[k : k + 1]
            code, wanted = generated(point)[0], designed(point)[0]
            # At a jump or a steep edge, the value for a ρ that differs by rounding is as good.
            nearby = designed(controller.held(_neighbours(point)))
            differs = (excess(point)[0] > 0) & ~(
                (nearby.min(axis=0) - dust <= code) & (code <= nearby.max(axis=0) + dust)
            )
            if differs.any() and np.isfinite(wanted).all():
                entry = tuple(map(int, np.argwhere(differs)[0]))
                return Mismatch(point[0], entry, float(code[entry]), float(wanted[entry]))
    return None


class _Reference:
    """The design's gain, with every formula in as many digits as it needs. Beyond the range it is held."""

    def __init__(self, controller: Controller, spread: Array) -> None:
        self.controller, self.features = controller, controller.plant.features
        self.sizes = {atom: certain_size(atom, spread) for atom in _formulas_in_gain(controller)}

    def __call__(self, points: Array) -> Array:
        points = self.controller.held(points)
        if not self.sizes:
            return self.controller.gain(points)
        return combine(self._features(points), self.controller.plant.coefficients.K)

    def rounding(self, points: Array) -> Array:
        """Of the sums and the division, which any evaluation suffers."""
        points = self.controller.held(points)
        if not self.sizes:
            return gain_error(self.controller, points)
        return EPS * combine(np.abs(self.features(points)), np.abs(self.controller.plant.coefficients.K))

    def _features(self, points: Array) -> Array:
        box = self.features.low, self.features.high
        values = [
            accurately(a, points, box, self.sizes[a]) if a in self.sizes else a(points) for a in self.features.atoms
        ]
        return self.features.monomials(points) * self.features.products(np.stack(values, axis=-1))


def _formulas_in_gain(controller: Controller) -> list[Expression]:
    features, K = controller.plant.features, controller.plant.coefficients.K
    used = (atom for item, matrix in zip(features.items, K, strict=True) if matrix.any() for atom in item.atoms)
    return [atom for atom in dict.fromkeys(used) if atom.op != "hat"]


def _probes(spec: Spec, controller: Controller, spread: Array) -> Array:
    low, high, corners = spec.low, spec.high, range_space(spec).corners(256)
    points = [corners, spread]
    if spec.simulate.holds_gain:
        points.append(2 * corners - spec.plant.features.centre)
    for k, breaks in enumerate(spec.plant.features.breaks):
        points.append(np.resize(spread, (len(breaks), len(low))))
        points[-1][:, k] = breaks
    for atom in _formulas_in_gain(controller):
        marks = landmarks(atom, low, high)
        close = around(marks, sorted(atom.variables), low, high, 29)
        points += [marks, close[:: len(close) // _MOST_PER_FORMULA + 1]]
    return np.vstack(points)


def _neighbours(point: Array) -> Array:
    steps = 8 * EPS * np.diag(np.abs(point[0]))
    return np.vstack([point, point + steps, point - steps])
