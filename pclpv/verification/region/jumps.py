"""Where a schedule jumps, or has a cusp. No finite rate covers that, and no sample of dρ/dt would show it."""

from dataclasses import dataclass

import numpy as np

from pclpv.base.arrays import Array
from pclpv.functions.abrupt import crossings
from pclpv.functions.expression import Expression

_JUMPING = ("sign", "step")
_SWITCHING = (*_JUMPING, "abs", "cbrt", "atan2")
_STEEPER = 3  # a slope that grows by this factor over a thousandth of the distance has no bound
_NOISE = 1e-12  # share of the schedule's size


@dataclass(frozen=True)
class Switch:
    """A place where a schedule may be abrupt: where `argument` is zero, unless `unless_positive` is positive."""

    argument: Expression
    unless_positive: Expression | None = None

    def is_passed(self, points: Array, rest: Array) -> Array:
        """Whether the way from `rest` to each point (state, t) may meet the switch."""
        at_rest = np.sign(self.argument(rest))
        changed = np.sign(self.argument(points)) != at_rest
        return changed & ~(self.unless_positive(points) > 0) if self.unless_positive else changed


def abrupt_switches(schedule: Expression, starts: Array, ends: Array) -> list[Switch]:
    """The switches at which the schedule has no finite slope, seen on segments of (state, t). x·sign(x) has none."""
    found = []
    for node in schedule.nodes():
        if node.op in _SWITCHING or node.op in ("variable", "add"):
            argument = node.args[0] if node.op in _SWITCHING else node
            crossed = argument.raw(starts) * argument.raw(ends) < 0
            if _is_abrupt(schedule, argument, starts[crossed], ends[crossed]) if crossed.any() else node.op in _JUMPING:
                found.append(Switch(argument, node.args[1] if node.op == "atan2" else None))
    # The sign of y is no switch of its own where it only meets the cut of an atan2.
    cuts = {switch.argument for switch in found if switch.unless_positive}
    return [switch for switch in found if switch.unless_positive or switch.argument not in cuts]


def _is_abrupt(schedule: Expression, argument: Expression, starts: Array, ends: Array) -> bool:
    at = crossings(argument, starts, ends)[0]
    size = np.abs(schedule(starts)) + np.abs(schedule(ends))
    far, near, nearest = (
        np.abs([schedule(at + way * share * (ends - starts)) - schedule(at) for way in (-1, 1)]).max(axis=0)
        for share in (1e-5, 1e-8, 1e-11)
    )
    grows = (1e3 * near > _STEEPER * far) & (1e3 * nearest > _STEEPER * near) & (nearest > _NOISE * size)
    return bool(grows.any())
