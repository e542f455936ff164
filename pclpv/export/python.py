"""The target `python`: one module that needs only NumPy."""

import pprint
import textwrap
from functools import partial

import numpy as np

from pclpv.base.arrays import Array
from pclpv.export.formulas import straight_line
from pclpv.export.recipe import Recipe
from pclpv.export.request import Request
from pclpv.export.routine import Routine
from pclpv.functions.expression import FOLDS, UNARY, Expression
from pclpv.spec import Spec

_SPELLINGS = {
    **{op: f"np.{function.__name__}({{0}})" for op, function in UNARY.items()},
    **{op: f"np.{function.__name__}({{0}}, {{1}})" for op, function in FOLDS.items()},
    "power": "np.power({0}, {1})",
    "infinity": "np.inf",
    "cell": 'np.searchsorted({1}[1:-1], {0}, side="right")',
    "item": "{1}.flat[np.asarray({0}, dtype=int)]",
    "select": "np.where({0} >= 0, {1}, {2})",
    "step": "np.heaviside({0}, 1.0)",
    "atan2": "np.arctan2({0} + 0.0, {1} + 0.0)",
    "sinc": "np.sinc({0} / np.pi)",
    "erf": "np.vectorize(math.erf)({0})",
    "sinc_slope": "np.where(abs({0}) < 1e-2, -{0} / 3 + {0}**3 / 30 - {0}**5 / 840,"
    " (np.cos({0}) - np.sin({0}) / {0}) / {0})",
}

_OPERATIONS = {
    "sum": "m{0} + m{1}",
    "product": "m{0} @ m{1}",
    "quotient": "m{0} @ np.linalg.inv(m{1})",
    "general_inverse": "np.linalg.inv(m{0})",
}

_MODULE = '''\
"""{description}
"""

{math}import numpy as np

{constants}least, most, sign = np.minimum, np.maximum, np.sign


def _entries(values, axes=1):
    """The last axes flattened and put first, so that an index picks one entry at every point."""
    values = np.asarray(values, dtype=float)
    return np.moveaxis(values.reshape(*values.shape[: values.ndim - axes], -1), -1, 0)


def _stacked(entries, like):
    return np.stack(np.broadcast_arrays(like, *entries)[1:], axis=-1)


def _parameters(rho):
{parameters}


{routines}

{functions}'''

_READ_RHO = """\
rho = np.atleast_1d(np.asarray(rho, dtype=float))
if rho.ndim == 1 and len(PARAMETERS) == 1 < len(rho):
    rho = rho[:, None]
if rho.shape[-1] != len(PARAMETERS):
    raise ValueError(f"the last axis of rho must hold {PARAMETERS}")"""

_GAIN = '''\
def gain({rho}):
    """K. Like control, it takes one point or arrays of them."""
    (entries,) = _gain({passed_rho})
    return entries.reshape(*entries.shape[:-1], {m}, {p})


def control({rho}{y}):
    """u, in absolute values."""
    if np.shape({y})[-1:] != ({p},):
        raise ValueError("the last axis of {y} must have {p} entries")
    return _control({passed_rho}, _entries({y}))[0]
'''

_STEP = '''\
class State:
    """The caller owns it. `xk` has {words.on_states}."""

    def __init__(self):
        self.xk, self._more = np.zeros({order}), np.zeros({more})
        self._has_begun, self._last_step = False, None

    def _store(self, whole):
        self.xk, self._more, self._has_begun = whole[:{order}], whole[{order}:], True


def _finite(*values):
    if not all(np.isfinite(each).all() for each in values):
        raise FloatingPointError("a value is not finite")
    return values


def _signals(rho, y, reference):
    if _parameters(rho).ndim != 1:
        raise ValueError("a step takes one value of each parameter")
    y, reference = np.array(y, dtype=float).reshape({p}), np.array(reference, dtype=float).reshape({r})
    return np.array(rho, dtype=float), *_finite(y, reference)


def _move(state, signals, xk, low, high):
    wanted, u, change = _advance(*signals, xk, low, high)
    state._store(_finite(xk + change, wanted)[0])
    return u


def init():
    """A controller {words.when_new}."""
    return State()


def start(state, {rho}{y}, {reference}u):
    """Takes over from the present input u, {words.on_start}."""
    state.__init__()
    signals, u = _signals({passed_rho}, {y}, {passed_reference}), np.array(u, dtype=float).reshape({m})
    state._store(_finite(*_start(*signals, u), u)[0])


def step(state, {rho}{y}, {reference}):
    """u for one sample. If a value is not finite, it raises FloatingPointError and leaves the state as it was."""
    signals, xk = _signals({passed_rho}, {y}, {passed_reference}), np.append(state.xk, state._more)
{rest}    u = _move(state, signals, xk, np.full({m}, -np.inf), np.full({m}, np.inf))
    state._last_step = signals, xk
    return u


def applied(state, u):
    """After a step, and optional: the input that the machine really applied, so that nothing winds up."""
    last_step, state._last_step = state._last_step, None
    if last_step is None:
        raise ValueError("no step awaits a report")
    (u,) = _finite(np.array(u, dtype=float).reshape({m}))
    _move(state, *last_step, u, u)
'''

_REST = """\
    if not state._has_begun:
        xk += _rest(*signals[:2])[0]
"""


def export(request: Request) -> dict[str, str]:
    return export_python(request.checked_recipe())


def export_python(recipe: Recipe) -> dict[str, str]:
    tables: dict[str, str] = {}
    routines = "\n\n".join(
        _routine(name, each, recipe.step.parameters_in_state, tables)
        for name, each in recipe.routines.items()
        if name != "trim"
    )
    parameters = _parameters(recipe.spec, tables)
    constants = {name: _literal(value) for name, value in _constants(recipe).items()}
    constants |= {name: text for text, name in tables.items()}
    module = _MODULE.format(
        description="\n".join(recipe.description),
        math="import math\n\n" if "math." in routines else "",
        constants="".join(f"{name} = {text}\n" for name, text in constants.items()),
        parameters=textwrap.indent("\n".join(parameters), "    "),
        routines=routines,
        functions=_functions(recipe),
    )
    return {f"{recipe.name}.py": module}


def _constants(recipe: Recipe) -> dict[str, object]:
    spec, step = recipe.spec, recipe.step
    constants = {
        "PARAMETERS": tuple(recipe.parameters),
        "STATES": spec.states,
        "INPUTS": spec.inputs,
        "MEASUREMENTS": None if spec.physical.measures_state else spec.measurements,
        **recipe.timing,
        "REFERENCES": tuple(each.name for each in spec.tracked) or None,
        "LIMITS": step.limits,
        "SLEW": step.slew,
    }
    if spec.parameters:
        constants |= {"LOW": spec.low, "HIGH": spec.high}
    return {name: value for name, value in constants.items() if value is not None}


def _literal(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"np.array({pprint.pformat(value.tolist(), width=110, compact=True)})"
    return ascii(value)


def _parameters(spec: Spec, tables: dict[str, str]) -> list[str]:
    """The lines that take rho to the parameters r, each in its range."""
    if not spec.parameters:
        return ["return np.zeros(1)"]
    lines = _READ_RHO.splitlines()
    if spec.signals:
        lines += ["weights = _entries(rho)", *_assignments("rho", list(spec.signals), "weights", tables)]
    return [*lines, "return _entries(np.clip(rho, LOW, HIGH))" if spec.simulate.holds_gain else "return _entries(rho)"]


def _assignments(array: str, functions: list[Expression], argument: str, tables: dict[str, str]) -> list[str]:
    steps, results = straight_line(functions, _SPELLINGS, partial(_name_of, tables), argument)
    return [*(f"{name} = {formula}" for name, formula in steps), _stacking(array, results, argument)]


def _name_of(tables: dict[str, str], values: Array) -> str:
    return tables.setdefault(_literal(values), f"TABLE{len(tables)}")


def _stacking(array: str, entries: list[str], argument: str) -> str:
    return "".join([f"{array} = _stacked([\n", *(f"    {each},\n" for each in entries), f"], {argument}[0])"])


def _routine(name: str, routine: Routine, own: dict[int, int], tables: dict[str, str]) -> str:
    """A routine's text. `own` has the parameters that come from the controller's state, and their places in it."""
    schedule, lines = routine.schedule, ["r = _parameters(rho)"]
    if own and "state" in routine.inputs:
        lines[:0] = ["rho = np.array(rho, dtype=float, ndmin=1)", f"rho[{list(own)}] = state[{list(own.values())}]"]
    for array, formulas in routine.formulas.items():
        lines += _assignments(array, formulas, "y", tables)
    if schedule.operations:
        lines += _assignments("f", schedule.functions, "r", tables)
    for k, each in enumerate(schedule.operations):
        if each.args:
            lines.append(f"m{k} = {_OPERATIONS[each.op].format(*each.args)}")
        else:
            table = _name_of(tables, each.coefficients)
            lines.append(f"m{k} = np.tensordot(f[..., {list(each.terms)}], {table}, 1)")
    lines += [f"{matrix} = _entries(m{place}, 2)" for matrix, place in schedule.results.items()]
    lines += [f"{line.target} = {line.formula}" for line in routine.lines]
    lines += [_stacking(output, [line.formula for line in each], "r") for output, each in routine.outputs.items()]
    body = textwrap.indent("\n".join([*lines, f"return [{', '.join(routine.outputs)}]"]), "    ")
    return f'@np.errstate(all="ignore")\ndef _{name}({", ".join(["rho", *routine.inputs])}):\n{body}\n'


def _functions(recipe: Recipe) -> str:
    """The functions that the user calls."""
    step, ((_, d), (y, p), (_, r)) = recipe.step, recipe.arguments.values()
    text = (_STEP if step.size else _GAIN).format(
        rho="rho, " if d else "",
        y=y,
        words=recipe.words,
        reference="reference, " if r else "",
        passed_rho="rho" if d else "()",
        passed_reference="reference" if r else "()",
        m=len(recipe.spec.inputs),
        p=p,
        r=r,
        order=step.order,
        more=step.size - step.order,
        rest=_REST if "rest" in recipe.routines else "",
    )
    return text.replace(", ):", "):")
