"""Atoms that have no formula, and are computed and bounded together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.linearise import Linearise, LinearParts


class Joint(Protocol):
    """Atoms that come out of one computation, such as a matrix exponential. A node `joint` has it and an index."""

    @property
    def maybe_unreal(self) -> list[Array]:
        """Points near which a formula that the atoms are computed from is not proved to be real."""

    def values(self, points: Array) -> Array: ...

    def errors(self, points: Array) -> Array: ...

    def linearise(self, low: Array, high: Array, of_formulas: Linearise) -> LinearParts: ...


@dataclass(frozen=True)
class _SideBySide:
    """Some atoms of each of several joints, in turn."""

    chosen: dict[Joint, list[int]]

    @property
    def maybe_unreal(self) -> list[Array]:
        return [point for joint in self.chosen for point in joint.maybe_unreal]

    def values(self, points: Array) -> Array:
        return np.hstack([joint.values(points)[:, indices] for joint, indices in self.chosen.items()])

    def errors(self, points: Array) -> Array:
        return np.hstack([joint.errors(points)[:, indices] for joint, indices in self.chosen.items()])

    def linearise(self, low: Array, high: Array, of_formulas: Linearise) -> LinearParts:
        each = [
            [part[..., indices] for part in joint.linearise(low, high, of_formulas)]
            for joint, indices in self.chosen.items()
        ]
        value, rise, remainder = (np.concatenate(parts, axis=-1) for parts in zip(*each, strict=True))
        return value, rise, remainder


def as_one_joint(atoms: Sequence[tuple[Joint, int]]) -> tuple[Joint | None, list[int]]:
    """A joint that has all these atoms, and the index of each in it."""
    chosen: dict[Joint, list[int]] = {}
    for joint, index in atoms:
        chosen.setdefault(joint, []).append(index)
    if len(chosen) < 2:
        return next(iter(chosen), None), [index for _, index in atoms]
    in_turn = [(joint, index) for joint, indices in chosen.items() for index in indices]
    positions = {atom: k for k, atom in enumerate(in_turn)}
    return _SideBySide(chosen), [positions[atom] for atom in atoms]
