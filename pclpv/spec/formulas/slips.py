"""The cause and the remedy for what people write in formulas by habit from other languages, or by mistake."""

from collections.abc import Iterable

from pclpv.base.errors import shorten, suggest
from pclpv.spec.formulas.spelling import FUNCTIONS, MATRIX_FUNCTIONS, function_name

Slip = tuple[str, str]  # cause and remedy

TRANSPOSE = "Write M' for the transpose of M."
_ENTRYWISE = "Write * / ^ for numbers and matrices alike; a product entry by entry must be written out."
_STEP = "The step of a discrete plant is the key dt, which formulas may then use."
# What a name that was never declared mostly stands for.
_CUSTOMARY = {"I": "Write eye(n) for the identity matrix.", "eye": "Write eye(n), with its size."}
_CUSTOMARY |= {"dt": _STEP, "Ts": _STEP} | dict.fromkeys("ij", "Entries must be real.")
_SHORT_NAME = 2  # letters; among such names, a near one is another quantity and no misspelling
_TOKENS = {
    "": ("a value is missing at the end", "Complete the formula."),
    ",": ("unexpected ','", "Write decimals with a point, and lists in [brackets]."),
    ":": ("there are no ranges", "List the values with commas."),
    "@": ("there is no @", "Write * for a product."),
    "[": ("there are no indices", "Give each entry a name of its own, and use that name alone."),
    **{token: (f"there is no {token}", TRANSPOSE) for token in "ᵀ⊤"},
    **dict.fromkeys("<>", ("there are no comparisons", "Write step(t - 1) for what is 1 from t = 1 on.")),
}


def unexpected(token: str, following: str = "") -> Slip:
    if token in _TOKENS:
        return _TOKENS[token]
    if token == "." and following in ("T", "'", "*", "/", "^"):
        return f"there is no .{following}", TRANSPOSE if following in "T'" else _ENTRYWISE
    if token == "(" or token[-1].isalnum():
        return (
            f"no operator before {shorten(token)}",
            "Write * for a product, or a comma between entries. A matrix stands in [brackets].",
        )
    return f"unexpected {shorten(token)}", "A formula has numbers, names, + - * / ^ and function calls."


def unknown_function(written: str, is_known_name: bool, tables: Iterable[str]) -> Slip:
    name = function_name(written)
    if name in ("sind", "cosd", "tand"):  # the near name would change the unit
        return f"there is no {name}(...)", f"Angles are in radians: write {name[:-1]}(x*pi/180)."
    if name in ("asind", "acosd", "atand", "atan2d"):
        return f"there is no {name}(...)", f"Angles are in radians: write {name[:-1]}(...)*180/pi."
    if name in ("transpose", "ctranspose"):
        return f"there is no {name}(...)", TRANSPOSE
    if is_known_name:  # a near function would be another model
        return (
            f"{shorten(written)} is no function",
            f"For a product write {written}*(...). For its value at this time or step, write {written} alone.",
        )
    product = f"For a product write {written}*(...). The functions are {', '.join(sorted(FUNCTIONS))}."
    return f"unknown function {shorten(written)}", suggest(written, [*FUNCTIONS, *MATRIX_FUNCTIONS, *tables], product)


def unknown_name(name: str, declared: list[str], homes: str) -> Slip:
    """The slip of a name that means nothing. `homes` says where it could be declared."""
    if name.lower() in FUNCTIONS:
        return f"the function '{name}' has no argument", f"Write {name}(...)."
    if name in ("np", "numpy", "math", "sp", "sympy"):
        return f"unknown name '{name}'", f"Leave out '{name}.': write cos(x) or pi."
    near = [known for known in declared if min(len(known), len(name)) > _SHORT_NAME]
    near += [known for known in (*declared, "pi") if known.lower() == name.lower()]
    hint = _CUSTOMARY.get(name) or suggest(name, near, " ").strip()
    remedy = f"{hint} If it is a name of your own, declare it under {homes}." if hint else f"Declare it under {homes}."
    return f"unknown name {shorten(name)}", remedy
