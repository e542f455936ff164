"""An estimate of a formula's rounding error that is itself a formula, so that generated code can compute it too."""

from dataclasses import replace
from itertools import accumulate

from pclpv.base.arrays import EPS
from pclpv.functions.expression import Expression, constant


def rounding_error(expression: Expression, rounded_variables: bool = False) -> Expression:
    """The error, if each operation adds one rounding and passes on those of its arguments. No proof relies on it."""
    known: dict[Expression, Expression | None] = {}

    def error(node: Expression) -> Expression | None:
        if node.op == "constant":
            return None if node.exact == float(node.data) else constant(EPS * abs(node.data))
        if node.op == "variable" and rounded_variables:
            return node.apply("abs") * EPS
        if node.op in ("variable", "sign", "step"):
            return None
        if node not in known:
            results = list(accumulate(node.args))[1:] if node.op == "add" else [node]
            own = [result.apply("abs") * EPS for result in results]
            doubts = [error(arg) for arg in node.args]
            passed = [_effect(node, k, doubt, doubts) for k, doubt in enumerate(doubts) if doubt]
            known[node] = Expression("add", (*own, *passed))
        return known[node]

    return error(expression) or constant(0)


def _effect(node: Expression, k: int, doubt: Expression, doubts: list[Expression | None]) -> Expression:
    """How far the node moves if its k-th argument is off by `doubt`."""
    before, after = node.args[:k], node.args[k + 1 :]
    if node.op == "add":
        return doubt
    if node.op == "mul":  # earlier factors count with their own errors, since several may have been rounded to 0
        largest = (arg.apply("abs") + own if own else arg for arg, own in zip(before, doubts, strict=False))
        return Expression("mul", (*largest, doubt, *after)).apply("abs")
    # Differences stay finite where a slope does not, as for sqrt at 0; fmax skips the side that is not real.
    moved = (replace(node, args=(*before, side, *after)) for side in (node.args[k] + doubt, node.args[k] - doubt))
    return Expression("fmax", tuple((each - node).apply("abs") for each in moved))
