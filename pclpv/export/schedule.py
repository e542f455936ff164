"""Matrices that depend on ρ alone, as a list of operations on whole matrices, which each language then spells."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pclpv.base.arrays import Array, inverse
from pclpv.export.formulas import in_plain_operations, in_precision
from pclpv.functions.expression import Expression, constant
from pclpv.model.scheduled import ON_MATRICES, Functions, Scheduled
from pclpv.model.scheduled import constant as constant_matrix

_ON_MATRICES = ON_MATRICES | {"quotient": lambda W, Y: W @ inverse(Y)}


@dataclass(frozen=True)
class Operation:
    """A `table`, `sum`, `product`, `quotient` or `general_inverse`. `args` are the places of earlier operations.

    A table is Σ f[terms[t]] · coefficients[t]. A quotient is W Y⁻¹ for a symmetric positive definite Y.
    """

    op: str
    shape: tuple[int, int]
    args: tuple[int, ...] = ()
    terms: tuple[int, ...] = ()
    coefficients: Array = field(default_factory=lambda: np.empty(0), compare=False)


@dataclass(frozen=True)
class Schedule:
    """Scalar `functions` f of ρ, the first 1, and then operations. `results` has the place of each named matrix."""

    functions: list[Expression]
    operations: list[Operation]
    results: dict[str, int]

    @property
    def widest_inverse(self) -> int:
        """The size of the largest matrix that is inverted."""
        return max((each.shape[1] for each in self.operations if each.op in ("quotient", "general_inverse")), default=0)

    def __call__(self, points: Array) -> dict[str, Array]:
        """What the generated code gives, operation for operation, in the precision of the points."""
        real = points.dtype.type
        f = np.column_stack([in_precision(function, real).raw(points) for function in self.functions]).astype(real)
        values: list[Array] = []
        for each in self.operations:
            if each.op == "table":
                values.append(np.tensordot(f[:, each.terms], each.coefficients.astype(real), 1))
            else:
                values.append(_ON_MATRICES[each.op](*(values[k] for k in each.args)))
        return {name: values[place] for name, place in self.results.items()}


def schedule_of(matrices: Mapping[str, Scheduled], low: Array, high: Array) -> Schedule:
    """The schedule that computes these matrices, for ρ in this range."""
    builder = _Builder()
    results = {name: builder.place(matrix) for name, matrix in matrices.items()}
    return Schedule([in_plain_operations(each, low, high) for each in builder.functions], builder.operations, results)


class _Builder:
    """Lists the operations of graphs. What they share stands once, and a function that no table uses is left out."""

    def __init__(self) -> None:
        self.functions: list[Expression] = [constant(1)]
        self.operations: list[Operation] = []
        self._families: dict[int, list[Expression]] = {}
        self._terms: dict[Expression, int] = {}
        self._nodes: dict[Scheduled, int] = {}
        self._places: dict[tuple[Operation, bytes], int] = {}

    def place(self, node: Scheduled) -> int:
        if node not in self._nodes:
            operation = self._operation(node)
            key = operation, operation.coefficients.tobytes()
            if key not in self._places:
                self._places[key] = len(self.operations)
                self.operations.append(operation)
            self._nodes[node] = self._places[key]
        return self._nodes[node]

    def _operation(self, node: Scheduled) -> Operation:
        if node.op == "table":
            used = [t for t, M in enumerate(node.coefficients) if not t or M.any()]
            terms = tuple(self._term(node.functions, t) for t in used)
            return Operation("table", node.shape, (), terms, node.coefficients[used])
        op, args = node.op, node.args
        if op == "inverse":
            op, args = "quotient", (constant_matrix(np.eye(node.shape[0])), *args)
        elif op == "product" and args[1].op == "inverse":
            op, args = "quotient", (args[0], *args[1].args)
        return Operation(op, node.shape, tuple(map(self.place, args)))

    def _term(self, family: Functions | None, index: int) -> int:
        if family is None or not index:
            return 0
        if id(family) not in self._families:
            self._families[id(family)] = family.expressions()
        function = self._families[id(family)][index]
        if function not in self._terms:
            self._terms[function] = len(self.functions)
            self.functions.append(function)
        return self._terms[function]
