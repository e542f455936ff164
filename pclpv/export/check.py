"""Generated code compared with the design, where they are most likely to differ: at ends, kinks and singular points."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import EPS, Array, combine, in_chunks, inverse
from pclpv.chaos.rules import scattered_in
from pclpv.export.recipe import Recipe
from pclpv.functions.abrupt import abrupt_points, around
from pclpv.functions.expression import Expression, constant
from pclpv.functions.features import Features
from pclpv.functions.precise import accurately, certain_size
from pclpv.model.scheduled import Formulas, Scheduled, nodes_of
from pclpv.spec import Spec
from pclpv.verification.search import range_space

_AGREEMENT = 1e-6  # of each entry: ten times the error at which the design turns to more digits
_DUST = 1e-11  # of an entry's typical size, for where it passes through zero
_ROUNDINGS = 100  # that each operation is allowed
_SPREAD = 200  # points
_MOST_CORNERS = 256
_MOST_PER_FORMULA = 3000  # points
_MOST_RECHECKED = 200  # points


@dataclass(frozen=True)
class Mismatch:
    point: Array
    matrix: str
    entry: tuple[int, ...]
    generated: float
    designed: float

    def describe(self, spec: Spec) -> str:
        value = f"{self.generated:.8g}" if np.isfinite(self.generated) else "no number"
        entry = f"{self.matrix}({', '.join(str(index + 1) for index in self.entry)})"
        where = f"at {spec.describe(self.point)} " if spec.parameters else ""
        return f"{where}the generated code gives {value} for {entry}, where the design has {self.designed:.8g}"


def delicate_points(recipe: Recipe) -> Array:
    """Points of the range, with those at which the design's formulas are most likely to lose digits."""
    spec, low, high = recipe.spec, recipe.spec.low, recipe.spec.high
    spread = scattered_in(low, high, _SPREAD)
    points = [range_space(spec).corners(_MOST_CORNERS), spread]
    for k, breaks in enumerate(spec.plant.features.breaks):
        points.append(np.resize(spread, (len(breaks), len(low))))
        points[-1][:, k] = breaks
    for atom in _formulas_of(list(recipe.matrices.values())):
        marks = abrupt_points(atom, low, high)
        close = around(marks, sorted(atom.variables), low, high, 29)
        points += [marks, close[:: len(close) // _MOST_PER_FORMULA + 1]]
    return np.clip(np.vstack(points), low, high)  # beyond the range, the code clamps ρ or nothing is claimed


def find_mismatch(recipe: Recipe) -> Mismatch | None:
    """An entry of a matrix or of the trim in which the code differs from the design, if one is found."""
    spec, schedule = recipe.spec, recipe.schedule
    spread = scattered_in(spec.low, spec.high, _SPREAD)
    entries = [(name, entry) for name, matrix in recipe.matrices.items() for entry in np.ndindex(matrix.shape)]
    floats = len(spec.system.plant.features) + 4 * sum(int(np.prod(each.shape)) for each in schedule.operations)

    def generated(points: Array) -> Array:
        return _side_by_side(list(schedule(points).values()))

    def excess(points: Array) -> Array:
        wanted, rounding = designed(points)
        slack = _AGREEMENT * np.abs(wanted) + dust + _ROUNDINGS * rounding
        beyond = np.abs(generated(points) - wanted) - slack
        return np.nan_to_num(beyond / (np.abs(wanted) + slack + 1e-300), nan=np.inf)

    with np.errstate(all="ignore"):
        designed = _Reference(spec, list(recipe.matrices.values()), spread)
        dust = _DUST * np.median(np.abs(designed(spread)[0]), axis=0)
        points = delicate_points(recipe)
        worst = in_chunks(lambda some: excess(some).max(axis=1), points, floats)
        for k in np.argsort(-worst, kind="stable")[: min((worst > 0).sum(), _MOST_RECHECKED)]:
            point = points[k : k + 1]
            # At a jump or a steep edge, the value for a ρ that differs by rounding is as good.
            code, nearby = generated(point)[0], designed(_neighbours(point))[0]
            is_near = (nearby.min(axis=0) - dust <= code) & (code <= nearby.max(axis=0) + dust)
            differs, wanted = np.flatnonzero((excess(point)[0] > 0) & ~is_near), nearby[0]
            if len(differs) and np.isfinite(wanted).all():
                name, entry = entries[differs[0]]
                return Mismatch(point[0], name, entry, float(code[differs[0]]), float(wanted[differs[0]]))
    return None


class _Reference:
    """The design's own graphs, with every formula in as many digits as it needs."""

    def __init__(self, spec: Spec, matrices: list[Scheduled], spread: Array) -> None:
        self.matrices, self.box = matrices, (spec.low, spec.high)
        self.sizes = {atom: certain_size(atom, spread) for atom in _formulas_of(matrices)}

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """All the entries at each point, and the rounding error that any evaluation of them suffers."""
        points = np.clip(points, *self.box)
        exact = {atom: accurately(atom, points, self.box, size) for atom, size in self.sizes.items()}
        known: dict[Scheduled, tuple[Array, Array]] = {}
        for node in nodes_of(self.matrices):
            operands = [known[arg] for arg in node.args]
            known[node] = _operate(node.op, *operands) if operands else _table(node, points, exact)
        values, errors = zip(*(known[matrix] for matrix in self.matrices), strict=True)
        return _side_by_side(list(values)), _side_by_side(list(errors))


def _table(node: Scheduled, points: Array, exact: dict[Expression, Array]) -> tuple[Array, Array]:
    """A table's value and its rounding error, from the `exact` values of its formulas."""
    family = node.functions

    def columns(formulas: list[Expression]) -> Array:
        # The atoms of a held plant have no formula, and no controller uses them.
        plain = (constant(0) if each.op == "joint" else each for each in formulas)
        return np.column_stack([exact[each] if each in exact else each(points) for each in plain])

    if isinstance(family, Features) and _formulas_in(node):
        f = family.monomials(points) * family.products(columns(list(family.atoms)))
    elif isinstance(family, Formulas):
        f = columns(family.items)
    else:
        f = np.ones((len(points), 1)) if family is None else family(points)
    f = np.where(node.coefficients.any(axis=(1, 2)), f, 0.0)  # a function that the table does not use may be undefined
    return combine(f, node.coefficients), EPS * combine(np.abs(f), np.abs(node.coefficients))


def _operate(op: str, *operands: tuple[Array, Array]) -> tuple[Array, Array]:
    """The result and its error, to first order."""
    (a, a_error), (b, b_error) = operands[0], operands[-1]
    if op == "sum":
        return a + b, a_error + b_error
    if op == "product":
        return a @ b, a_error @ np.abs(b) + np.abs(a) @ b_error
    result = inverse(a)
    return result, np.abs(result) @ a_error @ np.abs(result)


def _side_by_side(stacks: list[Array]) -> Array:
    return np.hstack([stack.reshape(len(stack), -1) for stack in stacks])


def _formulas_of(matrices: list[Scheduled]) -> list[Expression]:
    tables = (node for node in nodes_of(matrices) if node.op == "table")
    return list(dict.fromkeys(atom for node in tables for atom in _formulas_in(node)))


def _formulas_in(table: Scheduled) -> list[Expression]:
    family, used = table.functions, np.flatnonzero(table.coefficients.any(axis=(1, 2)))
    if isinstance(family, Formulas):
        return [family.items[t] for t in used if t and not any(node.op == "hat" for node in family.items[t].nodes())]
    atoms = (atom for t in used for atom in family.items[t].atoms) if isinstance(family, Features) else ()
    return [atom for atom in atoms if atom.op != "hat"]


def _neighbours(point: Array) -> Array:
    steps = 8 * EPS * np.diag(np.abs(point[0]))
    return np.vstack([point, point + steps, point - steps])
