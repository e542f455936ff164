"""`design.cover`: some level set xᵀY⁻¹x ≤ 1/μ holds every start, and no point that breaks a range or a limit."""

from collections.abc import Sequence
from dataclasses import dataclass

from pclpv.base.arrays import Array
from pclpv.lmi import conditions as lmis
from pclpv.lmi.affine import Condition
from pclpv.lmi.conditions import Level
from pclpv.lmi.loops import Loop
from pclpv.requirements.base import Requirement


@dataclass(frozen=True)
class SafeStarts(Requirement):
    """Its figure is the share of the starts that lie in the verified safe set, and not one of the frozen loops."""

    limit: float = 1.0

    name, label, is_floor = "cover", "starts in the safe set", True
    help = "Whether the safe level set must hold every simulate.x0, within the limits."

    @staticmethod
    def share(are_inside: Sequence[bool]) -> float:
        return sum(are_inside) / len(are_inside)

    @staticmethod
    def imposed(
        loop: Loop, starts: Array, slabs: Sequence[tuple[Array, bool]], reach: Level, level: Level
    ) -> list[Condition]:
        """Each slab is a row, and whether it acts on the input. `reach` is μ for the starts, and `level` for those."""
        inside = [lmis.start_inside(loop, start, reach, k) for k, start in enumerate(starts)]
        return inside + [lmis.within_slab(loop, row, is_input, level, k) for k, (row, is_input) in enumerate(slabs)]
