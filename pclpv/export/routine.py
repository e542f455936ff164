"""Graphs of signals as lines of scalar arithmetic, whose text is the same in every language.

Constant matrices are written out as numbers, and zeros are left out. A matrix that depends on ρ comes from a
`Schedule`, as a flat array.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclpv.base.arrays import EPS, Array
from pclpv.export.formulas import in_plain_operations
from pclpv.export.schedule import Schedule, schedule_of
from pclpv.functions.expression import Expression
from pclpv.model.scheduled import Scheduled

Sum = dict[tuple[str, ...], float]  # the coefficient of each product of at most two variables
_FAR = 1e9  # a formula of a signal is written for any value up to this


@dataclass(frozen=True)
class Line:
    """An assignment: `target` is set to its one operand, or to a `call` of `least`, `most` or `sign` on them."""

    target: str
    operands: tuple[Sum, ...]
    call: str = ""

    @property
    def formula(self) -> str:
        operands = ", ".join(map(_spelled, self.operands))
        return f"{self.call}({operands})" if self.call else operands

    @property
    def reads(self) -> set[str]:
        return {factor for operand in self.operands for factors in operand for factor in factors}


@dataclass(frozen=True)
class Routine:
    """A function from ρ and the flat arrays `inputs` to flat arrays, each of whose entries has a line in `outputs`."""

    inputs: Sequence[str]
    schedule: Schedule
    lines: list[Line]
    outputs: dict[str, list[Line]]
    formulas: dict[str, list[Expression]]  # arrays that come before the lines, as formulas of the input y

    @cached_property
    def all_lines(self) -> list[Line]:
        return [*self.lines, *(line for lines in self.outputs.values() for line in lines)]

    @cached_property
    def arrays_read(self) -> set[str]:
        return _arrays(name for line in self.all_lines for name in line.reads)


def routine_of(
    inputs: Sequence[str], outputs: Mapping[str, Scheduled], low: Array, high: Array, gains: Sequence[Scheduled] = ()
) -> Routine:
    """The routine that computes the `outputs`, for ρ in this range.

    An output is a column that reads the signals named in `inputs`, or a matrix that reads none.
    An entry that is a multiple of one of the `gains`, which are named tables of one entry, is written as that.
    """
    writer = _Writer(gains)
    results = {
        name: [Line(f"{name}[{k}]", (entry,)) for k, entry in enumerate(writer.entries(graph))]
        for name, graph in outputs.items()
    }
    needed, lines = {name for each in results.values() for line in each for name in line.reads}, []
    for line in reversed(writer.lines.values()):
        if line.target in needed:
            lines.append(line)
            needed |= line.reads
    matrices = {name: matrix for matrix, name in writer.matrices.items() if name in _arrays(needed)}
    return Routine(inputs, schedule_of(matrices, low, high), lines[::-1], results, writer.formulas)


class _Writer:
    """Writes graphs as lines. A product is applied to a signal factor by factor, down to the named matrices."""

    def __init__(self, gains: Sequence[Scheduled]) -> None:
        self._gains = gains
        self.lines: dict[str, Line] = {}  # by formula
        self.matrices: dict[Scheduled, str] = {}
        self.formulas: dict[str, list[Expression]] = {}
        self._columns: dict[Scheduled, list[Sum]] = {}
        self._products: dict[tuple[Scheduled, str], list[Sum]] = {}
        self._known: dict[Scheduled, Array] = {}
        self._targets: set[str] = set()

    def entries(self, node: Scheduled) -> list[Sum]:
        """The node's entries, row by row."""
        if not node.reads_signals:
            return [self._entry(node, i, j) for i, j in np.ndindex(node.shape)]
        if node not in self._columns:
            column = self._column(node)
            if node.name and node.args:
                column = [self._variable(entry, f"{node.name}_{k}") for k, entry in enumerate(column)]
            self._columns[node] = column
        return self._columns[node]

    def _column(self, node: Scheduled) -> list[Sum]:
        if node.op == "formulas" and node.functions:
            anywhere = np.full(node.args[0].shape[0], _FAR)
            plain = [in_plain_operations(each, -anywhere, anywhere) for each in node.functions.expressions()]
            self.formulas[node.name] = plain
        if node.op in ("signal", "formulas"):
            return [{(f"{node.name}[{k}]",): 1.0} for k in range(node.shape[0])]
        if node.op == "product":
            return self._times(node.args[0], self.entries(node.args[1]))
        operands = list(zip(*map(self.entries, node.args), strict=True))
        if node.op in ("sum", "difference"):
            return [_added([a, b if node.op == "sum" else self._multiplied({(): -1.0}, b)]) for a, b in operands]
        if node.op == "entrywise":
            return [self._multiplied(a, b) for a, b in operands]
        names = (f"{node.name}_{k}" if node.name else "" for k in range(len(operands)))
        return [self._assigned(name, each, node.op) for name, each in zip(names, operands, strict=True)]

    def _times(self, M: Scheduled, column: list[Sum]) -> list[Sum]:
        if (key := (M, repr(column))) in self._products:
            return self._products[key]
        if M.op == "sum" and not M.name:
            product = [_added(pair) for pair in zip(*(self._times(each, column) for each in M.args), strict=True)]
        elif M.op == "product" and not M.name and M.args[1].op != "inverse":
            product = self._times(M.args[0], self._times(M.args[1], column))
        else:
            used = self._numbers(M) != 0
            column = [self._variable(v) if used[:, j].sum() > 1 else v for j, v in enumerate(column)]
            product = [
                _added(self._multiplied(self._entry(M, i, j), column[j]) for j in np.flatnonzero(row).tolist())
                for i, row in enumerate(used)
            ]
        self._products[key] = product
        return product

    def _entry(self, M: Scheduled, i: int, j: int) -> Sum:
        if not np.isnan(number := float(self._numbers(M)[i, j])):
            return {(): number} if number else {}
        for gain in (each for each in self._gains if each.functions is M.functions and M not in self._gains):
            if factor := _multiple(M.coefficients[:, i, j], gain.coefficients[:, 0, 0]):
                return self._multiplied({(): factor}, self._entry(gain, 0, 0))
        if M not in self.matrices:
            is_free = M.name and M.name not in self.matrices.values()
            self.matrices[M] = M.name if is_free else f"G{len(self.matrices)}"
        return {(f"{self.matrices[M]}[{i * M.shape[1] + j}]",): 1.0}

    def _numbers(self, M: Scheduled) -> Array:
        """The entries that are constant, and NaN for the others."""
        if M not in self._known:
            args = [self._numbers(arg) for arg in M.args]
            if M.op == "table":
                numbers = np.where(M.coefficients[1:].any(axis=0), np.nan, M.coefficients[0])
            elif M.op == "product":
                a, b = args
                varies = (np.isnan(a) @ (b != 0)) | ((a != 0) @ np.isnan(b))
                numbers = np.where(varies, np.nan, np.nan_to_num(a) @ np.nan_to_num(b))
            else:
                numbers = args[0] + args[1] if M.op == "sum" else np.full(M.shape, np.nan)
            self._known[M] = numbers
        return self._known[M]

    def _multiplied(self, a: Sum, b: Sum) -> Sum:
        if not (a.keys() <= {()} or b.keys() <= {()}):
            a, b = self._variable(a), self._variable(b)
        return {first + second: x * y for first, x in a.items() for second, y in b.items()}

    def _variable(self, value: Sum, name: str = "") -> Sum:
        """The value as a number, or as a multiple of one variable."""
        is_plain = len(value) <= 1 and all(len(factors) <= 1 for factors in value)
        return value if is_plain else self._assigned(name, (value,))

    def _assigned(self, name: str, operands: tuple[Sum, ...], call: str = "") -> Sum:
        line = Line(name if name and name not in self._targets else f"t{len(self.lines)}", operands, call)
        target = self.lines.setdefault(line.formula, line).target
        self._targets.add(target)
        return {(target,): 1.0}


def _multiple(first: Array, second: Array) -> float:
    """The factor that makes the first of the second, but for rounding; 0 if there is none."""
    largest = np.abs(second).argmax()
    factor = float(first[largest] / second[largest])
    return factor if np.allclose(first, factor * second, rtol=8 * EPS, atol=0) else 0.0


def _added(sums: Iterable[Sum]) -> Sum:
    total: Sum = {}
    for each in sums:
        for factors, coefficient in each.items():
            total[factors] = total.get(factors, 0.0) + coefficient
    return {factors: coefficient for factors, coefficient in total.items() if coefficient}


def _with_errors(value: Sum) -> Sum:
    """The sum with k * a - k * b as k * (a - b), where a is a reference."""
    grouped = dict(value)
    for (*gain, reference), coefficient in ((factors, c) for factors, c in value.items() if factors):
        opposite = [each for each, c in grouped.items() if each and list(each[:-1]) == gain and c == -coefficient]
        if reference.startswith(("reference[", "dr_")) and opposite and (*gain, reference) in grouped:
            del grouped[*gain, reference], grouped[opposite[0]]
            grouped = {(*gain, f"({reference} - {opposite[0][-1]})"): coefficient} | grouped
    return grouped


def _spelled(value: Sum) -> str:
    text = ""
    for factors, coefficient in _with_errors(value).items():
        size = float(f"{abs(coefficient):.15g}") if factors else abs(coefficient)  # so that T · (1/T) is 1
        term = " * ".join(factors if size == 1 and factors else (repr(size), *factors))
        text += f" - {term}" if coefficient < 0 else f" + {term}"
    return f"-{text[3:]}" if text.startswith(" -") else text[3:] or "0.0"


def _arrays(variables: Iterable[str]) -> set[str]:
    return {name.partition("[")[0] for name in variables}
