"""How formulas are spelt: their numbers, names, constants and functions, and the typography that stands for them."""

import math
import re
import unicodedata
from fractions import Fraction

from pclpv.base.errors import shorten
from pclpv.functions.expression import UNARY
from pclpv.spec.syntax.nodes import Node

NAME = r"[^\W\d]\w*"
MATRIX_HINT = 'Write a matrix out, like "[0 1; -1 0]". A weight may be a scalar, or a diagonal like [10, 1].'
MATRIX_FUNCTIONS = ("eye", "diag", "zeros", "ones", "inv")
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\S")
SIGNED_NUMBER = re.compile(rf"[-+]?{_NUMBER}")
_TYPOGRAPHY = str.maketrans("−–‐‑×·⋅∗÷′", "----****/'")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_SYNONYMS = {"ln": "log", "heaviside": "step", "arctan2": "atan2"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
# The number of arguments of each.
FUNCTIONS = dict.fromkeys([*UNARY.keys() - {"sinc", "sinc_slope"}, "sqrt", "sec", "csc", "cot", "log10", "log2"], 1)
FUNCTIONS |= dict.fromkeys(["min", "max", "atan2", "pow"], 2)


def canonical(name: str) -> str:
    """The name in one standard spelling, so that look-alikes such as ρ and ϱ are the same."""
    return unicodedata.normalize("NFKC", name)


def tidy(text: str) -> str:
    """The text with ASCII operators in place of typographic ones."""
    text = text.translate(_TYPOGRAPHY).replace("**", "^")
    return re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda run: f"^({run[0].translate(_SUPERSCRIPTS)})", text)


def number_of(text: str) -> Fraction:
    """The exact value of a decimal, unless it is so long or small that it has to be rounded."""
    return Fraction(text) if len(text) < 100 and float(text) else Fraction(float(text))


def is_function(name: str) -> bool:
    return function_name(name) in FUNCTIONS


def function_name(written: str) -> str:
    """The standard name of a function, such as log for Ln."""
    return _SYNONYMS.get(written.lower(), written.lower())


def require_balance(node: Node) -> None:
    """Raises an error if a formula's round brackets do not match, as when YAML has split it at a comma."""
    if isinstance(node.value, str) and node.value.count("(") != node.value.count(")"):
        if re.search(rf"\b({'|'.join(MATRIX_FUNCTIONS)})\(", node.value):
            raise node.error(
                f"the brackets in {shorten(node.value)} do not match",
                f"In a list or {{...}}, YAML splits a call at its commas, so quote it. {MATRIX_HINT}",
            )
        raise node.error(
            f"the brackets in {shorten(node.value)} do not match",
            'Close them. In a list or {...}, YAML splits a call at its commas, so quote it: "max(a, b)".',
        )


def formula_text(node: Node) -> str:
    """A formula's text in ASCII operators, without the typographic quotes around it. A closing one may be a prime."""
    text = node.value.strip().strip("“”") if isinstance(node.value, str) else node.text("a number or a formula")
    return tidy(re.sub(r"^‘(.*?)[’']?$", r"\1", text, flags=re.DOTALL).strip("‘")).replace("’", "'")
