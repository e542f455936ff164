"""What generated code has to compute, in a form that is the same for C and for Python."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.errors import Place
from pclpv.export.description import comment_lines, describe_claim, describe_code, identifier
from pclpv.export.formulas import in_plain_operations
from pclpv.export.program import Program, program_of
from pclpv.functions.expression import Expression, constant
from pclpv.model.clocked import Clocked
from pclpv.model.law import Law, law_of
from pclpv.model.problem import Spec
from pclpv.model.scheduled import Scheduled, table
from pclpv.model.trim import stacked
from pclpv.results.design import Design
from pclpv.synthesis.result import controller_of


@dataclass(frozen=True)
class Formulas:
    """The functions of a table that holds a trim."""

    items: list[Expression]

    def __call__(self, points: Array) -> Array:
        return stacked(self.items, points)

    def expressions(self) -> list[Expression]:
        return self.items


@dataclass(frozen=True)
class Recipe:
    """`program` computes `matrices` in plain operations. Only a controller with states is `clocked`.

    An integrator's rate is its row of `tracked` times (y, 1), less its reference.
    """

    name: str  # an identifier in any language
    matrices: dict[str, Scheduled]
    program: Program
    clocked: Clocked | None
    tracked: Array
    description: list[str]  # lines that are harmless in any comment


def recipe_of(design: Design, period: float | None = None) -> Recipe:
    spec = design.spec
    law = law_of(spec, controller_of(design))
    period = law.step or period
    if law.order and not period:
        raise Place("--sample-time").error(
            "this controller has states of its own, so its code needs the period at which it will be called",
            "Add it, as in --sample-time 0.001.",
        )
    matrices = matrices_of(spec, law)
    program = program_of(matrices)
    plain = [in_plain_operations(function, spec.low, spec.high) for function in program.functions]
    return Recipe(
        identifier(spec),
        matrices,
        replace(program, functions=plain),
        Clocked(law, period) if law.order and period else None,
        tracked_rows(spec, law),
        comment_lines([*describe_claim(design, law), *describe_code(spec, law, period)]),
    )


def tracked_rows(spec: Spec, law: Law) -> Array:
    """Each tracked value from (y, 1), in absolute values. The rows do not depend on ρ."""
    rows = law.space.B(spec.means[None])[0, : law.integrators]
    return np.column_stack([rows, [each.offset for each in spec.tracked]])


def matrices_of(spec: Spec, law: Law) -> dict[str, Scheduled]:
    """All that the code reads, by name. The trim is two columns, y0 and u0."""
    space = law.space
    matrices = {"Ak": space.A, "Bk": space.B, "Ck": space.C, "Dk": space.D} if law.order else {"K": space.D}
    if law.order > law.integrators and spec.simulate.limits is not None:
        matrices["saturation"] = law.saturation
    if law.integrators and spec.simulate.limits is not None:
        matrices["integral_gain"] = law.integral_gain
    if law.order or not spec.trim.is_zero:
        matrices |= {"y0": law.sensors @ column(spec.trim.x), "u0": column(spec.trim.u)}
        _require_measured(spec, matrices["y0"])
    return matrices


def column(entries: Sequence[Expression]) -> Scheduled:
    varying = [k for k, entry in enumerate(entries) if entry.variables]
    fixed = [0.0 if entry.variables else entry(np.zeros((1, 0)))[0] for entry in entries]
    coefficients = np.vstack([fixed, np.eye(len(entries))[varying]])
    return table(Formulas([constant(1), *(entries[k] for k in varying)]), coefficients[:, :, None])


def _require_measured(spec: Spec, y0: Scheduled) -> None:
    read = {k for function in program_of({"y0": y0}).functions for k in function.variables}
    if hidden := [spec.parameters[k].name for k in sorted(read) if not spec.parameters[k].measured]:
        raise spec.place("Cy").error(
            f"the measurements at the trim depend on {hidden[0]}, which is not measured, so no code can subtract them",
            "Measure that parameter, or write the plant in deviations from the trim.",
        )
