"""The errors that all formats share: a file that is too large or damaged, or needs a library that is missing."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pclpv.base.errors import InputError, Place


def require_size(count: int, limit: int, what: str, place: Place) -> None:
    if count > limit:
        raise place.error(
            f"{'it' if place.key else 'the table'} has {count:,} {what} and the limit is {limit:,}",
            "Use a coarser grid.",
        )


def extra_module(name: str, what: str, otherwise: str, place: Place) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise place.error(
            f"reading {what} needs {name}, which is not installed", f"Run pip install 'pclpv[tables]', or {otherwise}."
        ) from None


@contextmanager
def unless_damaged(place: Place, cause: str, remedy: str) -> Iterator[None]:
    """Turns whatever a library raises into an InputError, since a damaged file fails in many ways."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise place.error(f"{cause} ({error})", remedy) from None
