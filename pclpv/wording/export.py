"""What the command `export` tells its user. What the files say of themselves is in exported_code.py."""

from pclpv.synthesis.result import Result, assessment_of
from pclpv.wording.guarantees import sentences
from pclpv.wording.limits import missed_limits

IDLE_GRID = "--grid has no effect: only --to mat writes tables, and code computes the exact controller."
NO_TABLE = "There are too many parameters for a lookup table; the file holds the coefficients only."


def refusal(design: Result, verdict_suffices: bool) -> str:
    """Why nothing was exported, and how to export it anyway."""
    found = assessment_of(design)
    missed = missed_limits(found)
    if missed and found.verdict and verdict_suffices:
        return f"nothing was exported. {' '.join(missed)} To export the design anyway, add --force."
    remedy = "leave out --require-proof" if found.verdict == "checked" and not missed else "add --force"
    return (
        f"the design is {found.verdict or 'without a certificate'}, so nothing was exported. "
        f"{sentences(design)[0]} To export it anyway, {remedy}."
    )


def table_error(matrix: str, share: float) -> str:
    what = "gain" if matrix == "K" else f"entry of {matrix}"
    return f"The interpolated table is off by up to {share:.2%} of the largest {what}; raise --grid."


def footprint(operations: int, table_bytes: int, state_bytes: int, stack_bytes: int) -> str:
    return (
        f"A step takes about {operations:,} floating-point operations and {stack_bytes:,} bytes of stack. "
        f"The tables take {table_bytes:,} bytes, and the state {state_bytes:,}."
    )


def precision_loss(share: float, name: str, where: str, samples: int, matters: bool) -> str:
    run = f"over {samples:,} samples in closed loop" + (f" at {where}" if where else "")
    if not matters:
        return f"Single precision: {run}, {name} differs from 64-bit arithmetic by {share:.1e} of its movement."
    harm = f"differs from 64-bit arithmetic by {share:.2%} of its movement" if share < 1e3 else "is lost altogether"
    return (
        f"Single precision matters here: {run}, {name} {harm}. The verdict does not cover that. "
        "Leave out --precision, or write the plant in deviations from a large trim and in units of like size."
    )
