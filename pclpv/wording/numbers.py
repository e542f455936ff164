"""Numbers as they are printed."""

import math
from collections.abc import Callable


def number(value: float | None, digits: int = 6) -> str:
    if value is None:
        return "-"
    return f"{value:.{digits}g}" if math.isfinite(value) else "infinite"


def bound(value: float, rounding: Callable[[float], int], digits: int = 5) -> str:
    """A bound, rounded so that it stays one."""
    unit = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits) if value and math.isfinite(value) else 0.0
    return f"{rounding(value / unit) * unit if unit else value:.{digits}g}"
