"""A parameter's keys, read into its law; and the range that the laws give."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import shorten, suggest
from pclpv.chaos.askey import Beta, Gamma, Normal, Uniform
from pclpv.chaos.laws import Law
from pclpv.chaos.numerical import Empirical, ScipyLaw, Truncated
from pclpv.spec import keys
from pclpv.spec.files.opening import locate, read_column
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.sections.fields import plain_word, read_section
from pclpv.spec.syntax.nodes import Node


def read_parameter(name: str, node: Node, scope: Scope, folder: Path) -> tuple[Law, dict[str, Any]]:
    """The law, and the values of all the parameter's keys."""
    items = node.mapping("{distribution: uniform, min: -1, max: 1}")
    if "distribution" not in items:  # this raises, and names a misspelt key if there is one
        optional = {key: replace(field, default=None) for law in keys.LAWS.values() for key, field in law.items()}
        read_section(node, {**keys.PARAMETER, **optional}, scope)
    written = items["distribution"].text("the name of a law")
    own = {plain_word(law): law for law in keys.LAWS} | {"truncnormal": "truncated-normal"}
    own |= {"truncnorm": "truncated-normal"} if "mean" in items else {}
    law_name, family = own.get(plain_word(written)), None
    if law_name:
        section = keys.LAWS[law_name]
        if "values" in items and isinstance(listed := items["values"].value, list):
            _require_short(len(listed), node)  # before each is read as a formula
    else:
        family = _scipy_family(written, items["distribution"])
        law_name, section = f"scipy.{family.name}", keys.scipy_keys(re.findall(r"\w+", family.shapes or ""))
    values = read_section(node, {**keys.PARAMETER, **section}, scope, keys.HOMES)
    values["distribution"] = law_name
    low, high = (
        default if values[end] is None else values[end] for end, default in (("min", -math.inf), ("max", math.inf))
    )
    if not low < high:
        remedy = "Swap them." if low > high else "Widen the range, or move a constant to define."
        raise items["max"].error(f"min ({low:g}) is not below max ({high:g})", remedy)
    if law_name == "data":
        return _logged(name, node, values, folder), values
    law = _scipy_law(family, values, node) if family else _named_law(law_name, values)
    if low > law.low or high < law.high:
        if not law.mass(low, high) > 1e-100:
            raise node.error("the law has no probability between min and max", "Move the bounds or the law.")
        law = Truncated(law, low, high)
    return law, values


def _named_law(name: str, values: dict[str, Any]) -> Law:
    if name == "uniform":
        return Uniform(values["min"], values["max"])
    if name == "gamma":
        return Gamma(values["shape"], values["scale"], values["min"])
    if name == "beta":
        return Beta(values["a"], values["b"], values["min"], values["max"])
    return Normal(values["mean"], values["std"])


def _scipy_family(written: str, node: Node) -> Any:
    import scipy.stats  # takes most of a second

    families = {
        name: value for name, value in vars(scipy.stats).items() if isinstance(value, scipy.stats.rv_continuous)
    }
    name = re.sub(r"^(scipy\.)?(stats\.)?", "", written.lower()).replace("-", "_")
    if name in families:
        return families[name]
    known = f"Use {', '.join(keys.LAWS)}, or a continuous law of scipy.stats by its name."
    if isinstance(vars(scipy.stats).get(name), scipy.stats.rv_discrete):
        raise node.error(f"{name} is a discrete law", known)
    raise node.error(f"unknown law {shorten(written)}", suggest(written, [*keys.LAWS, *families], known))


def _scipy_law(family: Any, values: dict[str, Any], node: Node) -> Law:
    arguments = {key: value for key, value in values.items() if key not in (*keys.PARAMETER, *keys.CUTS)}
    with np.errstate(all="ignore"):
        law = ScipyLaw(family(**arguments))
    if not law.low < law.high:
        raise node.error(f"these are impossible parameters for {family.name}", f"See scipy.stats.{family.name}.")
    return law


def _require_short(count: int, node: Node) -> None:
    if count > limits.LOGGED_VALUES:
        raise node.error(f"the log has {count:,} values and the limit is {limits.LOGGED_VALUES:,}", "Thin it.")


def _logged(name: str, node: Node, values: dict[str, Any], folder: Path) -> Law:
    """The law of logged values. It also replaces the file's name in `values` by its numbers."""
    items = node.mapping("")
    if (values["file"] is None) == (values["values"] is None):
        raise node.error("the law 'data' needs either file or values", "Give one of them, like file: log.csv.")
    if values["file"] is not None:
        column = read_column(*locate(items["file"], folder), values["column"] or name)
        values.update(values=np.sort(column).tolist(), file=None, column=None)
    data = np.array(values["values"])
    _require_short(len(data), node)
    if len(np.unique(data)) < 2:
        raise node.error("the log has fewer than two different values", "Log more, or move a constant to define.")
    low, high = (
        extreme if values[end] is None else values[end] for end, extreme in (("min", data.min()), ("max", data.max()))
    )
    if low > data.min() or high < data.max():
        raise node.error(
            f"the logged values run from {data.min():g} to {data.max():g}, beyond min and max",
            "Widen the bounds, or remove those values from the log.",
        )
    return Empirical(data, float(low), float(high))


def range_of(laws: list[Law], coverage: float, nodes: list[Node]) -> tuple[Array, Array]:
    """The support of each law; the unbounded ones share the central box of joint probability `coverage`."""
    unbounded = sum(not law.bounded for law in laws)
    tail = np.array(-math.expm1(math.log(coverage) / max(unbounded, 1)) / 2)
    ends = np.array(
        [(law.low, law.high) if law.bounded else (law.quantile(tail), law.quantile(tail, upper=True)) for law in laws]
    )
    for (low, high), node in zip(ends.tolist(), nodes, strict=True):
        if not (1e-9 * max(abs(low), abs(high)) < high - low < limits.MAGNITUDE and high - low > 1e-100):
            raise node.error(
                f"the range from {low:.12g} to {high:.12g} is too narrow or too wide for floating point",
                "Shift or rescale the parameter.",
            )
    return ends[:, 0], ends[:, 1]
