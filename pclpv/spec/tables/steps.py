"""The sample time that a file may hold beside its matrices."""

import math
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.errors import InputError, Place
from pclpv.spec.files.contents import Contents
from pclpv.spec.files.sheet import Sheet, loosely
from pclpv.spec.tables.request import Request

_NAMES = ("ts", "t_s", "dt", "tsample", "sample_time", "sampletime", "sampling_time", "sample_period")
_SAME_STEP = 1e-6


class Step(NamedTuple):
    place: Place
    value: float  # as in MATLAB: 0 for continuous time, and negative for a step that is not stated


def _is_step(name: str, request: Request) -> bool:
    """Whether the name is one for a sample time, and has no other meaning in the spec."""
    return loosely(name) in _NAMES and name not in (*request.parameters, *request.names)


def _if_constant(values: Array, place: Place) -> list[Step]:
    return [] if np.ptp(values) else [Step(place, float(values.flat[0]))]


def steps_in_arrays(contents: Contents, homes: Iterable[str], request: Request) -> list[Step]:
    """The sample times beside the matrices. `homes` are the prefixes of their structs, such as "lin."."""
    steps = []
    for home in homes:
        holder = contents.find(home.removesuffix(".")) if home else None
        for name in holder.fields if holder else contents.variables:
            if _is_step(name, request):
                with suppress(InputError):  # it is something else
                    steps += _if_constant(contents.numbers(home + name).values, contents.at(home + name))
    return steps


def steps_in_sheet(sheet: Sheet, request: Request) -> list[Step]:
    steps = []
    for k, heading in enumerate(sheet.header):
        if _is_step(heading, request):
            with suppress(InputError):
                steps += _if_constant(sheet.numbers([k]), sheet.at(heading))
    return steps


def warn_of_other_step(steps: list[Step], dt: float | None) -> None:
    """Warns if the file's sample time is not the spec's dt.

    The spec decides, since a saved workspace may hold the controller's period beside continuous matrices.
    """
    if not steps or any(math.isclose(step.value, dt or 0, rel_tol=_SAME_STEP) for step in steps):
        return
    place, value = steps[0]
    if dt is None:
        advice = f"If they are discrete, add dt: {f'{value:.10g}' if value > 0 else 'STEP'} to the spec."
        warnings.warn(
            f"{place}: the file has a sample time, but its matrices were read as continuous. {advice}", stacklevel=2
        )
    elif value >= 0:
        warnings.warn(
            f"{place}: the file's sample time is {value:g}, but its matrices were read with the spec's dt of {dt:g}.",
            stacklevel=2,
        )
