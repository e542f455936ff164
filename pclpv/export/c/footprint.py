"""What exported C asks of its processor, counted without a compiler."""

import re
from dataclasses import dataclass

from pclpv.export.c.source import sizes_of
from pclpv.export.recipe import Recipe
from pclpv.export.routine import Line
from pclpv.export.schedule import Operation, Schedule

_TABLE = re.compile(r"^static const (\w+) \w+\[\] = \{(.*?)\};", re.MULTILINE | re.DOTALL)
_ARRAYS = re.compile(r"^    (?:float|double) [^;]*;", re.MULTILINE)
_FORMULA = re.compile(r"const \w+ v\d+ =")
_FRAMES = 160  # bytes of stack for saved registers and arguments, as seen on a Cortex-M4F


@dataclass(frozen=True)
class Footprint:
    """Sizes by their JSON keys. The operations and the stack are estimates, for one `step` or `control`."""

    operations: int
    table_bytes: int
    state_bytes: int
    stack_bytes: int


def footprint_of(recipe: Recipe, source: str, is_single: bool) -> Footprint:
    sizes, size, word = sizes_of(recipe, is_single), recipe.step.size, 4 if is_single else 8
    name, kept = "advance" if size else "control", sizes.get("KEPT", 0)
    routine, body = recipe.routines[name], source.partition(f"static int {name}(")[2].partition("\n}\n")[0]
    operations = sum(map(_of_line, routine.all_lines)) + len(_FORMULA.findall(body)) + 2 * kept
    operations += sum(_of_operation(each, routine.schedule) for each in routine.schedule.operations)
    tables = sum((4 if kind == "int" else word) * (values.count(",") + 1) for kind, values in _TABLE.findall(source))
    arrays = sum(int(count) for line in _ARRAYS.findall(body) for count in re.findall(r"\[(\d+)\]", line))
    stack = arrays + routine.schedule.widest_inverse**2 + 2 * kept + size + 4 * sizes["M"]
    state = word * (2 * kept + sizes["D"] + sizes["P"] + sizes["R"]) + 8 if size else 0
    return Footprint(operations, tables, state, word * stack + _FRAMES)


def _of_line(line: Line) -> int:
    terms = [term for operand in line.operands for term in operand.items()]
    products = sum(len(factors) - (abs(coefficient) == 1) for factors, coefficient in terms if factors)
    return products + max(len(terms) - 1, 1 if line.call else 0)


def _of_operation(operation: Operation, schedule: Schedule) -> int:
    rows, columns = operation.shape
    if operation.op == "table":
        return 0 if operation.terms == (0,) else 2 * operation.coefficients.size
    inner = schedule.operations[operation.args[0]].shape[1]
    counts = {"sum": rows * columns, "product": 2 * rows * inner * columns, "general_inverse": 4 * rows**3}
    return counts.get(operation.op, columns**3 // 2 + 2 * rows * columns**2)
