"""Exported code as it runs, without a compiler: its routines, and the few lines of each language that call them."""

import numpy as np

from pclpv.base.arrays import Array
from pclpv.export.recipe import Recipe
from pclpv.export.routine import Interpreter


class Machine:
    """A controller at each of some fixed points, computing in the type `real`. Signals have a row for each point."""

    def __init__(self, recipe: Recipe, points: Array, real: type) -> None:
        self._routines = {name: Interpreter(each, points.astype(real)) for name, each in recipe.routines.items()}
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
