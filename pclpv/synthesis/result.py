"""What came of a design: its controller and the verdict on it. `pclpv.Design` adds the methods that users call."""

from dataclasses import dataclass, field

from pclpv.base.errors import NoDesignError
from pclpv.controllers.controller import Controller
from pclpv.spec import Spec
from pclpv.verification.verdict import Assessment


@dataclass(frozen=True, repr=False)
class Result:
    spec: Spec
    status: str
    objective: float | None
    _controller: Controller | None
    _assessment: Assessment
    seconds: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def controller_of(design: Result) -> Controller:
    if design._controller is None:
        raise NoDesignError(f"the design {design.spec.name!r} is {design.status}. {design._assessment.reason}")
    return design._controller


def assessment_of(design: Result) -> Assessment:
    return design._assessment


def has_gain(design: Result) -> bool:
    return design._controller is not None


def states_bound(spec: Spec) -> bool:
    """Whether the objective is a bound on the expected cost."""
    return spec.design.objective == "cost" and spec.design.enforce == "everywhere" and not spec.method.is_baseline
