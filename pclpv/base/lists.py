"""Lists inside sentences."""

from collections.abc import Iterable


def series(items: Iterable[str], conjunction: str = "and") -> str:
    """`a`, `a and b`, or `a, b and c`."""
    words = list(items)
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}" if len(words) > 1 else "".join(words)
