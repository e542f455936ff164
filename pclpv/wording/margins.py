"""The warning about a loop that is stable but fragile."""

import math

from pclpv.verification.verdict import Assessment

_SMALL_DISK = 0.2  # about 1.7 dB of gain, or 11 degrees of phase
_OPENING = "The disk margin is only"


def with_margin_warning(notes: tuple[str, ...], found: Assessment) -> tuple[str, ...]:
    """The notes, with a warning for this assessment's margin in place of any earlier one."""
    others, disk = tuple(note for note in notes if not note.startswith(_OPENING)), found.disk_margin
    if not disk or disk >= _SMALL_DISK:
        return others
    gain, phase = 200 * disk / (2 + disk), math.degrees(2 * math.atan(disk / 2))
    warning = (
        f"{_OPENING} {disk:.2g}: at an input, no more than {gain:.2g} % of gain or {phase:.2g} degrees of phase is "
        "sure to be safe. Allow for such errors in the model, or ask for less, before using this controller."
    )
    return (*others, warning)
