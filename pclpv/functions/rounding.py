"""An estimate of a formula's rounding error that is itself a formula, so that generated code can compute it too."""

from dataclasses import replace

from pclpv.arrays import EPS
from pclpv.functions.expression import Expression, constant


def rounding_error(expression: Expression) -> Expression:
    """Each operation adds one rounding, and passes on those of its arguments. The proof does not rely on this."""
    known: dict[Expression, Expression | None] = {}

    def error(node: Expression) -> Expression | None:
        if node.op == "constant":
            return None if node.exact == float(node.data) else constant(EPS * abs(node.data))
        if node.op in ("variable", "sign", "step"):
            return None
        if node not in known:
            own = [size.apply("abs") * EPS for size in (node.args if node.op == "add" else [node])]
            passed = [_effect(node, k, doubt) for k, arg in enumerate(node.args) if (doubt := error(arg))]
            known[node] = Expression("add", (*own, *passed))
        return known[node]

    return error(expression) or constant(0)


def _effect(node: Expression, k: int, doubt: Expression) -> Expression:
    """How far the node moves if its k-th argument is off by `doubt`."""

    def with_argument(value: Expression) -> Expression:
        return replace(node, args=(*node.args[:k], value, *node.args[k + 1 :]))

    if node.op == "add":
        return doubt
    if node.op == "mul":
        return with_argument(doubt).apply("abs")
    # Differences stay finite where a slope does not, as for sqrt at 0; fmax skips the side that is not real.
    sides = (node.args[k] + doubt, node.args[k] - doubt)
    return Expression("fmax", tuple((with_argument(side) - node).apply("abs") for side in sides))
