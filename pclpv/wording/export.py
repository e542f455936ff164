"""Sentences about exported code."""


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
