"""One Python module that needs only NumPy."""

import pprint

import numpy as np

from pclpv.export.description import signal_names
from pclpv.export.formulas import straight_line
from pclpv.export.program import Program
from pclpv.export.recipe import Recipe
from pclpv.functions.expression import FOLDS, UNARY, Expression
from pclpv.model.clocked import Clocked
from pclpv.model.problem import Spec

_SPELLINGS = {
    "infinity": "np.inf",
    "select": "np.where({0} >= 0, {1}, {2})",
    "step": "np.heaviside({0}, 1.0)",
    "atan2": "np.arctan2({0} + 0.0, {1} + 0.0)",
    "sinc": "np.sinc({0} / np.pi)",
    "erf": "np.vectorize(math.erf)({0})",
    "sinc_slope": "np.where(abs({0}) < 1e-2, -{0} / 3 + {0}**3 / 30 - {0}**5 / 840,"
    " (np.cos({0}) - np.sin({0}) / {0}) / {0})",
}

_OPERATIONS = {"sum": "m{0} + m{1}", "product": "m{0} @ m{1}", "quotient": "m{0} @ np.linalg.inv(m{1})"}

_MODULE = '''\
"""{description}
"""

{math}import numpy as np

{constants}

@np.errstate(all="ignore")
def _schedule({rho}):
    """The controller's matrices by name, each with shape (..., rows, columns)."""
{schedule}


{functions}'''

_READ_RHO = """\
rho = np.atleast_1d(np.asarray(rho, dtype=float))
if rho.ndim == 1 and len(PARAMETERS) == 1 < len(rho):
    rho = rho[:, None]
if rho.shape[-1] != len(PARAMETERS):
    raise ValueError(f"the last axis of rho must hold {PARAMETERS}")"""

_GAIN = '''\
def gain({rho}):
    """K with shape {shape}."""
    return _schedule({rho})["K"]


def control({arguments}):
    """u = {equation}."""
    at, {y} = _schedule({rho}), np.asarray({y}, dtype=float)[..., None]
    return ({result})[..., 0]
'''

_STEP = '''\
class State:
    """The caller owns it. It is in deviations from the trim."""

    def __init__(self):
        self.xk = np.zeros({order})
{older}

def init():
    """A controller at rest at the trim."""
    return State()


{helpers}@np.errstate(all="ignore")
def step({arguments}):
    """u for one sample. If a value is not finite, it raises FloatingPointError and leaves the state as it was."""
    at = _schedule({rho})
    A, B, C, D, y0, u0 = (at[name] for name in ("Ak", "Bk", "Ck", "Dk", "y0", "u0"))
    if A.ndim != 2:
        raise ValueError("a step takes one value of each parameter")
    {y} = np.asarray({y}, dtype=float).reshape(len(y0))
    dy, u0, xk, own = {y} - y0[:, 0], u0[:, 0], state.xk.copy(), slice({integrators}, None)
{before}    wanted = u0 + C @ xk + D @ dy
    u = {clipped}
{after}    if not all(np.isfinite(value).all() for value in ({checked})):
        raise FloatingPointError("a value is not finite")
    {keep}
    return u
'''

_BACKWARD = '''\
def _backward(A, drive, state, own):
    """The states after the integrators solve s = s1 + (s1 - s2)/3 + (2/3) T s', with s1 and s2 from the past."""
    reach, last = 2 / 3 * SAMPLE_TIME, state.xk[own]
    rate = A[own, : own.start] @ state.xk[: own.start] + drive[own]
    return np.linalg.solve(np.eye(len(last)) - reach * A[own, own], last + (last - state.older) / 3 + reach * rate)


'''

_BACKWARD_CLIPPED = """\
    if (clipped := u != wanted).any():  # step again, with those inputs at their limits; the others follow
        S = at["saturation"] * clipped
        xk[own] = _backward(A - S @ C, (B - S @ D) @ dy + S @ (u - u0), state, own)
        wanted = np.where(clipped, wanted, u0 + C @ xk + D @ dy)
        u = np.clip(wanted, *LIMITS.T)
"""

_FORWARD = "    xk[own] += SAMPLE_TIME * (A @ state.xk + B @ dy{clipping})[own]\n"

_INTEGRATE = """\
    error = TRACKED @ np.append({y}, 1) - np.reshape(reference, len(REFERENCES))
    xk[: own.start] += SAMPLE_TIME * {rate}
"""

_HELD_RATE = 'np.where(((wanted - u)[:, None] * at["integral_gain"] * error > 0).any(axis=0), 0, error)'


def export_python(spec: Spec, recipe: Recipe) -> dict[str, str]:
    rho, y = "rho" * bool(spec.parameters), "x" if spec.physical.measures_state else "y"
    schedule = "\n".join(f"    {line}" for line in [*_scalars(spec, recipe.program), *_matrices(recipe.program)])
    module = _MODULE.format(
        description="\n".join(recipe.description),
        math="import math\n\n" if "math." in schedule else "",
        constants="".join(f"{name} = {_literal(value)}\n" for name, value in _constants(spec, recipe).items()),
        rho=rho,
        schedule=schedule,
        functions=_stepping(spec, recipe.clocked, rho, y) if recipe.clocked else _static(spec, recipe, rho, y),
    )
    return {f"{recipe.name}.py": module}


def _constants(spec: Spec, recipe: Recipe) -> dict[str, object]:
    constants: dict[str, object] = {"PARAMETERS": tuple(signal_names(spec)), "STATES": spec.states}
    constants["INPUTS"] = spec.inputs
    if not spec.physical.measures_state:
        constants["MEASUREMENTS"] = spec.measurements
    if period := recipe.clocked.period if recipe.clocked else spec.system.time.step:
        constants["SAMPLE_TIME"] = float(period)
    if spec.design.delay:
        constants["DELAY"] = spec.design.delay
    if spec.tracked:
        constants |= {"REFERENCES": tuple(each.name for each in spec.tracked), "TRACKED": recipe.tracked}
    if recipe.clocked and spec.simulate.limits is not None:
        constants["LIMITS"] = spec.simulate.limits
    if spec.parameters:
        constants |= {"LOW": spec.low, "HIGH": spec.high}
    operations = enumerate(recipe.program.operations)
    return constants | {f"TABLE{k}": each.coefficients for k, each in operations if each.op == "table"}


def _literal(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"np.array({pprint.pformat(value.tolist(), width=110, compact=True)})"
    return ascii(value)


def _scalars(spec: Spec, program: Program) -> list[str]:
    """The lines that take rho to r, which is in the range, and r to the functions f."""
    if not spec.parameters:
        return ["f = np.ones(1)"]
    lines = _READ_RHO.splitlines()
    if spec.signals:
        lines += ["weights = np.moveaxis(rho, -1, 0)", *_assignments("rho", list(spec.signals), "weights")]
    lines.append(f"r = np.moveaxis({'np.clip(rho, LOW, HIGH)' if spec.simulate.holds_gain else 'rho'}, -1, 0)")
    return lines + _assignments("f", program.functions, "r")


def _assignments(array: str, functions: list[Expression], argument: str) -> list[str]:
    steps, results = straight_line(functions, _call, argument)
    return [
        *(f"{name} = {formula}" for name, formula in steps),
        f"terms = [{', '.join(results)}]",
        f"{array} = np.stack([np.broadcast_to(term, {argument}[0].shape) for term in terms], axis=-1)",
    ]


def _matrices(program: Program) -> list[str]:
    formulas = (
        _OPERATIONS[each.op].format(*each.args)
        if each.args
        else f"np.tensordot(f[..., {list(each.terms)}], TABLE{k}, 1)"
        for k, each in enumerate(program.operations)
    )
    results = ", ".join(f'"{name}": m{place}' for name, place in program.results.items())
    return [*(f"m{k} = {formula}" for k, formula in enumerate(formulas)), f"return {{{results}}}"]


def _static(spec: Spec, recipe: Recipe, rho: str, y: str) -> str:
    rows, columns = recipe.program.shape("K")
    at_rho, has_trim = (
        f"(..., {rows}, {columns}) at rho with shape (..., {len(signal_names(spec))})",
        "u0" in recipe.matrices,
    )
    return _GAIN.format(
        rho=rho,
        y=y,
        shape=at_rho if rho else (rows, columns),
        arguments=f"rho, {y}" if rho else y,
        equation=f"u0 + K ({y} - {y}0)" if has_trim else f"+K{'(rho)' * bool(rho)} {y}",
        result=f'at["u0"] + at["K"] @ ({y} - at["y0"])' if has_trim else f'at["K"] @ {y}',
    )


def _stepping(spec: Spec, clocked: Clocked, rho: str, y: str) -> str:
    law, clips, implicit = clocked.law, spec.simulate.limits is not None, bool(clocked.implicit)
    after = ""
    if implicit:
        after = _BACKWARD_CLIPPED * clips
    elif law.order > law.integrators:
        after = _FORWARD.format(clipping=' + at["saturation"] @ (u - wanted)' * clips)
    if law.integrators:
        after += _INTEGRATE.format(y=y, rate=_HELD_RATE if clips else "error")
    return _STEP.format(
        order=law.order,
        older=f"        self.older = np.zeros({clocked.implicit})\n" * implicit,
        helpers=_BACKWARD * implicit,
        arguments=", ".join(filter(None, ["state", rho, y, "reference" * bool(law.integrators)])),
        rho=rho,
        y=y,
        integrators=law.integrators,
        before="    xk[own] = _backward(A, B @ dy, state, own)\n" * implicit,
        clipped="np.clip(wanted, *LIMITS.T)" if clips else "wanted",
        after=after,
        checked="dy, wanted, xk" + ", error" * bool(law.integrators),
        keep="state.xk, state.older = xk, state.xk[own]" if implicit else "state.xk = xk",
    )


def _call(function: str, args: list[str]) -> str:
    if function in _SPELLINGS:
        return _SPELLINGS[function].format(*args)
    name = function if function == "power" else (FOLDS[function] if function in FOLDS else UNARY[function]).__name__
    return f"np.{name}({', '.join(args)})"
