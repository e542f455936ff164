"""The errors that users see, and the exit statuses."""

import difflib
import errno
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum


class Exit(IntEnum):
    DONE = 0
    SYSTEM = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    VIOLATED = 4
    BREAKDOWN = 5
    INTERRUPTED = 130


@dataclass(frozen=True)
class Place:
    """Where in the user's input a value stands."""

    file: str = ""
    line: int | None = None
    key: str = ""

    def __str__(self) -> str:
        location = f"{self.file}:{self.line}" if self.line else self.file
        return ": ".join(part for part in (location, self.key) if part)

    @property
    def is_setting(self) -> bool:
        """Whether the value came from the command line rather than from a file."""
        return self.file in ("--set", "--vary")

    def error(self, cause: str, remedy: str) -> "InputError":
        return InputError(cause, remedy, self)


class InputError(ValueError):
    """Bad input: the place, the cause and the remedy."""

    def __init__(self, cause: str, remedy: str, place: Place | None = None) -> None:
        super().__init__(cause, remedy, place)
        self.cause, self.remedy, self.place = cause, remedy, place or Place()

    def __str__(self) -> str:
        prefix = f"{self.place}: " if str(self.place) else ""
        return f"{prefix}{self.cause}. {self.remedy}"


class NoDesignError(RuntimeError):
    """A gain or a Lyapunov matrix was asked of a design that has none."""


def shorten(text: str, length: int = 60) -> str:
    """Quote a user's text for a message."""
    return repr(text if len(text) <= length else text[: length - 3] + "...")


def suggest(word: str, known: Iterable[str], otherwise: str = "") -> str:
    """A remedy for a misspelt word: the nearest known one, or else the list."""
    by_lower_case = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower()[:80], by_lower_case, n=1, cutoff=0.6)
    if near:
        return f"Did you mean '{by_lower_case[near[0]]}'?"
    return otherwise or f"Use one of: {', '.join(by_lower_case.values())}."


_OS_REMEDIES = {
    errno.ENOSPC: "Free some space, or write elsewhere with -o.",
    errno.EDQUOT: "Free some space, or write elsewhere with -o.",
    errno.EACCES: "Check the path and its permissions, and close the file if another program has it open.",
    errno.EBUSY: "Close the file in the program that has it open.",
}


def describe_os_error(error: OSError) -> str:
    path = error.filename2 or error.filename
    remedy = _OS_REMEDIES.get(error.errno or 0, "Check the path and its permissions.")
    return f"{path}: {error.strerror}. {remedy}" if path else str(error)
