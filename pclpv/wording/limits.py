"""Margins and the limits under `require`, as lines of a summary and as warnings."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from pclpv.model.problem import Problem
from pclpv.requirements import ALWAYS_REPORTED, REQUIRE
from pclpv.requirements.base import Check, Requirement
from pclpv.verification.verdict import Assessment
from pclpv.wording.numbers import bound

_SMALL_DISK = 0.2  # about 1.7 dB of gain, or 11 degrees of phase
_FRAGILE, _MISSED = "The disk margin is only", "A limit is missed:"
_FAR_OVER = 10  # times its limit; beyond this a factor reads better than a percentage
_DIGITS, _MOST_DIGITS = 3, 12


def worst_value(kind: type[Requirement], value: float | None, limit: float | None = None) -> str:
    """A figure with its unit. It is rounded towards the worse side, in enough digits to tell it from its limit."""
    if value is None:
        return "unknown"
    if math.isinf(value):
        return "infinite"
    exact = Decimal(f"{value:.7g}" if limit is None else str(value))  # a margin of 2 is found as 1.99999998
    for digits in range(_DIGITS, _MOST_DIGITS + 1):
        rounded = Context(digits, ROUND_FLOOR if kind.is_floor else ROUND_CEILING).plus(exact)
        text = f"{float(rounded):.{digits}g}"
        if limit is None or kind(limit).is_met_by(float(text)) == kind(limit).is_met_by(value):
            break
    return f"{text} {kind.unit}".rstrip()


def side(kind: Requirement | type[Requirement]) -> str:
    return "at least" if kind.is_floor else "at most"


def limit_in_words(kind: type[Requirement], limit: float) -> str:
    return f"{side(kind)} {limit:.10g} {kind.unit}".rstrip()


def place(at: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in at.items())


def where_worst(check: Check) -> str:
    """The worst point in words; empty for a value that is unknown, or a margin that is infinite everywhere."""
    return "" if check.value is None or check.met and math.isinf(check.value) else place(check.at)


def margin_lines(found: Assessment) -> list[tuple[str, str]]:
    """The margins that have no limit, and so no line among the limits."""
    limited = {check.name for check in found.requirements}
    return [
        (kind.label, f"{worst_value(kind, value)} (frozen loops, by search)")
        for kind in ALWAYS_REPORTED
        if (value := getattr(found, kind.name)) is not None and kind.name not in limited
    ]


def limit_lines(found: Assessment) -> list[tuple[str, str]]:
    def line(check: Check) -> tuple[str, str]:
        kind, outcome = REQUIRE[check.name], "met" if check.met else "MISSED"
        limit = limit_in_words(kind, check.limit)
        return kind.label, f"{outcome}: {_worst_case(check)} ({limit})"

    return [line(check) for check in found.requirements]


def missed_limits(found: Assessment) -> list[str]:
    """A sentence for each limit that is not met: where, and by how much."""
    return [_missed(check) for check in found.requirements if not check.met]


def tally(found: Assessment) -> str:
    met, total = sum(check.met for check in found.requirements), len(found.requirements)
    return f"Limits met: {met} of {total}, by a search of the frozen loops."


def label_and_worst_case(check: Check) -> str:
    return f"{REQUIRE[check.name].label} {_worst_case(check)}"


def with_warnings(notes: tuple[str, ...], found: Assessment, spec: Problem) -> tuple[str, ...]:
    """The notes, with this assessment's warnings about margins and limits in place of any earlier ones."""
    others = [note for note in notes if not note.startswith((_FRAGILE, _MISSED))]
    is_fragile = found.disk_margin and found.disk_margin < _SMALL_DISK and "disk_margin" not in spec.require
    fragile = [_fragile(found.disk_margin)] if found.disk_margin and is_fragile else []
    return (*others, *fragile, *missed_limits(found))


def _worst_case(check: Check) -> str:
    value = worst_value(REQUIRE[check.name], check.value, check.limit)
    return f"{value} at {where}" if (where := where_worst(check)) else value


def _missed(check: Check) -> str:
    kind = REQUIRE[check.name]
    fact = f"{_MISSED} the {kind.label} is {_worst_case(check)}, where {limit_in_words(kind, check.limit)} is required"
    if check.value is None:
        return f"{fact}. Rounding hides the loop's poles; rescale the plant's units."
    if check.value == kind.if_unstable():
        cause = "is not stable there, or its value does not follow the reference"
        return f"{fact}. The frozen loop {cause if kind.needs_reference else 'is not stable there'}."
    if not check.limit:
        return f"{fact}."
    if check.value > _FAR_OVER * check.limit:
        return f"{fact} ({bound(check.value / check.limit, math.ceil, 3)} times the limit)."
    share = 100 * abs(check.value / check.limit - 1)
    return f"{fact} ({bound(share, math.ceil, 3)} % {'short' if kind.is_floor else 'over'})."


def _fragile(disk: float) -> str:
    gain, phase = 200 * disk / (2 + disk), math.degrees(2 * math.atan(disk / 2))
    return (
        f"{_FRAGILE} {disk:.2g}: at an input, no more than {gain:.2g} % of gain or {phase:.2g} degrees of phase is "
        "sure to be safe. Allow for such errors in the model, or ask for less, before using this controller."
    )
