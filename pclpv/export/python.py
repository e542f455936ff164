"""One Python module that needs only NumPy."""

import pprint

from pclpv.export.recipe import Recipe, straight_line
from pclpv.functions.expression import FOLDS, UNARY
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

_MODULE = '''\
"""{description}
"""

{math}import numpy as np

PARAMETERS = {parameters}
STATES = {states}
INPUTS = {inputs}
{tables}

@np.errstate(all="ignore")
def gain(rho):
    """K with shape (..., {m}, {n}) at rho with shape (..., {d})."""
    rho = np.atleast_1d(np.asarray(rho, dtype=float))
    if rho.ndim == 1 and len(PARAMETERS) == 1 < len(rho):
        rho = rho[:, None]
    if rho.shape[-1] != {d}:
        raise ValueError(f"the last axis of rho must hold {{PARAMETERS}}")
    r = np.moveaxis({clamped}, -1, 0)
{body}
    f = np.stack([np.broadcast_to(term, r[0].shape) for term in terms], axis=-1)
    return {result}


def control(rho, x):
    """u = +K(rho) x."""
    return (gain(rho) @ np.asarray(x, dtype=float)[..., None])[..., 0]
'''


def export_python(spec: Spec, recipe: Recipe) -> dict[str, str]:
    assignments, results = straight_line(recipe.functions, _call)
    body = "\n".join(
        f"    {name} = {formula}" for name, formula in [*assignments, ("terms", f"[{', '.join(results)}]")]
    )
    tables, result = (
        {"LOW": spec.low, "HIGH": spec.high, "NUMERATORS": recipe.numerators},
        "np.tensordot(f, NUMERATORS, 1)",
    )
    if recipe.denominators is not None:
        tables["DENOMINATORS"], result = (
            recipe.denominators,
            f"{result} @ np.linalg.inv(np.tensordot(f, DENOMINATORS, 1))",
        )
    module = _MODULE.format(
        description="\n".join(recipe.description),
        math="import math\n\n" if "math." in body else "",
        parameters=ascii(tuple(spec.parameter_names)),
        states=ascii(spec.states),
        inputs=ascii(spec.inputs),
        tables="".join(
            f"{name} = np.array({pprint.pformat(M.tolist(), width=110, compact=True)})\n" for name, M in tables.items()
        ),
        d=len(spec.low),
        m=spec.plant.m,
        n=spec.plant.n,
        clamped="np.clip(rho, LOW, HIGH)" if recipe.clamps else "rho",
        body=body,
        result=result,
    )
    return {f"{recipe.name}.py": module}


def _call(function: str, args: list[str]) -> str:
    if function in _SPELLINGS:
        return _SPELLINGS[function].format(*args)
    name = function if function == "power" else (FOLDS[function] if function in FOLDS else UNARY[function]).__name__
    return f"np.{name}({', '.join(args)})"
