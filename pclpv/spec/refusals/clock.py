"""What does not go with a clock, and steps too long for double precision, which mostly mean a wrong unit."""

from collections.abc import Iterator

import numpy as np

from pclpv.base.errors import InputError, Place
from pclpv.chaos.rules import scattered
from pclpv.model import frozen
from pclpv.spec import Spec

_WIDEST_EXPONENT = 36.0  # e⁻³⁶ is one rounding, so no gain could cancel more growth, or show more decay
_LONGEST = 1e12  # integrators grow by its powers
_PROBES = 256


def clock_refusals(spec: Spec) -> Iterator[InputError]:
    design = spec.design
    if spec.dt and design.sample_time:
        yield spec.place("design.sample_time").error(
            "sample_time holds the input of a continuous plant, and dt says that this one is discrete",
            "Keep one of the two.",
        )
    if design.delay and not design.sample_time:
        yield spec.place("design.delay").error(
            "delay counts samples, so it needs design.sample_time",
            "Add that; for a plant with dt, make the past inputs states.",
        )
    if design.jitter and not design.sample_time:
        yield spec.place("design.jitter").error(
            "jitter is about the intervals between samples, so it needs design.sample_time",
            "Add that; a plant with dt is known at its own step only.",
        )
    if design.jitter and design.jitter >= (design.sample_time or 0):
        yield spec.place("design.jitter").error(
            "the jitter is as large as the period, so an interval could have no length",
            "Give the most by which an interval can differ from design.sample_time, in the same unit.",
        )
    if design.jitter and spec.in_velocity_form:
        yield spec.place("design.jitter").error("jitter is not proved for the velocity form", "Remove one of the two.")


def is_resolvable(alpha: float, step: float) -> bool:
    return alpha * step <= _WIDEST_EXPONENT


def require_resolvable_decay(spec: Spec) -> None:
    step = spec.dt or spec.design.sample_time or 0.0
    if not is_resolvable(spec.design.alpha, step):
        raise spec.place("design.alpha").error(
            f"this asks V to shrink by exp({spec.design.alpha * step:.3g}) in one step of {step:g}, "
            "which double precision cannot show",
            "Lower it, or check that the period is in the plant's unit of time.",
        )


def require_bounded_growth(spec: Spec, period: float, place: Place) -> None:
    if period > _LONGEST:
        raise place.error(f"a period of {period:g} is past the limit of {_LONGEST:g}", "Use a larger unit of time.")
    shares = scattered(_PROBES, len(spec.low)) if spec.parameters else np.zeros((1, 0))
    points = np.vstack([spec.low, spec.high, spec.low + shares * (spec.high - spec.low)])
    A = spec.physical.at(points).A
    if (exponent := period * frozen.abscissa(A).max()) > _WIDEST_EXPONENT:
        raise place.error(
            f"in one period of {period:g} the plant grows by exp({exponent:.3g}), which no gain can cancel",
            "Sample faster, or check that the period is in the plant's unit of time.",
        )


def require_holdable(spec: Spec) -> None:
    if spec.dt or not spec.plant.has_inputs:
        cause = "the plant is discrete already" if spec.dt else "no input acts, so nothing is held"
        raise Place("--sample-time").error(cause, "Leave the option out.")
