"""What a file of arrays holds, in one form for every format. Nothing is loaded until it is asked for."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import InputError, Place, shorten, suggest
from pclpv.spec.files.guards import require_size, unless_damaged

_MOST_LISTED = 80
_MODELS = ("ss object", "tf object", "zpk object", "idss object", "uss object", "genss object")


@dataclass(frozen=True)
class Variable:
    """A variable of a file, which is loaded when it is first needed.

    `load` gives an array's values, a cell's variables with the last index fastest, or a struct's by field.
    """

    kind: str  # array, cell, struct, or words for something that is never loaded
    shape: tuple[int, ...] = ()
    load: Callable[[], Any] = tuple

    @cached_property
    def content(self) -> Any:
        return self.load()

    @cached_property
    def fields(self) -> dict[str, "Variable"]:
        """The fields of a struct. Those of an array or a cell of structs are cells."""
        if self.kind == "struct":
            return self.content
        if self.kind != "cell" or not self.content or any(item.kind != "struct" for item in self.content):
            return {}
        shared = [name for name in self.content[0].fields if all(name in item.fields for item in self.content)]
        return {name: cell(self.shape, [item.fields[name] for item in self.content]) for name in shared}

    @property
    def may_be_numbers(self) -> bool:
        return self.kind == "array" or self.kind == "cell" and all(item.kind == "array" for item in self.content[:1])

    def __str__(self) -> str:
        if self.kind == "array":
            return sizes(self.shape)
        if self.kind == "cell":
            return f"{sizes(self.shape)} cell" + "".join(f" of {first}" for first in self.content[:1])
        return self.kind


def cell(shape: tuple[int, ...], items: list[Variable]) -> Variable:
    return Variable("cell", shape, lambda: items)


def sizes(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape)) or "a number"


@dataclass(frozen=True)
class Stored:
    """The numbers of a variable. The first `cells` dimensions are those of the cell that it was."""

    values: Array
    cells: int
    place: Place


@dataclass(frozen=True)
class Contents:
    """A file's variables, named by paths such as lin.A."""

    variables: dict[str, Variable]
    place: Place
    format: str  # inline, .npz or .mat

    def at(self, path: str) -> Place:
        return replace(self.place, key=f"{self.place.key}.{path}" if self.place.key else path)

    def find(self, path: str) -> Variable | None:
        if path in self.variables:
            return self.variables[path]
        parent, _, name = path.rpartition(".")
        holder = self.find(parent) if parent and path.count(".") < limits.NESTING else None
        if holder is None:
            return None
        with self._reading(parent):
            self._refuse_models(parent, holder)
            return holder.fields.get(name)

    def is_unrelated(self, path: str) -> bool:
        """Whether this is text or an object of a saved workspace, which has a wanted name only by chance."""
        variable = self.find(path)
        with self._reading(path):
            return self.format == ".mat" and variable is not None and not variable.may_be_numbers

    def numbers(self, path: str) -> Stored:
        """The values of an array, or of a cell of equal arrays, which must all be finite and real."""
        variable, place = self.find(path), self.at(path)
        assert variable
        with self._reading(path):
            self._refuse_models(path, variable)
            items = variable.content if variable.kind == "cell" else [variable]
            for item in (item for item in items if item.kind != "array"):
                raise place.error(f"expected numbers, found: {item}", f"Name a numeric array. {self.listing()}")
            require_size(sum(math.prod(item.shape) for item in items), limits.VALUES, "values", place)
            for k, item in enumerate(items):
                if item.shape != items[0].shape:
                    raise place.error(
                        f"its first cell is {items[0]} and another is {item}",
                        f"Give every cell the same size, starting with number {_number_in(variable.shape, k)}.",
                    )
            values = np.array([item.content for item in items])
        if not values.size:
            raise place.error("it is empty", "Fill it, or remove it from the file.")
        if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
            raise place.error("not every value is a finite real number", "Replace the others.")
        outer = variable.shape if variable.kind == "cell" else ()
        return Stored(values.astype(float).reshape(outer + values.shape[1:]), len(outer), place)

    @cached_property
    def everything(self) -> dict[str, Variable]:
        """Every variable by its path, with each struct replaced by its fields."""

        def walk(path: str, variable: Variable, depth: int) -> Iterator[tuple[str, Variable]]:
            try:
                with self._reading(path):
                    fields, _ = variable.fields if depth < 4 else {}, str(variable)
            except InputError as error:  # it may have nothing to do with the table
                fields, variable = {}, Variable(f"unread {variable.kind}: {error.cause}")
            if not fields:
                yield path, variable
            for name, item in fields.items():
                yield from walk(f"{path}.{name}", item, depth + 1)

        return dict(pair for name, variable in self.variables.items() for pair in walk(name, variable, 0))

    def listing(self) -> str:
        shown = [f"{path} ({variable})" for path, variable in list(self.everything.items())[:_MOST_LISTED]]
        more = len(self.everything) - len(shown)
        return f"The table holds {', '.join(shown) or 'nothing'}{f' and {more:,} more' if more else ''}."

    def require(self, path: str, asked_at: Place) -> str:
        """The path, if the file has such a variable."""
        if not self.find(path):
            raise self.absent(path, asked_at)
        return path

    def absent(self, path: str, asked_at: Place) -> InputError:
        longer = [known for known in self.everything if known.endswith(f".{path}") or known.startswith(path)]
        near = f"Did you mean '{longer[0]}'?" if longer else suggest(path, self.everything, "Correct the name.")
        return asked_at.error(f"the table has no array {shorten(path)}", f"{near} {self.listing()}")

    def refuse_any_models(self) -> None:
        for path, variable in self.everything.items():
            self._refuse_models(path, variable)

    def _refuse_models(self, path: str, variable: Variable) -> None:
        in_cell = variable.kind == "cell" and bool(variable.content)
        if (kind := (variable.content[0] if in_cell else variable).kind) not in _MODELS:
            return
        models, (holder, _, name) = path, path.rpartition(".")
        if in_cell:
            struct_array = bool(holder) and (self.find(holder) or variable).kind != "struct"
            models = f"stack(1, {holder}.{name})" if struct_array else f"stack(1, {path}{{:}})"
            if sum(size > 1 for size in variable.shape) > 1:
                models = f"reshape({models}, {list(variable.shape)})"
        raise self.at(path).error(
            f"only MATLAB can read its {kind}s",
            f"In MATLAB, load the file and run: [A, B, C, D] = ssdata({models}); save('plain.mat', '-v7') "
            f"and then use plain.mat. {self.listing()}",
        )

    def _reading(self, path: str) -> AbstractContextManager[None]:
        remedy = "Save it again as plain numbers; objects are never unpickled."
        return unless_damaged(self.at(path), "this cannot be read as a numeric array", remedy)


def _number_in(shape: tuple[int, ...], position: int) -> int:
    """MATLAB's index of a cell, with the first index fastest."""
    return int(np.ravel_multi_index(np.unravel_index(position, shape), shape, order="F")) + 1
