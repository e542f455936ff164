"""The option --sample-time, which `export` and `verify` share."""

import math

from pclpv.base.errors import Place
from pclpv.spec import Spec

_LONGEST = 1e9
_SAME_PERIOD = 1e-9  # lets 1/30 be typed as a decimal


def require_period(period: float | None) -> None:
    if period is not None and not 0 < period < _LONGEST:
        raise Place("--sample-time").error("this is not a positive time", "Give a period such as 0.01.")


def require_jitter(jitter: float | None, period: float) -> None:
    if jitter is not None and not 0 <= jitter < period:
        raise Place("--jitter").error(
            f"a jitter of {jitter:g} is not between 0 and the period of {period:g}",
            "Give the most by which an interval between two samples can differ from the period.",
        )


def require_own_period(spec: Spec, period: float | None) -> None:
    """A design in discrete time holds at its own period only."""
    own = spec.clock.step
    if own and period and not math.isclose(own, period, rel_tol=_SAME_PERIOD):
        key = "dt" if spec.dt else "design.sample_time"
        raise Place("--sample-time").error(
            f"the design is for a period of {own:.12g}, not {period:.12g}",
            f"Leave the option out, or change {key} and design again.",
        )
