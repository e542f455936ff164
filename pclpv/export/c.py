"""C99 with no allocation and no dependency. Any state is the caller's."""

import math
import re
import textwrap
import zlib

from pclpv.base.arrays import Array
from pclpv.export import c_pieces as pieces
from pclpv.export.description import signal_names
from pclpv.export.formulas import straight_line
from pclpv.export.program import Program
from pclpv.export.recipe import Recipe
from pclpv.functions.expression import Expression
from pclpv.model.clocked import Clocked
from pclpv.model.problem import Spec

# Each does with a NaN what NumPy does, since the code is checked with NumPy. fmin and fmax would swallow it.
_SPELLINGS = {
    "abs": "fabs({0})",
    "infinity": "fabs(HUGE_VAL)",
    "power": "pow({0}, {1})",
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


_STAMP = "@stamp@"  # stands for the checksum of both files; no user's text can hold an @


def export_c(spec: Spec, recipe: Recipe) -> dict[str, str]:
    name, program, clocked = recipe.name, recipe.program, recipe.clocked
    declarations, functions = _stepping(spec, recipe, clocked) if clocked else _static(spec, recipe)
    functions = _fallback(spec) + functions
    scalars = _scalars(spec, program)
    schedule = [*scalars, *_matrices(program)]
    code = "\n".join([*schedule, functions])
    helpers = _helpers(code)
    source = pieces.SOURCE.format(
        name=name,
        NAME=name.upper(),
        stamp=_STAMP,
        math="\n#include <math.h>\n" if re.search(r" = .*[a-z]\w*\(", "\n".join(scalars)) else "",
        sizes=", ".join(f"{key} = {size}" for key, size in _sizes(spec, recipe).items()),
        members=", ".join(f"{key}[{math.prod(program.shape(key))}]" for key in program.results),
        state=f"typedef {name}_state State;\n" if clocked else "",
        tables=_tables(spec, recipe, code),
        helpers=helpers,
        rho=_rho(spec)[0],
        schedule=textwrap.indent("\n".join(schedule), "    "),
        functions=functions,
    )
    header = pieces.HEADER.format(
        NAME=name.upper(),
        stamp=_STAMP,
        description="\n".join(f" * {line}" for line in recipe.description),
        defines="\n".join(f"#define {name.upper()}_{key} {value!r}" for key, value in _defines(spec, recipe).items()),
        declarations=declarations,
    )
    stamp = f"0x{zlib.crc32((header + source).encode()):08x}UL"
    return {f"{name}.h": header.replace(_STAMP, stamp), f"{name}.c": source.replace(_STAMP, stamp)}


def _defines(spec: Spec, recipe: Recipe) -> dict[str, float]:
    defines: dict[str, float] = {
        "PARAMETERS": len(signal_names(spec)),
        "STATES": spec.physical.n,
        "INPUTS": spec.physical.m,
    }
    if not spec.physical.measures_state:
        defines["MEASUREMENTS"] = len(spec.measurements)
    if recipe.clocked:
        defines |= {"REFERENCES": len(spec.tracked), "ORDER": recipe.clocked.law.order}
    if period := recipe.clocked.period if recipe.clocked else spec.system.time.step:
        defines["SAMPLE_TIME"] = float(period)
    return defines | ({"DELAY": spec.design.delay} if spec.design.delay else {})


def _sizes(spec: Spec, recipe: Recipe) -> dict[str, int]:
    sizes = {"M": spec.physical.m, "P": len(spec.measurements)}
    if clocked := recipe.clocked:
        sizes |= {"ORDER": clocked.law.order, "INTEGRATORS": clocked.law.integrators, "IMPLICIT": clocked.implicit}
    divisors = [each.shape[1] for each in recipe.program.operations if each.op == "quotient"]
    return sizes | ({"WIDEST": max(divisors)} if divisors else {})


def _rho(spec: Spec) -> tuple[str, str]:
    """As a function declares it and as a call passes it. C has no empty arrays, so a constant plant has neither."""
    return (f"const double rho[{len(signal_names(spec))}], ", "rho, ") if spec.parameters else ("", "")


def _measured(spec: Spec) -> str:
    return "x" if spec.physical.measures_state else "y"


def _fallback(spec: Spec) -> str:
    """Limits contain the trim's input, so without a trim zeros are within them."""
    if spec.trim.is_zero:
        return ""
    at_mean = spec.trim.input(spec.means.clip(spec.low, spec.high)[None])[0]
    clipped = "held" if spec.simulate.limits is None else pieces.FALLBACK_CLIPPED
    return pieces.FALLBACK.format(at_mean=_braces(at_mean), clipped=clipped)


def _on_failure(spec: Spec) -> dict[str, str]:
    """The value of u[i], and what the header says of it."""
    if spec.trim.is_zero:
        return {"fallback": "0.0", "note": ""}
    return {"fallback": "fallback(&at, scheduled, i)", "note": pieces.FALLBACK_NOTE}


def _static(spec: Spec, recipe: Recipe) -> tuple[str, str]:
    (declared, passed), y, m, p = _rho(spec), _measured(spec), spec.physical.m, len(spec.measurements)
    heads = {
        "gain": f"int {recipe.name}_gain({declared}double K[{m}][{p}])",
        "control": f"int {recipe.name}_control({declared}const double {y}[{p}], double u[{m}])",
    }
    u0, deviation = ("at.u0[i]", f"({y}[j] - at.y0[j])") if "u0" in recipe.matrices else ("0.0", f"{y}[j]")
    heads |= _on_failure(spec)
    return pieces.GAIN_DECLARATIONS.format(**heads), pieces.GAIN.format(**heads, rho=passed, u0=u0, deviation=deviation)


def _stepping(spec: Spec, recipe: Recipe, clocked: Clocked) -> tuple[str, str]:
    (declared, passed), y, law, name = _rho(spec), _measured(spec), clocked.law, recipe.name
    clips = spec.simulate.limits is not None
    reference = f"const double reference[{law.integrators}], " * bool(law.integrators)
    signals = f"{declared}const double {y}[{len(spec.measurements)}], {reference}double u[{spec.physical.m}]"
    heads = {
        "init": f"void {name}_init({name}_state *state)",
        "step": f"int {name}_step({name}_state *state,\n    {signals})",
    }
    members = [f"xk[{law.order}]", *[f"older[{clocked.implicit}]"] * bool(clocked.implicit)]
    after = ""
    if clocked.implicit:
        after = pieces.BACKWARD_CLIPPED * clips
    elif law.order > law.integrators:
        after = pieces.FORWARD.format(clipping=pieces.FORWARD_CLIPPING * clips)
    if law.integrators:
        after += pieces.INTEGRATE.format(y=y, holding=pieces.HOLDING * clips)
    heads |= _on_failure(spec)
    return pieces.STEP_DECLARATIONS.format(**heads, name=name, members=", ".join(members)), pieces.STEP.format(
        **heads,
        zeros=", ".join("{0.0}" for _ in members),
        rho=passed,
        y=y,
        before=pieces.BACKWARD * bool(clocked.implicit),
        clipped=pieces.CLIPPED if clips else "wanted[i]",
        after=after,
    )


def _scalars(spec: Spec, program: Program) -> list[str]:
    """The lines that take rho to r, which is in the range, and r to the functions f."""
    d, read = len(spec.low), sorted({k for function in program.functions for k in function.variables})
    lines = [f"double f[{len(program.functions)}]{f', r[{d}]' * bool(read)};", "int good = 1;", ""]
    if not read:
        return [*lines, *["(void)rho;"] * bool(d), *_assignments("f", program.functions, "r")]
    lines += _assignments("r", list(spec.signals), "rho") if spec.signals else [f"r[{k}] = rho[{k}];" for k in read]
    for k in read:
        if spec.simulate.holds_gain:
            low, high = float(spec.low[k]), float(spec.high[k])
            lines.append(f"r[{k}] = r[{k}] < {low!r} ? {low!r} : r[{k}] > {high!r} ? {high!r} : r[{k}];")
        lines.append(f"good &= r[{k}] - r[{k}] == 0.0;")  # tanh would swallow an infinity
    return lines + _assignments("f", program.functions, "r")


def _assignments(array: str, functions: list[Expression], argument: str) -> list[str]:
    steps, results = straight_line(functions, _call, argument)
    lines = [f"const double {name} = {formula};" for name, formula in steps]
    lines += [f"{array}[{k}] = {result};" for k, result in enumerate(results)]
    return ["{", *(f"    {line}" for line in lines), "}"] if steps else lines


def _matrices(program: Program) -> list[str]:
    """The lines that fill `at`. A spent buffer is used again, since a small machine has little stack."""
    last_use = {arg: k for k, each in enumerate(program.operations) for arg in each.args}
    homes = {place: f"at->{name}" for name, place in program.results.items()}
    buffers: dict[str, int] = {}
    spare: list[str] = []
    lines = []
    for k, each in enumerate(program.operations):
        (rows, columns), size = each.shape, math.prod(each.shape)
        if k not in homes and each.terms == (0,):
            homes[k] = f"TABLE{k}"
            continue
        if k not in homes:
            homes[k] = spare.pop() if spare else f"m{len(buffers)}"
            buffers[homes[k]] = max(size, buffers.get(homes[k], 0))
        operands = ", ".join(homes[place] for place in (*each.args, k))
        if each.op == "table":
            lines.append(f"blend({size}, {len(each.terms)}, TERMS{k}, TABLE{k}, f, {operands});")
        elif each.op == "product":
            lines.append(f"multiply({rows}, {program.operations[each.args[0]].shape[1]}, {columns}, {operands});")
        else:
            lines.append(f"add({size}, {operands});" if each.op == "sum" else f"divide({rows}, {columns}, {operands});")
        spare += [homes[arg] for arg in dict.fromkeys(each.args) if last_use[arg] == k and homes[arg] in buffers]
    for name, place in program.results.items():
        size = math.prod(program.shape(name))
        lines += [f"copy({size}, {homes[place]}, at->{name});"] * (homes[place] != f"at->{name}")
        lines.append(f"good &= all_finite({size}, at->{name});")
    return [*(f"double {name}[{size}];" for name, size in buffers.items()), *lines, "return good;"]


def _helpers(code: str) -> str:
    needed: list[str] = []
    for name, text in reversed(pieces.HELPERS.items()):
        if re.search(rf"\b{name}\(", "".join([code, *needed])):
            needed.insert(0, text)
    return "\n".join(needed)


def _tables(spec: Spec, recipe: Recipe, code: str) -> str:
    lines = []
    for k, each in enumerate(recipe.program.operations):
        if f"TERMS{k}," in code:
            lines.append(f"int TERMS{k}[] = {{{', '.join(map(str, each.terms))}}}")
        if each.op == "table":
            rows = ",\n    ".join(_braces(row)[1:-1] for row in each.coefficients.reshape(-1, each.shape[1]))
            lines.append(f"double TABLE{k}[] = {{\n    {rows}\n}}")
    if recipe.clocked:
        lines.append(f"double PERIOD = {float(recipe.clocked.period)!r}")
        if spec.tracked:
            lines.append(f"double TRACKED[INTEGRATORS][P + 1] = {_braces(recipe.tracked)}")
    if spec.simulate.limits is not None and "LIMITS[" in code:
        lines.append(f"double LIMITS[M][2] = {_braces(spec.simulate.limits)}")
    return "".join(f"static const {line};\n" for line in lines)


def _call(function: str, args: list[str]) -> str:
    return _SPELLINGS[function].format(*args) if function in _SPELLINGS else f"{function}({', '.join(args)})"


def _braces(values: Array) -> str:
    return "{" + ", ".join(map(repr, values.tolist()) if values.ndim == 1 else map(_braces, values)) + "}"
