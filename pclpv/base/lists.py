"""Lists inside sentences."""

from collections.abc import Iterable


def series(items: Iterable[str], conjunction: str = "and") -> str:
    """The items as `a`, `a and b`, or `a, b and c`."""
    words = list(items)
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}" if len(words) > 1 else "".join(words)


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 state" or "3 states"."""
    return f"{number} {noun}s" if number > 1 else f"{number} {noun}"
