"""C99 with no allocation and no dependency. Any state is the caller's."""

import math
import re
import textwrap
import zlib
from functools import partial

import numpy as np

from pclpv.base.arrays import Array
from pclpv.controllers.running.step import ControlStep
from pclpv.export.c import text
from pclpv.export.formulas import straight_line
from pclpv.export.recipe import Recipe
from pclpv.export.routine import Routine
from pclpv.export.schedule import Schedule
from pclpv.functions.expression import UNARY, Expression

# Each does with a NaN what NumPy does, since the code is checked with NumPy. fmin and fmax would swallow it.
_SPELLINGS = {
    "abs": "fabs({0})",
    "infinity": "fabs(HUGE_VAL)",
    "power": "pow({0}, {1})",
    "cell": "cell({2}, {1}, {0})",
    "item": "{1}[(long){0}]",
    "min": "({0} < {1} || isnan({0}) ? {0} : {1})",
    "max": "({0} > {1} || isnan({0}) ? {0} : {1})",
    "sign": "({0} > 0.0 ? 1.0 : {0} < 0.0 ? -1.0 : {0})",
    "atan2": "atan2({0} + 0.0, {1} + 0.0)",
    "select": "({0} >= 0.0 ? {1} : {2})",
    "step": "({0} >= 0.0 ? 1.0 : {0} < 0.0 ? 0.0 : {0})",
    "sinc": "({0} == 0.0 ? 1.0 : sin({0}) / {0})",
    "sinc_slope": "(fabs({0}) < 1e-2 ? -{0} / 3 + pow({0}, 3) / 30 - pow({0}, 5) / 840"
    " : (cos({0}) - sin({0}) / {0}) / {0})",
}

_HELPER_OF = {"sum": "add", "product": "multiply", "quotient": "divide", "general_inverse": "invert"}
_LIBRARY_CALL = re.compile(rf"\b({'|'.join(sorted(UNARY.keys() - {'sign', 'step'}))}|fabs|pow|atan2|fmax)\(")
_NUMBER = re.compile(r"(?<![\w.])(\d+\.\d+(e[-+]\d+)?|\d+e[-+]\d+)")
_WIDTH = 116
_STAMP = "@stamp@"  # stands for the checksum of both files; no user's text can hold an @


def export_c(recipe: Recipe, is_single: bool = False) -> dict[str, str]:
    name, limits = recipe.name, recipe.spec.simulate.limits
    sizes, tables = sizes_of(recipe, is_single), _Tables()
    routines = "\n".join(_routine(recipe.step, key, routine, tables) for key, routine in recipe.routines.items())
    declarations, functions = _stepping(recipe, sizes, is_single) if recipe.step.size else _static(recipe)
    bounds = enumerate([] if limits is None else limits.tolist())
    clipping = "".join(f"    u[{i}] = least(most(u[{i}], {low!r}), {high!r});\n" for i, (low, high) in bounds)
    code = routines + functions + clipping
    includes = {"float": "DBL_MAX" in code, "math": _LIBRARY_CALL.search(code) or "isnan(" in code}
    names = {"name": name, "NAME": name.upper(), "stamp": _STAMP}
    source = text.SOURCE.format(
        **names,
        includes="\n".join(f"#include <{header}.h>" for header, is_needed in includes.items() if is_needed),
        sizes=", ".join(f"{key} = {size}" for key, size in sizes.items()),
        tables="".join(f"static const {kind} {key}[] = {values};\n" for (kind, values), key in tables.items()),
        helpers="\n".join(helper for key, helper in text.HELPERS.items() if f"{key}(" in code),
        routines=routines,
        at_mean=braces(recipe.fallback),
        clipping=clipping,
        functions=functions,
    )
    defines = "\n".join(f"#define {name.upper()}_{key} {value!r}" for key, value in _defines(recipe).items())
    header = text.HEADER.format(**names, defines=defines, declarations=declarations)
    source = re.sub(r"\n{3,}", "\n\n", source)  # left by the parts that are empty
    if is_single:
        header, source = in_single_precision(header), in_single_precision(source)
    header = "".join(["/*\n", *(f" * {line}\n" for line in recipe.description), " */\n", header])
    stamp = f"0x{zlib.crc32((header + source).encode()):08x}UL"
    return {f"{name}.h": header.replace(_STAMP, stamp), f"{name}.c": source.replace(_STAMP, stamp)}


def in_single_precision(code: str) -> str:
    """The same C with `float` for its type, its numbers and its library calls."""
    largest = float(np.finfo(np.float32).max)
    code = _NUMBER.sub(lambda number: f"{np.float32(min(float(number[0]), largest))!s}f", code)
    code = _LIBRARY_CALL.sub(r"\1f(", re.sub(r"\bdouble\b", "float", code))
    return re.sub(r"\bHUGE_VAL\b", "HUGE_VALF", re.sub(r"\bDBL_MAX\b", "FLT_MAX", code))


def _defines(recipe: Recipe) -> dict[str, float]:
    spec, step = recipe.spec, recipe.step
    defines: dict[str, float] = {"PARAMETERS": len(recipe.parameters)}
    defines |= {"STATES": len(spec.states), "INPUTS": len(spec.inputs)}
    if not spec.physical.measures_state:
        defines["MEASUREMENTS"] = len(spec.measurements)
    if step.size:
        defines |= {"REFERENCES": len(spec.tracked), "ORDER": step.order}
    return defines | recipe.timing


def sizes_of(recipe: Recipe, is_single: bool) -> dict[str, int]:
    """The sizes of the source's arrays, by their names in it."""
    step, sizes = recipe.step, dict(zip("DPR", (size for _, size in recipe.arguments.values()), strict=True))
    sizes["M"] = len(recipe.spec.inputs)
    if step.size:
        sizes |= {"ORDER": step.order, "SIZE": step.size, "KEPT": 2 * step.size if is_single else step.size}
    widest = max(routine.schedule.widest_inverse for routine in recipe.routines.values())
    return sizes | ({"WIDEST": widest} if widest else {})


def _signals(recipe: Recipe) -> tuple[dict[str, str], dict[str, str]]:
    """The arguments as a function declares them, and as it passes them on. An empty one is left out, as C has none."""
    given = recipe.arguments
    declared = {key: f"const double {name}[{size}], " if size else "" for key, (name, size) in given.items()}
    return declared, {key: name if size else "0" for key, (name, size) in given.items()}


def _static(recipe: Recipe) -> tuple[str, str]:
    """The declarations and the functions of a gain."""
    (declared, passed), m, p = _signals(recipe), len(recipe.spec.inputs), len(recipe.spec.measurements)
    heads = {
        "gain": f"int {recipe.name}_gain({declared['rho']}double K[{m}][{p}])",
        "control": f"int {recipe.name}_control({declared['rho']}{declared['y']}double u[{m}])",
    }
    return text.GAIN_DECLARATIONS.format(**heads), text.GAIN.format(**heads, **passed)


def _stepping(recipe: Recipe, sizes: dict[str, int], is_single: bool) -> tuple[str, str]:
    """The declarations and the functions of a controller with states."""
    (declared, passed), name, u = _signals(recipe), recipe.name, f"double u[{sizes['M']}]"
    state, signals = f"{name}_state *state", "".join(declared.values())
    heads = {
        "name": name,
        "init": f"void {name}_init({state})",
        "start": f"int {name}_start({state},\n    {signals}const {u})",
        "step": f"int {name}_step({state},\n    {signals}{u})",
        "applied": f"int {name}_applied({state}, const {u})",
    }
    keep_last = text.KEEP_LAST if recipe.spec.in_velocity_form else ""
    declarations = text.STEP_DECLARATIONS.format(
        **heads,
        words=recipe.words,
        order=sizes["ORDER"],
        more=max(sizes["KEPT"] - sizes["ORDER"], 1),
        kept=sizes["KEPT"],
        signals=sizes["D"] + sizes["P"] + sizes["R"],
    )
    rest = text.REST.format(**passed) if "rest" in recipe.routines else ""
    added = text.COMPENSATED_SUM if is_single else text.PLAIN_SUM
    return declarations, text.STEP.format(**heads, **passed, rest=rest, sum=added, keep_last=keep_last)


class _Tables(dict[tuple[str, str], str]):
    """The name of each constant array, by its type and its values. The routines share them."""

    def name_of(self, kind: str, values: Array) -> str:
        rows = ",\n    ".join(_wrapped(braces(row)[1:-1]) for row in values.reshape(-1, values.shape[-1]))
        literal = f"{{\n    {rows}\n}}" if values.ndim > 1 else f"{{{rows}}}"
        return self.setdefault((kind, literal), f"{'TERMS' if kind == 'int' else 'TABLE'}{len(self)}")


def _routine(step: ControlStep, name: str, routine: Routine, tables: _Tables) -> str:
    scheduling = (
        [*_scalars(step, routine.schedule, tables), *_matrices(routine.schedule, tables)]
        if routine.schedule.results
        else []
    )
    read = routine.arrays_read | ({"rho"} if any("rho[" in line for line in scheduling) else set())
    inputs = ["rho", *routine.inputs]
    blocks = [
        ["int good = 1;", *(f"(void){each};" for each in inputs if each not in read)],
        scheduling,
        [f"double {array}[{len(formulas)}];" for array, formulas in routine.formulas.items()],
        [line for array, formulas in routine.formulas.items() for line in _assignments(array, formulas, "y", tables)],
        [f"const double {line.target} = {line.formula};" for line in routine.lines],
        [f"{line.target} = {line.formula};" for lines in routine.outputs.values() for line in lines],
        [f"good &= all_finite({len(lines)}, {output});" for output, lines in routine.outputs.items()],
    ]
    lines = "\n\n".join("\n".join(map(_wrapped, block)) for block in blocks if block) + "\nreturn good;"
    parameters = [*(f"const double *{each}" for each in inputs), *(f"double *{each}" for each in routine.outputs)]
    return text.ROUTINE.format(
        purpose=text.PURPOSES[name],
        name=name,
        parameters=",\n    ".join(", ".join(parameters[k : k + 4]) for k in range(0, len(parameters), 4)),
        body=textwrap.indent(lines, "    "),
    )


def _wrapped(line: str) -> str:
    return textwrap.fill(line, _WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)


def _scalars(step: ControlStep, schedule: Schedule, tables: _Tables) -> list[str]:
    """The lines that take rho to r, which is in the range, and r to the functions f."""
    spec, own = step.problem, step.parameters_in_state
    read = sorted({k for function in schedule.functions for k in function.variables})
    lines = [f"double f[{len(schedule.functions)}];"]
    if read:
        lines.append(f"double r[{len(spec.low)}];")
        copies = [f"r[{k}] = state[{own[k]}];" if k in own else f"r[{k}] = rho[{k}];" for k in read]
        lines += _assignments("r", list(spec.signals), "rho", tables) if spec.signals else copies
    for k in read:
        if spec.simulate.holds_gain:
            low, high = float(spec.low[k]), float(spec.high[k])
            lines.append(f"r[{k}] = r[{k}] < {low!r} ? {low!r} : r[{k}] > {high!r} ? {high!r} : r[{k}];")
        lines.append(f"good &= r[{k}] - r[{k}] == 0.0;")  # tanh would swallow an infinity
    return lines + _assignments("f", schedule.functions, "r", tables)


def _assignments(array: str, functions: list[Expression], argument: str, tables: _Tables) -> list[str]:
    steps, results = straight_line(functions, _SPELLINGS, partial(tables.name_of, "double"), argument)
    lines = [f"const double {name} = {formula};" for name, formula in steps]
    lines += [f"{array}[{k}] = {result};" for k, result in enumerate(results)]
    return ["{", *(f"    {line}" for line in lines), "}"] if steps else lines


def _matrices(schedule: Schedule, tables: _Tables) -> list[str]:
    """The lines that compute the named matrices. A spent buffer is used again, to spare a small machine's stack."""
    last_use = {arg: k for k, each in enumerate(schedule.operations) for arg in each.args}
    homes = {place: name for name, place in schedule.results.items()}
    buffers: dict[str, int] = {}
    spare: list[str] = []
    lines = []
    for k, each in enumerate(schedule.operations):
        (rows, columns), size = each.shape, math.prod(each.shape)
        if k not in homes and each.terms == (0,):
            homes[k] = tables.name_of("double", each.coefficients)
            continue
        if k not in homes:
            homes[k] = spare.pop() if spare else f"m{len(buffers)}"
        buffers[homes[k]] = max(size, buffers.get(homes[k], 0))
        if each.op == "table":
            terms, table = tables.name_of("int", np.array(each.terms)), tables.name_of("double", each.coefficients)
            lines.append(f"blend({size}, {len(each.terms)}, {terms}, {table}, f, {homes[k]});")
            continue
        inner = schedule.operations[each.args[0]].shape[1]
        sizes = {"sum": [size], "product": [rows, inner, columns], "quotient": [rows, columns]}.get(each.op, [rows])
        lines.append(f"{_HELPER_OF[each.op]}({', '.join([*map(str, sizes), *(homes[j] for j in (*each.args, k))])});")
        spent = (arg for arg in dict.fromkeys(each.args) if last_use[arg] == k and homes[arg] in buffers)
        spare += [homes[arg] for arg in spent if arg not in schedule.results.values()]
    for name, place in schedule.results.items():
        lines.append(f"good &= all_finite({math.prod(schedule.operations[place].shape)}, {homes[place]});")
        if homes[place] != name:
            lines.append(f"const double *{name} = {homes[place]};")
    return [f"double {', '.join(f'{name}[{size}]' for name, size in buffers.items())};", *lines]


def braces(values: Array) -> str:
    return "{" + ", ".join(map(repr, values.tolist()) if values.ndim == 1 else map(braces, values)) + "}"
