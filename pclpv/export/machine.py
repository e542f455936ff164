"""Exported code as it runs, without a compiler: its routines, and the few lines of each language that call them."""

from collections.abc import Mapping

import numpy as np

from pclpv.base.arrays import Array
from pclpv.export.formulas import in_precision
from pclpv.export.recipe import Recipe
from pclpv.export.routine import Routine, Sum
from pclpv.model.scheduled import ON_SIGNALS


class Machine:
    """A controller at each of some fixed points, computing in the type `real`. Signals have a row for each point."""

    def __init__(self, recipe: Recipe, points: Array, real: type) -> None:
        self._routines = {name: _Interpreter(each, points.astype(real)) for name, each in recipe.routines.items()}
        self._zero: Array = np.zeros((len(points), recipe.step.size), real)
        self._unbounded = np.full((len(points), len(recipe.spec.inputs)), np.finfo(real).max)
        self._compensates = real is np.float32
        self._recipe = recipe
        self._points: Array = points.astype(real)
        self.init()

    def init(self) -> None:
        self._state, self._carry, self._has_begun = self._zero, self._zero, False

    def start(self, y: Array, reference: Array, u: Array) -> None:
        self._state = self._routines["start"]({"y": y, "reference": reference, "u": u})["first"]
        self._carry, self._has_begun = self._zero, True

    def step(self, y: Array, reference: Array, applied: Array | None = None) -> Array:
        """The input. `applied` is what is then reported to have been applied in its place."""
        if "control" in self._routines:
            return self._routines["control"]({"y": y})["input"]
        if "rest" in self._routines and not self._has_begun:
            self._state = self._state + self._routines["rest"]({"y": y})["first"]
        if own := self._recipe.step.parameters_in_state:
            self._follow_state(own)
        signals = {"y": y, "reference": reference, "state": self._state}
        found = self._routines["advance"](signals | {"low": -self._unbounded, "high": self._unbounded})
        told = found if applied is None else self._routines["advance"](signals | {"low": applied, "high": applied})
        whole = told["change"] + self._carry
        following = self._state + whole
        if self._compensates:
            self._carry = whole - (following - self._state)
        self._state, self._has_begun = following, True
        return found["input"]

    def _follow_state(self, own: dict[int, int]) -> None:
        """Takes the parameters that the code reads from its own state."""
        spec, points = self._recipe.spec, self._points
        points[:, list(own)] = self._state[:, list(own.values())]
        held = points.clip(spec.low, spec.high).astype(points.dtype) if spec.simulate.holds_gain else points
        self._routines["advance"].move_to(held)


class _Interpreter:
    """Runs a routine at fixed points, in their precision. It stands in for a compiler."""

    def __init__(self, routine: Routine, points: Array) -> None:
        self._routine, real = routine, points.dtype.type
        names = {name for line in routine.all_lines for name in (line.target, *line.reads)}
        self._slots = {name: k for k, name in enumerate(sorted(names), 1)}
        self._values = np.ones((len(names) + 1, len(points)), real)  # the first stands for a factor that is absent
        self._places: dict[str, tuple[list[int], list[int]]] = {}
        for name, slot in self._slots.items():
            array, _, index = name.rstrip("]").partition("[")
            if index:
                slots, indices = self._places.setdefault(array, ([], []))
                slots.append(slot)
                indices.append(int(index))
        self._code = [
            (self._slots[line.target], ON_SIGNALS.get(line.call), [self._indexed(each) for each in line.operands])
            for line in routine.all_lines
        ]
        self.move_to(points)

    def move_to(self, points: Array) -> None:
        self._load({name: M.reshape(len(points), -1) for name, M in self._routine.schedule(points).items()})

    def _indexed(self, operand: Sum) -> tuple[Array, Array, Array]:
        slots = [[*(self._slots[name] for name in factors), 0, 0][:2] for factors in operand]
        first, second = np.reshape(slots, (-1, 2)).astype(int).T
        return np.array(list(operand.values()), self._values.dtype), first, second

    def _load(self, arrays: Mapping[str, Array]) -> None:
        for name in arrays.keys() & self._places.keys():
            slots, indices = self._places[name]
            self._values[slots] = arrays[name].T[indices]

    def __call__(self, signals: Mapping[str, Array]) -> dict[str, Array]:
        """Signals and results have a row for each point."""
        self._load(signals)
        values, real = self._values, self._values.dtype.type
        for name, formulas in self._routine.formulas.items():
            y = signals["y"].astype(real)
            self._load({name: np.column_stack([in_precision(each, real).raw(y) for each in formulas])})
        for target, call, operands in self._code:
            sums = [weights @ (values[first] * values[second]) for weights, first, second in operands]
            values[target] = call(*sums) if call else sums[0]
        outputs = self._routine.outputs
        return {name: values[[self._slots[line.target] for line in outputs[name]]].T for name in outputs}
