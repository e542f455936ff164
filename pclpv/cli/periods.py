"""The option --sample-time, which `export` and `verify` share."""

import math

from pclpv.base.errors import Place
from pclpv.spec import Spec
from pclpv.wording.clocks import clock_words

_LONGEST = 1e9
_SAME_PERIOD = 1e-9  # lets 1/30 be typed as a decimal


def require_period(asked: float | None) -> None:
    if asked is not None and not 0 < asked < _LONGEST:
        raise Place("--sample-time").error("this is not a positive time", "Give a period such as 0.01.")


def require_jitter(jitter: float | None, period: float) -> None:
    if jitter is not None and not 0 <= jitter < period:
        raise Place("--jitter").error(
            f"a jitter of {jitter:g} is not between 0 and the period of {period:g}",
            "Give the most by which an interval between two samples can differ from the period.",
        )


def period_for(spec: Spec, asked: float | None) -> float:
    """The period at which a design for this spec runs; 0 for none. A design for a clock holds at its own only."""
    period = spec.clock.period_for(asked)
    if asked and not math.isclose(period, asked, rel_tol=_SAME_PERIOD):
        raise Place("--sample-time").error(
            f"the design is for a period of {period:.12g}, not {asked:.12g}",
            f"Leave the option out, or change {clock_words(spec).period_key} and design again.",
        )
    return period
